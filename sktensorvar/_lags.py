"""Building lag matrices, and the small least-squares calculations that several layers share."""

from collections.abc import Sequence

import numpy as np

from sktensorvar._typing import Array


def stack_lags(series: Array, lags: int) -> Array:
    """Return the lag matrix, with rows (y_{t−1}, …, y_{t−P}) for t from P to one past the data.

    Leading axes, such as draws, are kept.
    """
    stop = series.shape[-2] + 1
    parts = [series[..., lags - lag : stop - lag, :] for lag in range(1, lags + 1)]
    return np.concatenate(parts, axis=-1)


def lag_names(series: Sequence[object], lags: int) -> list[str]:
    """Return the names of a lag matrix's columns, such as "gdp_lag1", in `stack_lags` order."""
    return [f"{name}_lag{lag}" for lag in range(1, lags + 1) for name in series]


def unstack_lags(lag_matrix: Array, targets: Array) -> Array:
    """Rebuild the series from a lag matrix: the P presample rows, and then the targets."""
    return np.vstack([lag_matrix[0].reshape(-1, targets.shape[1])[::-1], targets])


def persistence(series: Array, lag: int = 1) -> Array:
    """Return the OLS slope of each series on its own value `lag` rows earlier.

    Pairs with a missing value are skipped. The slope is 0 if it cannot be estimated.
    """
    slopes = np.zeros(series.shape[1])
    for k, column in enumerate(series.T):
        pairs = np.array([column[:-lag], column[lag:]])
        pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
        if pairs.shape[1] > 2 and np.ptp(pairs[0]) > 0:
            pairs /= np.abs(pairs).max()
            last, now = pairs - pairs.mean(axis=1, keepdims=True)
            slopes[k] = last @ now / (last @ last)
    return slopes


def unexplained_shares(columns: Array) -> Array:
    """Return the share of each column's variance that the columns before it leave unexplained.

    All shares are one if there are too few complete rows, or a column is constant.
    """
    complete = columns[~np.isnan(columns).any(axis=1)]
    if len(complete) <= complete.shape[1] or not np.ptp(complete, axis=0).all():
        return np.ones(complete.shape[1])
    complete = complete / np.abs(complete).max(axis=0)
    standardised = (complete - complete.mean(axis=0)) / complete.std(axis=0)
    return np.diag(np.linalg.qr(standardised, mode="r")) ** 2 / len(complete)


def explained_by(exog: Array, values: Array) -> Array:
    """Return the OLS coefficients of `values` on standardised, possibly collinear regressors."""
    # A constant regressor is only rounding error once it is centred, so it is set to zero.
    return np.linalg.lstsq(exog * (np.abs(exog).max(axis=0) > 1e-9), values, rcond=1e-8)[0]
