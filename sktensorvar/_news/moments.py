"""Means and covariances of sums of a model's cells, given the last rows of a vintage."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktensorvar._constraints import Constraints
from sktensorvar._data.aggregates import hide, published_constraints
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.fitted import FittedModel, FittedVAR
from sktensorvar._model.new_rows import expected, expected_if_ordinary
from sktensorvar._model.process import VARProcess
from sktensorvar._model.unknowns import UnknownCells
from sktensorvar._posterior.draws import Draws, expected_log_variances
from sktensorvar._threads import single_threaded_blas
from sktensorvar._typing import Array, Mask

# Each draw gives exact moments, so few are enough.
_DRAWS = 500
_SEED_KEY = 0, 7


class Extremes(NamedTuple):
    """What one model makes of a vintage's new values, as tables with all its rows.

    `outliers` is in the units of the model's series. `rises` has how far the shocks' log variances
    are above those expected.
    """

    outliers: Array
    rises: Array


def extremes(model: FittedModel, fit: FittedVAR, vintage: Array, fresh: Mask) -> Extremes:
    """The rows from the first `fresh` value to the last are taken in, as `history` would be."""
    found = Extremes(np.zeros(fresh.shape), np.zeros(fresh.shape))
    if not fresh.any():
        return found
    (levels, exog), n_fitted = _split(model, vintage), len(model.sample.series)
    revised = model.transformation.levels.with_values(levels[:n_fitted])
    transformation = replace(model.transformation, levels=revised)
    first, last = np.flatnonzero(fresh.any(axis=1))[[0, -1]]
    n_back = max(n_fitted - first, fit.rows_to_revisit(levels[n_fitted:], Constraints()))
    n_back = min(n_back, len(fit.sample.exog) - 2)
    window = slice(n_fitted - n_back, last + 1)
    values = transformation.undifferenced(levels[: window.stop])
    rows = fit.new_rows(transformation, values, exog[window])
    with single_threaded_blas():
        average = fit.process(transformation, fit.estimates.mean_draw, n_back)
        if len(rows) and expected_if_ordinary(average, rows) is None:
            draws = _some_draws(fit)
            process = replace(average, draws=draws, volatility=draws.volatility())
            _, outliers, log_variances = expected(process, rows, Stream(fit.seeds(*_SEED_KEY)))
            found.outliers[window] = fit.scaling.scale * outliers * fresh[window]
            usual = expected_log_variances(process.volatility, len(rows)).mean(axis=0)
            found.rises[window] = log_variances - usual
            found.rises[:first] = 0
    return found


def moments(
    model: FittedModel, vintage: Array, first: int, sums: Constraints, rises: list[Array]
) -> tuple[Array, Array]:
    """Of what `sums` exceed their values by. Rows from `first` on are worked out anew."""
    with single_threaded_blas():
        parts = [
            (weight, *_of_member(model, fit, vintage, first, sums, rise))
            for (fit, weight), rise in zip(model.weighted_members, rises, strict=True)
        ]
    mean = np.sum([weight * means.mean(axis=0) for weight, means, _ in parts], axis=0)
    spreads = [
        weight * (within + (means - mean).T @ (means - mean)) / len(means)
        for weight, means, within in parts
    ]
    return mean - [rule.value for rule in sums], np.sum(spreads, axis=0)


def weights_of(sums: Constraints, shape: tuple[int, ...], start: int = 0) -> Array:
    """(sums, rows, N), for the rows from `start` on."""
    weights = np.zeros((len(sums), *shape))
    for table, rule in zip(weights, sums, strict=True):
        table[rule.rows - start, rule.series] = rule.weights
    return weights


def _split(model: FittedModel, vintage: Array) -> tuple[Array, Array]:
    layout = model.sample.layout
    return vintage[:, layout.series], model.transformation.exog(vintage[:, layout.exog])


def _some_draws(fit: FittedVAR) -> Draws:
    return fit.draws.part(np.unique(np.linspace(0, len(fit.draws) - 1, _DRAWS).astype(np.intp)))


def _of_member(
    model: FittedModel, fit: FittedVAR, vintage: Array, first: int, sums: Constraints, rise: Array
) -> tuple[Array, Array]:
    """Each draw's means, and the sum of their covariances."""
    (levels, exog), scaling, draws = _split(model, vintage), fit.scaling, _some_draws(fit)
    transformation, n_fitted, n_lags = model.transformation, len(model.sample.series), draws.n_lags
    series = transformation.stationary(levels)
    start, n_past, n_new = first - n_lags, n_fitted - first, len(series) - n_fitted
    aggregates = [
        slow.from_row(len(fit.sample.series) - n_fitted) for slow in fit.sample.aggregates
    ]
    rows = scaling.to_working(hide(series[start:], aggregates))
    unknown = np.isnan(rows) & (np.arange(len(rows)) >= n_lags)[:, None]
    drawn = fit.last_rows(draws, n_past + n_lags, list(range(draws.n_series)))[:, :n_lags]
    tables = np.tile(np.nan_to_num(rows), (len(draws), 1, 1))
    np.copyto(tables[:, :n_lags], drawn, where=np.isnan(rows[:n_lags]))

    known = transformation.across_gaps(levels).joined(published_constraints(series, aggregates))
    known = scaling.constraints_to_working(known.from_row(start))
    matrix, targets = known.on_unknowns(tables, unknown)
    weights = weights_of(sums, rows.shape, start)
    outliers = fit.estimates.outliers[-n_past - n_lags :] / scaling.scale
    outliers = np.pad(outliers, [(0, n_new), (0, 0)])[None]
    regressors = fit.exog_scaling.to_working(exog[first:])
    fitted = fit.estimates.log_variance[-n_past:]
    unknowns, within = UnknownCells(unknown[n_lags:], n_lags, matrix), np.zeros(1)
    of_cells = np.ascontiguousarray((weights * scaling.scale)[:, unknown])
    for part, batch in VARProcess.of(draws).batches(n_lags * rows.size):
        # The fitted rows have their mean log variances, and later ones each draw's expected ones.
        past = np.broadcast_to(fitted, (len(batch), *fitted.shape))
        usual = np.concatenate([past, expected_log_variances(batch.volatility, n_new)], axis=1)
        variances = np.exp(usual + rise[first:])
        state = tables[part], batch.inputs(regressors, outliers), variances, targets[part]
        within = within + unknowns.regress(of_cells, batch, *state)
    return np.tensordot(scaling.to_user(tables), weights, ((1, 2), (1, 2))), within
