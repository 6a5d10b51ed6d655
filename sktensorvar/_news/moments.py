"""The means and covariances of weighted sums of data values, such as a quarter's average.

Some of the values are not yet known, so each sum is a forecast from one vintage of the data.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sktensorvar._constraints import Constraints
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.fitted import FittedModel, FittedVAR
from sktensorvar._model.new_rows import NewRows, expected, expected_if_ordinary, regress
from sktensorvar._model.process import VARProcess
from sktensorvar._posterior.draws import Draws, expected_log_variances
from sktensorvar._typing import Array, Mask

# Each draw gives exact moments, so few are needed. Fewer still are enough when they only split up a
# change between two forecasts that were made with all draws.
DRAWS, DRAWS_FOR_MOVES = 500, 100
_SEED_KEY = 0, 7


class Extremes(NamedTuple):
    """The jumps and the rise in volatility that one VAR infers from J newly released values.

    `effects` (J, rows, N) is what each value's jump or outlier adds to the stationary series.
    `rises` (rows, N) is how much all the values together raise the shocks' log variances.
    """

    effects: Array
    rises: Array


def extremes(
    model: FittedModel, fit: FittedVAR, vintage: Array, fresh: Mask, first: int
) -> Extremes:
    """Return the jumps and the rise in volatility that the VAR `fit` infers from new releases.

    `fresh` marks the newly released values in the table `vintage`. The arrays returned cover that
    table's rows from `first` − 1 on.
    """
    shape, n_fitted = fresh[first - 1 :].shape, len(model.sample.series)
    result = Extremes(np.zeros((fresh.sum(), *shape)), np.zeros(shape))
    if not fresh.any():
        return result
    start, last = np.flatnonzero(fresh.any(axis=1))[[0, -1]]
    n_back = fit.rows_to_revisit(vintage[n_fitted:, model.sample.layout.series], Constraints())
    window = slice(max(first, min(start, n_fitted - n_back)), last + 1)
    average, rows = _before(model, fit, fit.estimates.mean_draw, vintage, window)
    if expected_if_ordinary(average, rows) is not None:
        return result
    draws, skipped = fit.draws.thinned(DRAWS), start - window.start
    states = fit.states(model.transformation, draws, n_fitted - window.start)
    process = replace(average, draws=draws, volatility=draws.volatility(), states=states)
    found = expected(process, rows, Stream(fit.seeds(*_SEED_KEY)))
    usual = expected_log_variances(process.volatility, len(rows)).mean(axis=0)
    result.rises[start + 1 - first : last + 2 - first] = (found.log_variances - usual)[skipped:]
    if (irregular := process.irregular) is None:
        return result
    for effect, (row, k) in zip(result.effects, np.argwhere(fresh), strict=True):
        place, later = row - window.start, effect[row + 1 - first :]
        cell = k, fresh[row], np.isnan(rows.values[place]), len(later)
        later[:] = irregular.effect_of_cell(found.innovations[:, place], *cell)
        if row < n_fitted:
            fitted = fit.estimates.means["innovations"][:, row - n_fitted]
            later -= irregular.effect_of_cell(fitted, *cell)
        later *= fit.scaling.scale
    return result


def moments(
    model: FittedModel, vintage: Array, first: int, weights: Array, rises: Array, n_draws: int
) -> tuple[Array, Array]:
    """Return the predictive means (J,) and covariance (J, J) of J weighted sums of data values.

    The table `vintage` holds the data, and its missing values from row `first` on are uncertain.
    `weights` (J, rows, N) starts at row `first` − 1, and applies to the undifferenced series.
    `rises` is added to the shocks' log variances, and has an array for each VAR in the model.
    """
    parts = [
        (share, *_of_member(model, fit, vintage, first, weights, rise, n_draws))
        for (fit, share), rise in zip(model.weighted_members, rises, strict=True)
    ]
    mean = np.sum([share * means.mean(axis=0) for share, means, _ in parts], axis=0)
    spreads = [
        share * (within + (means - mean).T @ (means - mean)) / len(means)
        for share, means, within in parts
    ]
    return mean, np.sum(spreads, axis=0)


def _of_member(
    model: FittedModel,
    fit: FittedVAR,
    vintage: Array,
    first: int,
    weights: Array,
    rise: Array,
    n_draws: int,
) -> tuple[Array, Array]:
    """Do the work of `moments` for `fit`, one of the VARs that the model pools.

    Return each draw's means (D, J) of the J weighted sums, and the total of the draws' covariances.
    """
    draws = fit.draws.thinned(n_draws)
    process, rows = _before(model, fit, draws, vintage, slice(first, len(vintage)))
    n_past, units = len(model.sample.series) - first, fit.units(model.transformation)
    irregular = np.pad(fit.estimates.irregular / units.scale, [(0, len(rows) - n_past), (0, 0)])
    if (part := fit.irregular_part(fit.estimates.mean_draw)) is not None:
        irregular[len(fit.sample.table) :] = part.still_to_come(len(rows) - n_past)[0]
    # The fitted rows have their mean log variances, and later ones each draw's expected ones.
    past = np.tile(fit.estimates.log_variance[-n_past:], (len(process), 1, 1))
    future = expected_log_variances(process.volatility, len(rows) - n_past)
    variances = np.exp(np.concatenate([past, future], axis=1) + rise[1:])
    sums = weights[:, 1:] * units.scale
    tables, within = regress(process, rows, irregular[None], variances, sums)
    values = units.to_user(tables[:, -len(rows) - 1 :])
    return np.tensordot(values, weights, ((1, 2), (1, 2))), within


def _before(
    model: FittedModel, fit: FittedVAR, draws: Draws, vintage: Array, window: slice
) -> tuple[VARProcess, NewRows]:
    """Return the VAR's state just before the rows `vintage[window]`, and the data in those rows."""
    transformation, layout = model.transformation, model.sample.layout
    values = transformation.undifferenced(vintage[:, layout.series])
    n_fitted, exog = len(transformation.levels), transformation.exog(vintage[:, layout.exog])
    process = fit.process(transformation, draws, n_fitted - window.start, values=values[:n_fitted])
    return process, fit.new_rows(transformation, values[: window.stop], exog[window])
