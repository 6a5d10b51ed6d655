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
    """Return the mean square of `errors`, with the squares capped at their 95th percentile.

    In a short sample the cap is lower, so that it still holds the two or three largest.
    """
    squares = errors**2
    cut = np.minimum(
        squares, np.quantile(squares, np.clip(1 - 3 / len(squares), 0.75, 0.95))
    ).mean()
    return float(max(cut, 1e-4 * squares.mean()))


def rounding_variance(series: Array) -> float:
    """Return the variance of a series' rounding error, judged from repeated values or changes.

    A model that fits repeated values exactly has shocks of zero and an unbounded likelihood,
    although the data say only that the shocks were too small to survive rounding.
    """
    return max(_of_repeats(np.diff(series, order)) for order in range(3))


def _of_repeats(values: Array) -> float:
    """Estimate the variance of the rounding error in `values` from their most repeated value.

    If that value occurs n times, the rounding step is taken to be the distance that covers its n /
    2 nearest other values. This needs no regular grid, so it also works after logs.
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
    deviations = table - _moving_median(table)
    local = _SD_PER_MEDIAN * _moving_median(np.abs(deviations))
    # A series that mostly stands still has no local spread, and its moves are not outliers.
    overall = np.sqrt([robust_variance(column) for column in (table - np.median(table, 0)).T])
    return deviations, np.maximum(local, overall)


def _moving_median(table: Array) -> Array:
    # SciPy's filter is several times as fast on one column as on a table.
    return np.column_stack([median_filter(column, _WINDOW, mode="reflect") for column in table.T])


def suspect_moves(table: Array, n_lags: int, starts: Positions, noises: Array) -> Array:
    """Return each value's deviation from a moving median if it looks like a jump, and else zero.

    A deviation looks like a jump if it is many local standard deviations. In the first P rows,
    where the sampler cannot draw jumps, the standard deviations in `noises` (N,) are used if
    positive. Rows before a series' entry in `starts` are skipped.
    """
    found = np.zeros_like(table)
    for start in np.unique(starts):
        series = starts == start
        deviations, spreads = deviations_and_spreads(table[start:, series])
        np.copyto(spreads[: max(0, n_lags - start)], noises[series], where=noises[series] > 0)
        found[start:, series] = np.where(np.abs(deviations) > SUSPECT * spreads, deviations, 0)
    return found
