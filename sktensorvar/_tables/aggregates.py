"""Lower-frequency series, as means, sums or last values of a hidden high-frequency series."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._constraints import Constraint, Constraints
from sktensorvar._parameters import Rule
from sktensorvar._tables.codes import CODES
from sktensorvar._tables.hidden import closest_paths
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.spacing import (
    Spacing,
    period_name,
    require_in_place,
    rows_early,
    slow_columns,
    spacing_of,
)
from sktensorvar._tables.table import Table
from sktensorvar._typing import Array

KINDS = "mean", "sum", "last"
AGGREGATES = Rule(
    "None, or a dict from series to 'mean', 'sum' or 'last'",
    lambda value: (
        value is None
        or (
            isinstance(value, Mapping | pd.Series)
            and all(isinstance(kind, str) and kind in KINDS for kind in dict(value).values())
        )
    ),
)


@dataclass(frozen=True)
class Aggregate:
    """How a lower-frequency series' published values relate to its hidden high-frequency series.

    A value is published in each row whose number modulo `span` is `phase`. `logged` and `order` say
    whether the published and hidden series are in logs, and how often each has been differenced.
    The log of a mean is approximated by the mean of the logs (Mariano and Murasawa 2003).
    """

    series: int
    kind: str
    span: int
    phase: int
    order: int = 0
    logged: bool = False

    @property
    def spacing(self) -> Spacing:
        return Spacing(self.span, self.phase)

    @property
    def weights(self) -> Array:
        """The weights that turn the hidden series' latest rows into one published value."""
        ones = np.ones(self.span)
        weights = ones[:1] if self.kind == "last" else ones
        for _ in range(self.order):
            weights = np.convolve(weights, ones)
        return weights / (self.span if self.kind == "mean" or self._is_log_of_sum else 1)

    @property
    def offset(self) -> float:
        """The constant term in a published value: log(span) for the log of a sum, or else 0."""
        return float(np.log(self.span)) if self._is_log_of_sum and not self.order else 0.0

    @property
    def _is_log_of_sum(self) -> bool:
        return self.logged and self.kind == "sum"

    def from_row(self, first: int) -> "Aggregate":
        """Return a copy whose rows are renumbered so that row `first` becomes row 0."""
        return replace(self, phase=(self.phase - first) % self.span)

    def constraints(self, column: Array) -> Constraints:
        """Return one constraint on the hidden series for each published value in `column`.

        The first constraints may reach back before row 0, and then have negative row numbers.
        """
        weights, values = self.weights, column - self.offset
        return Constraints(
            Constraint.on_series(self.series, row + 1 - len(weights), weights, values[row])
            for row in np.flatnonzero(~np.isnan(column)).tolist()
        )

    def paths(self, column: Array, differences: Array, order: int) -> Array:
        """Return paths (D, rows) of the hidden series, rebuilt from draws of its differences.

        Each path matches the published values in `column`, and its `order`th differences are as
        close as possible to `differences`. The paths and both inputs end in the same row.
        """
        column = column[-(differences.shape[1] + order) :]
        differences = differences[:, order - len(column) :]
        sums = self.constraints(column).between(0)
        paths = closest_paths(differences, order, sums, len(column))
        for rows, _, _, value, *_ in sums if self.logged and not self.order else ():
            paths[:, rows] -= np.log(np.exp(paths[:, rows] - value).mean(axis=1, keepdims=True))
        return paths

    def smooth(self, column: Array) -> Array:
        """Return the straightest hidden path that reproduces the published values in `column`.

        The path is NaN before the first published period and after the last.
        """
        known, path = np.flatnonzero(~np.isnan(column)), np.full(len(column), np.nan)
        rows = slice(max(0, known[0] + 1 - len(self.weights)), known[-1] + 1)
        order = min(2, len(self.constraints(column).between(0)))
        flat = np.zeros((1, len(path[rows]) - order))
        path[rows] = self.paths(column[rows], flat, order)[0]
        return path


