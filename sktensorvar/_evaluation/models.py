"""Predictive distributions to score, from a VAR, a pipeline, a search or an ordinary regressor."""

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline, make_pipeline

from sktensorvar._estimators.forecaster import fit_of
from sktensorvar._evaluation.through_steps import back_through
from sktensorvar._forecast import projection_of
from sktensorvar._forecasting.distribution import PointForecast, PredictiveDistribution
from sktensorvar._pipelines.level_forecasts import (
    forecast_levels,
    split_steps,
    transformation_after,
)
from sktensorvar._pipelines.row_steps import RowSteps, SeriesSteps
from sktensorvar._pipelines.stationarize import Stationarize
from sktensorvar._pipelines.steps import unwrap
from sktensorvar._tables.codes import undo_codes
from sktensorvar._tables.lag_matrix import make_lags
from sktensorvar._tables.table import Table, read_table
from sktensorvar._typing import Array, TableLike


def var_distribution(
    estimator: BaseEstimator, steps: int, example: Table, future: Array
) -> tuple[PredictiveDistribution, list[int]]:
    """Return a fitted VAR's predictive distribution, and the columns of the data that it covers.

    The VAR may end a pipeline, whose effect on the columns is worked out from the training table
    `example`. `future` has the data at the forecast steps. Only its exogenous regressors are used.
    """
    transformers, model = unwrap(estimator)
    layout = fit_of(model).sample.layout
    parts = split_steps(transformers)
    if parts is not None:
        before, stationarize, after = parts
        selection = RowSteps(before, example)
        if selection.steps:
            raise ValueError("The steps before Stationarize may only select columns.")
        positions = np.take(selection.positions, transformation_after(stationarize, after)[1])
        exog = future[:steps, positions[layout.exog]] if layout.exog else None
        forecast = forecast_levels(estimator, steps, exog=exog)
        return projection_of(forecast).scored, positions[layout.series].tolist()
    transform, exog = RowSteps(transformers, example), None
    if layout.exog:
        transform = SeriesSteps(transform, layout.series)
        exog = transform.forward_exog(future[:steps], layout.exog)
    scored = projection_of(model.forecast(steps, exog=exog)).scored
    return back_through(scored, transform), transform.positions


def lag_matrix_distribution(
    estimator: BaseEstimator, steps: int, X: TableLike
) -> PredictiveDistribution:
    """Return the predictive distribution of a VAR that was fitted on lagged values, as `fit(X, y)`.

    If the VAR ends a pipeline, the earlier steps transform the lags `X`, and not the series `y`.
    """
    transformers, model = unwrap(estimator)
    layout, exog = fit_of(model).sample.layout, None
    if layout.exog:
        rows = read_table(make_pipeline(*transformers).transform(X) if transformers else X, "X")
        exog = rows.values[:, np.subtract(layout.exog, layout.width)]
    return projection_of(model.forecast(steps, exog=exog)).scored


def regressor_distribution(
    regressor: BaseEstimator, lags: TableLike, n_series: int, steps: int
) -> PredictiveDistribution:
    """Forecast with a scikit-learn regressor, feeding each prediction back in as the newest lag."""
    return PointForecast(_iterate(regressor, lags, np.full((steps, n_series), np.nan)))


def split_off_stationarize(estimator: BaseEstimator) -> tuple[Stationarize | None, BaseEstimator]:
    if isinstance(estimator, Pipeline) and isinstance(estimator[0], Stationarize):
        return estimator[0], estimator[1:]
    return None, estimator


def fit_regressor(
    estimator: BaseEstimator, train: Table, lags: int, steps: int
) -> PredictiveDistribution:
    """Fit an ordinary regressor on the lags of `train`, and return its iterated point forecasts.

    Only complete rows are used in the fit. Values that are missing after the last complete row are
    filled with the regressor's own forecasts. If a pipeline starts with Stationarize, that step is
    applied to the series, and the other steps to their lags.
    """
    stationarize, regressor = split_off_stationarize(estimator)
    levels = train.values
    if stationarize is not None:
        train = read_table(stationarize.fit_transform(train.as_given()), train.name)
    X, y = make_lags(train.as_given(), lags)
    complete = ~np.isnan(np.hstack([X, y])).any(axis=1)
    if not complete.any():
        raise ValueError(f"A regressor needs {lags + 1} complete rows in a row, and has none.")
    regressor.fit(X[complete], np.ravel(y[complete]) if train.width == 1 else y[complete])
    last = int(np.flatnonzero(complete)[-1])
    known = np.vstack([np.asarray(y)[last:], np.full((steps, train.width), np.nan)])
    values = _iterate(regressor, X[last : last + 1], known)
    if stationarize is not None:
        values = _to_levels(stationarize, levels, last + lags, values)
    return PointForecast(values[-steps:], values[:-steps])


def _to_levels(stationarize: Stationarize, levels: Array, start: int, values: Array) -> Array:
    """Fill the gaps in the data `levels`, and extend them, by undoing Stationarize on forecasts.

    `values` holds the transformed data and their forecasts, from row `start` of `levels` on.
    """
    table = np.full((start + len(values), levels.shape[1]), np.nan)
    table[: len(levels)], codes = levels, stationarize.codes_.tolist()
    for row, changes in enumerate(values[:, None], start):
        known = table[row : row + 1]
        np.copyto(
            known, undo_codes(codes, table[row - 2 : row], changes, known), where=np.isnan(known)
        )
    return table


def _iterate(regressor: BaseEstimator, lags: TableLike, known: Array) -> Array:
    """Fill in the NaNs of the table `known`, row by row, with the regressor's one-step forecasts.

    `lags` holds the predictors of the first row. Each completed row is the newest lag of the next.
    """
    row, values = lags.astype(np.float64), known.copy()
    for step, latest in enumerate(values, 1):
        np.copyto(latest, np.reshape(regressor.predict(row), latest.shape), where=np.isnan(latest))
        if not np.isfinite(latest).all():
            raise FloatingPointError(f"The forecast is not finite at step {step}.")
        row[:] = np.append(latest, np.asarray(row)[0, : -len(latest)])[None]
    return values
