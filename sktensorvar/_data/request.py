"""The arguments of a forecast, checked and laid out by period."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._data.exog import NEEDS_VALUES, Layout
from sktensorvar._data.labels import Labels
from sktensorvar._data.table import Table, read_table
from sktensorvar._data.timeline import format_label
from sktensorvar._parameters import integer
from sktensorvar._typing import Array, TableLike


@dataclass(frozen=True)
class Request:
    """For M rows observed since the fit, and S steps after them."""

    history: Array  # (M, N), with NaN for missing values
    exog: Array  # (M + S, K)
    conditions: Array  # (S, N), with NaN for free cells

    @property
    def steps(self) -> int:
        return len(self.conditions)


def read_request(
    labels: Labels,
    layout: Layout,
    n_fitted: int,
    steps: int,
    history: TableLike,
    exog: TableLike,
    conditions: TableLike,
) -> Request:
    integer(1).check("steps", steps)
    series, regressors = _read_history(history, labels, layout, n_fitted)
    future = _Future(labels, n_fitted + len(series), int(steps))
    regressors = np.vstack([regressors, _read_exog(exog, layout, future)])
    return Request(series, regressors, _read_conditions(conditions, layout, future))


@dataclass(frozen=True)
class _Future:
    labels: Labels
    n_known: int
    steps: int

    @property
    def rows(self) -> pd.Index:
        return self.labels.rows(self.n_known, self.n_known + self.steps)


def _read_history(
    history: TableLike, labels: Labels, layout: Layout, n_fitted: int
) -> tuple[Array, Array]:
    if history is None or np.shape(history)[:1] == (0,):
        return np.empty((0, labels.n_series)), np.empty((0, len(layout.exog)))
    table = read_table(history, "history", allow_vector=layout.width == 1)
    table.require_columns(layout.columns, layout.width, "the model")
    if labels.first_position(table) not in (None, n_fitted):
        raise labels.misplaced(table, n_fitted)
    series, regressors = layout.split(table)
    regressors.require_complete(NEEDS_VALUES)
    return series.values, regressors.values


def _read_exog(exog: TableLike, layout: Layout, future: _Future) -> Array:
    """Columns and rows that are not needed may be there too, if their labels show it."""
    names = layout.exog_names
    if exog is None and names:
        raise ValueError(
            f"This model has the regressors {names}, so it needs their values in the "
            f"{future.steps} periods forecast. Pass them as exog."
        )
    if exog is None:
        return np.empty((future.steps, 0))
    if not names:
        raise ValueError("exog was given, but the model was fitted without regressors.")
    if isinstance(exog, Mapping):
        exog = pd.DataFrame(exog)
    table = read_table(exog, "exog", allow_vector=len(names) == 1)
    positions = list(range(table.width))
    if layout.columns is not None and isinstance(exog, pd.DataFrame):
        absent = [name for name in names if name not in exog.columns]
        if absent:
            raise ValueError(f"exog lacks {absent}. Pass the columns {names}.")
        positions = exog.columns.get_indexer(names).tolist()
    if len(positions) != len(names):
        raise ValueError(f"exog has {table.width} columns, and needs {len(names)}: {names}.")

    horizons = future.labels.steps_after(table, future.n_known).tolist()
    for step, row in enumerate(future.rows, 1):
        if step not in horizons:
            raise ValueError(
                f"exog has no row for {format_label(row)}, which is step {step} of {future.steps}. "
                "Pass a row for each period forecast."
            )
    first = horizons.index(1)
    table = table.part(slice(first, first + future.steps), positions)
    table.require_complete(NEEDS_VALUES)
    return table.values


def _read_conditions(conditions: TableLike, layout: Layout, future: _Future) -> Array:
    labels = future.labels
    cells = np.full((future.steps, labels.n_series), np.nan)
    if isinstance(conditions, Mapping):
        for name, path in conditions.items():
            column = _read_conditions(_as_column(name, path, future), layout, future)
            cells = np.where(np.isnan(column), cells, column)
        return cells
    if conditions is None or np.size(conditions) == 0:
        return cells
    table = read_table(
        conditions, "conditions", allow_vector=labels.n_series == 1 or _is_named(conditions)
    )
    if table.columns is None or (isinstance(conditions, pd.Series) and not _is_named(conditions)):
        labels.require_series(Table(table.name, table.values, None, None))
        positions = list(range(table.width))
    else:
        for name in table.columns:
            if layout.columns is not None and name in layout.exog_names:
                raise ValueError(f"conditions has the regressor {name!r}. Pass its values as exog.")
        positions = labels.positions_of(table.columns.tolist(), "The columns of conditions")
    cells[np.ix_(_horizons(table, future) - 1, positions)] = table.values
    return cells


def _is_named(conditions: TableLike) -> bool:
    return isinstance(conditions, pd.Series) and conditions.name is not None


def _as_column(name: Any, path: Any, future: _Future) -> pd.DataFrame:
    """A number holds through all steps, and a dict goes from periods to values."""
    if np.ndim(path) == 0 and not isinstance(path, Mapping):
        path = [path] * future.steps
    column = pd.Series(path, dtype=None if len(path) else float)
    return (column.sort_index() if isinstance(path, Mapping) else column).to_frame(name)


def _horizons(table: Table, future: _Future) -> Any:
    """Rows go by their labels. Only a table without any of its own starts at the first step."""
    labels, index = future.labels, table.index
    dated = labels.timeline is not None and table.dates is not None
    if dated or index is None or index.equals(pd.RangeIndex(len(index))):
        return labels.horizons_of(table, future.n_known, future.steps)
    horizons = future.rows.get_indexer(index) + 1
    if not horizons.all() or index.has_duplicates:
        label = index[np.argmax((horizons == 0) | index.duplicated())]
        first, last = map(format_label, future.rows[[0, -1]])
        raise ValueError(
            f"conditions has the row {format_label(label)}, which is repeated or is not one of "
            f"those forecast, from {first} to {last}. Label the rows as the forecast does."
        )
    return horizons
