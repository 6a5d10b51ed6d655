"""Putting a forecast's new data and conditions, given in levels, through the model's logs.

Seasonal terms are removed too, and some series become growth rates, but nothing is differenced.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sktensorvar._constraints import Constraint, Constraints, MeanOfLevels, SumOfLevels
from sktensorvar._scenarios.request import Request
from sktensorvar._tables.bounds import require_within
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array


def undifferenced_request(transformation: Transformation, request: Request) -> Request:
    """Return a forecast's inputs with its new data and conditions logged and seasonally adjusted.

    Each series is transformed as in the fit, but not differenced. Bounds on the forecast are
    dropped, since they are applied to levels.
    """
    observed = np.vstack([transformation.levels.values, request.history])
    cells, stds = request.constraints.cells(request.shape)
    closed = transformation.seasons.is_closed(len(observed) + len(cells))[len(observed) :]
    cells = np.where(closed & (cells == 0), np.nan, cells)
    usable = np.vstack([transformation.usable(observed), cells])
    table = transformation.labelled("the history and conditions", usable)
    transformation.require_defined(table)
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
    stds /= np.nan_to_num(transformation.links.slopes(cells), nan=1)
    sums, late = (
        undifferenced_sums(transformation, rules, values, len(observed))
        for rules in (request.constraints.sums, request.late)
    )
    return replace(
        request,
        history=values[n_fitted : len(observed)],
        exog=transformation.later_exog(request.exog),
        constraints=Constraints.of_cells(values[len(observed) :], stds).joined(sums),
        late=late,
    )


def undifferenced_sums(
    transformation: Transformation, rules: Constraints, values: Array, origin: int
) -> Constraints:
    """Restate constraints on sums of levels, `rules`, for the logged, seasonally adjusted series.

    `values` holds those series from the first fitted row on, and its row `origin` is the
    constraints' row 0. A sum of levels is not linear in logs, so it gets a linear approximation.
    """
    latest = pd.DataFrame(values).ffill().bfill().to_numpy()
    terms = transformation.seasons.at(len(values))
    return Constraints(_sum(transformation, rule, latest, terms, origin) for rule in rules)


def _sum(
    transformation: Transformation, rule: Constraint, latest: Array, terms: Array, origin: int
) -> Constraint:
    cells, links = (origin + rule.rows, rule.series), transformation.links[rule.series]
    logged, is_plain = links.logged, not links.bent.any()
    k, total, terms = rule.series[0], rule.weights.sum(), terms[cells]
    if transformation.compounded[rule.series].any():
        raise ValueError(
            f"conditions fixes the {'mean' if rule.is_mean else 'change'} of {rule.label}, which "
            f"code {transformation.codes[k]} does not allow. Fix each period, or use "
            "another code."
        )
    if rule.is_mean:
        mean = transformation.levels.part(slice(1), [k]).with_values(np.c_[rule.value / total])
        require_within(replace(mean, name="conditions"), transformation.bounds[:, [k]], rule.label)
    if rule.is_mean and logged.any() and is_plain:
        # The linear form approximates the log of a mean by the mean of the logs.
        exact = MeanOfLevels(rule.value / total, terms)
        size = exact.value if exact.value > 0 else 1
        rule = rule._replace(value=total * np.log(size), std=rule.std / size, in_levels=exact)
    elif logged.any():
        # The linear form is the tangent at the latest levels.
        logs = (latest[cells] + terms - np.log(transformation.counts[rule.series])) * logged
        if logged.all() and is_plain and not rule.value and (own := rule.weights > 0).any():
            # A ratio is linear in the logs only where it holds.
            sizes = rule.weights * np.exp(logs)
            logs[own] += np.log(-sizes[~own].sum() / sizes[own].sum())
        levels = links.levels(logs)
        slopes = rule.weights * links.slopes(levels)
        rule = rule._replace(
            weights=slopes,
            value=rule.value - float(rule.weights @ levels - slopes @ logs),
            in_levels=SumOfLevels(rule.value, rule.weights, links, terms),
        )
    return rule._replace(value=rule.value - float(rule.weights @ terms))


def hard_limits(transformation: Transformation, observed: Array, rules: Constraints) -> Array:
    """Return the floors and ceilings (2, N) that no forecast level may pass.

    A limit that the user did not set gives way when there is evidence against it: the `observed`
    levels or the forecast's conditions, `rules`, go beyond where the series usually stops.
    """
    if (limits := transformation.limits) is None:
        return transformation.bounds
    # With these signs, a ceiling is a floor.
    signs, levels = np.array([[1], [-1]]), observed / transformation.counts
    lowest = np.nanmin(signs[..., None] * levels, axis=1)
    for k, _, mean in rules.equalities.means():
        lowest[:, k] = np.minimum(lowest[:, k], signs[:, 0] * mean)
    usual, hard = signs * limits.usual, signs * limits.hard
    gives_way = np.isinf(transformation.bounds) & (lowest < usual)
    usual, lowest = usual[gives_way], lowest[gives_way]
    # Going past the usual limit shows that there is room, of at least as much again.
    hard[gives_way] = lowest - np.maximum(usual - hard[gives_way], usual - lowest)
    return signs * hard
