"""Measures of forecast accuracy, as functions and as scorers for scikit-learn.

Each function compares a forecast with the outcomes `actual`, and averages over the periods,
skipping missing outcomes. Rows of `actual` are matched to the forecast by their labels, or else are
taken as steps 1, 2, …. `series` picks the series to score, by name or, if the data had no names, by
position. By default all are scored.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from sktensorvar._estimators.forecaster import Forecaster, fit_of
from sktensorvar._evaluation.models import (
    lag_matrix_distribution,
    regressor_distribution,
    var_distribution,
)
from sktensorvar._forecast import Forecast, projection_of
from sktensorvar._forecasting.distribution import PointForecast, PredictiveDistribution
from sktensorvar._parameters import choice, integer
from sktensorvar._pipelines.level_forecasts import split_steps
from sktensorvar._pipelines.stationarize import transformation_of
from sktensorvar._pipelines.steps import unwrap
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.order import require_order, require_same_rows
from sktensorvar._tables.table import Table, read_table
from sktensorvar._typing import Array, TableLike

__all__ = ["alpl", "crps", "mae", "make_forecast_scorer", "msfe"]

_Series = Hashable | Sequence[Hashable] | None


def msfe(actual: TableLike, forecast: Forecast | TableLike, series: _Series = None) -> float:
    """Return the mean squared error of a Forecast's mean, or of a table of point forecasts.

    Examples
    --------
    >>> msfe([[1.0, 2.0]], [[0.0, 5.0]])
    5.0
    """
    return _measure("msfe", actual, forecast, series)


def mae(actual: TableLike, forecast: Forecast | TableLike, series: _Series = None) -> float:
    """Return the mean absolute error of a Forecast's mean, or of a table of point forecasts."""
    return _measure("mae", actual, forecast, series)


def alpl(actual: TableLike, forecast: Forecast, series: _Series = None) -> float:
    """Return the average log predictive density of the series jointly. Higher is better."""
    return _measure("alpl", actual, forecast, series)


def crps(actual: TableLike, forecast: Forecast, series: _Series = None) -> float:
    """Return the continuous ranked probability score, averaged over the series.

    It generalises the absolute error to a predictive distribution, so lower is better.
    """
    return _measure("crps", actual, forecast, series)


def make_forecast_scorer(metric: str, horizon: int = 1, series: _Series = None) -> "_Scorer":
    """Return a scorer for `GridSearchCV`, `cross_validate` and the like. Greater is better.

    The scorer forecasts from the end of the training set, and measures the accuracy in one row of
    the test set. It uses the original units of the data, even if a Pipeline transforms them.

    Parameters
    ----------
    metric : {"msfe", "mae", "alpl", "crps"}
        All but "alpl" are negated, so that greater is better.
    horizon : int, default=1
        Which test row to score, counting from 1. A gap between the training and test sets is read
        from the index, and lengthens the forecast. No gap is assumed if the model gets no index,
        as with an array, or a Pipeline without `set_output(transform="pandas")`.
    series : name or list of names, optional
        The series to score. By default, all that the model forecasts.
    """
    choice("msfe", "mae", "alpl", "crps").check("metric", metric)
    integer(1).check("horizon", horizon)
    return _Scorer(metric, horizon, series)


@dataclass(frozen=True)
class _Scorer:
    metric: str
    horizon: int
    series: _Series

    def __call__(self, estimator: BaseEstimator, X: TableLike, y: TableLike = None) -> float:
        test = read_table(X if y is None else y, "the test block", allow_vector=True)
        require_order(test)
        if isinstance(X, pd.DataFrame):
            rows = Table("X", np.empty((len(X), 0)), None, X.index)
            require_same_rows(test, rows, may_shift=True)
        if len(test) < self.horizon:
            raise ValueError(
                f"The test block has {len(test)} rows, so horizon={self.horizon} cannot be scored. "
                f"Use ExpandingWindowSplit(start, horizon={self.horizon})."
            )
        distribution, positions, steps = self._forecast(estimator, X, y, test)
        outcomes = test.part(slice(self.horizon - 1, self.horizon), positions)
        names = outcomes.columns
        labels = Labels(len(positions), pd.Index(positions) if names is None else names)
        score = _score(
            self.metric, distribution, [steps], outcomes.values, labels.positions_of(self.series)
        )
        return score if self.metric == "alpl" else -score

    def _forecast(
        self, estimator: BaseEstimator, X: TableLike, y: TableLike, test: Table
    ) -> tuple[PredictiveDistribution, list[int], int]:
        transformers, model = unwrap(estimator)
        if isinstance(model, Forecaster):
            sample, parts = fit_of(model).sample, split_steps(transformers)
            if not (transformers and sample.holds_presample):
                sample.labels.require_series(sample.layout.series_of(test), type(model).__name__)
            # Stationarize keeps the dates, even if a later step drops them.
            labels = sample.labels if parts is None else transformation_of(parts[1]).labels
            gap = labels.gap_before(test, len(sample.series))
            steps = gap + self.horizon
            if gap and sample.layout.exog:
                raise ValueError(
                    "The splitter leaves a gap, and the model needs the values of exog in it. Use "
                    "ExpandingWindowSplit with a longer horizon."
                )
            if sample.holds_presample:
                return *var_distribution(estimator, steps, test, test.values), steps
            return lag_matrix_distribution(estimator, steps, X), list(range(test.width)), steps
        if y is None:
            raise ValueError(
                f"{type(model).__name__} needs a lag matrix: X, y = make_lags(Y, lags)."
            )
        first = X.iloc[:1] if isinstance(X, pd.DataFrame) else np.asarray(X)[:1]
        distribution = regressor_distribution(estimator, first, test.width, self.horizon)
        return distribution, list(range(test.width)), self.horizon


def _measure(
    metric: str, actual: TableLike, forecast: Forecast | TableLike, series: _Series
) -> float:
    if isinstance(forecast, Forecast):
        projection = projection_of(forecast)
        table, horizons = projection.read_outcomes(actual)
        distribution: PredictiveDistribution = projection.scored
        if metric == "alpl":
            projection.require_density()
        labels = projection.labels
    else:
        table = read_table(actual, "actual", allow_vector=True)
        means = read_table(forecast, "forecast", allow_vector=True)
        means.require_complete("Only outcomes may be missing.")
        table.require_columns(means.columns, means.width, "the forecast")
        require_same_rows(table, means)
        distribution, horizons = PointForecast(means.values), list(range(1, len(table) + 1))
        labels = Labels(table.width, means.columns if table.columns is None else table.columns)
    return _score(metric, distribution, horizons, table.values, labels.positions_of(series))


def _score(
    metric: str,
    distribution: PredictiveDistribution,
    horizons: list[int],
    actual: Array,
    series: list[int],
) -> float:
    known = ~np.isnan(actual[:, series])
    if not known.any():
        raise ValueError("All the outcomes are missing, so there is nothing to score.")
    if metric == "alpl":
        values = distribution.joint(horizons, actual, series)[0][known.any(axis=1)]
    elif metric == "crps":
        values = distribution.crps(horizons, actual)[:, series][known]
    else:
        errors = np.abs(actual - distribution.mean_at(horizons))[:, series][known]
        values = errors**2 if metric == "msfe" else errors
    if np.isnan(values).any():
        raise ValueError(
            f"{metric} needs the distribution of these series, which point forecasts, pipelines "
            "that mix series, and code 7 beyond one step do not give. Use msfe or mae."
        )
    return float(values.mean())
