"""What the three structural results share: a posterior of tables (rows, responses, shocks)."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from sktensorvar._data.labels import Labels
from sktensorvar._parameters import interval_tails
from sktensorvar._posterior.draws import Draws
from sktensorvar._structural.identification import Identification
from sktensorvar._threads import single_threaded_blas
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
        with np.errstate(over="ignore", invalid="ignore"):
            for part, values in self._batches(list(range(len(shocks)))):
                self._mean += values.sum(axis=0) / len(self._system)
                peaks[part] = np.abs(values[:, [0, -1]]).max(axis=(1, 3))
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
        """The share of rotations that met the sign restrictions, if there were any."""
        return self._identification.acceptance_rate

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
        rate = self.acceptance_rate
        return (
            f"<{type(self).__name__}: {len(self._rows)} {self._row_name}s × {len(self.responses)} "
            f"responses × {len(self._shocks)} shocks, from {len(self._system)} draws"
            f"{'' if rate is None else f', with {rate:.2%} of rotations accepted'}>"
        )

    @abstractmethod
    def _values(self, part: slice, batch: Draws, shocks: list[int]) -> Array:
        """(D, rows, N, len(shocks)), in the user's units."""

    def _batches(self, shocks: list[int]) -> Iterator[tuple[slice, Array]]:
        for part, batch in self._system.batches(
            len(self._rows) * len(self.responses) * len(shocks)
        ):
            with single_threaded_blas():
                values = self._values(part, batch, shocks)
            yield part, values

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
            for part, values in self._batches(own):
                cells[part] = values.reshape(len(values), -1)
            parts.append(_column_quantiles(cells, probabilities).reshape(-1, *shape, len(own)))
        return np.concatenate(parts, axis=-1)


def _column_quantiles(cells: Array, probabilities: Sequence[float]) -> Array:
    """As np.quantile, which is several times slower than sorting rows that fit the cache."""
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
