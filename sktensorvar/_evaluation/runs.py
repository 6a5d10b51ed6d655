"""Fitting and scoring a run, which is one model's forecasts from a few consecutive origins.

A run is the unit of work that is sent to a parallel worker and saved in a checkpoint.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, clone

from sktensorvar._estimators.forecaster import continue_warm
from sktensorvar._evaluation.models import fit_regressor, var_distribution
from sktensorvar._evaluation.study import Study
from sktensorvar._forecasting.distribution import PredictiveDistribution
from sktensorvar._pipelines.steps import is_search, is_var, unwrap
from sktensorvar._sampler.progress import Progress, StoppedError
from sktensorvar._threads import single_threaded_blas
from sktensorvar._typing import Array

# One origin's scores, with a row per horizon. "series" and "stop" hold column and row numbers.
Scores = dict[str, Any]
PER_SERIES = ("mean", "log_density", "log_density_error", "crps", "pit")
JOINT = ("joint", "joint_error")


@dataclass(frozen=True)
class Run:
    """One model, and the consecutive forecast origins at which it is to be fitted and scored.

    `stops` has the number of the first row after each origin. The first fit starts a new Markov
    chain, which the later fits may continue.
    """

    name: str
    estimator: BaseEstimator
    columns: list[int]
    stops: tuple[int, ...]


class RunError(Exception):
    """The error by which a parallel worker reports that a model failed at a forecast origin.

    Its arguments are the model's name, the first row after the origin, the cause and the scores so
    far.
    """


def perform(
    run: Run, study: Study, progress: Progress, config: dict[str, Any]
) -> tuple[Run, list[Scores]]:
    """Fit and score the run's model at each of its origins, and return the run with its scores.

    `config` is scikit-learn's configuration, which a worker does not inherit.
    """
    estimator, scores = clone(run.estimator), []
    for stop in run.stops:
        try:
            with single_threaded_blas(), config_context(**config):
                forecast, columns = _forecast(estimator, run.columns, stop, study)
                scores.append(score(forecast, columns, stop, study))
            progress.report((run.name, run.stops), len(scores))
        except StoppedError:
            raise
        except Exception as error:
            raise RunError(run.name, stop, f"{type(error).__name__}: {error}", scores) from error
        if len(scores) == 1 and can_warm_start(estimator):
            continue_warm(unwrap(estimator)[1])
    return run, scores


def can_warm_start(estimator: BaseEstimator) -> bool:
    """Return whether an estimator can continue its Markov chain from one origin to the next.

    A VAR can, unless it is inside a parameter search, which fits a new clone every time.
    """
    parts = [estimator, *estimator.get_params().values()]
    return is_var(estimator) and not any(map(is_search, parts))


def _forecast(
    estimator: BaseEstimator, columns: list[int], stop: int, study: Study
) -> tuple[PredictiveDistribution, list[int]]:
    """Fit a model on the data known at one origin, and return its forecast and the columns covered.

    The only future values that the model sees are those of its exogenous regressors.
    """
    known = study.known_at(stop)
    train = known.table.part(slice(None), columns)
    if is_var(estimator):
        given = known.steps, train, study.future_of(known, columns)
        forecast, positions = var_distribution(estimator.fit(train.as_given()), *given)
        columns = [columns[position] for position in positions]
    else:
        forecast = fit_regressor(estimator, train, study.regressor_lags, known.steps)
    return study.as_scored(forecast, known, columns, stop), columns


def score(forecast: PredictiveDistribution, columns: list[int], stop: int, study: Study) -> Scores:
    horizons = study.reached_from(stop)
    actual: Array = study.outcomes[np.add(horizons, stop - 1)][:, columns]
    figures = (
        forecast.mean_at(horizons),
        *forecast.marginal(horizons, actual),
        forecast.crps(horizons, actual),
        forecast.pit(horizons, actual),
        *forecast.joint(horizons, actual, list(range(len(columns)))),
    )
    return {
        "stop": np.array(stop),
        "series": np.array(columns),
        **dict(zip(PER_SERIES + JOINT, figures, strict=True)),
    }
