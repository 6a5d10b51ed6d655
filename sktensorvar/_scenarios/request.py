"""Checking the arguments of a forecast, and arranging them by period in a `Request`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktensorvar._calendars.timeline import format_label
from sktensorvar._constraints import Constraints
from sktensorvar._parameters import integer
from sktensorvar._sampler.ram import require_room_for_paths
from sktensorvar._sampler.workers import Workers
from sktensorvar._scenarios.conditions import Future, read_conditions
from sktensorvar._scenarios.stated import is_open, open_cells, settled
from sktensorvar._tables.aggregates import require_published
from sktensorvar._tables.exog import NEEDS_VALUES, Layout
from sktensorvar._tables.sample import Sample
from sktensorvar._tables.table import as_pandas, read_table
from sktensorvar._tables.units import read_units
from sktensorvar._typing import Array, TableLike

_IDENTIFYING = {"order", "generalized", "signs", "narrative", "instrument", "n_rotations", "date"}


class Pairing(NamedTuple):
    """What a scenario and its baseline must share, so that their paths can be subtracted."""

    variances: list[Array | None]  # of each member's shocks, (S, D, N)
    identification: dict[str, Any] | None  # if it selects among the draws


@dataclass(frozen=True)
class Request:
    """The checked arguments of a forecast.

    In the shapes below, M counts the rows observed since the fit, and K the outside regressors.
    """

    steps: int
    history: Array  # (M, N), with NaN for missing values
    exog: Array  # (M + S, K)
    constraints: Constraints = field(default_factory=Constraints)  # row 0 is the first step
    shocks: Hashable | Sequence[Hashable] | None = None  # those that drive the scenario, if not all
    identification: dict[str, Any] = field(default_factory=dict)  # the arguments that define them
    workers: Workers = field(default_factory=Workers)
    late: Constraints = field(default_factory=Constraints)  # on missing values before the steps
    stated: Constraints = field(default_factory=Constraints)  # both, before data are substituted
    pairing: Pairing | None = None
    n_changed: int = 0  # how many of the last fitted rows may have gained values since the fit

    @property
    def shape(self) -> tuple[int, int]:
        return self.steps, self.history.shape[1]

    @property
    def is_scenario(self) -> bool:
        return bool(self.constraints.equalities)

    def assuming(self, stated: Constraints, sample: Sample) -> "Request":
        """Return a copy of these forecast arguments, with the conditions replaced by `stated`.

        Conditions on periods that have already been observed in full are dropped.
        """
        observed = np.vstack([sample.series, self.history])
        unknown = open_cells(observed, sample.aggregates)
        stated = Constraints(rule for rule in stated if is_open(rule, unknown))
        ahead, late = settled(stated, observed, sample.aggregates, self.steps)
        return replace(self, constraints=ahead, late=late, stated=stated)

    def driven_by(self, shocks: Any, identification: dict[str, Any], workers: Workers) -> "Request":
        for name in identification.keys() - _IDENTIFYING:
            raise TypeError(f"The forecast got an unexpected keyword argument {name!r}.")
        if shocks is None and identification:
            raise ValueError(
                f"{' and '.join(identification)} would identify the shocks of a scenario, and no "
                "shocks are named. Pass shocks too."
            )
        if shocks is not None and not self.is_scenario:
            raise ValueError("shocks says what brings conditions about, and there are none.")
        return replace(self, shocks=shocks, identification=identification, workers=workers)


def read_request(
    sample: Sample,
    steps: int,
    history: TableLike,
    exog: TableLike,
    conditions: TableLike,
    conditions_std: TableLike,
    units: Any,
    n_draws: int,
) -> Request:
    integer(1).check("steps", steps)
    require_room_for_paths(steps, sample.labels.n_series, n_draws)
    layout = sample.layout
    series, regressors = _read_history(as_pandas(history), sample)
    future = Future(sample.labels, len(sample.series) + len(series), int(steps))
    exog = _read_exog(as_pandas(exog), layout, future, sample.with_exog[:, layout.exog])
    given = sample.aggregates, np.vstack([sample.series, series]), read_units(units, sample.labels)
    stated = read_conditions(
        as_pandas(conditions), as_pandas(conditions_std), layout, future, *given
    )
    return Request(future.steps, series, np.vstack([regressors, exog])).assuming(stated, sample)


def _read_history(history: TableLike, sample: Sample) -> tuple[Array, Array]:
    labels, layout = sample.labels, sample.layout
    if history is None or np.shape(history)[:1] == (0,):
        return np.empty((0, labels.n_series)), np.empty((0, len(layout.exog)))
    table = read_table(history, "history", allow_vector=layout.width == 1)
    table.require_columns(layout.columns, layout.width, "the model")
    labels.require_next(table, sample.with_exog)
    series, regressors = layout.split(table)
    regressors.require_complete(NEEDS_VALUES)
    require_published(series, sample.aggregates, len(sample.series))
    return series.values, regressors.values


def _read_exog(exog: TableLike, layout: Layout, future: Future, fitted: Array) -> Array:
    """Return the user's `exog` as an array with a row per step and a column per regressor.

    Extra rows and columns are ignored if their labels identify them.
    """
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
