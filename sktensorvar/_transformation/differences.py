"""Gaps in differenced series: constraints from known levels, and levels from drawn differences."""

from collections.abc import Iterator

import numpy as np

from sktensorvar._constraints import Constraint
from sktensorvar._typing import Array, Positions

# A sum over more rows says little about the parameters, and would widen the sampler's band.
_LONGEST = 36


def across_gaps(column: Array, series: int, order: int) -> Iterator[Constraint]:
    """Yield the constraints that a column's known values put on its differences across gaps.

    Any `order` + 1 known values have one linear combination that cancels polynomials of lower
    degree, and so depends only on the differences of that `order`.
    """
    known = np.flatnonzero(~np.isnan(column))
    spans = known[order:] - known[: max(len(known) - order, 0)]
    for start in np.flatnonzero((spans > order) & (spans <= _LONGEST)):
        rows = known[start : start + order + 1]
        factors = 1 / np.prod(rows[:, None] - rows + np.eye(order + 1), axis=1)
        weights = np.zeros(rows[-1] - rows[0] + 1)
        weights[rows - rows[0]] = factors
        weights = on_differences(weights[:, None], np.array([order]))[order:, 0]
        yield Constraint.on_series(series, rows[0] + order, weights, float(factors @ column[rows]))


def on_differences(weights: Array, orders: Positions) -> Array:
    """Convert the `weights` (…, rows, N) of a sum of levels to weights on their differences.

    `orders` (N,) says how many times each series is differenced.
    """
    for order in range(orders.max()):
        weights = np.where(orders > order, np.flip(np.flip(weights, -2).cumsum(-2), -2), weights)
    return weights


def bridge(column: Array, differences: Array, order: int, n_rows: int) -> Array:
    """Return a column's last rows (D, n_rows), with gaps filled from draws of its differences.

    `differences` (D, rows) ends in the same row as the column. A gap at the end is filled by
    cumulating them. In an earlier gap, their sum may miss the next known value, so the mismatch is
    spread evenly over the gap.
    """
    count = min(len(column), differences.shape[1] + order)
    anchors = [
        first
        for first in range(len(column) - count, len(column) - n_rows + 1)
        if not np.isnan(column[first : first + order]).any()
    ]
    window = column[max(anchors, default=len(column) - count) :]
    operator, unknown = np.diff(np.eye(len(window)), order, axis=0), np.isnan(window)
    filled = np.tile(window, (len(differences), 1))
    targets = differences[:, -len(operator) :] - operator[:, ~unknown] @ window[~unknown]
    filled[:, unknown] = np.linalg.lstsq(operator[:, unknown], targets.T)[0].T
    return filled[:, -n_rows:]
