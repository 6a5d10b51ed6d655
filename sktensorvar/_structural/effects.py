"""The base class of impulse responses, variance decompositions and historical decompositions."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from sktensorvar._model.fitted import draws_by_weight
from sktensorvar._model.process import VARProcess
from sktensorvar._parameters import interval_tails
from sktensorvar._posterior.draws import evenly_spaced
from sktensorvar._sampler.progress import Progress
from sktensorvar._structural.identification import Identification
from sktensorvar._tables.labels import Labels
from sktensorvar._typing import Array

Names = Hashable | Sequence[Hashable] | None
# A few draws dominate if the mean of the draws' largest effects is this many times their median.
_FAR_OUT = 10.0
# Quantiles need all draws of a cell at once, so up to this many numbers (400 MB) are held.
_HELD_NUMBERS, _SORTED_CELLS = 50_000_000, 64


class Effects(ABC):
    """The posterior distribution of a table of shocks' effects, indexed (row, response, shock).

    A row is a step, a horizon or a period. The tables of the individual draws are recomputed when
    they are needed, because together they can take gigabytes.
    """

    _row_name: ClassVar[str]

    def __init__(self, members: list[Identification], rows: pd.Index, shocks: pd.Index) -> None:
        self._members, self._system = members, members[0].system
        self._n_draws = sum(len(member.system) for member in members)
        self._rows, self._shocks = rows.to_flat_index(), shocks
        self._mean = np.zeros((len(rows), len(self.responses), len(shocks)))
        peaks = np.empty((self._n_draws, len(self.responses)))

        def add_up(share: slice, progress: Progress) -> Array:
            total = np.zeros_like(self._mean)
            for part, values in self._batches(list(range(len(shocks))), share, progress):
                total += values.sum(axis=0) / self._n_draws
                peaks[part] = np.abs(values[:, [0, -1]]).max(axis=(1, 3))
            return total

        with np.errstate(invalid="ignore"):
            self._mean = np.sum(self._system.workers.run("Means", add_up, len(peaks)), axis=0)
        if not np.isfinite(self._mean).all():
            raise FloatingPointError(
                f"The {type(self).__name__} overflows, because some draws are explosive. Use fewer "
                "steps, or make the series stationary, as Stationarize does."
            )
        ruled = peaks.mean(axis=0) > _FAR_OUT * np.median(peaks, axis=0)
        if ruled.any():
            warnings.warn(
                "A few explosive or extreme draws rule the mean for "
                f"{self.responses[ruled].tolist()}. Rely on the median and intervals, or make the "
                "series stationary.",
                stacklevel=4,
            )

    @property
    def responses(self) -> pd.Index:
        """The names of the responding series, which label the second axis of the results."""
        return self._system.labels.series

    @property
    def shocks(self) -> pd.Index:
        """The names of the shocks, which label the last axis of the results."""
        return self._shocks

    @property
    def acceptance_rate(self) -> float | None:
        """The share of rotations that met the restrictions, or None if there are none to meet."""
        rates = [member.acceptance_rate or 0 for member in self._members]
        return float(np.mean(rates)) or None

    @property
    def n_effective(self) -> float | None:
        """The effective sample size of the accepted rotations, or None without restrictions."""
        return sum(member.n_effective or 0 for member in self._members) or None

    @property
    def first_stage_f(self) -> float | None:
        """The instrument's first-stage F statistic, or None if no instrument was used.

        With several instruments, it is the lowest of theirs. An instrument is weak below 10.
        """
        return min((f for m in self._members for f in m.first_stage_fs.values()), default=None)

    @property
    def mean(self) -> Array:
        """The posterior mean."""
        return self._mean.copy()

    @property
    def median(self) -> Array:
        """The posterior median of each cell."""
        return self._quantiles([0.5], self._positions(None))[0]

    def interval(self, level: float = 0.9) -> tuple[Array, Array]:
        """Return (lower, upper), each cell's central interval that has probability `level`."""
        lower, upper = self._quantiles(interval_tails(level), self._positions(None))
        return lower, upper

    def to_frame(self, level: float = 0.9) -> pd.DataFrame:
        """Return a tidy table of each cell's `mean`, `median`, and `lower` and `upper` limits."""
        quantiles = self._quantiles([0.5, *interval_tails(level)], self._positions(None))
        places = np.indices(self._mean.shape).reshape(3, -1)
        axes = {self._row_name: self._rows, "response": self.responses, "shock": self._shocks}
        labels = {
            name: axis.to_flat_index()[place]
            for (name, axis), place in zip(axes.items(), places, strict=True)
        }
        figures = zip(["mean", "median", "lower", "upper"], [self._mean, *quantiles], strict=True)
        return pd.DataFrame(labels | {name: values.ravel() for name, values in figures})

    def __repr__(self) -> str:
        rate, strength, notes = self.acceptance_rate, self.first_stage_f, ""
        if rate is not None:
            notes = f", with {rate:.2%} of rotations accepted, and {self.n_effective:.0f} effective"
        if strength is not None:
            notes = f", with a first-stage F of {strength:.1f}"
        return (
            f"<{type(self).__name__}: {len(self._rows)} {self._row_name}s × {len(self.responses)} "
            f"responses × {len(self._shocks)} shocks, from {self._n_draws} draws"
            f"{notes}>"
        )

    @abstractmethod
    def _values(
        self, member: Identification, part: slice, batch: VARProcess, shocks: list[int]
    ) -> Array:
        """Return the table of effects, in the user's units, for each draw in a batch."""

    def _batches(
        self, shocks: list[int], share: slice, progress: Progress
    ) -> Iterator[tuple[slice, Array]]:
        """Yield the effects of the draws in `share`, in batches of (slice of draws, effects).

        If several models are pooled, their draws are numbered one model after another.
        """
        first, numbers = 0, self._mean[..., 0].size * len(shocks)
        for member in self._members:
            within = slice(max(0, share.start - first), max(0, share.stop - first))
            for part, batch in member.system.batches(numbers, within):
                place = slice(first + part.start, first + part.stop)
                yield place, self._values(member, part, batch, shocks)
                progress.advance(len(batch))
            first += len(member.system)

    def _title(self, series: int) -> str:
        sums = [each.series for each in self._system.model.workings if each.kind != "yoy"]
        units = ", flows" * (series in sums) + ", percent" * bool(self._system.in_percent[series])
        return f"{self.responses[series]}{units}"

    def _fill(self, cells: Array, shocks: list[int], share: slice, progress: Progress) -> None:
        for part, values in self._batches(shocks, share, progress):
            cells[part] = values.reshape(len(values), -1)

    def _positions(self, shocks: Names) -> list[int]:
        return Labels.of_names(self._shocks).positions_of(shocks, "shocks")

    def _response_positions(self, responses: Names) -> list[int]:
        return self._system.labels.positions_of(responses, "responses")

    def _quantiles(self, probabilities: Sequence[float], shocks: list[int]) -> Array:
        """Return the effects' posterior quantiles, (probabilities, rows, N, len(shocks))."""
        count, shape = self._n_draws, self._mean.shape[:2]
        width = min(len(shocks), max(1, _HELD_NUMBERS // (count * shape[0] * shape[1])))
        room, parts = np.empty(count * shape[0] * shape[1] * width), []
        for start in range(0, len(shocks), width):
            group = shocks[start : start + width]
            cells = room[: len(room) // width * len(group)].reshape(count, -1)
            workers, title = self._system.workers, f"Bands, from shock {start + 1} of {len(shocks)}"
            workers.run(title, partial(self._fill, cells, group), count)
            sort = partial(_column_quantiles, cells, probabilities)
            quantiles = np.hstack(replace(workers, verbose=False).run(title, sort, cells.shape[1]))
            parts.append(quantiles.reshape(-1, *shape, len(group)))
        return np.concatenate(parts, axis=-1)


def equally_weighted(
    members: list[tuple[Identification, float]], most: int | None
) -> list[Identification]:
    """Thin the draws of several weighted VARs, so that they form one equally weighted sample.

    Each VAR keeps a number of draws in proportion to its weight, and the total is at most about
    `most`. The `members` are changed in place, and those that still have draws are returned.
    """
    sizes = [len(member.system) for member, _ in members]
    kept = draws_by_weight(sizes, [weight for _, weight in members])
    for (member, weight), draws in zip(members, kept, strict=True):
        member.n_effective = member.n_effective and min(member.n_effective, len(draws))
        draws = draws[evenly_spaced(len(draws), max(1, round(weight * most)))] if most else draws
        member.keep(draws)
    return [member for member, _ in members if len(member.system)]


def _column_quantiles(
    cells: Array, probabilities: Sequence[float], share: slice, _: Progress
) -> Array:
    """Return the quantiles of each column of `cells[:, share]`.

    The columns are sorted in blocks that fit the cache, which is several times faster than
    `np.quantile` and gives the same result.
    """
    cells = cells[:, share]
    places = np.multiply(probabilities, len(cells) - 1)
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    quantiles = np.empty((cells.shape[1], len(places)))
    for start in range(0, cells.shape[1], _SORTED_CELLS):
        block = cells[:, start : start + _SORTED_CELLS].T.copy()
        block.sort()
        low, high = block[:, below], block[:, above]
        quantiles[start : start + _SORTED_CELLS] = low + (places - below) * (high - low)
    return quantiles.T
