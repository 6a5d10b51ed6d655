"""The arguments of a forecast, checked and laid out by period."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._data.aggregates import Aggregate, require_published
from sktensorvar._data.average import Average
from sktensorvar._data.conditions import Future, read_conditions
from sktensorvar._data.exog import NEEDS_VALUES, Layout
from sktensorvar._data.labels import Labels
from sktensorvar._data.table import as_pandas, read_table
from sktensorvar._data.timeline import format_label
from sktensorvar._parameters import integer
from sktensorvar._restrictions import Restriction
from sktensorvar._sampler.workers import Workers
from sktensorvar._typing import Array, Mask, TableLike

_IDENTIFYING = {"order", "generalized", "signs", "narrative", "instrument", "n_rotations", "date"}


@dataclass(frozen=True)
class Request:
    """For M rows observed since the fit, and S steps after them."""

    history: Array  # (M, N), with NaN for missing values
    exog: Array  # (M + S, K)
    conditions: Array  # (S, N), with NaN for free cells
    averages: tuple[Average, ...] = ()
    stds: Array | float = 0.0  # (S, N): how loosely each condition holds
    restrictions: tuple[Restriction, ...] = ()  # on `history`, by its rows
    shocks: Any = None  # those that drive the scenario, if not all
    identification: Any = None  # the arguments that define them
    workers: Workers = field(default_factory=Workers)

    @property
    def exact(self) -> Mask:
        return ~np.isnan(self.conditions) & (self.stds == 0)

    def driven_by(self, shocks: Any, identification: dict[str, Any], model: Any) -> "Request":
        for name in identification.keys() - _IDENTIFYING:
            raise TypeError(f"The forecast got an unexpected keyword argument {name!r}.")
        if shocks is None and identification:
            raise ValueError(
                f"{' and '.join(identification)} would identify the shocks of a scenario, and no "
                "shocks are named. Pass shocks too."
            )
        if shocks is not None and not self.is_scenario:
            raise ValueError("shocks says what brings conditions about, and there are none.")
        return replace(
            self, shocks=shocks, identification=identification, workers=Workers.of(model)
        )

    @property
    def steps(self) -> int:
        return len(self.conditions)

    @property
    def is_scenario(self) -> bool:
        return bool(self.averages) or not np.isnan(self.conditions).all()


def read_request(
    labels: Labels,
    layout: Layout,
    fitted: Array,
    steps: int,
    history: TableLike,
    exog: TableLike,
    conditions: TableLike,
    conditions_std: TableLike,
    aggregates: tuple[Aggregate, ...],
) -> Request:
    """`fitted` has the rows that the model has seen, with the columns of `layout`."""
    integer(1).check("steps", steps)
    series, regressors = _read_history(as_pandas(history), labels, layout, fitted, aggregates)
    future = Future(labels, len(fitted) + len(series), int(steps))
    exog = _read_exog(as_pandas(exog), layout, future, fitted[:, layout.exog])
    scenario = read_conditions(
        as_pandas(conditions), as_pandas(conditions_std), layout, future, aggregates
    )
    return Request(series, np.vstack([regressors, exog]), *scenario)


def _read_history(
    history: TableLike,
    labels: Labels,
    layout: Layout,
    fitted: Array,
    aggregates: tuple[Aggregate, ...],
) -> tuple[Array, Array]:
    if history is None or np.shape(history)[:1] == (0,):
        return np.empty((0, labels.n_series)), np.empty((0, len(layout.exog)))
    table = read_table(history, "history", allow_vector=layout.width == 1)
    table.require_columns(layout.columns, layout.width, "the model")
    labels.require_next(table, fitted)
    series, regressors = layout.split(table)
    regressors.require_complete(NEEDS_VALUES)
    require_published(series, aggregates, len(fitted))
    return series.values, regressors.values


def _read_exog(exog: TableLike, layout: Layout, future: Future, fitted: Array) -> Array:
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
    if not isinstance(exog, Mapping) and np.ndim(exog) == 0:
        exog = dict.fromkeys(names, exog)
    if not isinstance(exog, Mapping):
        return _regressors(exog, names, layout.columns is not None, future, fitted)
    if layout.columns is None and len(exog) == len(names) and not set(names) <= set(exog):
        exog = dict(zip(names, exog.values(), strict=True))
    _require_names(names, exog)
    return np.hstack(
        [
            _regressors(future.as_column(name, exog[name]), [name], True, future, fitted[:, [k]])
            for k, name in enumerate(names)
        ]
    )


def _regressors(
    exog: TableLike, names: list[Any], by_name: bool, future: Future, fitted: Array
) -> Array:
    table = read_table(exog, "exog", allow_vector=len(names) == 1)
    if by_name and isinstance(exog, pd.DataFrame):
        _require_names(names, exog.columns)
        table = table.part(slice(None), exog.columns.get_indexer(names).tolist())
    if table.width != len(names):
        raise ValueError(f"exog has {table.width} columns, and needs {len(names)}: {names}.")
    horizons = future.labels.steps_after(table, future.n_known, future.steps, fitted).tolist()
    for step, row in enumerate(future.rows, 1):
        if step not in horizons:
            raise ValueError(
                f"exog has no row for {format_label(row)}, which is step {step} of {future.steps}. "
                "Pass a row for each period forecast."
            )
    table = table.take([horizons.index(step + 1) for step in range(future.steps)])
    table.require_complete(NEEDS_VALUES)
    return table.values


def _require_names(names: list[Any], given: Any) -> None:
    if absent := [name for name in names if name not in given]:
        raise ValueError(f"exog lacks {absent}. Pass the columns {names}.")
