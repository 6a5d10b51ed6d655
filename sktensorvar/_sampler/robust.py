"""Robust estimates of the size of each series' shocks, and the detection of large moves."""

import numpy as np
from scipy.ndimage import median_filter

from sktensorvar._typing import Array, Positions

# A move of this many standard deviations is a jump in the start values. The chain may revise that.
SUSPECT = 6.0
# The number of rows over which local medians and spreads are taken.
_WINDOW = 41
_SD_PER_MEDIAN = 1.4826


def robust_variance(errors: Array) -> float:
    """Return the mean square of `errors`, with the squares capped at their 95th percentile."""
    squares = errors**2
    cut = np.minimum(squares, np.quantile(squares, 0.95)).mean()
    return float(max(cut, 1e-4 * squares.mean()))


def rounding_variance(series: Array) -> float:
    """Return the variance of the rounding that repeated values or changes of a series imply.

    A mean that hits a repeated value has shocks of zero, and so an unbounded likelihood. The data
    say only that those shocks were too small to be recorded.
    """
    return max(_of_repeats(np.diff(series, order)) for order in range(3))


def _of_repeats(values: Array) -> float:
    """Return the rounding variance, with the step taken from the commonest value's neighbours.

    This needs no regular grid, so it also works after logs. The more often the value repeats, the
    further the neighbour that sets the step.
    """
    values = np.sort(values[~np.isnan(values)])
    if len(values) < 3:
        return 0.0
    # Loose enough for decimals that were stored in single precision.
    tolerance = 1e-5 * np.abs(values - np.median(values)).mean()
    groups = np.append(0, np.cumsum(np.diff(values) > tolerance))
    repeated = groups == np.bincount(groups).argmax()
    count, distances = repeated.sum(), np.sort(np.abs(values[~repeated] - values[repeated][0]))
    if count < 3 or not len(distances):
        return 0.0
    step = distances[min(count, len(distances)) // 2]
    return float((1 - 2 / count) * step**2 / 12)


def deviations_and_spreads(table: Array) -> tuple[Array, Array]:
    """Return each cell's deviation from a moving median, and the local standard deviation."""
    deviations = table - median_filter(table, (_WINDOW, 1), mode="reflect")
    local = _SD_PER_MEDIAN * median_filter(np.abs(deviations), (_WINDOW, 1), mode="reflect")
    # A series that mostly stands still has no local spread, and its moves are not outliers.
    overall = np.sqrt([robust_variance(column) for column in (table - np.median(table, 0)).T])
    return deviations, np.maximum(local, overall)


def suspect_moves(table: Array, n_lags: int, starts: Positions, noises: Array) -> Array:
    """Return the deviations of the cells of `table` (P + T, N) that look like jumps, or else zero.

    Only rows from each series' start on count. In the first P rows, a series that mostly stands
    still is judged by its `noises`, since no equation can take its moves for jumps there.
    """
    found = np.zeros_like(table)
    for start in np.unique(starts):
        series = starts == start
        deviations, spreads = deviations_and_spreads(table[start:, series])
        np.copyto(spreads[: max(0, n_lags - start)], noises[series], where=noises[series] > 0)
        found[start:, series] = np.where(np.abs(deviations) > SUSPECT * spreads, deviations, 0)
    return found
