"""Extra series and event probabilities that users define as functions of a forecast's series."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._forecasting.derived import certain_cells
from sktensorvar._forecasting.distribution import PartlyPaths
from sktensorvar._forecasting.projection import Projection
from sktensorvar._tables.exog import Layout
from sktensorvar._tables.table import Table
from sktensorvar._tables.units import Unit
from sktensorvar._typing import Array


class Columns:
    """The argument passed to a user's function in `Forecast.assign` and `Forecast.probability`.

    It gives each series by name, as a DataFrame (periods, paths) that is built on demand.
    """

    def __init__(self, forecast: Projection, paths_of: Callable[[int], Array]) -> None:
        self._labels, self._paths_of = forecast.labels, paths_of

    def __getitem__(self, name: Hashable) -> pd.DataFrame:
        paths = self._paths_of(self._labels.positions_of([name])[0])
        return pd.DataFrame(paths.T, self._labels.rows(0, paths.shape[1]))

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in self._labels.series:
            raise AttributeError(f"{name!r} is not among {self._labels.series.tolist()}.")
        return self[name]


def probability(forecast: Projection, event: Callable[[Columns], Any]) -> Array | float:
    """Return the share of a forecast's paths on which `event` happens, at each step.

    The result is a single number if `event` returns one value for each path.
    """
    if not callable(event):
        raise ValueError(
            "probability needs a function of the forecast, such as lambda f: f.GDP < 0."
        )
    n_rows, n_paths = len(forecast.observed) + len(forecast.rows), len(forecast.samples())
    result = np.asarray(event(Columns(forecast, lambda k: forecast.paths_from(0, [k])[..., 0])))
    if result.dtype != bool or result.shape not in [(n_rows, n_paths), (n_paths,)]:
        raise ValueError(
            "The function of probability must return True or False for each period and path, as "
            "f.GDP < 0 does, or for each path."
        )
    return result[-len(forecast.rows) :].mean(axis=1) if result.ndim > 1 else float(result.mean())


def assign(forecast: Projection, name: str, definition: Any, warns: bool = True) -> Projection:
    n_observed = len(forecast.observed)
    rows = forecast.labels.rows(0, n_observed + len(forecast.rows))
    data = np.pad(forecast.observed, [(0, len(forecast.rows)), (0, 0)], constant_values=np.nan)

    def worked_out(paths_of: Callable[[int], Array], count: int) -> Array:
        """Compute the user's new series on `count` paths, as an array (count, rows, 1)."""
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
    paths = worked_out(lambda k: forecast.paths_from(0, [k])[..., 0], len(forecast.samples()))
    lacks = bool(np.isnan(paths[:, n_observed:]).any())
    cautions = [f"{name} has no value on some paths, so those results are NaN."] * lacks
    return _with_series(forecast, name, observed, paths).warning_of(cautions, warns, depth=5)


def _with_series(forecast: Projection, name: str, observed: Array, paths: Array) -> Projection:
    """Return the forecast with a series appended, or in place of an existing series of that name.

    The new values count as levels, whatever the units of the other series.
    """
    names, inner = forecast.labels.series.tolist(), forecast.distribution
    position = names.index(name) if name in names else len(names)
    columns = pd.Index([*names[:position], name, *names[position + 1 :]], tupleize_cols=False)
    n_recent, future = inner.last_rows.n_rows, paths[:, len(observed) :]
    recent = np.broadcast_to(inner.recent(), (len(paths), *inner.last_rows.first.shape))
    recent = _with_column(recent, paths[:, len(observed) - n_recent : len(observed)], position)
    is_new, units = np.arange(len(columns)) == position, forecast.units
    return replace(
        forecast,
        distribution=PartlyPaths(
            inner, _with_column(inner.paths(), future, position), recent, is_new
        ),
        observed=_with_column(forecast.observed, observed, position),
        labels=replace(forecast.labels, n_series=len(columns), columns=columns),
        layout=Layout(len(columns), columns, []),
        conditions=_with_column(
            forecast.conditions, certain_cells(future, bool(forecast.assumed)), position
        ),
        aggregates=tuple(slow for slow in forecast.aggregates if slow.series != position),
        estimated=(*forecast.estimated, position),
        source=None,
        assumed=forecast.assumed and (*forecast.assumed, position),
        units=units and (*units[:position], Unit(), *units[position + 1 :]),
        in_levels=forecast.in_levels and _with_series(forecast.in_levels, name, observed, paths),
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
