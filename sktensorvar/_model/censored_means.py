"""One-step means of the series that have floors or ceilings, by a Tobit filter of their shadows."""

import numpy as np
from scipy.special import erfcx, ndtr

from sktensorvar._model.fitted import FittedVAR
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array


def within_limits(
    fit: FittedVAR, transformation: Transformation, means: Array, values: Array
) -> Array:
    """Return each row's mean once limits have held it, given its mean without them, in `means`.

    `values` has the undifferenced series. A shadow's distance beyond its limit is taken as normal.
    After the last fitted row, it has the mean and variance of the fit's draws.
    """
    (sides, carry), limits = transformation.censoring(values, 0), transformation.limits
    if limits is None or sides is None or carry is None or np.isinf(limits.usual).all():
        return means
    scale, n_fitted = fit.scaling.scale, len(transformation.levels)
    variances = np.exp(fit.estimates.log_variance) @ fit.estimates.mean_draw.impact()[0].T ** 2
    rows = np.arange(len(values)) + len(variances) - n_fitted
    variances = scale**2 * variances[np.clip(rows, 0, len(variances) - 1)]
    last = scale * fit.draws.stored.get("last_excess", np.zeros((1, len(scale))))
    # The mean and the variance of what each row's shadow inherits from the row before.
    excess = np.zeros((2, len(values) + 1, len(scale)))
    for row, side in enumerate(sides):
        if row == n_fitted:
            excess[:, row] = carry * [last.mean(axis=0), last.var(axis=0)]
        excess[:, row + 1] = excess[:, row] * np.isnan(side)
        for k in np.flatnonzero(np.abs(side + 0 * means[row]) == 1).tolist():
            std = np.sqrt(variances[row, k] + excess[1, row, k])
            score = side[k] * (means[row, k] + excess[0, row, k] - values[row, k]) / std
            ratio = np.sqrt(2 / np.pi) / erfcx(-score / np.sqrt(2))
            moments = side[k] * std * (score + ratio), std**2 * (1 - ratio * (score + ratio))
            excess[:, row + 1, k] = carry[k] * np.array(moments)
    shadows, stds = means + excess[0, :-1], np.sqrt(variances + excess[1, :-1])
    ends = transformation.links.of(limits.usual)[:, None] - transformation.seasons.at(len(values))
    # As in a forecast, a series that rests near a limit of its kind rests where it is.
    signs = np.array([-1, 1])[:, None, None]
    rests = (sides[:-1] == signs) & np.isinf(transformation.bounds)[:, None]
    ends[:, 1:] = np.where(rests, values[:-1], ends[:, 1:])
    scores = np.maximum(signs * (shadows - ends) / stds, -40)
    beyond = stds * (scores * ndtr(scores) + np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi))
    return np.where(transformation.compounded, means, shadows - np.sum(signs * beyond, axis=0))
