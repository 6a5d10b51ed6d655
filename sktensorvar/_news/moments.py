"""What a fitted model makes of a vintage: the means and covariances of sums of its cells."""

from dataclasses import replace

import numpy as np

from sktensorvar._constraints import Constraints
from sktensorvar._kernels.streams import Stream
from sktensorvar._memories import remember
from sktensorvar._model.fitted import FittedModel, FittedVAR
from sktensorvar._model.new_rows import NewRows, expected, expected_if_ordinary, regress
from sktensorvar._model.process import VARProcess
from sktensorvar._posterior.draws import Draws, expected_log_variances
from sktensorvar._typing import Array, Mask

# Each draw gives exact moments, so few are enough.
_DRAWS = 500
_SEED_KEY = 0, 7


def extremes(model: FittedModel, fit: FittedVAR, vintage: Array, fresh: Mask, first: int) -> Array:
    """(2, rows, N): the outliers of `fresh` values, and by how much they raise log variances.

    Their rows are taken in as `history` would be, from row `first` on at the earliest.
    """
    found, n_fitted = np.zeros((2, *fresh.shape)), len(model.sample.series)
    if not fresh.any():
        return found
    start, last = np.flatnonzero(fresh.any(axis=1))[[0, -1]]
    n_back = fit.rows_to_revisit(vintage[n_fitted:, model.sample.layout.series], Constraints())
    window = slice(max(first, min(start, n_fitted - n_back)), last + 1)
    average, rows = _before(model, fit, fit.estimates.mean_draw, vintage, window)
    if expected_if_ordinary(average, rows) is None:
        draws = _some_draws(fit)
        excess = None if average.excess is None else draws.last_excess()
        process = replace(average, draws=draws, volatility=draws.volatility(), excess=excess)
        _, outliers, log_variances = expected(process, rows, Stream(fit.seeds(*_SEED_KEY)))
        usual = expected_log_variances(process.volatility, len(rows)).mean(axis=0)
        found[:, window] = fit.scaling.scale * outliers * fresh[window], log_variances - usual
        found[:, :start] = 0
    return found


def remembered(model: FittedModel, cells: Mask, weights: Array) -> Array:
    """(J, cells): what an outlier of one in each of `cells` adds to the sums through memories.

    `cells` is (rows, N), and `weights` (J, rows, N) has the same rows.
    """
    total, (rows, series) = np.zeros((len(weights), cells.sum())), np.nonzero(cells)
    for fit, share in model.weighted_members:
        draw, scale = fit.estimates.mean_draw, fit.units(model.transformation).scale
        jumps = np.zeros((len(rows), *cells.shape))
        jumps[range(len(rows)), rows, series] = 1 / scale[series]
        table = draw.recall(remember(jumps, draw.decays)[:, :-1]).transpose(1, 2, 0)[None].copy()
        replace(VARProcess.of(draw), orders=model.transformation.orders).pass_through_lags(table)
        total += share * np.tensordot(weights * scale, table[0])
    return total


def moments(
    model: FittedModel, vintage: Array, first: int, weights: Array, rises: Array
) -> tuple[Array, Array]:
    """Of sums of the undifferenced series, with `weights` (J, rows, N) from row `first` − 1 on.

    Rows from `first` on are worked out anew, with each member's `rises` of the log variances.
    """
    parts = [
        (share, *_of_member(model, fit, vintage, first, weights, rise))
        for (fit, share), rise in zip(model.weighted_members, rises, strict=True)
    ]
    mean = np.sum([share * means.mean(axis=0) for share, means, _ in parts], axis=0)
    spreads = [
        share * (within + (means - mean).T @ (means - mean)) / len(means)
        for share, means, within in parts
    ]
    return mean, np.sum(spreads, axis=0)


def _of_member(
    model: FittedModel, fit: FittedVAR, vintage: Array, first: int, weights: Array, rise: Array
) -> tuple[Array, Array]:
    """Each draw's means, and the sum of their covariances."""
    process, rows = _before(model, fit, _some_draws(fit), vintage, slice(first, len(vintage)))
    n_past, units = len(model.sample.series) - first, fit.units(model.transformation)
    outliers = np.pad(fit.estimates.outliers / units.scale, [(0, len(rows) - n_past), (0, 0)])
    # The fitted rows have their mean log variances, and later ones each draw's expected ones.
    past = np.tile(fit.estimates.log_variance[-n_past:], (len(process), 1, 1))
    future = expected_log_variances(process.volatility, len(rows) - n_past)
    variances = np.exp(np.concatenate([past, future], axis=1) + rise[first:])
    tables, within = regress(process, rows, outliers[None], variances, weights[:, 1:] * units.scale)
    values = units.to_user(tables[:, -len(rows) - 1 :])
    return np.tensordot(values, weights, ((1, 2), (1, 2))), within


def _before(
    model: FittedModel, fit: FittedVAR, draws: Draws, vintage: Array, window: slice
) -> tuple[VARProcess, NewRows]:
    """The process before a window of the vintage, and the rows of that window."""
    transformation, layout = model.transformation, model.sample.layout
    values = transformation.undifferenced(vintage[:, layout.series])
    n_fitted, exog = len(transformation.levels), transformation.exog(vintage[:, layout.exog])
    process = fit.process(transformation, draws, n_fitted - window.start, values=values[:n_fitted])
    return process, fit.new_rows(transformation, values[: window.stop], exog[window])


def _some_draws(fit: FittedVAR) -> Draws:
    return fit.draws.part(np.unique(np.linspace(0, len(fit.draws) - 1, _DRAWS).astype(np.intp)))
