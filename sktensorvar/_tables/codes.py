"""FRED's transformation codes, as McCracken and Ng define them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sktensorvar._links import Links
from sktensorvar._tables.table import Table
from sktensorvar._typing import Array, Mask

# A rule takes a level or a transformed value, and the levels one and two periods before it.
_Rule = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class Code:
    """A FRED transformation code: the `order`th difference of the level, its log or its growth.

    If the shocks' standard deviation exceeds `widest_shock`, simulated levels soon explode.
    """

    order: int
    forward: _Rule
    inverse: _Rule
    logged: bool = False
    compounded: bool = False
    widest_shock: float = np.inf


CODES = {
    1: Code(0, lambda x, a, b: x, lambda z, a, b: z),
    2: Code(1, lambda x, a, b: x - a, lambda z, a, b: a + z),
    3: Code(2, lambda x, a, b: (x - a) - (a - b), lambda z, a, b: a + (a - b) + z),
    4: Code(0, lambda x, a, b: np.log(x), lambda z, a, b: np.exp(z), logged=True, widest_shock=0.5),
    5: Code(
        1,
        lambda x, a, b: np.log(x / a),
        lambda z, a, b: a * np.exp(z),
        logged=True,
        widest_shock=0.25,
    ),
    6: Code(
        2,
        lambda x, a, b: np.log(x / a) - np.log(a / b),
        lambda z, a, b: a * (a / b) * np.exp(z),
        logged=True,
        widest_shock=0.1,
    ),
    7: Code(
        1,
        lambda x, a, b: x / a - a / b,
        lambda z, a, b: a * (a / b + z),
        compounded=True,
        widest_shock=0.1,
    ),
}


def apply_codes(codes: list[int], before: Array, levels: Array, spans: Any = 1) -> Array:
    """Return `levels` (rows, N) transformed by each series' FRED code.

    `before` holds the earlier levels that differencing needs. `spans` says over how many
    rows to difference each series, such as 3 for a quarterly series in a monthly table.
    """
    table = np.pad(
        np.vstack([before, levels]),
        [(2 * np.max(spans, initial=1), 0), (0, 0)],
        constant_values=np.nan,
    )
    rows = np.arange(len(table) - len(levels), len(table))
    columns = [
        CODES[code].forward(column[rows], column[rows - span], column[rows - 2 * span])
        for code, column, span in zip(
            codes, table.T, np.broadcast_to(spans, len(codes)), strict=True
        )
    ]
    return np.reshape(columns, levels.shape[::-1]).T.copy()


def undo_codes(codes: list[int], before: Array, values: Array, known: Array) -> Array:
    """Return the levels of transformed paths `values` (…, rows, N), by inverting the FRED codes.

    The paths start from `before`, the two preceding rows of levels. Where a level comes out as NaN,
    the observed level in `known` (rows, N) is used instead.
    """
    levels = np.empty_like(values)
    for k, code in enumerate(codes):
        earlier, last = before[:, k]
        for row in range(values.shape[-2]):
            level = CODES[code].inverse(values[..., row, k], last, earlier)
            levels[..., row, k] = np.where(np.isnan(level), known[row, k], level)
            earlier, last = last, levels[..., row, k]
    return levels


def logged_and_compounded(codes: list[int]) -> tuple[Mask, Mask]:
    logged = np.array([CODES[code].logged for code in codes], bool)
    return logged, np.array([CODES[code].compounded for code in codes], bool)


def require_defined(levels: Table, codes: list[int], ends: Array | float = np.inf) -> None:
    """Raise ValueError if a level has no value under its code. `ends` is as in `Links`."""
    logged, compounded = logged_and_compounded(codes)
    links = Links(logged, np.broadcast_to(ends, len(codes)))
    outside, takes_log = links.excludes(levels.values), "and its code takes its log"
    for cells, fault in [
        (outside & (links.ends < 0), f"is not negative at {{}}, as it was before, {takes_log}"),
        (outside & (levels.values <= 0), f"is not positive at {{}}, {takes_log}"),
        (outside, "is a share that reaches the whole at {}, and its code takes its logit"),
        (compounded & (levels.values == 0), "is zero at {}, and its code divides by it"),
    ]:
        if cells.any():
            column, row = levels.first_cell(cells)
            raise ValueError(f"{column} {fault.format(row)}. Correct it, or use code 1, 2 or 3.")


def undifferenced(codes: list[int], levels: Array) -> Array:
    """Return each series as it is before its code differences it: a level, log or growth rate."""
    values, (logged, compounded) = levels.copy(), logged_and_compounded(codes)
    values[:, logged] = np.log(levels[:, logged])
    values[1:, compounded] = levels[1:, compounded] / levels[:-1, compounded] - 1
    values[:1, compounded] = np.nan
    return values
