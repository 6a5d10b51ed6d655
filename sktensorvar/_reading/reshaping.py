"""Convert any supported layout to one with a row for each period and a column for each series."""

import warnings
from dataclasses import replace

from sktensorvar._calendars.date_forms import parse_label
from sktensorvar._reading.across import calendar_as_column, dates_turned_down
from sktensorvar._reading.date_search import DateSource, Rows, find_dates
from sktensorvar._reading.grid import Grid
from sktensorvar._reading.long import widened
from sktensorvar._reading.numbers import is_number
from sktensorvar._reading.sdmx import resolved

# From the lowest frequency to the highest, with the option that asks for each.
_FREQUENCIES = {"year": "Y", "half": "", "quarter": "Q", "month": "M", "week": ""}
_SAME_FORMS = {"part": "month", "either": "day"}
# A frequency with fewer rows than this is more likely a typing error.
_FEWEST_ROWS = 3


def reshaped(grid: Grid, date_column: str | None, frequency: str | None, mixed: bool) -> Grid:
    """Return a file's cells, arranged with a row for each period and a column for each series.

    If the dates mix frequencies, only one frequency is kept unless `mixed` is true. If cells move,
    error messages add "(once reshaped)" to the file's name, because line numbers no longer match.
    """
    rows = grid.filled_rows()
    if len(rows) < 2:
        return grid
    rows = resolved(grid.name, rows)
    dates = find_dates(grid.name, rows, date_column)
    steps = [
        lambda: dates_turned_down(grid.name, rows) if dates is None else None,
        lambda: calendar_as_column(grid.name, rows, frequency),
        lambda: widened(grid.name, rows, dates),
    ]
    result = grid
    for step in steps:
        if (table := step()) is not None:
            rows = dict(enumerate(table, 1))
            result = replace(
                grid, name=f"{grid.name} (once reshaped)", rows=rows, ends_cleanly=True
            )
            dates = find_dates(grid.name, rows, date_column)
    return result if dates is None or mixed else _of_one_frequency(result, rows, dates, frequency)


def lines_by_form(rows: Rows, dates: DateSource) -> dict[str, list[int]]:
    lines: dict[str, list[int]] = {}
    for line in rows:
        if label := parse_label(dates.texts[line], dates.numeric):
            lines.setdefault(_SAME_FORMS.get(label.form, label.form), []).append(line)
    return lines


def _of_one_frequency(grid: Grid, rows: Rows, dates: DateSource, frequency: str | None) -> Grid:
    lines = lines_by_form(rows, dates)
    forms = [form for form in _FREQUENCIES if form in lines]
    if not len(forms) == len(lines) > 1:
        return grid
    asked = [form for form in forms if frequency and _FREQUENCIES[form] == frequency[0]]
    kept = (asked or forms)[-1]
    if len(lines[kept]) < _FEWEST_ROWS:
        return grid
    dropped = {line for form in forms if form != kept for line in lines[form]}

    def filled(numbers: list[int] | set[int]) -> set[int]:
        cells = ((k, cell) for line in numbers for k, cell in enumerate(rows[line]))
        return {k for k, cell in cells if k not in dates.positions and is_number(cell)}

    lost = filled(dropped) - filled(lines[kept])
    if not asked or lost:
        warnings.warn(
            f"{grid.name} has several frequencies in one column. Its {kept}s were read, and its "
            f"{' and '.join(f'{form}s' for form in forms if form != kept)} were left out"
            f"{f', with {len(lost)} series that have no {kept}s' * bool(lost)}. Choose others with "
            "frequency=.",
            stacklevel=5,
        )
    others = {line: row for line, row in grid.rows.items() if line not in dropped}
    narrow = {
        line: [cell for k, cell in enumerate(row) if k not in lost] for line, row in others.items()
    }
    return replace(grid, rows=narrow)
