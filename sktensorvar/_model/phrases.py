"""Formats lists, dates and changes for the sentences of a summary."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sktensorvar._calendars.timeline import format_label
from sktensorvar._model.fitted import FittedModel
from sktensorvar._tables.units import format_figure
from sktensorvar._typing import Positions

SHOWN = 8


def listed(items: Iterable[Any]) -> str:
    return ", ".join(map(str, items))


def first_few(items: list[str], count: int = 0) -> str:
    """Join the first few `items` with commas, followed by a count of the rest, as "and 3 more"."""
    rest = max(count, len(items)) - SHOWN
    return listed(items[:SHOWN]) + f", and {rest} more" * (rest > 0)


def format_change(model: FittedModel, series: int, change: float) -> str:
    """Format a change in a series. A log change is shown in percent, or as a factor if huge."""
    transformation = model.transformation
    if not transformation.logged[series]:
        return format_figure(change, sign="+")
    change *= np.sign(transformation.ends[series])
    if abs(change) > np.log(5):
        return f"{'times' if change > 0 else 'divided by'} {format_figure(np.exp(abs(change)))}"
    return f"{format_figure(100 * np.expm1(change), 2, '+')}%"


def format_row(model: FittedModel, row: int) -> str:
    label = format_label(model.sample.labels.rows(row, row + 1)[0])
    return f"row {label}" if model.sample.labels.timeline is None else label


def format_rows(model: FittedModel, rows: Positions) -> str:
    return " to ".join(format_row(model, row) for row in np.unique(rows[[0, -1]]).tolist())
