"""Hypothesis tests of forecast accuracy, bias and efficiency.

The inputs have one row for each of a set of evenly spaced origins, with NaN where an origin has no
forecast. A forecast shares shocks with the next `overlap` − 1, so the tests allow for
autocorrelation of the errors up to that lag.
"""

import numpy as np
from scipy import stats

from sktensorvar._typing import Array


def diebold_mariano(differences: Array, overlap: int) -> tuple[float, float]:
    """Return the Diebold-Mariano statistic and two-sided p-value for a mean difference of zero.

    The statistic has the small-sample correction of Harvey, Leybourne and Newbold (1997). Both
    values are NaN if there are too few observations.
    """
    known = differences[~np.isnan(differences)]
    if (n := len(known)) <= overlap or not np.isfinite(known).all() or not np.ptp(known):
        return np.nan, np.nan
    variance = (
        _long_run_sums(np.nan_to_num(differences - known.mean())[:, None], overlap).item() / n
    )
    statistic = float(known.mean() * np.sqrt(_correction(n, overlap) * n / variance))
    return statistic, float(2 * stats.t.sf(abs(statistic), n - 1))


def clark_west(actual: Array, large: Array, small: Array, overlap: int) -> tuple[float, ...]:
    """Return Clark and West's mean adjusted gain in squared error, its statistic and p-value.

    The arrays have shape (origins, series). The test is one-sided, with the alternative that the
    `large` model forecasts better than the `small` one that it nests.
    """
    gains = 2 * (actual - small) * (large - small)
    known = ~np.isnan(gains)
    means = np.nansum(gains, axis=1) / np.where(known.any(axis=1), known.sum(axis=1), np.nan)
    statistic, both = diebold_mariano(means, overlap)
    return float(np.nanmean(means)), statistic, both / 2 if statistic > 0 else 1 - both / 2


def mincer_zarnowitz(actual: Array, forecast: Array, overlap: int) -> tuple[float, ...]:
    """Regress outcomes on forecasts, and return the intercept, slope, F statistic and p-value.

    The null hypothesis is an intercept of 0 and a slope of 1. Forecasts from `overlap` consecutive
    origins share shocks, so they count as one observation in the degrees of freedom. The test would
    otherwise reject far too often in short samples.
    """
    known = ~np.isnan(actual + forecast)
    if (n := int(known.sum())) <= 2 * overlap + 1 or not np.ptp(forecast[known]):
        return (np.nan,) * 4
    centre, spread = forecast[known].mean(), forecast[known].std()
    regressors = np.column_stack([np.ones(len(known)), (forecast - centre) / spread])
    moments = np.nan_to_num((actual - forecast)[:, None] * regressors)
    sums = moments.sum(axis=0)
    slope = 1 + sums[1] / (n * spread)
    precision = np.linalg.pinv(_long_run_sums(moments - known[:, None] * sums / n, overlap))
    statistic = float(sums @ precision @ sums) * _correction(n, overlap) / 2
    return (
        actual[known].mean() - slope * centre,
        slope,
        statistic,
        float(stats.f.sf(statistic, 2, n / overlap - 2)),
    )


def _long_run_sums(moments: Array, overlap: int) -> Array:
    """Return the covariance matrix of the column sums of `moments`, allowing for autocorrelation.

    Rows that are `overlap` or more apart are taken to be uncorrelated.
    """
    products = np.array([moments[lag:].T @ moments[: len(moments) - lag] for lag in range(overlap)])
    products[1:] += products[1:].swapaxes(1, 2).copy()
    sums: Array = products.sum(axis=0)
    if np.linalg.eigvalsh(sums)[0] > 0:
        return sums
    # Bartlett's weights cannot give a negative variance, as equal ones can in a short sample.
    return np.tensordot(1 - np.arange(overlap) / overlap, products, 1)


def _correction(n: int, overlap: int) -> float:
    return (n + 1 - 2 * overlap + overlap * (overlap - 1) / n) / n
