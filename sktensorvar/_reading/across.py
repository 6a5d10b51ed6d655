"""Reshape tables whose columns are dates, months or quarters, so that each period has a row."""

import re
import warnings

from sktensorvar._calendars.date_forms import parse_label
from sktensorvar._reading.columns import is_flag_name
from sktensorvar._reading.date_search import ROWS_SEEN, Rows, is_count
from sktensorvar._reading.layout import is_codes_name
from sktensorvar._reading.long import Table, joined_names, naming_columns
from sktensorvar._reading.numbers import is_missing, is_number

_SUMMARY = re.compile(r"ann|av|mean|total|sum|half|h[12]$|year|jahr|[^\W\d]{3}-[^\W\d]{3}$|%", re.I)


def dates_turned_down(source: str, rows: Rows) -> Table | None:
    lines = list(rows)
    for place, line in enumerate(lines[:ROWS_SEEN]):
        below = rows[lines[place + 1]] if place + 1 < len(lines) else []
        dates = _with_parts(rows[line], below)
        skipped, dates = (2, dates) if dates else (1, _dates_of(rows[line]))
        if dates:
            body = [rows[number] for number in lines[place + skipped :]]
            return _turned(source, rows[line], dates, body)
        if sum(map(is_number, rows[line])) > 2:
            return None
    return None


def calendar_as_column(source: str, rows: Rows, frequency: str | None) -> Table | None:
    """Reshape a table with years as rows and months or quarters as columns to one row per period.

    Columns of text that vary are kept, since they may identify the series. The result is None if
    the table has another layout.
    """
    lines = list(rows)
    for place, line in enumerate(lines[:ROWS_SEEN]):
        header = rows[line]
        if sum(is_number(cell) and not cell.isdecimal() for cell in header) > 2:
            return None
        if frequency not in (None, "Q", "M") or not (parts := _parts_of(header)):
            continue
        body = [rows[number] for number in lines[place + 1 :] if rows[number] != header]
        body = [row for row in body if any(is_number(row[k]) for k in parts)]
        others = [k for k in range(len(header)) if k not in parts]
        years = [k for k in others if 2 * sum(bool(_year(row[k])) for row in body) > len(body)]
        if not years:
            return None
        if frequency is None and header[min(parts)].isdecimal():
            raise ValueError(
                f"The columns 1 to {len(parts)} of {source} could be series, or the parts of each "
                f"year. Pass frequency='Y' or frequency='{'Q' if len(parts) == 4 else 'M'}'."
            )
        texts = [k for k in others if k not in years and not any(is_number(row[k]) for row in body)]
        _warn_of_dropped(source, [header[k] for k in others if k not in [years[0], *texts]])
        table = [
            [date, *(row[k] for k in texts), row[position]]
            for row in body
            if _year(row[years[0]]) or not _SUMMARY.match(row[years[0]])
            for position, date in _dates_in_year(source, row[years[0]], parts).items()
        ]
        # Blank months or quarters before the first value or after the last only pad out a year.
        known = sorted(row[0] for row in table if not is_missing(row[-1]))
        table = [row for row in table if known[0] <= row[0] <= known[-1]]
        varying = [k for k in range(1, len(texts) + 1) if len({row[k] for row in table}) > 1]
        table.insert(0, ["date", *(header[k] for k in texts), "value"])
        return [[row[k] for k in (0, *varying, -1)] for row in table]
    return None


def _dates_of(row: list[str]) -> dict[int, str]:
    """Return a row's dates by column position, or an empty dict if it is not a header of dates.

    Plain numbers count as years only if they are consecutive or stand beside other dates.
    """
    written = {k: cell for k, cell in enumerate(row) if parse_label(cell, False)}
    years = {k: cell for k, cell in enumerate(row) if re.fullmatch(r"(1[5-9]|2[01])\d\d", cell)}
    if len(years) < sum(map(is_number, row)) or not (written or is_count(list(years.values()))):
        years = {}
    dates = dict(sorted((written | years).items()))
    are_most = len(set(dates.values())) >= 3 and 2 * len(dates) >= sum(map(bool, row[min(dates) :]))
    return dates if are_most else {}


