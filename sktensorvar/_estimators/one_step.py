"""Each row's mean, given the rows before it."""

import numpy as np

from sktensorvar._data.exog import NEEDS_VALUES
from sktensorvar._data.table import Table
from sktensorvar._estimators.fitted import Fit
from sktensorvar._lags import stack_lags
from sktensorvar._typing import Array


def means_of_lag_matrix(fit: Fit, X: Table) -> Array:
    sample, (coef, intercept, exog_coef) = fit.sample, fit.posterior._mean_coefficients
    lags, width = X.values[:, : coef.shape[1]], coef.shape[1]
    if np.array_equal(lags, sample.lag_matrix, equal_nan=True):
        lags = fit.posterior._completed.lag_matrix
    X.with_values(np.hstack([lags, X.values[:, width:]])).require_complete(
        "To predict past missing values, fit the model on the series and not on their lag matrix."
    )
    exog = X.values[:, np.add(sample.layout.exog, X.width - sample.layout.width).astype(int)]
    return lags @ coef.T + intercept + exog @ exog_coef.T


def means_of_series(fit: Fit, X: Table) -> Array:
    """NaN for rows that have fewer than P before them."""
    sample, (coef, intercept, exog_coef) = fit.sample, fit.posterior._mean_coefficients
    series, exog = sample.layout.split(X)
    start, n_lags = _first_position(fit, series), sample.n_lags
    known = fit.posterior._completed.series
    unknown = np.full((n_lags, series.width), np.nan)
    before = np.vstack([unknown, known[: max(start, 0)]])[-n_lags:]
    table = np.vstack([before, series.values])
    if start >= 0:
        own = known[start : start + len(series)]
        overlap = table[n_lags : n_lags + len(own)]
        np.copyto(overlap, own, where=np.isnan(overlap))

    inputs = intercept + exog.values @ exog_coef.T
    for row in np.flatnonzero(np.isnan(table[n_lags:]).any(axis=1)):
        mean = coef @ table[row : row + n_lags][::-1].ravel() + inputs[row]
        table[row + n_lags] = _filled_row(fit, table[row + n_lags], mean)
    lags = stack_lags(table, n_lags)[:-1]
    reached = ~np.isnan(lags).any(axis=1)
    exog.with_values(np.where(np.c_[reached], exog.values, 0)).require_complete(NEEDS_VALUES)
    return lags @ coef.T + inputs


def _first_position(fit: Fit, series: Table) -> int:
    sample = fit.sample
    start = sample.labels.first_position(series)
    if start is None:
        is_fitted = np.array_equal(series.values, sample.series, equal_nan=True)
        return 0 if is_fitted else len(sample.series)
    if start > len(sample.series):
        raise sample.labels.misplaced(series, len(sample.series))
    return start


def _filled_row(fit: Fit, row: Array, mean: Array) -> Array:
    """A new row's gaps get their means given the rest of it, at the mean parameters."""
    gaps, scale = np.isnan(row), fit.scaling.scale
    whitening = fit.posterior._mean_whitening
    shocks = whitening[:, ~gaps] @ ((row - mean) / scale)[~gaps]
    filled = row.copy()
    filled[gaps] = mean[gaps] - scale[gaps] * (np.linalg.pinv(whitening[:, gaps]) @ shocks)
    return filled
