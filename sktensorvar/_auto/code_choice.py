"""Reads the user's transformation codes, and chooses the code of a series that was given none."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sktensorvar._auto.readings import Series, read_column
from sktensorvar._calendars.timeline import Timeline
from sktensorvar._tables.codes import CODES
from sktensorvar._tables.table import Table, column_keys
from sktensorvar._typing import Array

AUTO = "auto"


def read_codes(codes: Any, table: Table) -> list[int]:
    """Return one code for each column. Any that are "auto" are chosen from the data."""
    given = given_codes(codes, table)
    timeline = _timeline(table) if None in given else None
    return [
        code or _code_of(column, timeline)
        for code, column in zip(given, table.values.T, strict=True)
    ]


def some_codes(codes: Any, levels: Table) -> list[int | None]:
    """Read AutoVAR's `codes`, and return one for each column, or None where it is to be chosen.

    A dict needs only some of the columns, and a list may have None for the others.
    """
    if isinstance(codes, Mapping | pd.Series):
        names = column_keys(levels)
        unknown = [name for name in dict(codes) if name not in names]
        if unknown:
            raise ValueError(f"codes has {unknown}, which are not among the columns {names}.")
        codes = [dict(codes).get(name) for name in names]
    if pd.api.types.is_list_like(codes):
        codes = [AUTO if code is None else code for code in codes]
    return given_codes(AUTO if codes is None else codes, levels)


def given_codes(codes: Any, table: Table) -> list[int | None]:
    """Check `codes` and return one for each column, with None in place of "auto"."""
    names = column_keys(table)
    if codes is None:
        raise ValueError(
            f"{table.name} has no transformation codes of its own. Give one from 1 to 7 for each "
            "column, as Stationarize(codes), or have them chosen with codes='auto'."
        )
    if isinstance(codes, Mapping | pd.Series):
        absent = [name for name in names if name not in codes]
        if absent:
            raise ValueError(
                f"codes has none for {absent}. Give each column one: 1 leaves it as it is."
            )
        codes = [codes[name] for name in names]
    codes = list(codes) if pd.api.types.is_list_like(codes) else [codes] * table.width
    if len(codes) != table.width:
        raise ValueError(
            f"codes has {len(codes)} entries for {table.width} columns. Give one each."
        )
    for name, code in zip(names, codes, strict=True):
        if isinstance(code, bool) or code not in [*CODES, AUTO]:
            raise ValueError(
                f"codes must be from 1 to 7, but that of {name!r} is {code!r}. 'auto' chooses one."
            )
    return [None if code == AUTO else int(code) for code in codes]


def _code_of(column: Array, timeline: Timeline | None) -> int:
    series = Series.of(column, timeline)
    reading, code = read_column(series, series.chances())
    # A code alone takes no log of a negative amount.
    return code - 3 * (CODES[code].logged and reading.end < 0)


def _timeline(table: Table) -> Timeline | None:
    dates = table.dates
    return None if dates is None or len(dates) < 2 else Timeline.infer(dates, table.name)
