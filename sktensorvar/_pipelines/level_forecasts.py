"""Forecasts in levels from a Pipeline that has a Stationarize step."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from sktensorvar._auto.limit_choice import choose_limits
from sktensorvar._auto.readings import Series, read_column
from sktensorvar._components.limits import with_limits
from sktensorvar._estimators.forecaster import fit_of
from sktensorvar._forecast import Forecast, make_forecast
from sktensorvar._pipelines.in_levels import in_levels
from sktensorvar._pipelines.row_steps import RowSteps
from sktensorvar._pipelines.stationarize import Stationarize, transformation_of
from sktensorvar._pipelines.steps import is_var, unwrap
from sktensorvar._sampler.workers import Workers
from sktensorvar._scenarios.request import read_request
from sktensorvar._tables.bounds import read_bounds
from sktensorvar._tables.table import as_pandas, read_table
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import TableLike


def forecast_levels(
    pipeline: BaseEstimator,
    steps: int,
    *,
    units: Any = None,
    history: TableLike = None,
    exog: TableLike = None,
    conditions: TableLike = None,
    conditions_std: TableLike = None,
    shocks: Any = None,
    bounds: Mapping[Any, tuple[float | None, float | None]] | None = None,
    **identification: Any,
) -> Forecast:
    """Return a pipeline's forecast in levels, the units of the table given to `Stationarize`.

    Every path is taken back to levels by itself, so intervals and densities are those of levels.

    Parameters
    ----------
    pipeline : Pipeline, or a search over one
        Fitted, with a `Stationarize` step and one of this package's models. Steps between the two
        may select or rescale columns.
    steps, units, history, exog, conditions, conditions_std, shocks, **identification
        As for a model's `forecast`, with every table in levels, or conditions in `units`.
        Sign restrictions apply to the stationary series.
    bounds : dict, optional
        Maps series to (lower, upper), with None for no limit. As in `AutoVAR`, no path crosses
        them, and the other series respond to the bounded value.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sktensorvar import MinnesotaVAR
    >>> from sktensorvar.datasets import load_us_macro
    >>> model = MinnesotaVAR(lags=2, n_burn=200, n_draws=200, random_state=0)
    >>> pipeline = make_pipeline(Stationarize(), model).fit(load_us_macro(levels=True))
    >>> float(forecast_levels(pipeline, 4).median["realgdp"].iloc[0].round(-3))
    13000.0
    """
    transformers, model = unwrap(pipeline)
    parts = split_steps(transformers)
    if parts is None or not is_var(model):
        raise ValueError(
            "pipeline must have a Stationarize step and end in one of this package's models, as "
            "make_pipeline(Stationarize(), OwnLagTensorVAR()) does."
        )
    _, stationarize, after = parts
    transformation, positions = transformation_after(stationarize, after)
    fit = in_levels(fit_of(model), transformation)
    history = as_pandas(history)
    if (
        history is not None
        and len(history)
        and np.shape(history)[-1] == stationarize.n_features_in_
    ):
        whole, fitted = read_table(history, "history"), transformation_of(stationarize).levels
        whole.require_columns(fitted.columns, fitted.width, "Stationarize")
        history = whole.part(slice(None), positions).as_given()
    if bounds is not None:
        fit = replace(fit, transformation=_bounded(fit.transformation, bounds))
    scenario = conditions, conditions_std, units
    request = read_request(fit.sample, steps, history, exog, *scenario, fit.n_draws)
    request = request.driven_by(shocks, identification, Workers.of(model))
    return make_forecast(fit, request, units, copy(model).summary)


def _bounded(transformation: Transformation, bounds: Any) -> Transformation:
    """Return the transformation with the user's `bounds` as floors and ceilings, as in AutoVAR."""
    levels, timeline = transformation.levels, transformation.labels.timeline
    bounded = replace(transformation, bounds=read_bounds(bounds, levels) / transformation.counts)
    series = (Series.of(column, timeline) for column in levels.values.T)
    readings = [read_column(each, each.chances())[0] for each in series]
    return with_limits(bounded, choose_limits(bounded, readings, np.zeros(levels.width, bool)))


def split_steps(
    steps: list[BaseEstimator],
) -> tuple[list[BaseEstimator], Stationarize, list[BaseEstimator]] | None:
    """Split a Pipeline's steps into (earlier, Stationarize, later). None if it has no such step."""
    for place, step in enumerate(steps):
        if isinstance(step, Stationarize):
            return steps[:place], step, steps[place + 1 :]
    return None


def transformation_after(
    stationarize: Stationarize, after: list[BaseEstimator]
) -> tuple[Transformation, list[int]]:
    """Return the transformation from levels to the model's input, and the columns that it keeps.

    It combines Stationarize with the steps `after` it, which may only select or rescale columns.
    """
    whole = transformation_of(stationarize)
    stationary = whole.stationary()
    example = whole.levels.with_values(stationary)
    steps = RowSteps(after, example)
    whole = whole.part(steps.positions)
    if not steps.steps:
        return whole, steps.positions
    known = stationary[:, steps.positions]
    probe = steps.forward(np.nanquantile(known, [0, 1, 0.2, 0.5, 0.8], axis=0))
    units = steps.as_rescaling(probe) if steps.keeps_width else None
    if units is None:
        raise ValueError(
            "Forecasts can be taken back to levels only if the steps after Stationarize select or "
            "rescale columns. Remove the others."
        )
    return replace(whole, units=units), steps.positions
