"""A table of series and its lags."""

from collections.abc import Sequence

import numpy as np

from sktensorvar._typing import Array


def stack_lags(series: Array, lags: int) -> Array:
    """Rows (y_{t−1}, …, y_{t−P}), for each t from P to one period after the series ends.

    Leading axes, such as draws, are kept.
    """
    stop = series.shape[-2] + 1
    parts = [series[..., lags - lag : stop - lag, :] for lag in range(1, lags + 1)]
    return np.concatenate(parts, axis=-1)


def lag_names(series: Sequence[object], lags: int) -> list[str]:
    """For the columns of `stack_lags`."""
    return [f"{name}_lag{lag}" for lag in range(1, lags + 1) for name in series]


def unstack_lags(lag_matrix: Array, targets: Array) -> Array:
    """The P rows before the targets, and then the targets."""
    return np.vstack([lag_matrix[0].reshape(-1, targets.shape[1])[::-1], targets])


def persistence(series: Array, lag: int = 1) -> Array:
    """The slope of each series on its earlier value, from the pairs that are known, or else 0."""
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
    """Of each column's variance, what the earlier ones leave. All ones if the rows are too few."""
    complete = columns[~np.isnan(columns).any(axis=1)]
    if len(complete) <= complete.shape[1] or not np.ptp(complete, axis=0).all():
        return np.ones(complete.shape[1])
    complete = complete / np.abs(complete).max(axis=0)
    standardised = (complete - complete.mean(axis=0)) / complete.std(axis=0)
    return np.diag(np.linalg.qr(standardised, mode="r")) ** 2 / len(complete)


def explained_by(exog: Array, values: Array) -> Array:
    """Least-squares coefficients on standardised regressors, of which some may be redundant."""
    # Centring leaves only its rounding of a constant regressor.
    return np.linalg.lstsq(exog * (np.abs(exog).max(axis=0) > 1e-9), values, rcond=1e-8)[0]
