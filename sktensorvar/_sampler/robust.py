"""What the data say of the size of their shocks, before any sampling."""

import numpy as np
from scipy.ndimage import median_filter

from sktensorvar._typing import Array

# A cell is suspect this many local standard deviations from the median of the rows around it.
SUSPECT, _WINDOW = 6.0, 41
_SD_PER_MEDIAN = 1.4826


def robust_variance(errors: Array) -> float:
    """The mean square, with the largest twentieth cut down to the rest unless that is all zero."""
    squares = errors**2
    cut = np.minimum(squares, np.quantile(squares, 0.95)).mean()
    return float(max(cut, 1e-4 * squares.mean()))


def rounding_variance(series: Array) -> float:
    """Of a series that repeats a value, a change or a change of that, as if it had been rounded.

    A mean that hits the repeated value has shocks of zero and an unbounded likelihood. The data
    say only that those shocks were too small to be recorded.
    """
    return max(_of_repeats(np.diff(series, order)) for order in range(3))


def _of_repeats(values: Array) -> float:
    """The step is the distance from the commonest value to the others nearest to it.

    It needs no grid, so it survives logs. The more repeats, the more neighbours count.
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
    """How far each cell of a complete table is from its neighbours, and how far is usual there."""
    deviations = table - median_filter(table, (_WINDOW, 1), mode="reflect")
    local = _SD_PER_MEDIAN * median_filter(np.abs(deviations), (_WINDOW, 1), mode="reflect")
    # A series that mostly stands still has no local spread, and its moves are no outliers.
    overall = np.sqrt([robust_variance(column) for column in (table - np.median(table, 0)).T])
    return deviations, np.maximum(local, overall)


def excesses(table: Array) -> Array:
    """The deviations of suspect cells, and zero elsewhere."""
    deviations, spreads = deviations_and_spreads(table)
    return np.where(np.abs(deviations) > SUSPECT * spreads, deviations, 0)
