"""Identification by sign and zero restrictions on responses, and by narrative restrictions."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._model.process import VARProcess
from sktensorvar._structural.identification import Rotated
from sktensorvar._structural.restrictions import Restrictions, by_zeros, read_restrictions
from sktensorvar._structural.shock_system import ShockSystem
from sktensorvar._structural.weights import log_chances, log_volumes
from sktensorvar._typing import Array, Positions

_FEW_ACCEPTED = 100
# With importance weights, this many rotations for each posterior draw are held for resampling.
_HELD_IF_WEIGHTED = 4


class SignRestricted(Rotated):
    """Shocks identified by sign, zero and narrative restrictions.

    Each posterior draw is paired with `n_rotations` uniformly random rotations, and all pairs that
    meet the restrictions are equally likely. So a draw counts in proportion to its share of
    accepted rotations, as in Rubio-Ramírez, Waggoner and Zha (2010). Zero and narrative
    restrictions add importance weights. No more pairs are kept than there were posterior draws.
    """

    def __init__(
        self, system: ShockSystem, row: int, signs: Any, narrative: Any, n_rotations: int
    ) -> None:
        super().__init__(system, row)
        found = read_restrictions(signs, narrative, system)
        self._restrictions, self._order = list(found.values()), by_zeros(found)
        self._steps = 1 + max(
            (h for rules in found.values() for h, _ in rules.responses), default=0
        )
        self.names = pd.Index(list(found), tupleize_cols=False)
        self.anchors = [rules.anchor for rules in self._restrictions]
        weighted = any(rules.zeros or rules.events for rules in self._restrictions)
        rng, n_draws = system.rotation_generator(), len(system)
        held = n_draws * (_HELD_IF_WEIGHTED if weighted else 1)
        (_, draws, rotations, log_lengths), counts = self._search(rng, n_rotations, held)
        tries = n_draws * n_rotations
        self.acceptance_rate = float(counts[-1] / tries)
        if not len(draws):
            alone = dict(zip(self.names, counts[:-1].tolist(), strict=True))
            raise ValueError(
                f"None of {tries:,} rotations met all the sign restrictions. Those that met each "
                f"shock's alone number {alone}. Restrict fewer series or steps, or raise "
                "n_rotations."
            )
        self.system, self.sizes, self.rotations = system.take(draws), self.sizes[draws], rotations
        self.n_effective = self._resample(rng, log_lengths, n_draws) if weighted else len(draws)
        if self.n_effective < min(_FEW_ACCEPTED, n_draws):
            warnings.warn(
                f"Only {counts[-1]} of {tries:,} rotations met the restrictions, and are worth "
                f"{self.n_effective:.0f}, so the results are noisy. Raise n_rotations.",
                stacklevel=6,
            )

    def _search(
        self, rng: np.random.Generator, n_rotations: int, held: int
    ) -> tuple[tuple[Any, ...], Positions]:
        """Try random rotations with each draw, and keep up to `held` that meet the restrictions.

        Return ((keys, draws, rotations, log_lengths), counts). Each kept rotation has a random sort
        key, the number of its posterior draw, and a term of its importance weight. `counts` has the
        number of tries that met each shock's restrictions, and then the number that met them all.
        """
        n_series, n_shocks = self.sizes.shape[1], len(self.names)
        counts, kept = np.zeros(n_shocks + 1, dtype=np.intp), []
        numbers = n_series * (self._steps * n_series + n_rotations * n_shocks)
        for part, batch in self.system.batches(numbers):
            responses = batch.responses(self.model_impact(part, batch), self._steps)
            rotations = rng.standard_normal((n_shocks, len(batch), n_rotations, n_series))
            log_lengths = self._make_orthonormal(rotations, responses)
            fits = np.array(
                [
                    _orient(self._signed_rows(rules, responses, part, batch), columns)
                    for rules, columns in zip(self._restrictions, rotations, strict=True)
                ]
            )
            draws, tries = np.nonzero(fits.all(axis=0))
            counts += [*fits.sum(axis=(1, 2)), len(draws)]
            # Keeping those with the lowest random keys samples them evenly, in bounded memory.
            keys = rng.uniform(size=len(draws))
            found = rotations[:, draws, tries].transpose(1, 2, 0)
            kept.append((keys, part.start + draws, found, log_lengths[draws, tries]))
            if sum(len(keys) for keys, *_ in kept) > 4 * held:
                kept = [_lowest(kept, held)]
        return _lowest(kept, held), counts

    def _make_orthonormal(self, vectors: Array, responses: Array) -> Array:
        """Turn Gaussian `vectors`, in place, into uniform rotations under the zero restrictions.

        A response is zero if the shock's vector is orthogonal to the matching row of `responses`.
        So Gram-Schmidt is run on earlier shocks' vectors, those rows, and the shock's own vector.
        Return the summed log norms that it finds for the rows, which the importance weights need.
        """
        log_lengths = np.zeros(vectors.shape[1:3])
        for count, k in enumerate(self._order):
            basis = [vectors[earlier] for earlier in self._order[:count]]
            for step, series in self._restrictions[k].zeros:
                row = responses[:, None, step, series].repeat(vectors.shape[2], axis=1)
                log_lengths += np.log(_orthonormalise(row, basis))
                basis.append(row)
            _orthonormalise(vectors[k], basis)
        return log_lengths

    def _signed_rows(
        self, rules: Restrictions, responses: Array, part: slice, batch: VARProcess
    ) -> Array:
        """Return one shock's sign and narrative restrictions as vectors (D, restrictions, N).

        The shock meets a restriction if its column of the rotation has a positive inner product
        with that restriction's vector.
        """
        rows = [sign * responses[:, step, series] for (step, series), sign in rules.signs.items()]
        for (first, stop), sign in rules.events.items():
            residuals = self.system.residuals(batch, slice(first, stop)).sum(axis=1)
            rows.append(
                sign * np.vecdot(batch.contemporaneous, residuals[:, None]) / self.sizes[part]
            )
        return np.stack(rows, axis=1)

    def _resample(self, rng: np.random.Generator, log_lengths: Array, most: int) -> float:
        """Resample the kept rotations by importance weight. Return the effective sample size."""
        logs, n_series = -log_lengths, self.sizes.shape[1]
        numbers = n_series * (self._steps * n_series + self._steps**3)
        for part, batch in self.system.batches(numbers):
            rotations = self.rotations[part]
            responses, of_fitted = (
                process.responses(self.model_impact(part, batch), self._steps)
                for process in (batch, VARProcess.of(batch.draws))
            )
            given = responses, of_fitted, rotations, batch.draws.n_lags
            logs[part] += log_volumes(self._restrictions, *given)
            if sum(len(rules.events) for rules in self._restrictions) > 1:
                relative = self.system.size_paths(part, batch) / self.sizes[part, None]
                logs[part] -= log_chances(
                    self._restrictions, relative[..., None] * rotations[:, None], rng
                )
        weights, count = np.exp(logs - logs.max()), min(most, len(logs))
        points = (np.arange(count) + rng.uniform()) / count * weights.sum()
        chosen: Positions = np.searchsorted(weights.cumsum()[:-1], points)
        self.keep(chosen)
        return float(count**2 / np.sum(np.bincount(chosen) ** 2))


def _lowest(parts: list[Any], count: int) -> Any:
    keys, *others = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    chosen = np.sort(np.argsort(keys)[:count])
    return tuple(array[chosen] for array in (keys, *others))


def _orthonormalise(vectors: Array, basis: list[Array]) -> Array:
    for earlier in basis:
        vectors -= np.vecdot(vectors, earlier)[..., None] * earlier
    lengths = np.sqrt(np.vecdot(vectors, vectors))
    vectors /= lengths[..., None]
    return lengths


def _orient(rows: Array, columns: Array) -> Any:
    """Mark the candidates for one shock, `columns` (D, tries, N), that meet its sign restrictions.

    A candidate whose negative meets them is negated in place, and marked too.
    """
    effects = columns @ rows.mT
    turned = (effects < 0).all(axis=2)
    columns[turned] *= -1
    return turned | (effects > 0).all(axis=2)
