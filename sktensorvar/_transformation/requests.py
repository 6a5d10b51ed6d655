"""The history and constraints of a forecast, taken from levels to the undifferenced series."""

from dataclasses import replace

import numpy as np

from sktensorvar._constraints import Constraint, Constraints, MeanOfLevels
from sktensorvar._data.bounds import require_within
from sktensorvar._data.codes import require_defined
from sktensorvar._data.request import Request
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array


def undifferenced_request(transformation: Transformation, request: Request) -> Request:
    """It has no limits, except those that a mean must allow for."""
    observed = np.vstack([transformation.levels.values, request.history])
    cells, stds = request.constraints.cells(request.shape)
    table = transformation.labelled("the history and conditions", np.vstack([observed, cells]))
    require_defined(table, transformation.codes)
    transformation.require_recent_levels(observed)
    future = replace(table.take(slice(len(observed), None)), name="conditions")
    require_within(future, transformation.bounds)

    values = transformation.undifferenced(table.values)
    n_fitted = len(transformation.levels)
    loose = np.isnan(values) & ~np.isnan(table.values)
    loose[: len(observed)] = False
    if loose.any():
        column, row = table.first_cell(loose)
        raise ValueError(
            f"{column} is fixed at {row}, and not in the period before. Under code 7, fix a level "
            "in every period up to the last that you fix."
        )
    for k in np.flatnonzero(transformation.compounded & stds.any(axis=0)).tolist():
        raise ValueError(
            f"{transformation.levels.column_name(k)} has code 7, which allows no conditions_std. "
            "Use code 5."
        )
    # The standard deviation of a log is a share of the level.
    stds /= np.where(transformation.logged, np.nan_to_num(cells, nan=1), 1)
    # Bounds hold for the missing values of the past, and not for its known ones.
    past = np.where(np.isnan(observed), transformation.bounds[:, None], [[[-np.inf]], [[np.inf]]])
    limits = np.hstack([past, request.constraints.limits(request.shape)])
    sums = [_sum(transformation, rule, limits, len(observed)) for rule in request.constraints.sums]
    return replace(
        request,
        history=values[n_fitted : len(observed)],
        exog=transformation.later_exog(request.exog),
        constraints=Constraints.of_cells(values[len(observed) :], stds).joined(sums),
    )


def _sum(
    transformation: Transformation, rule: Constraint, limits: Array, n_observed: int
) -> Constraint:
    """`limits` (2, rows, N) starts with the first fitted row."""
    k, rows, total = int(rule.series[0]), rule.rows + n_observed, rule.weights.sum()
    terms = transformation.seasons.at(limits.shape[1])[rows, rule.series]
    logged, limits = bool(transformation.logged[rule.series].any()), limits[:, rows, rule.series]
    if transformation.compounded[rule.series].any():
        raise ValueError(
            f"conditions fixes the mean of {rule.label}, which code 7 does not allow. Fix each "
            "period, or use code 5."
        )
    if not logged and np.isinf(limits).all():
        return rule._replace(value=rule.value - float(rule.weights @ terms))
    if (rule.series != k).any():
        raise ValueError(f"{rule.label} spans several series, so none may be logged or bounded.")
    mean = rule.value / total
    shown = transformation.levels.part(slice(1), [k]).with_values(np.array([[mean]]))
    require_within(replace(shown, name="conditions"), transformation.bounds[:, [k]], rule.label)
    if logged and mean > 0:
        # The linear form takes the log of a mean for the mean of the logs.
        rule = rule._replace(value=total * np.log(mean), std=rule.std / mean)
    exact = MeanOfLevels(mean, logged, limits, terms)
    return rule._replace(value=rule.value - float(rule.weights @ terms), in_levels=exact)
