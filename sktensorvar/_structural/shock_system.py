"""The residuals, shock sizes and dynamics of one VAR's draws, from which shocks are identified."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._calendars.timeline import format_label, span_of
from sktensorvar._lags import stack_lags
from sktensorvar._model.fitted import FittedModel, FittedVAR
from sktensorvar._model.process import VARProcess
from sktensorvar._posterior.draws import Draws
from sktensorvar._sampler.workers import Workers
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.table import last_known
from sktensorvar._tables.worked_out import Workings
from sktensorvar._typing import Array, Mask, Positions

# The keys of the random streams, which differ from those that a forecast uses.
_VOLATILITY, _ROTATIONS = (0, 4), (0, 5)


class OutsideSampleError(ValueError):
    """An identification needs periods that a model was not fitted to."""


@dataclass(frozen=True)
class _PublishedProcess(VARProcess):
    """A VAR whose responses are those of rates over a year, and not of their hidden indexes."""

    workings: Workings = field(default_factory=Workings)

    def pass_through_lags(self, table: Array, is_blank: bool = False) -> None:
        super().pass_through_lags(table, is_blank)
        for each in (each for each in self.workings if each.kind == "yoy"):
            table[:, each.year :, each.series] -= table[:, : -each.year, each.series].copy()


@dataclass(frozen=True)
class ShockSystem:
    """The posterior draws of one VAR, `fit`, in working (centred and scaled) units.

    `model` is the whole fitted model, which may pool several VARs. `chosen` has the positions of
    the draws in use, which may repeat.
    """

    model: FittedModel
    fit: FittedVAR
    chosen: Positions
    workers: Workers

    def __len__(self) -> int:
        return len(self.chosen)

    @property
    def labels(self) -> Labels:
        return self.model.sample.labels

    @property
    def periods(self) -> pd.Index:
        """The labels of the fitted periods that have residuals."""
        return self.model.sample.rows[-len(self.fit.sample.targets) :]

    @property
    def in_percent(self) -> Mask:
        return self.model.transformation.in_percent | self.model.transformation.compounded

    @cached_property
    def scale(self) -> Array:
        """The factors (N,) that convert responses to the user's units, or to percent.

        A logged share's are in points, at its latest level.
        """
        transformation = self.model.transformation
        levels = last_known(transformation.usable(transformation.levels.values))
        slopes = transformation.links.slopes(levels / transformation.counts)
        return self.fit.scaling.scale * np.where(self.in_percent, 100, slopes)

    def take(self, positions: Positions) -> "ShockSystem":
        return replace(self, chosen=self.chosen[positions])

    def batches(
        self, extra_numbers: int, share: slice = slice(None)
    ) -> Iterator[tuple[slice, VARProcess]]:
        """Yield the draws in batches, each as (its slice of the draws, its VARProcess).

        Their impulse responses are in levels or log levels, even for a differenced series.
        """
        draws, transformation = self.fit.draws, self.model.transformation
        orders = transformation.orders + transformation.compounded
        for part in draws.slices(extra_numbers, range(len(self))[share]):
            process = _PublishedProcess.of(draws.part(self.chosen[part]))
            yield part, replace(process, orders=orders, workings=self.model.workings)

    def rotation_generator(self) -> np.random.Generator:
        return np.random.default_rng(self.fit.seeds(*_ROTATIONS))

    def rows_of(self, date: Any, subject: str) -> slice:
        """Return the slice of `periods` that `date` covers. Errors call the date `subject`."""
        try:
            first, stop = span_of(self.periods, date, date)
        except (TypeError, ValueError, KeyError):
            first = stop = 0
        if stop <= first or (subject == "date" and stop > first + 1):
            start, end = map(format_label, self.periods[[0, -1]])
            raise OutsideSampleError(
                f"{subject} must be one of the fitted periods, from {start} to {end}, but "
                f"{subject.split()[-1]}={date!r} was given."
            )
        return slice(first, stop)

    def row_of(self, date: Any) -> int:
        return len(self.periods) - 1 if date is None else self.rows_of(date, "date").start

    def tables(self, batch: VARProcess) -> Array:
        """Return a copy of the data for each draw, (D, P + T, N), with its missing values drawn."""
        estimates = self.fit.estimates
        tables = np.tile(self.fit.scaling.to_working(estimates.completed.table), (len(batch), 1, 1))
        tables[:, estimates.drawn] = batch.draws.missing()
        return tables

    def residuals(self, batch: VARProcess, rows: slice = slice(None)) -> Array:
        """Return the VAR's residuals (D, rows, N), computed from the data without their jumps."""
        fit, draws = self.fit, batch.draws
        tables = self.tables(batch) - fit.estimates.irregular / fit.scaling.scale
        first, stop, _ = rows.indices(len(self.periods))
        tables = tables[:, first : draws.n_lags + stop]
        means = stack_lags(tables, draws.n_lags)[:, :-1] @ draws.coef().mT
        means += draws.inputs(fit.exog_scaling.to_working(fit.sample.exog[rows]))
        if len(draws.decays):
            means += draws.recall(fit.estimates.memories[None, first:stop])
        return tables[:, draws.n_lags :] - means

    def shock_sizes(self, row: int) -> Array:
        """Return the standard deviations (D, N) of the VAR's orthogonal shocks in period `row`.

        The sampler stores draws of the log variances only for the last period. For an earlier
        period, they are drawn from a normal with the posterior mean and variance that each chain
        kept.
        """
        draws, means = self.fit.draws, self.fit.means
        log_variance = draws.last_log_variance()
        if row < len(self.periods) - 1 and "log_variance_square" in means[0]:
            mean, square = (
                np.array([chain[name][row] for chain in means])[self._chains(np.arange(len(draws)))]
                for name in ("log_variance", "log_variance_square")
            )
            noise = np.random.default_rng(self.fit.seeds(*_VOLATILITY)).standard_normal(mean.shape)
            log_variance = mean + np.sqrt(np.maximum(square - mean**2, 0)) * noise
        return np.sqrt(np.exp(log_variance) * _tail_variance(draws))[self.chosen]

    def size_paths(self, part: slice, batch: VARProcess) -> Array:
        """Return the shocks' standard deviations (D, T, N), or (D, 1, N) if they are constant.

        Under stochastic volatility, all the draws of a chain use its mean path of log variances.
        """
        log_variance, means = batch.draws.last_log_variance()[:, None], self.fit.means
        if "log_variance_square" in means[0]:
            chains = self._chains(self.chosen[part])
            log_variance = np.array([means[chain]["log_variance"] for chain in chains])
        return np.sqrt(np.exp(log_variance) * _tail_variance(batch.draws)[:, None])

    def _chains(self, draws: Positions) -> Positions:
        return draws * len(self.fit.means) // len(self.fit.draws)


def _tail_variance(draws: Draws) -> Array:
    """Return the factors (D, N) by which Student-t tails multiply the shocks' variances."""
    degrees = draws.degrees()
    if degrees is None:
        return np.ones((len(draws), draws.n_series))
    means = degrees / (degrees - 2)
    return means[:, :-1] * means[:, -1:]
