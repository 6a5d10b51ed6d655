"""Handling missing values in a series that is modelled in differences."""

from collections.abc import Iterator

import numpy as np

from sktensorvar._constraints import Constraint
from sktensorvar._typing import Array, Positions

# A sum over more rows says little about the parameters, and would widen the sampler's band.
_LONGEST = 36


def across_gaps(column: Array, series: int, order: int) -> Iterator[Constraint]:
    """Yield the constraints that the values around each gap put on the differences inside it.

    First differences must sum to the change across the gap. For a higher `order`, a weighted sum of
    the differences is fixed by `order` + 1 known values.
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
    """Rewrite a weighted sum of levels as one of differences, and return the new weights.

    `weights` is (…, rows, N), and `orders` (N,) says how many times each series is differenced.
    """
    for order in range(orders.max()):
        weights = np.where(orders > order, np.flip(np.flip(weights, -2).cumsum(-2), -2), weights)
    return weights


def bridge(column: Array, differences: Array, order: int, n_rows: int) -> Array:
    """Fill a series' gaps by cumulating draws of its differences, and return its last `n_rows`.

    `differences` (D, rows) ends in the same row as the series, `column`. If the cumulated draws
    miss the known value after a gap, the mismatch is spread evenly over the gap.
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
