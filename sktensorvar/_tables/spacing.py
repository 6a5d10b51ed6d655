"""Detecting a table's lower-frequency series, and moving their values to the ends of periods."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktensorvar._tables.labels import Labels
from sktensorvar._tables.order import is_default
from sktensorvar._tables.table import Table
from sktensorvar._typing import Array

# The spacing is the shortest gap with a share of _USUAL, and is regular if _REGULAR of values fit.
_USUAL, _REGULAR = 0.2, 0.9
_FEWEST_VALUES, _MONTHS = 4, 12
_PERIODS = {1: "year", 2: "half-year", 4: "quarter"}


class Spacing(NamedTuple):
    """Where a lower-frequency series has values: in rows whose number modulo `span` is `phase`."""

    span: int
    phase: int

    def strays(self, column: Array, first: int = 0) -> Any:
        return ~np.isnan(column) & ((first + np.arange(len(column))) % self.span != self.phase)

    def period_ends(self, rows: Any) -> Any:
        """For each row number in `rows`, return the last row of the period that contains it."""
        return rows + (self.phase - rows) % self.span


def spacing_of(column: Array) -> Spacing:
    known = np.flatnonzero(~np.isnan(column))
    counts = Counter(np.diff(known).tolist())
    span = min((gap for gap, n in counts.items() if n >= _USUAL * (len(known) - 1)), default=1)
    return Spacing(span, int(np.bincount(known % span, minlength=1).argmax()))


def slow_spacing(column: Array) -> Spacing | None:
    """Return the spacing of a column that looks like a lower-frequency series, or else None.

    Its values must come regularly every 2, 3, 4, 6 or 12 rows, as quarters do among months.
    """
    spacing, known = spacing_of(column), ~np.isnan(column)
    count, n_strays = known.sum(), spacing.strays(column).sum()
    regular = count >= _FEWEST_VALUES and n_strays <= max(1, (1 - _REGULAR) * count)
    # Three values in a row mean that the series has changed its frequency, and so has gaps.
    regular = regular and not (known[2:] & known[1:-1] & known[:-2]).any()
    return spacing if regular and spacing.span > 1 and _MONTHS % spacing.span == 0 else None


def slow_columns(table: Table) -> dict[int, Spacing]:
    found = {
        k: spacing for k, column in enumerate(table.values.T) if (spacing := slow_spacing(column))
    }
    if not found or table.dates is None:
        return found
    per_year = rows_per_year(Labels.of(table))
    return {k: spacing for k, spacing in found.items() if per_year and per_year % spacing.span == 0}


def rows_per_year(labels: Labels) -> int:
    """Return 12 for monthly rows, 4 for quarterly rows, and 0 for any others."""
    count = 0 if labels.timeline is None else labels.timeline.per_year
    return int(count) if count in (4, _MONTHS) else 0


def period_name(labels: Labels, span: int) -> str:
    count, rest = divmod(rows_per_year(labels), span)
    return _PERIODS.get(0 if rest else count, f"period of {span} rows")


def rows_early(labels: Labels, spacing: Spacing) -> int:
    """Return how many rows before its calendar period's end a lower-frequency value appears.

    A quarterly value in January gives 2. An annual value at the end of any quarter gives 0, since
    it may close a fiscal year.
    """
    per_year, span = rows_per_year(labels), spacing.span
    if labels.timeline is None or not per_year or per_year % span:
        return 0
    date = labels.timeline.grid(span)[spacing.phase]
    place = date.month if per_year == _MONTHS else date.quarter
    if span == per_year and place > 1 and place * 4 % per_year == 0:
        return 0
    return int(-place % span)


def require_in_place(table: Table, position: int, spacing: Spacing, first: int = 0) -> None:
    """Raise ValueError if a lower-frequency column has a value before the last row of a period."""
    strays = spacing.strays(table.values[:, position], first)
    if strays.any():
        raise ValueError(
            f"{table.column_name(position)} has a value at {table.row_name(int(np.argmax(strays)))}"
            f", which is not the last of one of its periods of {spacing.span} rows. Move it there, "
            "and leave the other rows empty."
        )


def moved_to_ends(table: Table, kept: Any = ()) -> tuple[Table, list[int]]:
    """Move lower-frequency values to the last rows of their periods, except in the columns `kept`.

    Return the new table and the positions of the columns that were moved.
    """
    slow = {k: each for k, each in slow_columns(table).items() if k not in [*kept, *table.placed]}
    if not slow:
        return table, []
    labels, ends = Labels.of(table), {}
    for k, spacing in slow.items():
        if early := rows_early(labels, spacing):
            require_in_place(table, k, spacing)
            ends[k] = Spacing(spacing.span, (spacing.phase + early) % spacing.span)
    return at_ends(table, ends, 0, labels) if ends else table, list(ends)


def at_ends(table: Table, spacings: dict[int, Spacing], first: int, labels: Labels) -> Table:
    """Move lower-frequency values to the last rows of their periods, as from January to March.

    `spacings` gives the periods of each column to move. If a period ends after the table does, rows
    are appended. They are dated from `labels`, in which the table starts at row `first`.
    """
    values = np.pad(table.values, [(0, _MONTHS), (0, 0)], constant_values=np.nan)
    stop = len(table)
    for k, spacing in spacings.items():
        rows = np.flatnonzero(~np.isnan(values[:, k]))
        ends = spacing.period_ends(first + rows) - first
        if len(np.unique(ends)) == len(ends):
            values[rows, k], values[ends, k] = np.nan, table.values[rows, k]
            stop = max(stop, int(ends.max(initial=0)) + 1)
    index = table.index
    if index is not None and stop > len(table):
        index = pd.RangeIndex(stop) if is_default(index) else labels.rows(first, first + stop)
    return Table(table.name, values[:stop], table.columns, index)
