"""What stands behind a `Forecast`, for the modules that score, redo or draw one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._charts.fan_chart import Fan
from sktensorvar._data.aggregates import Aggregate, require_published
from sktensorvar._data.exog import Layout
from sktensorvar._data.labels import Labels
from sktensorvar._data.request import Request
from sktensorvar._data.table import Table, read_table
from sktensorvar._forecasting.derived import Paths
from sktensorvar._forecasting.outlook import MixtureOutlook, PathOutlook
from sktensorvar._forecasting.published import as_published
from sktensorvar._forecasting.strain import Strain
from sktensorvar._parameters import interval_tails
from sktensorvar._typing import Array, Mask, TableLike


@dataclass(frozen=True)
class Projection:
    """With `source`, the fit that answered `request`, the forecast can be made again in levels.

    For `hidden` series, `observed` has a smooth path through what was published. A forecast that is
    derived from another has no `aggregates`.
    """

    outlook: MixtureOutlook | PathOutlook
    observed: Array
    labels: Labels
    layout: Layout
    request: Request
    source: Any = None
    aggregates: tuple[Aggregate, ...] = ()
    hidden: tuple[int, ...] = ()

    def with_aggregates(self, aggregates: tuple[Aggregate, ...]) -> "Projection":
        observed = self.observed.copy()
        for own in aggregates:
            observed[:, own.series] = own.smooth(observed[:, own.series])
        hidden = tuple(own.series for own in aggregates)
        return replace(self, observed=observed, aggregates=aggregates, hidden=hidden)

    @cached_property
    def scored(self) -> MixtureOutlook | PathOutlook:
        return as_published(self.outlook, self.aggregates)

    @cached_property
    def rows(self) -> pd.Index:
        return self.labels.rows(len(self.observed), len(self.observed) + self.request.steps)

    @property
    def fixed(self) -> Mask:
        return self.request.exact

    @property
    def strain(self) -> Strain | None:
        return self.outlook.normals.strain if isinstance(self.outlook, MixtureOutlook) else None

    def with_conditions(self, values: Array) -> Array:
        # Changes of units would otherwise leave their rounding on a scenario's own values.
        return np.where(self.fixed, self.request.conditions, values)

    def samples(self) -> Array:
        return self.with_conditions(self.outlook.paths())

    def paths(self) -> Paths:
        return Paths(self.labels, self.observed, self.outlook.recent(), self.samples(), self.hidden)

    def derived(self, paths: Paths) -> "Projection":
        """What follows from a scenario's conditions alone is a condition too."""
        certain = (np.ptp(paths.future, axis=0) == 0) & self.fixed.any(axis=0)
        conditions = np.where(certain, paths.future[0], np.nan)
        request = replace(self.request, conditions=conditions, averages=(), stds=0.0)
        outlook = PathOutlook(paths.future, paths.recent)
        return Projection(
            outlook, paths.observed, paths.labels, self.layout, request, hidden=self.hidden
        )

    def ragged_rows(self) -> Any:
        """For each series, how many of the last rows are missing."""
        return np.argmax(~np.isnan(self.observed[::-1]), axis=0)

    def fan(self, position: int, n_history: int, levels: Sequence[float]) -> Fan:
        """It opens at the series' last value, so it takes in a nowcast."""
        recent = self.outlook.recent()[:, :, position]
        ragged = min(self.ragged_rows()[position], recent.shape[1], n_history - 1)

        def quantile(probability: float) -> Array:
            before = np.quantile(recent[:, recent.shape[1] - ragged :], probability, axis=0)
            return np.append(before, self.outlook.quantile(probability, [position]))

        tails = {level: interval_tails(level) for level in levels}
        return Fan(
            title=str(self.labels.series[position]),
            observed=self.observed[-n_history:, position][: n_history - ragged],
            median=quantile(0.5),
            bands={level: (quantile(low), quantile(high)) for level, (low, high) in tails.items()},
            fixed=np.append(np.zeros(ragged, bool), self.fixed[:, position]),
        )

    def read_outcomes(self, actual: TableLike) -> tuple[Table, list[int]]:
        """The checked table, and the horizon of each of its rows."""
        table = read_table(actual, "actual", allow_vector=self.labels.n_series == 1)
        table = self.layout.series_of(table)
        self.labels.require_series(table)
        horizons = self.labels.horizons_of(table, len(self.observed), len(self.rows)).tolist()
        for row, horizon in enumerate(horizons if self.aggregates else ()):
            require_published(table.take([row]), self.aggregates, len(self.observed) + horizon - 1)
        return table, horizons

    def require_density(self) -> None:
        if isinstance(self.outlook, PathOutlook):
            raise ValueError(
                "A forecast from growth or resample has paths, and no density. Score it by msfe, "
                "mae or crps."
            )
        if self.request.is_scenario:
            raise ValueError(
                "A forecast with conditions has no density, because some of its values are "
                "given. Score it by msfe, mae or crps."
            )
