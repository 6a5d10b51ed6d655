"""Each row's mean, given the rows before it."""

import numpy as np

from sktensorvar._data.aggregates import hide, require_published
from sktensorvar._data.exog import NEEDS_VALUES
from sktensorvar._data.sample import Sample
from sktensorvar._data.table import Table
from sktensorvar._estimators.fitted import Fit
from sktensorvar._lags import stack_lags
from sktensorvar._typing import Array

# In new rows, an error of over the first number of standard deviations counts as the second.
_OUTLYING, _PASSED_ON = 5.0, 3.0


def means_of_lag_matrix(fit: Fit, X: Table) -> Array:
    sample, (coef, intercept, exog_coef) = fit.sample, fit.estimates.mean_coefficients
    lags = X.values[:, : coef.shape[1]]
    if np.array_equal(lags, sample.lag_matrix, equal_nan=True):
        lags = fit.estimates.cleaned.lag_matrix
    exog = X.values[:, np.add(sample.layout.exog, X.width - sample.layout.width).astype(int)]
    return lags @ coef.T + intercept + exog @ exog_coef.T


def means_of_series(fit: Fit, X: Table, start: int | None = None) -> Array:
    """NaN for rows that have fewer than P before them. `start` is the position of the first."""
    sample, (coef, intercept, exog_coef) = fit.sample, fit.estimates.mean_coefficients
    series, exog = sample.layout.split(X)
    start = first_position(sample, series) if start is None else start
    known, n_lags = fit.estimates.cleaned.series, sample.n_lags
    unknown = np.full((n_lags, series.width), np.nan)
    before = np.vstack([unknown, known[: max(start, 0)]])[-n_lags:]
    require_published(series, sample.aggregates if start >= 0 else (), start)
    table = np.vstack([before, hide(series.values, sample.aggregates)])
    is_new = np.ones(series.values.shape, bool)
    if start >= 0:
        own = known[start : start + len(series)]
        overlap = table[n_lags : n_lags + len(own)]
        same = np.isnan(overlap) | (overlap == sample.series[start : start + len(series)])
        np.copyto(overlap, own, where=same)
        is_new[: len(own)] = ~same

    inputs = intercept + exog.values @ exog_coef.T
    sizes = _error_sizes(fit)
    doubtful = np.isnan(table[n_lags:]) | (is_new & np.isfinite(sizes))
    for row in np.flatnonzero(doubtful.any(axis=1)):
        mean = coef @ table[row : row + n_lags][::-1].ravel() + inputs[row]
        values = table[row + n_lags]
        far = is_new[row] & (np.abs(values - mean) > _OUTLYING * sizes)
        values[far] = mean[far] + _PASSED_ON * np.copysign(sizes, values - mean)[far]
        values[:] = _filled_row(fit, values, mean)
    lags = stack_lags(table, n_lags)[:-1]
    reached = ~np.isnan(lags).any(axis=1)
    exog.with_values(np.where(np.c_[reached], exog.values, 0)).require_complete(NEEDS_VALUES)
    return lags @ coef.T + inputs


def first_position(sample: Sample, series: Table) -> int:
    start = sample.labels.first_position(series, sample.series)
    if start > len(sample.series):
        raise sample.labels.misplaced(series, len(sample.series))
    return start


def _error_sizes(fit: Fit) -> Array:
    """The standard deviations by which outliers are told: infinite if the model has none."""
    typical = fit.outlier_scales
    if typical is None:
        return np.full(fit.draws.n_series, np.inf)
    latest = np.linalg.norm(np.linalg.inv(fit.estimates.mean_whitening), axis=1)
    return fit.scaling.scale * np.maximum(latest, typical)


def _filled_row(fit: Fit, row: Array, mean: Array) -> Array:
    """A new row's gaps get their means given the rest of it, at the mean parameters."""
    gaps, scale = np.isnan(row), fit.scaling.scale
    whitening = fit.estimates.mean_whitening
    shocks = whitening[:, ~gaps] @ ((row - mean) / scale)[~gaps]
    filled = row.copy()
    filled[gaps] = mean[gaps] - scale[gaps] * (np.linalg.pinv(whitening[:, gaps]) @ shocks)
    return filled
