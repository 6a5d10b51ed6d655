"""Find the column or columns of a file that hold its dates."""

import re
from dataclasses import dataclass

import numpy as np

from sktensorvar._calendars.date_column import DateColumn
from sktensorvar._calendars.date_forms import parse_label
from sktensorvar._reading.numbers import is_number

Rows = dict[int, list[str]]

_YEAR = {"year", "yr", "jahr", "année", "annee", "año", "ano", "anno", "jaar"}
_QUARTER = {"quarter", "qtr", "q", "quartal", "trimestre", "kwartaal"}
_MONTH = {"month", "mon", "monat", "mois", "mes", "mês", "mese", "maand"}
_DAY = {"day", "tag", "jour", "día", "dia", "giorno", "dag"}
_DATE = {"date", "dates", "time", "period", "week", "sasdate", "observation_date", "datetime"}
_DATE |= {"time_period", "datum", "fecha", "période", "periodo", "yyyymm", "yearmonth"}
_DATE |= {"time period", "ds", "timestamp", "ref_date", "fiscal year", "financial year", "fy"}
_WEEK = {"week", "wk", "woche", "semaine", "semana"}
_PARTS = [
    (_YEAR, r"\d\d|\d{4}.*"),
    (_QUARTER, r"0?[1-4]|.*[^\W\d].*"),
    (_MONTH, r"0?\d|1[0-2]|.*[^\W\d].*"),
    (_WEEK, r"[0-5]?\d"),
    ({"period"}, r"[AMQS]\d\d?"),
    (_DAY, r"[0-3]?\d"),
]
# A header is looked for this far down, and a column is judged by this many rows.
ROWS_SEEN = 200


@dataclass(frozen=True)
class DateSource:
    """Which columns of a file hold its dates, and the text of those columns on each line.

    `texts` maps every line number to that text, even if it is not a date. If `numeric` is true, a
    plain number such as 1959 can be a date.
    """

    positions: list[int]
    texts: dict[int, str]
    numeric: bool = True

    def is_dated(self, line: int) -> bool:
        return parse_label(self.texts[line], self.numeric) is not None


def is_date_name(name: str) -> bool:
    # SDMX puts a label after the name.
    return name.partition(": ")[0].lower() in _DATE | _YEAR | (_QUARTER - {"q"}) | _MONTH | _DAY


def is_count(cells: list[str]) -> bool:
    """Return whether the cells are consecutive whole numbers, in rising or falling order."""
    if len(cells) < 2 or not all(cell.isdecimal() and len(cell) < 8 for cell in cells):
        return False
    return set(np.diff([int(cell) for cell in cells])) in ({1}, {-1})


def find_dates(source: str, rows: Rows, name: str | None) -> DateSource | None:
    """Return the column or columns that hold the dates, or None if the file has no dates.

    `name` is the name of the date column, if the user gave one.
    """
    top = list(rows.values())[:ROWS_SEEN]
    if name is not None:
        for row in top:
            if name in row:
                return _column(rows, row.index(name))
        raise ValueError(f"{source} has no column {name!r} to take the dates from.")
    figures = [row for row in rows.values() if any(map(is_number, row))]
    sample = figures[:: 1 + len(figures) // ROWS_SEEN]
    width = len(top[0])

    def count(position: int, numeric: bool) -> int:
        cells = {row[position] for row in sample if numeric or not is_number(row[position])}
        return sum(parse_label(cell, numeric) is not None for cell in cells)

    def fits(position: int, pattern: str) -> bool:
        """Return whether at least half of a column's filled cells match `pattern`.

        The name of a column is not enough, since a series may be called "month" or "Q".
        """
        cells = [row[position].removesuffix(".0") for row in sample if row[position]]
        return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in cells) >= max(1, len(cells))

    best = max(range(width), key=lambda position: count(position, False))
    if count(best, False) > len(sample) / 3:
        return _column(rows, best)
    for row in top:
        names = [cell.lower() for cell in row]
        places = [
            next((k for k, cell in enumerate(names) if cell in kind and fits(k, pattern)), None)
            for kind, pattern in _PARTS
        ]
        if places[0] is not None and any(place is not None for place in places[1:-1]):
            return _combined(rows, places)
        for position in [k for k, heading in enumerate(row) if is_date_name(heading)]:
            if count(position, True) and _holds_dates(sample, position):
                return _column(rows, position)
    # A long table repeats its dates, and is refused for that later.
    n_dated = sum(parse_label(row[best], False) is not None for row in sample)
    if count(best, False) and n_dated > len(sample) / 2:
        return _column(rows, best)
    return next(filter(None, (_if_regular(source, rows, k) for k in range(min(2, width)))), None)


def _holds_dates(sample: list[list[str]], position: int) -> bool:
    """Return whether at least half of the numbers in a column can be read as dates.

    One is not enough: a series called "time" may have a few values that look like years.
    """
    cells = [row[position] for row in sample if is_number(row[position])]
    return 2 * sum(parse_label(cell, True) is not None for cell in cells) >= len(cells)


def _column(rows: Rows, position: int) -> DateSource:
    return DateSource([position], {line: row[position] for line, row in rows.items()})


def _combined(rows: Rows, places: list[int | None]) -> DateSource:
    """Join a column of years with columns of quarters, months, weeks or days to form dates.

    A blank year is taken from the rows above, since files often write it only where it changes.
    """
    texts, year = {}, ""
    for line, row in rows.items():
        year_cell, quarter, month, week, period, day = (
            "" if k is None else row[k].removesuffix(".0") for k in places
        )
        year, quarter = year_cell or year, quarter or period or f"W{week}" * bool(week)
        if month:
            text = f"{year}-{month}-{day}" if day else f"{year} {'M' * month.isdecimal()}{month}"
        elif quarter:
            text = f"{year} {'Q' * quarter.isdecimal()}{quarter}"
        else:
            text = f"{year_cell} ?" * bool(year_cell)
        texts[line] = text if re.match(r"\d", text) else year_cell
    return DateSource([k for k in places if k is not None], texts)


def _if_regular(source: str, rows: Rows, position: int) -> DateSource | None:
    """Return a column of plain numbers as dates if they are consecutive periods, or else None.

    This test is for columns whose names do not say that they hold dates.
    """
    column = _column(rows, position)
    texts = {line: text for line, text in column.texts.items() if is_number(text)}
    if (
        len(texts) < 3
        or not all(map(column.is_dated, texts))
        or all(re.fullmatch(r"\d{5}", text) for text in texts.values())
    ):
        return None
    try:
        dates = DateColumn(source, texts, None, None).read()
    except ValueError:
        return None
    return column if set(np.diff(dates.asi8)) in ({1}, {-1}) else None
