"""Reshape long tables, which have a row for each series and period, to one column per series.

SDMX files and forecasting libraries use this layout.
"""

import re
import unicodedata
import warnings
from collections.abc import Sequence

from sktensorvar._reading.columns import is_flag_name
from sktensorvar._reading.date_search import DateSource, Rows, is_count, is_date_name
from sktensorvar._reading.grid import require_few_cells
from sktensorvar._reading.numbers import is_missing, is_number

Table = list[list[str]]

# Names of the value column, in order of preference.
_VALUES = ["obs_value", "obsvalue", "value", "y", "values", "datavalue", "target", "wert", "valeur"]
_KEY = re.compile(
    r"(unique|item|series)[ _]?(id|code|name|key)|series|key|variable|indicator|measure|subject"
    r"|ticker|symbol|name|ref_area|geo|country|location|region"
)
_ATTRIBUTE = re.compile(r"obs_|freq|decimals|unit_mult|time_|base_per|realtime|vintage|last.update")


def widened(source: str, rows: Rows, dates: DateSource | None) -> Table | None:
    dates = dates or _steps(rows)
    lines = [line for line in rows if dates and (dates.is_dated(line) or _is_step(dates, line))]
    above = [line for line in rows if lines and line < lines[0]]
    if dates is None or not above:
        return None
    header = max(reversed([rows[line] for line in above]), key=lambda row: sum(map(bool, row)))
    names = [name.partition(":")[0].lower() for name in header]
    times = [dates.texts[line] for line in lines]
    named = [names.index(name) for name in _VALUES if name in names]
    if not named and 3 * len(set(times)) > 2 * len(times):
        return None
    columns = {
        k: [rows[line][k] for line in lines] for k in range(len(header)) if k not in dates.positions
    }
    numeric = [k for k, cells in columns.items() if any(map(is_number, cells))]
    is_sdmx = names[named[0]].startswith("obs") if named else False
    keys = _keys(times, columns, names, numeric, min(dates.positions) * is_sdmx, named[:1])
    if not (keys or is_sdmx):
        return None
    values = [k for k in numeric if k not in keys and not is_date_name(header[k])]
    series = joined_names([columns[k] for k in keys], len(lines))
    if named and (
        is_sdmx or _KEY.fullmatch(names[keys[0]]) or len(values) == 1 or names[named[0]] != "y"
    ):
        _warn_of_others(source, series, {header[k]: columns[k] for k in values if k != named[0]})
        values = named[:1]
    titles = {
        k: [
            header[k] if not keys else title if len(values) == 1 else f"{title} {header[k]}"
            for title in series
        ]
        for k in values
    }
    cells: dict[str, dict[str, str]] = {}
    for row, (line, time) in enumerate(zip(lines, times, strict=True)):
        for k in values:
            if time in (by_time := cells.setdefault(titles[k][row], {})):
                raise ValueError(
                    f"The date {time} is repeated for {titles[k][row]!r} in {source}, on line "
                    f"{line}. Keep one row for each series and period."
                )
            by_time[time] = columns[k][row]
    _require_dates(source, rows, dates, lines, values)
    _warn_of_spellings(source, cells)
    periods = list(dict.fromkeys(times))
    require_few_cells(source, len(periods) * len(cells))
    first = header[dates.positions[0]] if len(dates.positions) == 1 else "date"
    if not dates.numeric:
        first, periods = "row", sorted(periods, key=int)
    return [
        [first, *cells],
        *([time, *(by_time.get(time, "") for by_time in cells.values())] for time in periods),
    ]


def joined_names(labels: Table, count: int) -> list[str]:
    """Return a series name for each of `count` rows, by joining its cells in the label columns."""
    return [" ".join(filter(None, row)) for row in zip(*labels, strict=True)] or ["value"] * count


def naming_columns(labels: Table) -> Table:
    """Choose the label columns that suffice to give each row its own name. Text is preferred."""
    filled = sorted(filter(any, labels), key=lambda cells: any(map(is_number, cells)))
    alone = [cells for cells in filled if all(cells) and len(set(cells)) == len(cells)]
    if alone and not any(map(is_number, alone[0])):
        return alone[:1]
    return list(_separating(dict(enumerate(filled)), []).values()) or filled[:1]