def read_aggregates(given: Any, table: Table, series: list[int]) -> tuple[Aggregate, ...]:
    """Parse the user's `aggregates` argument into an Aggregate for each lower-frequency series.

    Those that an earlier Stationarize step was told of, or differenced, are included too. Each
    Aggregate numbers its series within `series`, the columns that are not regressors.
    """
    kinds = {k: note.kind or "last" for k, note in table.slow.items() if note.kind or note.order}
    labels = Labels.of(table)
    for name, kind in dict({} if given is None else given).items():
        k = labels.positions_of([name], "The series in aggregates")[0]
        if k in table.slow and table.slow[k].kind not in (None, kind):
            raise ValueError(
                f"aggregates has {kind!r} for {name!r}, and Stationarize had "
                f"{table.slow[k].kind!r}. Give both the same."
            )
        if k not in series:
            raise ValueError(f"aggregates has the regressor {name!r}, which needs every value.")
        kinds[k] = kind
    return tuple(
        Aggregate(series.index(k), kind, *_checked_spacing(table, k), *table.slow.get(k, ())[1:3])
        for k, kind in sorted(kinds.items())
        if k in series
    )


def hide(values: Array, aggregates: Iterable[Aggregate]) -> Array:
    """Return a copy of `values` with NaN in the columns of the lower-frequency series."""
    hidden = values.copy()
    hidden[..., [slow.series for slow in aggregates]] = np.nan
    return hidden


def published_constraints(values: Array, aggregates: Iterable[Aggregate]) -> Constraints:
    return Constraints(
        rule for slow in aggregates for rule in slow.constraints(values[:, slow.series])
    )


def require_published(table: Table, aggregates: Iterable[Aggregate], first: int) -> None:
    """Raise ValueError unless each lower-frequency value is in the last row of its period."""
    for slow in aggregates:
        require_in_place(table, slow.series, slow.spacing, first)


def _checked_spacing(table: Table, position: int) -> Spacing:
    column = table.values[:, position]
    known, spacing = np.flatnonzero(~np.isnan(column)), spacing_of(column)
    if len(known) < 3:
        raise ValueError(
            f"{table.column_name(position)} has {len(known)} value(s), which are too few to tell "
            "its hidden ones. Drop it."
        )
    if spacing.span == 1:
        row = known[np.argmin(np.diff(known))]
        raise ValueError(
            f"{table.column_name(position)} is in aggregates, but has values at both "
            f"{table.row_name(row)} and {table.row_name(row + 1)}. Put each period's value in its "
            "last row, and leave the others empty, as merge_frequencies does."
        )
    require_in_place(table, position, spacing)
    return spacing


def require_at_ends(table: Table, spacings: Mapping[int, Spacing]) -> None:
    """Raise ValueError if a lower-frequency value is not in its calendar period's last row.

    For example, users' monthly tables often have a quarter's value in January instead of March.
    """
    for k in spacings.keys() - set(table.placed):
        if rows_early(labels := Labels.of(table), spacings[k]):
            row = table.row_name(int(np.argmax(~np.isnan(table.values[:, k]))))
            raise ValueError(
                f"{table.column_name(k)} has a value at {row}, which is not the last row of its "
                f"{period_name(labels, spacings[k].span)}. merge_frequencies(table) moves the "
                "values there."
            )


def aggregates_of_levels(given: Any, levels: Table, codes: list[int]) -> tuple[Aggregate, ...]:
    """Return an Aggregate for every lower-frequency series in `levels`, in column order.

    Its `kind` is empty if the user did not say whether the series is a mean, sum or last value.
    """
    found = {
        slow.series: slow for slow in read_aggregates(given, levels, list(range(levels.width)))
    }
    for k, spacing in slow_columns(levels).items():
        if CODES[codes[k]].order:
            require_in_place(levels, k, spacing)
        found.setdefault(k, Aggregate(k, "", *spacing))
    for k in (k for k in found if CODES[codes[k]].compounded):
        raise ValueError(
            f"{levels.column_name(k)} has a lower frequency, which code 7 does not allow. Use "
            "code 5 or 6."
        )
    return tuple(found[k] for k in sorted(found))
