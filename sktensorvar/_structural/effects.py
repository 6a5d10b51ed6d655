"""What the three structural results share: a posterior of tables (rows, responses, shocks)."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from sktensorvar._data.labels import Labels
from sktensorvar._parameters import interval_tails
from sktensorvar._posterior.draws import Draws
from sktensorvar._sampler.progress import Progress
from sktensorvar._structural.identification import Identification
from sktensorvar._typing import Array

Names = Hashable | Sequence[Hashable] | None
_FAR_OUT = 10.0
OTHER = "(other)"
# Quantiles need all the draws of a cell at once. They get this many numbers at a time: 400 MB.
_HELD_NUMBERS, _SORTED_CELLS = 50_000_000, 64


class Effects(ABC):
    """Draws are worked out again when they are needed, because together they can take gigabytes."""

    _row_name: ClassVar[str]

    def __init__(self, identification: Identification, rows: pd.Index, shocks: pd.Index) -> None:
        self._identification, self._system = identification, identification.system
        self._rows, self._shocks = rows.to_flat_index(), shocks
        self._mean = np.zeros((len(rows), len(self.responses), len(shocks)))
        peaks = np.empty((len(self._system), len(self.responses)))

        def add_up(share: slice, progress: Progress) -> Array:
            total = np.zeros_like(self._mean)
            for part, values in self._batches(list(range(len(shocks))), share, progress):
                total += values.sum(axis=0) / len(self._system)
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
        """The labels of the second axis: the series."""
        return self._system.sample.labels.series

    @property
    def shocks(self) -> pd.Index:
        """The labels of the last axis."""
        return self._shocks

    @property
    def acceptance_rate(self) -> float | None:
        """The share of rotations that met the restrictions, if there were any."""
        return self._identification.acceptance_rate

    @property
    def n_effective(self) -> float | None:
        """Under restrictions, how many equally weighted rotations the weighted ones are worth."""
        return self._identification.n_effective

    @property
    def first_stage_f(self) -> float | None:
        """The instrument's first-stage F, or the lowest of several. Below 10 it is weak."""
        return self._identification.first_stage_f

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
        """Return a tidy table: each cell's `mean`, `median`, and `lower` and `upper` limits."""
        quantiles = self._quantiles([0.5, *interval_tails(level)], self._positions(None))
        places = np.indices(self._mean.shape).reshape(3, -1)
        axes = {self._row_name: self._rows, "response": self.responses, "shock": self._shocks}
        labels = {
            name: axis.to_flat_index()[own]
            for (name, axis), own in zip(axes.items(), places, strict=True)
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
            f"responses × {len(self._shocks)} shocks, from {len(self._system)} draws"
            f"{notes}>"
        )

    @abstractmethod
    def _values(self, part: slice, batch: Draws, shocks: list[int]) -> Array:
        """(D, rows, N, len(shocks)), in the user's units."""

    def _batches(
        self, shocks: list[int], share: slice, progress: Progress
    ) -> Iterator[tuple[slice, Array]]:
        for part, batch in self._system.batches(self._mean[..., 0].size * len(shocks), share):
            yield part, self._values(part, batch, shocks)
            progress.advance(len(batch))

    def _fill(self, cells: Array, shocks: list[int], share: slice, progress: Progress) -> None:
        for part, values in self._batches(shocks, share, progress):
            cells[part] = values.reshape(len(values), -1)

    def _positions(self, shocks: Names) -> list[int]:
        return Labels(len(self._shocks), self._shocks, None, None).positions_of(shocks, "shocks")

    def _response_positions(self, responses: Names) -> list[int]:
        return self._system.sample.labels.positions_of(responses, "responses")

    def _quantiles(self, probabilities: Sequence[float], shocks: list[int]) -> Array:
        """(probabilities, rows, N, len(shocks))"""
        count, shape = len(self._system), self._mean.shape[:2]
        width = min(len(shocks), max(1, _HELD_NUMBERS // (count * shape[0] * shape[1])))
        room, parts = np.empty(count * shape[0] * shape[1] * width), []
        for start in range(0, len(shocks), width):
            own = shocks[start : start + width]
            cells = room[: len(room) // width * len(own)].reshape(count, -1)
            workers, title = self._system.workers, f"Bands, from shock {start + 1} of {len(shocks)}"
            workers.run(title, partial(self._fill, cells, own), count)
            sort = partial(_column_quantiles, cells, probabilities)
            quantiles = np.hstack(replace(workers, verbose=False).run(title, sort, cells.shape[1]))
            parts.append(quantiles.reshape(-1, *shape, len(own)))
        return np.concatenate(parts, axis=-1)


def _column_quantiles(
    cells: Array, probabilities: Sequence[float], share: slice, _: Progress
) -> Array:
    """As np.quantile, which is several times slower than sorting rows that fit the cache."""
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


def with_extras(names: pd.Index, extras: list[str]) -> pd.Index:
    return pd.Index([*names, *extras], tupleize_cols=False) if extras else names