def _with_parts(above: list[str], below: list[str]) -> dict[int, str]:
    """Read a header that has a row of years above a row of quarters or months.

    Return the dates by column position, or an empty dict if there are fewer than three. A year also
    applies to the blank cells on its right, since that is how a merged cell is read.
    """
    dates, year = {}, ""
    for position, (upper, part) in enumerate(zip(above, below, strict=False)):
        year = upper if re.fullmatch(r"\d{4}", upper) else "" if upper else year
        if year and not is_number(part) and parse_label(f"{year} {part}", False):
            dates[position] = f"{year} {part}"
    return dates if len(dates) >= 3 else {}


def _turned(source: str, header: list[str], dates: dict[int, str], body: Table) -> Table:
    body = [row for row in body if any(is_number(row[k]) for k in dates) and row != header]
    left = list(range(min(dates)))
    codes = [k for k in left if is_codes_name(header[k]) and all(is_number(row[k]) for row in body)]
    labels = [[row[k] for row in body] for k in left if k not in codes]
    others = [k for k in range(min(dates), len(header)) if k not in dates]
    others = [k for k in others if any(is_number(row[k]) for row in body)]
    # A mistyped date is kept, so that it raises an error later instead of being dropped.
    mistyped = {
        k: header[k] for k in others if re.search(r"\d{3}", header[k]) and len(header[k]) < 9
    }
    _warn_of_dropped(source, [header[k] for k in others if k not in mistyped])
    lines = dict.fromkeys(codes[:1], "transform") | dict(sorted((dates | mistyped).items()))
    names = joined_names(naming_columns(labels), len(body))
    return [["date", *names], *([text, *(row[k] for row in body)] for k, text in lines.items())]


def _parts_of(header: list[str]) -> dict[int, int]:
    """Map column positions to the month or quarter numbers that a header row names.

    The result is empty unless the row names all twelve months or all four quarters.
    """
    if "Q5" in map(str.upper, header):
        return {}
    labels = {k: parse_label(f"2000 {cell}", False) for k, cell in enumerate(header) if cell}
    for form, count in [("month", 12), ("quarter", 4), ("part", 12), ("part", 4)]:
        parts = {k: label.first for k, label in labels.items() if label and label.form == form}
        if sorted(parts.values()) == list(range(1, count + 1)):
            return parts
    return {}


def _year(cell: str) -> int | None:
    """Return the year that a cell names, or None. A fiscal year such as 2000-01 gives 2000."""
    label = parse_label(cell, True)
    is_span = label and label.form in ("span", "part") and label.first == (label.year + 1) % 100
    return label.year if label and (is_span or label.form == "year") else None


def _dates_in_year(source: str, cell: str, parts: dict[int, int]) -> dict[int, str]:
    year, first = _year(cell), next(iter(parts.values()))
    is_span = bool(re.search(r"\d[-–/]\d", cell))
    in_order = list(parts.values()) in (sorted(parts.values()), sorted(parts.values())[::-1])
    if year is None or year < 100 or is_span == in_order or (is_span and len(parts) == 4):
        raise ValueError(
            f"{source} has {cell!r} for a year, which does not tell the dates of its columns. "
            "Write calendar years, or fiscal ones as 2000-01 beside the names of their months."
        )
    form = "{} M{:02}" if len(parts) == 12 else "{} Q{}"
    return {k: form.format(year + (is_span and part < first), part) for k, part in parts.items()}


def _warn_of_dropped(source: str, names: list[str]) -> None:
    if names := [name for name in names if not (_SUMMARY.match(name) or is_flag_name(name))]:
        warnings.warn(
            f"The columns {names} of {source} are not periods, and were left out.", stacklevel=7
        )
