"""Reading and checking the lower and upper bounds on the levels of series."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from sktensorvar._parameters import NONE, REAL, Rule
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.table import Table, last_known
from sktensorvar._typing import Array, Mask

_LIMIT = NONE | REAL | Rule("infinite", lambda value: value in (-np.inf, np.inf))


def no_bounds(n_series: int) -> Array:
    return np.array([[-np.inf], [np.inf]]).repeat(n_series, axis=1)


def read_bounds(bounds: Any, levels: Table) -> Array:
    """Return each series' lower and upper bound (2, N), after checking them against `levels`."""
    limits = no_bounds(levels.width)
    if bounds is None:
        return limits
    if not isinstance(bounds, Mapping):
        raise ValueError(
            f"bounds must be a dict such as {{'rate': (0, None)}}, but bounds={bounds!r} was given."
        )
    labels = Labels(levels.width, levels.columns)
    for name, pair in bounds.items():
        (position,) = labels.positions_of([name], "The keys of bounds")
        limits[:, position] = _checked_pair(name, pair)
    latest = last_known(levels.values)
    require_within(Table(levels.name, latest[None], levels.columns, None), limits, "its end")
    if (crossed := outside(levels.values, limits)).any():
        column, row = levels.first_cell(crossed)
        warnings.warn(
            f"{column} was outside its bounds at {row}. Its forecasts will keep within them.",
            stacklevel=3,
        )
    return limits


def outside(values: Array, limits: Array) -> Mask:
    return (values < limits[0]) | (values > limits[1])


def require_within(levels: Table, limits: Array, where: str | None = None) -> None:
    if (crossed := outside(levels.values, limits)).any():
        (column, row), place = levels.first_cell(crossed), np.argwhere(crossed)[0]
        low, high = limits[:, place[1]]
        raise ValueError(
            f"{column} is {levels.values[tuple(place)]:g} at {where or row}, outside its bounds of "
            f"{low:g} and {high:g}. Correct the value or the bounds."
        )


def _checked_pair(name: Any, pair: Any) -> tuple[float, float]:
    is_pair = isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2
    if is_pair and all(np.ndim(limit) == 0 and _LIMIT.accepts(limit) for limit in pair):
        low, high = -np.inf if pair[0] is None else pair[0], np.inf if pair[1] is None else pair[1]
        if low < high:
            return low, high
    raise ValueError(
        f"bounds must give {name!r} a pair (lower, upper), with the lower first and None for no "
        f"limit, but {pair!r} was given."
    )
