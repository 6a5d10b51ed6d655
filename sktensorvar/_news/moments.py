"""Means and covariances of linear quantities, given the last rows of a vintage."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sktensorvar._data.aggregates import hide, restrictions_of
from sktensorvar._data.table import Table
from sktensorvar._forecasting.history import jumps
from sktensorvar._forecasting.unknowns import Unknowns
from sktensorvar._news.quantities import Linear
from sktensorvar._posterior.draws import Draws, expected_log_variances
from sktensorvar._restrictions import from_row, on_cells
from sktensorvar._threads import single_threaded_blas
from sktensorvar._typing import Array

# Each draw gives exact moments, so few are enough.
_DRAWS = 500


def moments(
    pool: Any, table: Table, first: int, quantities: Sequence[Linear]
) -> tuple[Array, Array]:
    """Over the models and draws of a fit. Rows of `table` from `first` on are worked out anew."""
    with single_threaded_blas():
        parts = [
            (weight, *_of_model(fit, len(pool.sample.series), table, first, quantities))
            for fit, weight in pool.parts
        ]
    mean = np.sum([weight * means.mean(axis=0) for weight, means, _ in parts], axis=0)
    spreads = [
        weight * (within + (means - mean).T @ (means - mean)) / len(means)
        for weight, means, within in parts
    ]
    return mean, np.sum(spreads, axis=0)


def _of_model(
    fit: Any, n_fitted: int, table: Table, first: int, quantities: Sequence[Linear]
) -> tuple[Array, Array]:
    """Each draw's means, and the sum of their covariances."""
    sample, scaling, n_lags = fit.sample, fit.scaling, fit.draws.n_lags
    series, exog = sample.layout.split(table)
    start, n_past = first - n_lags, n_fitted - first
    aggregates = [own.from_row(len(sample.series) - n_fitted) for own in sample.aggregates]
    rows = scaling.to_working(hide(series.values[start:], aggregates))
    unknown = np.isnan(rows) & (np.arange(len(rows)) >= n_lags)[:, None]
    chosen = np.unique(np.linspace(0, len(fit.draws) - 1, _DRAWS).astype(np.intp))
    drawn = fit.last_rows(n_past + n_lags, list(range(series.width)))[:, :n_lags]
    tables = np.tile(np.nan_to_num(rows), (len(chosen), 1, 1))
    np.copyto(tables[:, :n_lags], drawn[chosen % len(drawn)], where=np.isnan(rows[:n_lags]))

    sums = from_row([*series.restrictions, *restrictions_of(series.values, aggregates)], start)
    matrix, targets = on_cells(list(map(scaling.restriction_to_working, sums)), tables, unknown)
    weights = np.zeros((len(quantities), *rows.shape))
    for table_of_weights, own in zip(weights, quantities, strict=True):
        table_of_weights[:, own.series] = own.weights[start:]
    outliers = fit.estimates.outliers[-n_past - n_lags :] / scaling.scale
    outliers = np.pad(outliers, [(0, len(series) - n_fitted), (0, 0)])[None]
    regressors = fit.exog_scaling.to_working(exog.values[first:])
    unknowns, within = Unknowns(unknown[n_lags:], n_lags, matrix), np.zeros(1)
    of_cells = np.ascontiguousarray((weights * scaling.scale)[:, unknown])
    for part, batch in fit.draws.part(chosen).batches(n_lags * rows.size):
        coef = batch.coef()
        inputs = batch.inputs(regressors) + jumps(coef, outliers)
        variances = _variances(batch, fit.estimates.log_variance[-n_past:], len(series) - n_fitted)
        given = coef, batch.contemporaneous(), inputs, variances, targets[part]
        within = within + unknowns.regress(of_cells, tables[part], *given)
    means = np.tensordot(scaling.to_user(tables), weights, ((1, 2), (1, 2)))
    return means + [own.constant for own in quantities], within


def _variances(batch: Draws, fitted: Array, steps: int) -> Array:
    """At the mean log variances of the fitted rows, and then at each draw's expected ones."""
    future = expected_log_variances(batch.volatility_law(), steps)
    past = np.broadcast_to(fitted, (len(batch), *fitted.shape))
    return np.exp(np.concatenate([past, future], axis=1))
