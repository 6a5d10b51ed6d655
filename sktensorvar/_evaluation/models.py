"""Forecasting with what users hand in: one of our models, a pipeline, a search or a regressor."""

from typing import Any

import numpy as np
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline

from sktensorvar._data.table import Table
from sktensorvar._estimators.base import BaseVAR
from sktensorvar._evaluation.outlook import Outlook, outlook_through
from sktensorvar._evaluation.transform import Transform
from sktensorvar._typing import Array, TableLike


def unwrap(estimator: Any) -> tuple[list[Any], Any]:
    """The transformers that data pass through, and the model at their end."""
    if isinstance(estimator, GridSearchCV | RandomizedSearchCV):
        return unwrap(getattr(estimator, "best_estimator_", estimator.estimator))
    if not isinstance(estimator, Pipeline):
        return [], estimator
    *before, last = (step for _, step in estimator.steps)
    steps, model = unwrap(last)
    return [step for step in before if step not in (None, "passthrough")] + steps, model


def is_var(estimator: Any) -> bool:
    return isinstance(unwrap(estimator)[1], BaseVAR)


def var_outlook(estimator: Any, steps: int, example: Table) -> tuple[Outlook, list[int]]:
    """A fitted model's forecast, and which of the columns of `example` it is about."""
    transformers, model = unwrap(estimator)
    # A pipeline fitted on a lag matrix transforms X alone, and leaves the series as they are.
    transform = Transform(transformers if model._fit.sample.holds_presample else [], example)
    return outlook_through(model.forecast(steps), transform), transform.positions


def regressor_outlook(regressor: Any, lags: TableLike, n_series: int, steps: int) -> Outlook:
    """Iterate a regressor from `lags`, one row of its lag matrix, feeding it its own forecasts."""
    row = lags.astype(np.float64)
    means: list[Array] = []
    for _ in range(steps):
        means.append(np.reshape(regressor.predict(row), n_series))
        if not np.isfinite(means[-1]).all():
            raise FloatingPointError(f"The forecast is not finite at step {len(means)}.")
        row[:] = np.append(means[-1], np.asarray(row)[0, :-n_series])[None]
    return Outlook(np.array(means))
