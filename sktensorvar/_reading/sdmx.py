"""Interpret the period labels, ACTION column and UNIT_MULT column of an SDMX-CSV file."""

import re
import warnings

from sktensorvar._reading.date_search import Rows
from sktensorvar._reading.numbers import is_number

_ROWS_SEEN = 20
_NOT_DIMENSIONS = "ACTION", "STRUCTURE", "STRUCTURE_ID", "STRUCTURE_NAME", "DATAFLOW", "UNIT_MULT"
_DELETE = "D", "DELETE"


def resolved(source: str, rows: Rows) -> Rows:
    """Return an SDMX file's rows with updates and deletions applied, and each series on one scale.

    A period such as "2024-01: January" loses its description. Other files' rows are unchanged.
    """
    top = {line: [_code(cell).upper() for cell in rows[line]] for line in list(rows)[:_ROWS_SEEN]}
    header = next((line for line in top if {"TIME_PERIOD", "OBS_VALUE"} <= set(top[line])), None)
    if header is None:
        return rows
    names = top[header]
    time, value = names.index("TIME_PERIOD"), names.index("OBS_VALUE")
    dimensions = [k for k in range(time) if names[k] not in _NOT_DIMENSIONS and k != value]
    body = {line: row.copy() for line, row in rows.items() if line > header}
    for row in body.values():
        row[time] = row[time].partition(": ")[0]
    if "ACTION" in names:
        body = _after_actions(source, body, names.index("ACTION"), [*dimensions, time], value)
    if "UNIT_MULT" in names:
        _rescale(source, body, names.index("UNIT_MULT"), dimensions, time, value)
    return {line: row for line, row in rows.items() if line <= header} | body


def _code(cell: str) -> str:
    return cell.partition(":")[0].strip()


def _after_actions(source: str, body: Rows, action: int, key: list[int], value: int) -> Rows:
    """Return the rows that remain once the updates in an SDMX ACTION column have been applied.

    A later row replaces an earlier one with the same key, and a deletion leaves a missing value.
    """
    used = [k for k in key if any(row[k] for row in body.values())]
    latest = {}
    for line, row in body.items():
        if _code(row[action]).upper() in _DELETE:
            if any(row[k] in ("", "~") for k in used):
                raise ValueError(
                    f"Line {line} of {source} has an ACTION that deletes a whole series or period. "
                    "Download the data themselves, and not their updates."
                )
            row[value] = ""
        row[action], latest[tuple(row[k] for k in key)] = "", line
    return {line: body[line] for line in sorted(latest.values())}


def _rescale(
    source: str, body: Rows, column: int, dimensions: list[int], time: int, value: int
) -> None:
    """Convert each series' values, in place, to the multiplier (UNIT_MULT) of its latest value."""
    series: dict[tuple[str, ...], list[int]] = {}
    for line in sorted(body, key=lambda line: body[line][time]):
        if is_number(body[line][value]):
            series.setdefault(tuple(body[line][k] for k in dimensions), []).append(line)
    changed = []
    for lines in series.values():
        powers = {line: _code(body[line][column]).removesuffix(".0") for line in lines}
        for line in (line for line in lines if powers[line] != powers[lines[-1]]):
            cell = body[line][value]
            if not all(re.fullmatch(r"-?\d+", powers[each]) for each in (line, lines[-1])):
                raise ValueError(
                    f"UNIT_MULT of {source} is {powers[line]!r} on line {line}, and "
                    f"{powers[lines[-1]]!r} on line {lines[-1]}. Give both as powers of ten."
                )
            digits, _, exponent = cell.lower().partition("e")
            power = int(exponent or 0) + int(powers[line]) - int(powers[lines[-1]])
            body[line][value] = type(cell)(f"{digits}e{power}")
            changed.append(line)
    if changed:
        warnings.warn(
            f"UNIT_MULT changes within a series of {source}, as on line {changed[-1]}. Each series "
            "was put in the units of its latest value.",
            stacklevel=6,
        )
