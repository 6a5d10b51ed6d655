"""Further series of a forecast, which users define by the others."""

import warnings
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._data.exog import Layout
from sktensorvar._data.table import Table
from sktensorvar._forecasting.distribution import Horizons, PathDistribution, PredictiveDistribution
from sktensorvar._forecasting.projection import Projection
from sktensorvar._typing import Array


class Columns:
    """What a user's function gets: each series as a DataFrame (periods, paths), made on demand."""

    def __init__(self, forecast: Projection, paths_of: Callable[[int], Array]) -> None:
        self._labels, self._paths_of = forecast.labels, paths_of

    def __getitem__(self, name: Hashable) -> pd.DataFrame:
        paths = self._paths_of(self._labels.positions_of([name])[0])
        return pd.DataFrame(paths.T, self._labels.rows(0, paths.shape[1]))

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in self._labels.series:
            raise AttributeError(f"{name!r} is not among {self._labels.series.tolist()}.")
        return self[name]


class WithSeries(PathDistribution):
    """`inner`, with the one series of `added` at `place`, which is its end or replaces one."""

    def __init__(self, inner: PredictiveDistribution, added: PathDistribution, place: int) -> None:
        self._inner, self._added, self._position = inner, added, place
        recent = np.broadcast_to(inner.recent(), (len(added.recent()), *inner.recent().shape[1:]))
        paths = self._joined(inner.paths(), added.paths())
        super().__init__(paths, self._joined(recent, added.recent()))
        self.mean = self._joined(inner.mean, added.mean)

    def std(self) -> Array:
        return self._joined(self._inner.std(), self._added.std())

    def quantile(self, probability: float, series: list[int]) -> Array:
        values, others = super().quantile(probability, series), np.not_equal(series, self._position)
        if kept := [k for k in series if k != self._position]:
            values[:, others] = self._inner.quantile(probability, kept)
        return values

    def _crps(self, horizons: Horizons, actual: Array) -> Array:
        others = actual[:, : self._inner.mean.shape[1]].copy()
        others[:, self._position : self._position + 1] = np.nan
        added = self._added.crps(horizons, actual[:, [self._position]])
        return self._joined(self._inner.crps(horizons, others), added)

    def _joined(self, table: Array, column: Array) -> Array:
        return _with_column(table, column, self._position)


def assign(forecast: Projection, name: str, definition: Any) -> Projection:
    names, n_observed = forecast.labels.series.tolist(), len(forecast.observed)
    position = names.index(name) if name in names else len(names)
    rows = forecast.labels.rows(0, n_observed + len(forecast.rows))
    data = np.pad(forecast.observed, [(0, len(forecast.rows)), (0, 0)], constant_values=np.nan)
    n_paths, n_recent = len(forecast.samples()), forecast.distribution.recent().shape[1]

    def worked_out(paths_of: Callable[[int], Array], count: int) -> Array:
        """(count, rows, 1)"""
        with np.errstate(all="ignore"):
            result = definition(Columns(forecast, paths_of)) if callable(definition) else definition
        if isinstance(definition, pd.Series):
            result = _by_period(forecast, result, name, len(rows))[:, None]
        elif np.ndim(result) and np.shape(result) != (len(rows), count):
            raise ValueError(
                f"{name} must be a number, a Series by period, or a function that returns a row "
                "for each period and a column for each path. To use a Series in a function, assign "
                "it first."
            )
        values = np.broadcast_to(np.asarray(result, float), (len(rows), count))
        return np.where(np.isinf(values), np.nan, values).T[..., None]

    observed = worked_out(lambda k: data[None, :, k], 1)[0, :n_observed]
    paths = worked_out(lambda k: forecast.paths_from(0, [k])[..., 0], n_paths)
    recent, future = paths[:, n_observed - n_recent : n_observed], paths[:, n_observed:]
    if np.isnan(future).any():
        warnings.warn(f"{name} has no value on some paths, so those results are NaN.", stacklevel=3)
    columns = pd.Index([*names[:position], name, *names[position + 1 :]], tupleize_cols=False)
    certain = np.where((np.ptp(future, axis=0) == 0) & forecast.fixed.any(), future[0], np.nan)
    return replace(
        forecast,
        distribution=WithSeries(forecast.distribution, PathDistribution(future, recent), position),
        observed=_with_column(forecast.observed, observed, position),
        labels=replace(forecast.labels, n_series=len(columns), columns=columns),
        layout=Layout(len(columns), columns, []),
        conditions=_with_column(forecast.conditions, certain, position),
        aggregates=tuple(slow for slow in forecast.aggregates if slow.series != position),
        estimated=(*forecast.estimated, position),
        source=None,
    )


def _by_period(forecast: Projection, given: pd.Series, name: str, n_rows: int) -> Array:
    table = Table(name, given.to_numpy(float)[:, None], None, given.index)
    positions = forecast.labels.place(table)
    if positions is None:
        positions = forecast.labels.rows(0, n_rows).get_indexer(given.index)
    values = pd.Series(table.values[:, 0], positions)[positions >= 0]
    return values.reindex(range(n_rows)).to_numpy()


def _with_column(table: Array, column: Array, position: int) -> Array:
    return np.concatenate([table[..., :position], column, table[..., position + 1 :]], axis=-1)
