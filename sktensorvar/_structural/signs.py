"""Shocks that are known only by the signs of their responses."""

import warnings
from collections.abc import Hashable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sktensorvar._data.labels import Labels
from sktensorvar._posterior.draws import Draws
from sktensorvar._structural.identification import Identification
from sktensorvar._structural.system import ShockSystem
from sktensorvar._typing import Array

_SIGNS = {"+": 1, "-": -1, 1: 1, -1: -1}
_FEW_ACCEPTED = 100

# For each shock, from (step, series) to a sign.
_Restrictions = dict[Hashable, dict[tuple[int, int], int]]


class SignRestricted(Identification):
    """Each draw gets `n_rotations` uniform rotations, and every pair that fits is as likely.

    So a draw counts in proportion to the share of its rotations that fit, as in Rubio-Ramírez,
    Waggoner and Zha (2010). At most as many pairs are kept as there were draws.
    """

    def __init__(self, system: ShockSystem, row: int, signs: Any, n_rotations: int) -> None:
        super().__init__(system, row)
        self._restrictions = _read_restrictions(signs, system.sample.labels)
        self.names = pd.Index(list(self._restrictions), tupleize_cols=False)
        self.anchors = [next(iter(own))[1] for own in self._restrictions.values()]
        draws, self._rotations, counts = self._search(n_rotations)
        tries = len(system) * n_rotations
        self.acceptance_rate = float(counts[-1] / tries)
        if not len(draws):
            alone = dict(zip(self.names, counts[:-1].tolist(), strict=True))
            raise ValueError(
                f"None of {tries:,} rotations met all the sign restrictions. Those that met each "
                f"shock's alone number {alone}. Restrict fewer series or steps, or raise "
                "n_rotations."
            )
        if len(draws) < min(_FEW_ACCEPTED, len(system)):
            warnings.warn(
                f"Only {len(draws)} of {tries:,} rotations met the sign restrictions, so the "
                "results are noisy. Raise n_rotations.",
                stacklevel=4,
            )
        super()._keep(draws)

    def impact(self, part: slice, batch: Draws) -> Array:
        return self.own_impact(part, batch) @ self._rotations[part]

    def _keep(self, draws: NDArray[np.intp]) -> None:
        super()._keep(draws)
        self._rotations = self._rotations[draws]

    def _search(self, n_rotations: int) -> tuple[NDArray[np.intp], Array, NDArray[np.intp]]:
        """The draws and rotations kept, and how many met each shock's restrictions, and all."""
        rng, n_series = self.system.rotation_generator(), self.sizes.shape[1]
        steps = 1 + max(step for own in self._restrictions.values() for step, _ in own)
        shape, counts = (n_series, len(self.names)), np.zeros(len(self.names) + 1, dtype=np.intp)
        kept = [(np.empty(0), np.empty(0, dtype=np.intp), np.empty((0, *shape)))]
        for part, batch in self.system.batches(
            n_series * (steps * n_series + n_rotations * shape[1])
        ):
            responses = batch.responses(self.own_impact(part, batch), steps)
            rotations = _orthonormal(
                rng.standard_normal((shape[1], len(batch), n_rotations, n_series))
            )
            fits = np.array(
                [
                    _orient(own, responses, columns)
                    for own, columns in zip(self._restrictions.values(), rotations, strict=True)
                ]
            )
            draws, tries = np.nonzero(fits.all(axis=0))
            counts += [*fits.sum(axis=(1, 2)), len(draws)]
            # Keeping those with the lowest random keys samples them evenly, in bounded memory.
            kept.append(
                (
                    rng.uniform(size=len(draws)),
                    part.start + draws,
                    rotations[:, draws, tries].transpose(1, 2, 0),
                )
            )
            if sum(len(own[0]) for own in kept) > 4 * len(self.system):
                kept = [_lowest(kept, len(self.system))]
        _, draws, rotations = _lowest(kept, len(self.system))
        return draws, rotations, counts


def _lowest(parts: list[Any], count: int) -> Any:
    keys, draws, rotations = (np.concatenate(own) for own in zip(*parts, strict=True))
    chosen = np.sort(np.argsort(keys)[:count])
    return keys[chosen], draws[chosen], rotations[chosen]


def _orthonormal(vectors: Array) -> Array:
    """Gram-Schmidt over the first axis, in place. Of normal vectors it gives a uniform rotation."""
    for count, vector in enumerate(vectors):
        for earlier in vectors[:count]:
            vector -= np.vecdot(vector, earlier)[..., None] * earlier
        vector /= np.sqrt(np.vecdot(vector, vector))[..., None]
    return vectors


def _orient(restrictions: dict[tuple[int, int], int], responses: Array, columns: Array) -> Any:
    """Which `columns` (D, tries, N) fit. One that fits but for its own sign is turned, in place."""
    steps, series = np.transpose(list(restrictions))
    rows = responses[:, steps, series] * np.c_[list(restrictions.values())]
    effects = columns @ rows.transpose(0, 2, 1)
    turned = (effects < 0).all(axis=2)
    columns[turned] *= -1
    return turned | (effects > 0).all(axis=2)


def _read_restrictions(signs: Any, labels: Labels) -> _Restrictions:
    restrictions: _Restrictions = {}
    for entry in signs if isinstance(signs, list | tuple) and signs else [signs]:
        shock, series, sign, steps = _read_entry(entry)
        own, position = (
            restrictions.setdefault(shock, {}),
            labels.positions_of([series], "The series in signs")[0],
        )
        for step in steps:
            if own.setdefault((step, position), sign) != sign:
                raise ValueError(
                    f"The restrictions contradict each other: shock {shock!r} must both raise and "
                    f"lower {series!r} at step {step}."
                )
    if len(restrictions) > labels.n_series:
        raise ValueError(
            f"signs names the shocks {list(restrictions)}, and {labels.n_series} series have only "
            "as many shocks."
        )
    return restrictions


def _read_entry(entry: Any) -> tuple[Hashable, Hashable, int, list[int]]:
    if isinstance(entry, list | tuple) and len(entry) in (3, 4):
        shock, series, sign, steps = (*entry, 0)[:4]
        steps = list(steps) if np.iterable(steps) else [steps]
        sound = steps and all(isinstance(step, Integral) and int(step) >= 0 for step in steps)
        if sound and isinstance(shock, Hashable) and sign in list(_SIGNS):
            return shock, series, _SIGNS[sign], steps
    raise ValueError(
        "signs must be a list of (shock, series, '+' or '-'), each with its steps from 0 if it is "
        f"not for the impact alone, as ('policy', 'rate', '+', range(4)). It has {entry!r}."
    )
