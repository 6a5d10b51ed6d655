"""The fitted draws as a system of shocks, in working units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sktensorvar._data.sample import Sample
from sktensorvar._data.scaling import Scaling
from sktensorvar._data.timeline import format_label, span_of
from sktensorvar._forecasting.unknowns import residuals_of
from sktensorvar._posterior.draws import Draws
from sktensorvar._sampler.workers import Workers
from sktensorvar._typing import Array, Arrays, Mask

# The keys of random streams, beside those of a forecast.
_VOLATILITY, _ROTATIONS = (0, 4), (0, 5)


@dataclass(frozen=True)
class ShockSystem:
    """`means` has each chain's averages. `chosen` numbers the draws in use, and may repeat one."""

    draws: Draws
    sample: Sample  # completed
    drawn: Mask  # the cells of its table that differ between draws
    scaling: Scaling
    exog_scaling: Scaling
    means: list[Arrays]
    outliers: Array  # their means in the sample's table, in the user's units
    seed: int
    chosen: NDArray[np.intp]
    workers: Workers

    def __len__(self) -> int:
        return len(self.chosen)

    def take(self, positions: Any) -> "ShockSystem":
        return replace(self, chosen=self.chosen[positions])

    def batches(
        self, extra_numbers: int, share: slice = slice(None)
    ) -> Iterator[tuple[slice, Draws]]:
        for part in self.draws.slices(extra_numbers, range(len(self))[share]):
            yield part, self.draws.part(self.chosen[part])

    def rotation_generator(self) -> np.random.Generator:
        return self._generator(_ROTATIONS)

    def rows_of(self, date: Any, subject: str) -> slice:
        """The fitted rows within one label's period."""
        rows = self.sample.target_rows
        try:
            first, stop = span_of(rows, date, date)
        except (TypeError, ValueError, KeyError):
            first = stop = 0
        if stop <= first or (subject == "date" and stop > first + 1):
            start, end = map(format_label, rows[[0, -1]])
            raise ValueError(
                f"{subject} must be one of the fitted periods, from {start} to {end}, but "
                f"{subject.split()[-1]}={date!r} was given."
            )
        return slice(first, stop)

    def row_of(self, date: Any) -> int:
        return len(self.sample.targets) - 1 if date is None else self.rows_of(date, "date").start

    def residuals(self, batch: Draws, rows: slice = slice(None)) -> Array:
        """(D, rows, N), of some of the targets."""
        first, stop, _ = rows.indices(len(self.sample.targets))
        exog = self.exog_scaling.to_working(self.sample.exog[rows])
        tables = self.tables(batch)[:, first : stop + batch.n_lags]
        return residuals_of(tables, batch.coef(), batch.inputs(exog))

    def shock_sizes(self, row: int) -> Array:
        """(D, N): the standard deviations of the model's own shocks in one period.

        Draws keep only their last log variances. Earlier ones come from a normal with the mean and
        variance that they had in the draw's chain.
        """
        log_variance = self.draws.stored["last_log_variance"]
        if row < len(self.sample.targets) - 1 and "log_variance_square" in self.means[0]:
            chains = self._chains(np.arange(len(self.draws)))
            mean, square = (
                np.array([own[name][row] for own in self.means])[chains]
                for name in ("log_variance", "log_variance_square")
            )
            noise = self._generator(_VOLATILITY).standard_normal(mean.shape)
            log_variance = mean + np.sqrt(np.maximum(square - mean**2, 0)) * noise
        return np.sqrt(np.exp(log_variance) * _tail_variance(self.draws))[self.chosen]

    def size_paths(self, part: slice, batch: Draws) -> Array:
        """(D, T or 1, N): those standard deviations over time, at each chain's mean."""
        log_variance = batch.stored["last_log_variance"][:, None]
        if "log_variance_square" in self.means[0]:
            chains = self._chains(self.chosen[part])
            log_variance = np.array([self.means[chain]["log_variance"] for chain in chains])
        return np.sqrt(np.exp(log_variance) * _tail_variance(batch)[:, None])

    def tables(self, batch: Draws) -> Array:
        """(D, P + T, N): the data less their outliers, with each draw's missing values."""
        tables = np.tile(self.scaling.to_working(self.sample.table), (len(batch), 1, 1))
        tables[:, self.drawn] = batch.missing()
        return tables - self.outliers / self.scaling.scale

    def _chains(self, draws: NDArray[np.intp]) -> NDArray[np.intp]:
        return draws * len(self.means) // len(self.draws)

    def _generator(self, key: tuple[int, int]) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


def _tail_variance(draws: Draws) -> Array:
    """What Student-t multipliers add to the variance of a shock, outside upheavals."""
    degrees = draws.degrees()
    if degrees is None:
        return np.ones((len(draws), draws.n_series))
    means = degrees / (degrees - 2)
    return means[:, :-1] * means[:, -1:]