def _keys(
    times: list[str],
    columns: dict[int, list[str]],
    names: list[str],
    numeric: list[int],
    n_dimensions: int,
    value: list[int],
) -> list[int]:
    """Return the positions of the columns that identify which series a row belongs to.

    The first `n_dimensions` columns are candidates whatever their names, because an SDMX file puts
    the columns that identify a series before its dates.
    """
    known = [k for k in columns if _KEY.fullmatch(names[k]) or k < n_dimensions]
    candidates = [
        k
        for k, cells in columns.items()
        if k not in value
        and not (_ATTRIBUTE.match(names[k]) or is_date_name(names[k]))
        and (k in known or not is_flag_name(names[k]))
        and 2 * len(set(cells)) <= len(cells)
        and (
            k not in numeric or ((k in known or names[k] == "id") and all(map(str.isalnum, cells)))
        )
    ]
    # Series need not overlap in time, so a column that is known to name them always counts.
    keys = _separating({k: columns[k] for k in candidates if k in known and value}, [])
    others = {k: columns[k] for k in candidates if k not in keys}
    return sorted(keys | _separating(others, [times, *keys.values()]))


def _separating(columns: dict[int, list[str]], given: Table) -> dict[int, list[str]]:
    """Return the columns that tell apart rows which the `given` columns cannot.

    Columns are tried in order, and one that adds nothing to those already chosen is left out.
    """
    chosen: dict[int, list[str]] = {}
    count = len(set(zip(*given, strict=True))) or 1
    for k, cells in columns.items():
        if (more := len(set(zip(*given, *chosen.values(), cells, strict=True)))) > count:
            chosen[k], count = cells, more
    return chosen


def _steps(rows: Rows) -> DateSource | None:
    """Return the column "ds" as the table's time axis if it counts periods (1, 2, 3), or None."""
    header = next(iter(rows.values()))
    if "ds" not in header:
        return None
    texts = {line: row[header.index("ds")] for line, row in rows.items()}
    steps = sorted({text for text in texts.values() if text.isdecimal()}, key=int)
    return DateSource([header.index("ds")], texts, numeric=False) if is_count(steps) else None


def _is_step(dates: DateSource, line: int) -> bool:
    return not dates.numeric and dates.texts[line].isdecimal()


def _require_dates(
    source: str, rows: Rows, dates: DateSource, lines: list[int], values: Sequence[int]
) -> None:
    for line in sorted(rows.keys() - set(lines)):
        if any(is_number(rows[line][k]) for k in values) and (
            line > lines[0] or dates.texts[line][:1].isdecimal()
        ):
            raise ValueError(
                f"Line {line} of {source} has {dates.texts[line]!r} for a date. Write it as the "
                "other dates are, or remove the line."
            )


def _warn_of_spellings(source: str, cells: dict[str, dict[str, str]]) -> None:
    """Warn of series that are probably one series spelt in two ways.

    Such series share no period, and their names differ only in case, spacing or punctuation.
    """
    first: dict[str, str] = {}
    for name, by_time in cells.items():
        letters = "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))
        other = first.setdefault(letters, name)
        if other != name and by_time.keys().isdisjoint(cells[other]):
            warnings.warn(
                f"{source} has the series {other!r} and {name!r}, which were read as two. If they "
                "are one, spell them alike.",
                stacklevel=7,
            )


def _warn_of_others(source: str, series: list[str], columns: dict[str, list[str]]) -> None:
    """Warn that numeric columns of a long table, other than its value column, were left out.

    Only columns that vary within a series are reported. The others are taken for metadata.
    """
    moving = [
        name
        for name, cells in columns.items()
        if not (_ATTRIBUTE.match(name.lower()) or is_flag_name(name))
        and len({pair for pair in zip(series, cells, strict=True) if not is_missing(pair[1])})
        > len(set(series))
    ]
    if moving:
        warnings.warn(
            f"{source} has a row for each series and period, and only its values were read. The "
            f"columns {moving} were left out.",
            stacklevel=7,
        )
