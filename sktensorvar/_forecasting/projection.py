"""The internal form of a `Forecast`, used by the modules that score, repeat or plot one."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktensorvar._charts.fan_chart import Fan
from sktensorvar._forecasting.distribution import PredictiveDistribution
from sktensorvar._forecasting.needed_shocks import NeededShocks
from sktensorvar._forecasting.published import as_published
from sktensorvar._model.fitted import FittedModel
from sktensorvar._parameters import interval_tails
from sktensorvar._posterior.summary import Summary
from sktensorvar._scenarios.request import Request
from sktensorvar._tables.aggregates import Aggregate, require_published
from sktensorvar._tables.exog import Layout
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.table import Table, read_table
from sktensorvar._tables.units import Unit
from sktensorvar._typing import Array, Mask, Positions, TableLike

# Values that differ by less than this share of a series' size differ by rounding alone.
_ROUNDING = 1e-9
OTHER_BASELINE = "baseline must be a Forecast of the same series and frequency."


class Source(NamedTuple):
    """What is needed to redo a forecast: the fitted model, the arguments and later conversions."""

    fit: FittedModel
    request: Request
    variances: list[Array | None]  # of each member's shocks, if a scenario drew them
    summary: Callable[[], Summary] | None = None  # of the model
    keeps_shocks: bool = False  # its paths started from an unconditional forecast's
    at_limit: Array | None = None  # (S, N): the share of the paths at a floor or a ceiling
    derivations: tuple[Callable[..., "Projection"], ...] = ()

    def has_draws_of(self, other: "Source") -> bool:
        """Return whether two forecasts come from the same fitted model.

        A model is recognised by the seeds and pool weights of the VARs in it, since seeds are
        unique to a fit and survive saving and loading.
        """
        ours, theirs = (
            [(member.seeds().entropy, weight) for member, weight in source.fit.members]
            for source in (self, other)
        )
        return ours == theirs


@dataclass(frozen=True)
class Projection:
    """The content of a `Forecast`: a predictive distribution, its labels and the data before it.

    `conditions` (S, N) has the values that a scenario fixes, and NaN elsewhere. `assumed` lists the
    series that have conditions of any kind. `estimated` lists the series whose past is uncertain,
    such as hidden series. For those, the data in `observed` are only a smooth estimate, and each
    draw has its own recent values.

    After a change of `units`, `in_levels` is the original forecast. After `Forecast.minus`, `sides`
    holds the two forecasts compared, and there is no `source` from which to redo the result.
    """

    distribution: PredictiveDistribution
    observed: Array
    labels: Labels
    layout: Layout
    conditions: Array
    needed_shocks: NeededShocks | None = None
    aggregates: tuple[Aggregate, ...] = ()
    estimated: tuple[int, ...] = ()
    source: Source | None = None
    assumed: tuple[int, ...] = ()
    units: tuple[Unit, ...] = ()
    in_levels: "Projection | None" = None
    sides: tuple["Projection", ...] = ()
    cautions: tuple[str, ...] = ()  # its warnings, for its report
    _quantiles: dict[float, dict[int, Array]] = field(default_factory=dict, init=False)

    def warning_of(self, cautions: Iterable[str], aloud: bool, depth: int) -> "Projection":
        """Return the forecast with these warnings, and raise them `depth` calls up if `aloud`."""
        new = tuple(text for text in cautions if text not in self.cautions)
        for text in new if aloud else ():
            warnings.warn(text, stacklevel=depth + 1)
        return replace(self, cautions=self.cautions + new) if new else self

    @property
    def words(self) -> tuple[str, ...]:
        """The name of the units requested for each series, such as "level" or "yoy"."""
        if self.sides:
            return self.sides[0].words
        units = self.units if self.in_levels else [Unit()] * self.labels.n_series
        return tuple(unit.word for unit in units)

    @property
    def captions(self) -> list[str]:
        found = [unit.caption for unit in self.units or [Unit()] * self.labels.n_series]
        if self.sides:
            return [
                f"effect on {f'the {each}' if each[:1] == 'c' else each or 'the level'}"
                for each in found
            ]
        return found

    @property
    def mean(self) -> Array:
        return self.without_rounding(self.distribution.mean)

    @cached_property
    def scored(self) -> PredictiveDistribution:
        return as_published(self.distribution, self.aggregates)

    @cached_property
    def rows(self) -> pd.Index:
        return self.labels.rows(len(self.observed), len(self.observed) + len(self.conditions))

    @property
    def fixed(self) -> Mask:
        return ~np.isnan(self.conditions)

    @property
    def ragged_rows(self) -> Positions:
        """The number of missing values at the end of each observed series."""
        return np.argmax(~np.isnan(self.observed[::-1]), axis=0)

    def without_rounding(self, values: Array) -> Array:
        """Return `values`, with any that match a condition up to rounding set exactly to it.

        Conversions of units leave rounding errors on the values that a scenario fixes.
        """
        if not self.fixed.any():
            return values
        sizes = np.fmax.reduce(np.abs(np.vstack([self.observed, self.conditions])))
        is_met = np.abs(values - self.conditions) <= _ROUNDING * sizes
        return np.where(is_met, self.conditions, values)

    def samples(self) -> Array:
        return self.without_rounding(self.distribution.paths())

    @cached_property
    def _samples(self) -> Array:
        return self.samples()

    def quantile(self, probability: float, series: list[int]) -> Array:
        """Return one predictive quantile of the given series, as an array (S, series).

        Results are cached, because tables and charts ask for the same quantiles.
        """
        known = self._quantiles.setdefault(probability, {})
        if new := [k for k in series if k not in known]:
            known.update(zip(new, self.distribution.quantile(probability, new).T, strict=True))
        return np.column_stack([known[k] for k in series])

    def paths_from(self, first: int, series: list[int] | slice = slice(None)) -> Array:
        """Return each simulated path with the data from row `first` before it, (D, rows, series).

        Recent missing values are filled in, differently for each draw. A negative `first` adds rows
        of NaN before the data.
        """
        recent, future = self.distribution.recent()[..., series], self._samples[..., series]
        past = np.pad(self.observed, [(max(0, -first), 0), (0, 0)], constant_values=np.nan)
        past = past[max(0, first) :, series]
        future = future[:, max(0, first - len(self.observed)) :]
        rows = np.empty((len(future), len(past) + future.shape[1], future.shape[2]))
        rows[:, : len(past)], rows[:, len(past) :] = past, future
        reach = recent.shape[1] * np.isin(range(self.labels.n_series), self.estimated)
        for slow in self.aggregates:
            # A period of which only some rows were drawn would miss its published value.
            reach[slow.series] -= (
                slow.phase + 1 + recent.shape[1] - len(self.observed)
            ) % slow.span
        for back in range(1, 1 + min(len(past), recent.shape[1])):
            drawn = np.isnan(past[-back]) | (back <= reach[series])
            rows[:, len(past) - back, drawn] = recent[:, -back, drawn]
        return rows

    def fan(self, position: int, n_history: int, levels: Sequence[float]) -> Fan:
        """Return the data of the fan chart for the series at `position`.

        The fan opens at the series' last observed value, so it includes any nowcast.
        """
        recent = self.distribution.recent()[:, :, position]
        ragged = min(self.ragged_rows[position], recent.shape[1], n_history - 1)

        def quantile(probability: float) -> Array:
            before = np.quantile(recent[:, recent.shape[1] - ragged :], probability, axis=0)
            return np.append(before, self.quantile(probability, [position]))

        tails = {level: interval_tails(level) for level in levels}
        return Fan(
            title=str(self.labels.series[position]),
            observed=self.observed[-n_history:, position][: n_history - ragged],
            median=quantile(0.5),
            bands={level: (quantile(low), quantile(high)) for level, (low, high) in tails.items()},
            fixed=np.append(np.zeros(ragged, bool), self.fixed[:, position]),
            caption=self.captions[position],
        )

    def fan_beneath(
        self, other: "Projection", position: int, n_history: int, levels: Sequence[float]
    ) -> Fan:
        """Return one series' fan chart data, placed for drawing under the forecast `other`.

        `position` is the series' column in `other`. Series are matched by name, and rows by date.
        """
        name, labels = other.labels.series[position], other.labels
        ours, theirs = (each.timeline and each.timeline.per_year for each in (self.labels, labels))
        if ours != theirs or name not in self.labels.series.tolist():
            raise ValueError(OTHER_BASELINE)
        place = labels.locate(self.rows[:1], "baseline") if ours else None
        start = len(self.observed) if place is None else place
        count = min(n_history, len(self.observed))
        fan = self.fan(self.labels.positions_of([name])[0], count, levels)
        return replace(fan, offset=start - len(other.observed) + n_history - count)

    def read_outcomes(self, actual: TableLike) -> tuple[Table, list[int]]:
        """Return the outcomes as a checked table, and the forecast horizon of each of its rows."""
        table = read_table(actual, "actual", allow_vector=self.labels.n_series == 1)
        table = self.layout.series_of(table)
        self.labels.require_series(table)
        horizons = self.labels.horizons_of(table, len(self.observed), len(self.rows)).tolist()
        for row, horizon in enumerate(horizons if self.aggregates else ()):
            require_published(table.take([row]), self.aggregates, len(self.observed) + horizon - 1)
        return table, horizons

    def require_density(self) -> None:
        if self.source is None or self.source.derivations:
            raise ValueError(
                "A forecast in other units, or from growth, resample, assign or minus, has paths, "
                "and no density. Score it by msfe, mae or crps."
            )
        if self.source.request.stated:
            raise ValueError(
                "A forecast with conditions has no density, because some of its values are "
                "given. Score it by msfe, mae or crps."
            )
