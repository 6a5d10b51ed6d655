"""Reading a scenario's conditions: values for single periods, and means over several periods."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from sktensorvar._calendars.timeline import Timeline, edges, format_label
from sktensorvar._constraints import Constraint, Constraints
from sktensorvar._scenarios.stated import in_levels, is_open, open_cells
from sktensorvar._tables.aggregates import Aggregate
from sktensorvar._tables.exog import Layout
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.order import are_integers, is_default
from sktensorvar._tables.table import Table, as_pandas, last_known, read_table
from sktensorvar._tables.units import LEVEL, Unit
from sktensorvar._typing import Array, Positions, TableLike


@dataclass(frozen=True)
class Future:
    """The `steps` periods to forecast, which follow `n_known` observed rows."""

    labels: Labels
    n_known: int
    steps: int

    @property
    def rows(self) -> pd.Index:
        return self.labels.rows(self.n_known, self.n_known + self.steps)

    def as_column(self, name: Any, path: Any) -> pd.DataFrame:
        """Return the user's future `path` for one variable as a DataFrame with one column.

        A single number is repeated for all steps, and a dict maps periods to values.
        """
        if not isinstance(path, Mapping) and np.ndim(path := as_pandas(path)) == 0:
            path = [path] * self.steps
        column = pd.Series(path, dtype=None if len(path) else float)
        return (column.sort_index() if isinstance(path, Mapping) else column).to_frame(name)

    def span(self, label: Any) -> tuple[int, int] | None:
        """Return the range (start, stop) of forecast steps in a period such as "2025Q1".

        A step belongs to the period in which it ends, and negative steps are rows of the data. The
        result is None if `label` is not a period, or if the period has no steps.
        """
        if (period := self.labels.period(label)) is None:
            return None
        first, last = edges(period)
        start = int(np.sum(self._ends < first)) - 1 - self.n_known
        stop = int(np.sum(self._ends <= last)) - 1 - self.n_known
        if start < stop and (start < -self.n_known or stop > self.steps):
            raise self.outside(label)
        return (start, stop) if start < stop else None

    def name(self, series: int, step: int) -> str:
        row = self.labels.rows(self.n_known + step, self.n_known + step + 1)[0]
        return f"{self.labels.series.tolist()[series]!r} in {format_label(row)}"

    def outside(self, label: Any) -> ValueError:
        first, last = map(format_label, self.rows[[0, -1]])
        return ValueError(
            f"conditions has {label}, which is outside the {self.steps} steps forecast, from "
            f"{first} to {last}, or ends after them. Drop it, or forecast more steps."
        )

    @cached_property
    def _ends(self) -> Positions:
        """The end time of every observed and forecast row, and of one extra row on either side.

        The extra rows show whether a period extends beyond the data or the forecast.
        """
        ends = edges(cast(Timeline, self.labels.timeline).grid(self.n_known + self.steps + 1))[1]
        return np.append(ends[0] - (ends[1] - ends[0]) * 9 // 8, ends)


def read_conditions(
    conditions: TableLike,
    spreads: TableLike,
    layout: Layout,
    future: Future,
    aggregates: tuple[Aggregate, ...],
    observed: Array,
    words: tuple[str, ...],
) -> Constraints:
    """Return a scenario's conditions as linear constraints on the levels of the series.

    `words` has the units of each series' conditions, such as "yoy". In the result, row 0 is the
    first forecast step, and the rows of the data have negative numbers.
    """
    cells, means = _read(conditions, "conditions", layout, future)
    stds, means = _with_spreads(spreads, cells, means, layout, future)
    spans, last = dict.fromkeys(range(len(words)), 1), last_known(observed)
    for slow in aggregates:
        k, is_ratio = slow.series, Unit(words[slow.series]).is_ratio
        means = _of_published(slow.from_row(future.n_known), cells, stds, means, future, is_ratio)
        spans[k], last[k] = slow.span, last[k] / slow.weights.sum()
    lengths = [max(len(mean.rows), spans[mean.series[0]] * mean.is_cell) for mean in means]
    single = [
        rule._replace(
            label=future.name(rule.series[0], rule.rows[0])
            if words[rule.series[0]] != LEVEL
            else ""
        )
        for rule in Constraints.of_cells(cells, stds)
    ]
    stated = Constraints(
        in_levels(rule, words[rule.series[0]], length, future.labels, last[rule.series[0]])
        for rule, length in zip([*single, *means], [1] * len(single) + lengths, strict=True)
    )
    unknown = open_cells(observed, aggregates)
    for rule in (rule for rule in stated if not is_open(rule, unknown)):
        raise future.outside(rule.label)
    return stated


def steps_needed(conditions: TableLike, labels: Labels, n_known: int) -> int:
    """Return the number of forecast steps needed to reach the last condition.

    A condition given as one number for all steps does not count.
    """
    conditions = as_pandas(conditions)
    if isinstance(conditions, Mapping):
        paths = [
            pd.Series(path)
            for path in conditions.values()
            if np.ndim(as_pandas(path)) or isinstance(path, Mapping)
        ]
        return max((steps_needed(path, labels, n_known) for path in paths), default=0)
    index = getattr(conditions, "index", None)
    if not isinstance(index, pd.Index) or is_default(index):
        return 0 if conditions is None else len(conditions)
    return max(((labels.span(label) or (0, 0))[1] - n_known for label in index), default=0)


def _with_spreads(
    spreads: TableLike, cells: Array, means: list[Constraint], layout: Layout, future: Future
) -> tuple[Array, list[Constraint]]:
    """Give each condition its standard deviation from `spreads`, the user's `conditions_std`.

    Return an array (S, N) for the conditions on single rows, and the updated conditions on averages
    of several rows (`means`). By default, an average gets the standard deviation of its last row,
    and any other condition is exact.
    """
    if spreads is None:
        return np.zeros_like(cells), means
    fixed = {*np.nonzero(~np.isnan(cells))[1].tolist(), *(int(mean.series[0]) for mean in means)}
    if not fixed:
        raise ValueError("conditions_std says how tightly conditions hold, and there are none.")
    names = future.labels.series.tolist()
    if not isinstance(spreads, Mapping) and np.ndim(spreads) == 0:
        spreads = {names[k]: spreads for k in fixed}
    stds, of_means = _read(spreads, "conditions_std", layout, future)
    named = range(len(names)) if isinstance(spreads, Mapping) else ()
    for k in (k for k in named if names[k] in spreads and k not in fixed):
        raise ValueError(f"conditions_std has {names[k]!r}, for which conditions has no value.")
    if (stds < 0).any() or any(spread.value < 0 for spread in of_means):
        raise ValueError("conditions_std has a negative value. Give standard deviations.")
    stds = np.nan_to_num(stds)
    by_cells = {(spread.series[0], *spread.rows): spread for spread in of_means}
    for place, mean in enumerate(means):
        given = by_cells.pop((mean.series[0], *mean.rows), None)
        own = stds[mean.rows[-1], mean.series[0]] if mean.rows[-1] >= 0 else 0
        std = given.value if given else own
        means[place] = mean._replace(std=std)
    for spread in by_cells.values():
        stds[spread.rows[spread.rows >= 0], spread.series[0]] = spread.value
    return stds, means


def _read(
    given: TableLike, name: str, layout: Layout, future: Future
) -> tuple[Array, list[Constraint]]:
    """Split conditions into those on one forecast step and those on a longer or past period.

    The first kind is an array (S, N) with NaN for no condition. The second is a list of
    constraints.
    """
    cells, means = np.full((future.steps, future.labels.n_series), np.nan), []
    for table, positions in _tables(given, name, layout, future):
        for row, (start, stop) in enumerate(_spans(table, future)):
            for k, value in zip(positions, table.values[row].tolist(), strict=True):
                label = f"{future.labels.series.tolist()[k]!r} in {_label(table, row)}"
                if np.isnan(value):
                    continue
                if (count := stop - start) > 1 or start < 0:
                    mean = Constraint.on_series(k, start, [1 / count] * count, value)
                    means.append(mean._replace(label=label))
                elif np.isnan(cells[start, k]):
                    cells[start, k] = value
                else:
                    raise ValueError(f"{_label(table, row)} is repeated in {name}. Keep one.")
    return cells, means


def _of_published(
    slow: Aggregate,
    cells: Array,
    stds: Array,
    means: list[Constraint],
    future: Future,
    is_ratio: bool,
) -> list[Constraint]:
    """Restate the conditions on a quarterly or annual series as constraints on its hidden series.

    Return `means`, the conditions on averages of several rows, with these constraints included. A
    value for only the last month of a quarter is read as the value of the whole quarter, and is
    removed from `cells`, the array (S, N) of conditions on single rows.
    """
    k, weights, found, published = slow.series, slow.weights, [], {}
    # A sum grows as its mean does.
    weights = weights / (weights.sum() if is_ratio else 1)
    name, column = future.labels.series.tolist()[k], cells[:, k]
    for last in range(slow.phase, future.steps + slow.span - 1, slow.span):
        first = max(0, last + 1 - slow.span)
        given = ~np.isnan(column[first : last + 1])
        if last < future.steps and given[-1] and given.sum() == 1:
            published[last], column[last] = (column[last], stds[last, k]), np.nan
        elif given.any() and not given.all():
            row = future.rows[first + np.argmax(given)]
            raise ValueError(
                f"conditions has {name!r} at {format_label(row)}, which is not the last row of its "
                "period. Fix a period by its last row or by its own key, or fix all of its rows."
            )
    for mean in means:
        if mean.series[0] != k:
            found.append(mean)
        elif len(mean.rows) not in (1, slow.span) or mean.rows[-1] % slow.span != slow.phase:
            value = (mean.value - slow.offset) / weights.sum()
            found.append(mean._replace(value=value, std=mean.std / weights.sum()))
        elif published.setdefault(int(mean.rows[-1]), (mean.value, mean.std))[0] != mean.value:
            raise ValueError(f"conditions has two values for {mean.label}. Keep one.")
    for last, (value, std) in published.items():
        rule = Constraint.on_series(k, last + 1 - len(weights), weights, value - slow.offset, std)
        found.append(rule.divided_by(weights.sum())._replace(label=future.name(k, last)))
    return found


def _tables(
    conditions: TableLike, subject: str, layout: Layout, future: Future
) -> Iterator[tuple[Table, list[int]]]:
    """Yield the user's conditions as tables, each with the series number of each of its columns.

    A dict such as {"2025": 2, "2026Q1": 3} gives a table per period, since their lengths may
    differ.
    """
    labels = future.labels
    if isinstance(conditions, Mapping):
        for name, path in conditions.items():
            keyed = isinstance(path, Mapping)
            for part in [{key: path[key]} for key in path] if keyed else [path]:
                yield from _tables(future.as_column(name, part), subject, layout, future)
    elif conditions is not None and np.size(conditions):
        is_named = isinstance(conditions, pd.Series) and conditions.name is not None
        table = read_table(conditions, subject, allow_vector=labels.n_series == 1 or is_named)
        if table.columns is None or (isinstance(conditions, pd.Series) and not is_named):
            labels.require_series(Table(table.name, table.values, None, None))
            yield table, list(range(table.width))
            return
        for name in table.columns:
            if layout.columns is not None and name in layout.exog_names:
                raise ValueError(f"{subject} has the regressor {name!r}. Pass its values as exog.")
        yield table, labels.positions_of(table.columns.tolist(), f"The columns of {subject}")


def _spans(table: Table, future: Future) -> list[tuple[int, int]]:
    """Return (start, stop) of the forecast steps that each row of a table of conditions covers.

    Rows are placed by their labels. A table without labels of its own starts at the first step.
    """
    labels, index = future.labels, table.index
    if index is None or is_default(index):
        horizons = labels.horizons_of(table, future.n_known, future.steps)
        return [(horizon - 1, horizon) for horizon in horizons.tolist()]
    spans = []
    for row, label in enumerate(index):
        single, period = table.take([row]), labels.period(label)
        is_row = isinstance(label, datetime.date | np.datetime64)
        if is_row or (span := future.span(label)) is None:
            if single.dates is None and period is not None:
                single = replace(single, index=pd.DatetimeIndex([period.start_time]))
            if labels.timeline is not None and single.dates is not None:
                step = labels.horizons_of(single, future.n_known, future.steps)[0] - 1
            else:
                step = _step_of(single, future)
            span = step, step + 1
        spans.append(span)
    return spans


def _step_of(single: Table, future: Future) -> int:
    """Return the forecast step, from 0, that the label of a one-row table refers to."""
    step = future.rows.get_indexer(single.index)[0]
    if (
        step < 0
        and not are_integers(single.index)
        and (place := future.labels.place(single)) is not None
    ):
        step = place[0] - future.n_known
    if not 0 <= step < future.steps:
        first, last = map(format_label, future.rows[[0, -1]])
        raise ValueError(
            f"conditions has the row {_label(single, 0)}, which is repeated or is not one of "
            f"those forecast, from {first} to {last}. Label the rows as the forecast does."
        )
    return int(step)


def _label(table: Table, row: int) -> str:
    return f"step {row + 1}" if table.index is None else format_label(table.index[row])
