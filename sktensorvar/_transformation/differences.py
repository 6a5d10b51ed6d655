"""What known values of a series say of its differences, and those of the values in between."""

from collections.abc import Iterator

import numpy as np

from sktensorvar._constraints import Constraint
from sktensorvar._data.aggregates import Aggregate
from sktensorvar._typing import Array

# A sum over more rows says next to nothing of the parameters, and would widen the sampler's band.
_LONGEST = 36


def across_gaps(column: Array, series: int, order: int) -> Iterator[Constraint]:
    """What a column's known values say of its differences of that `order`, where some are missing.

    Any `order` + 1 known values have one combination that is blind to lower polynomials.
    """
    known = np.flatnonzero(~np.isnan(column))
    spans = known[order:] - known[: max(len(known) - order, 0)]
    for start in np.flatnonzero((spans > order) & (spans <= _LONGEST)):
        rows = known[start : start + order + 1]
        factors = 1 / np.prod(rows[:, None] - rows + np.eye(order + 1), axis=1)
        weights = np.zeros(rows[-1] - rows[0] + 1)
        weights[rows - rows[0]] = factors
        weights = _on_differences(weights, order)[order:]
        yield Constraint.on_series(series, rows[0] + order, weights, float(factors @ column[rows]))


def as_sum_of_differences(
    weights: Array, last: int, column: Array, order: int, published: Aggregate
) -> Constraint:
    """What says that `weights` times a series' rows up to `last` is zero, in its differences.

    Differences leave a polynomial open, which the nearest earlier values of `column` pin down.
    """
    rows = np.arange(len(column))

    def placed(weights: Array, last: int) -> Array:
        return np.pad(weights, (last + 1 - len(weights), len(rows) - last - 1))

    known = np.flatnonzero(~np.isnan(column) & (rows >= len(published.weights) - 1))
    anchors = known[np.argsort(np.where(known <= last, last - known, len(rows) + known))[:order]]
    parts = np.reshape([placed(published.weights, row) for row in anchors], (order, len(rows)))
    total, powers = placed(weights, last), np.vander(rows - last, order)
    factors = np.linalg.solve((parts @ powers).T, total @ powers)
    total = _on_differences(total - factors @ parts, order)
    used, constant = np.abs(total) >= 1e-9, float(factors @ (column[anchors] - published.offset))
    return Constraint(rows[used], np.full(used.sum(), published.series), total[used], -constant)


def bridge(column: Array, differences: Array, order: int, n_rows: int) -> Array:
    """(D, n_rows): the last rows of a column, with its gaps filled from draws of its differences.

    `differences` (D, rows) ends where the column does. At a ragged end they are simply added up. In
    a hole they may not quite reach the next known value, and the miss is spread evenly.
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


def _on_differences(weights: Array, order: int) -> Array:
    """Summation by parts, for weights that are blind to lower polynomials."""
    for _ in range(order):
        weights = np.cumsum(weights[::-1])[::-1]
    return weights
