"""What is known of missing values together: that a weighted sum of them has a certain value."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sktensorvar._typing import Array, Mask

# A sum over more rows says next to nothing of the parameters, and would widen the sampler's band.
_LONGEST = 36


class Restriction(NamedTuple):
    """`weights` times the rows of one series, from row `first` on, add up to `value`."""

    series: int
    first: int
    weights: Sequence[float]
    value: float


def across_gaps(sums: Array, series: int, order: int) -> Iterator[Restriction]:
    """What a column's known values say of its differences of that `order`, where some are missing.

    Any `order` + 1 known values have one combination that is blind to lower polynomials.
    """
    known = np.flatnonzero(~np.isnan(sums))
    spans = known[order:] - known[: max(len(known) - order, 0)]
    for start in np.flatnonzero((spans > order) & (spans <= _LONGEST)):
        rows = known[start : start + order + 1]
        factors = 1 / np.prod(rows[:, None] - rows + np.eye(order + 1), axis=1)
        weights = np.zeros(rows[-1] - rows[0] + 1)
        weights[rows - rows[0]] = factors
        for _ in range(order):
            weights = np.cumsum(weights[::-1])[::-1][1:]
        yield Restriction(
            series, int(rows[0]) + order, weights.tolist(), float(factors @ sums[rows])
        )


def on_cells(restrictions: Sequence[Restriction], table: Array, unknown: Mask) -> tuple[Any, Array]:
    """As M y = z, for the `unknown` cells y of the table, row by row. z keeps any leading axes."""
    numbers = (unknown.cumsum() - 1).reshape(unknown.shape)
    cells, factors, targets = [np.empty(0, int)], [np.empty(0)], []
    for series, first, weights, value in restrictions:
        rows = slice(first, first + len(weights))
        free, own = unknown[rows, series], np.array(weights)
        if free.any():
            cells.append(numbers[rows, series][free])
            factors.append(own[free])
            targets.append(value - table[..., rows, series][..., ~free] @ own[~free])
    bounds = np.cumsum([len(own) for own in cells])
    entries = np.concatenate(factors), np.concatenate(cells), bounds
    values = np.reshape(targets, (len(targets), *table.shape[:-2])).T.astype(float, order="C")
    return csr_array(entries, shape=(len(targets), unknown.sum())), values


def from_row(restrictions: Iterable[Restriction], first: int) -> tuple[Restriction, ...]:
    """Those that need no earlier row, for a table that starts at this one."""
    return tuple(
        own._replace(first=own.first - first) for own in restrictions if own.first >= first
    )
