"""The `evaluate` function, which compares models by their forecasts from successive origins."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn import get_config
from sklearn.base import BaseEstimator, clone, is_regressor
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags

from sktensorvar import _parameters as rules
from sktensorvar._auto.estimator import AutoVAR
from sktensorvar._evaluation.benchmarks import BENCHMARKS, benchmark_forecast
from sktensorvar._evaluation.checkpoint import Checkpoint
from sktensorvar._evaluation.description import describe_data
from sktensorvar._evaluation.models import split_off_stationarize
from sktensorvar._evaluation.outside import OutsideForecasts
from sktensorvar._evaluation.real_time import read_vintages
from sktensorvar._evaluation.runs import Run, RunError, Scores, can_warm_start, perform, score
from sktensorvar._evaluation.score_tables import Evaluation, build_evaluation
from sktensorvar._evaluation.split import ExpandingWindowSplit, stops_of
from sktensorvar._evaluation.study import Study
from sktensorvar._pipelines.stationarize import Stationarize
from sktensorvar._pipelines.steps import is_search, is_var, unwrap
from sktensorvar._sampler.progress import Progress
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.order import require_series_order
from sktensorvar._tables.spacing import moved_to_ends
from sktensorvar._tables.table import as_pandas, read_table
from sktensorvar._tables.units import LEVEL, read_units
from sktensorvar._typing import TableLike

# Origins per warm run. It is fixed, so that results cannot depend on the number of workers, and
# it is part of the checkpoint's format.
_RUN_LENGTH = 10


class EvaluationError(ValueError):
    """The error that `evaluate` raises when a model fails at a forecast origin."""

    finished: Evaluation | None = None
    """The Evaluation of the forecasts that were scored before the failure, or None if none were."""


def evaluate(
    models: Mapping[str, Any],
    Y: TableLike,
    *,
    start: Any = None,
    horizons: int | Sequence[int] = (1,),
    units: Any = None,
    vintages: Mapping[Any, TableLike] | None = None,
    step: int = 1,
    window: int | None = None,
    warm_start: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    regressor_lags: int = 5,
    verbose: bool | str = "auto",
) -> Evaluation:
    """Refit models at successive forecast origins, and score their out-of-sample forecasts.

    The same call always gives the same result: a `random_state` of None is taken as 0.

    Parameters
    ----------
    models : dict
        Maps names to models, which are not modified. A model is one of this package's, alone or at
        the end of a Pipeline or search, or any scikit-learn regressor. A regressor is iterated on
        the lag matrix, and gets point scores only. A pair (model, columns) is fitted to those
        columns alone. "random_walk" and "ar" are univariate benchmarks, fitted in the units scored.
        A DataFrame holds outside forecasts in those units: it has an index of (origin, period) and
        a column for each of its series, and may have missing values.
    Y : DataFrame or array of shape (n_rows, N)
        Missing outcomes are not scored. A model's `exog` columns are taken as known in advance.
    start : label or int, optional
        The first period forecast, as for `ExpandingWindowSplit`. The default is the period after
        the earliest origin of the vintages, or else of the outside forecasts.
    horizons : int or sequence of ints, default=(1,)
        Each horizon is scored from every origin for which its outcome lies within `Y`.
    units : str or dict, optional
        The units in which forecasts are scored, as for `Forecast.in_units`. `Y` is still given in
        levels. For a series scored in other units, only the benchmarks have a predictive density.
    vintages : dict, optional
        Maps origins to the data as they then stood, on which the models are fitted. Only these
        origins are scored, each from a cold start. A vintage may include part of the next period.
        It may have a higher frequency than `Y`, and is then averaged within each period of `Y`.
    step : int, default=1
        Periods from one origin to the next.
    window : int, optional
        Train on at most this many of the latest rows. The default is all of them.
    warm_start : bool, default=True
        Whether each Markov chain continues from one origin to the next, with a tenth of its
        burn-in. Every tenth origin still starts a new chain.
    checkpoint : path, optional
        A folder in which finished work is saved, so that repeating an interrupted call resumes it.
    n_jobs : int, optional
        How many processes to use, or -1 for one per core. Results never depend on it.
    regressor_lags : int, default=5
        The lags given to ordinary regressors.
    verbose : bool or "auto", default="auto"
        Whether to show a progress bar, as for the estimators.

    Returns
    -------
    Evaluation

    Raises
    ------
    EvaluationError
        If a model fails at an origin. Its `finished` holds the results so far.

    Examples
    --------
    >>> from sktensorvar import MinnesotaVAR
    >>> from sktensorvar.datasets import load_us_macro
    >>> model = MinnesotaVAR(lags=1, n_burn=100, n_draws=100)
    >>> result = evaluate({"small": model}, load_us_macro(), start="2009Q1", horizons=(1, 2))
    >>> result.summary()["n_origins"].tolist()
    [3, 2]
    """
    rules.BOOLEAN.check("warm_start", warm_start)
    rules.N_JOBS.check("n_jobs", n_jobs)
    rules.integer(1).check("regressor_lags", regressor_lags)
    rules.VERBOSE.check("verbose", verbose)
    entries = _entries(models)
    data = read_table(Y, "Y", allow_vector=True)
    require_series_order(data)
    moves = _moves_slow_series([model for model, _ in entries.values()])
    data = moved_to_ends(data)[0] if moves else data
    labels = Labels.of(data)
    tables = {} if vintages is None else read_vintages(vintages, data, moves)
    given = _checked_horizons(horizons), step, window, regressor_lags, read_units(units, labels)
    study = Study(data, *given, tables)
    columns = {
        name: labels.positions_of(chosen, f"The columns of model {name!r}")
        for name, (_, chosen) in entries.items()
    }
    outside = {
        name: OutsideForecasts.read(
            name, model if chosen is None else model[labels.series[columns[name]]], study
        )
        for name, (model, chosen) in entries.items()
        if isinstance(model, pd.DataFrame | pd.Series)
    }
    stops = _stops(start, study, vintages is not None, list(outside.values()))
    scores: dict[str, list[Scores]] = {name: [] for name in models}
    runs, codes = [], getattr(Y, "attrs", {}).get("codes")
    for name, (model, _) in entries.items():
        if name in outside:
            scores[name] = _of_outside(name, outside[name], stops, study)
        elif isinstance(model, str) and model in BENCHMARKS:
            for stop in stops:
                forecast = benchmark_forecast(model, columns[name], stop, study)
                scores[name].append(score(forecast, columns[name], stop, study))
        else:
            estimator = _prepared(name, model, len(columns[name]), codes)
            is_warm = warm_start and can_warm_start(estimator) and not tables
            length = _RUN_LENGTH if is_warm else 1
            for first in range(0, len(stops), length):
                origins = tuple(stops[first : first + length])
                runs.append(Run(name, estimator, columns[name], origins))
    # Interleave the models, so that a broken one fails early and the time left is estimated well.
    runs.sort(key=lambda run: run.stops[0])

    store = None
    if checkpoint is not None:
        settings = {
            "start row": stops[0],
            "horizons": study.horizons,
            "step": step,
            "window": window,
            "warm_start": warm_start,
            "regressor_lags": regressor_lags,
        }
        if set(study.words) != {LEVEL}:
            settings["units"] = study.words
        if tables:
            settings["the data's vintages"] = {
                stop: describe_data(table) for stop, table in tables.items()
            }
        store = Checkpoint(checkpoint, data, settings, runs)

    try:
        _perform_all(runs, study, store, scores, n_jobs, verbose)
    except RunError as failure:
        name, stop, cause, unfinished_run = failure.args
        scores[name] += unfinished_run
        error = EvaluationError(
            f"Model {name!r} failed at the origin {data.row_name(stop - 1)}. {cause}"
        )
        error.finished = build_evaluation(scores, study) if any(scores.values()) else None
        raise error from failure.__cause__
    return build_evaluation(scores, study)


def _perform_all(
    runs: list[Run],
    study: Study,
    store: Checkpoint | None,
    scores: dict[str, list[Scores]],
    n_jobs: int | None,
    verbose: bool | str,
) -> None:
    """Score each run (one model at a few origins), or load its scores from the checkpoint.

    The results are added to `scores` as each run ends, so that they survive if a later run fails.
    """
    waiting = []
    for run in runs:
        saved = store and store.load(run)
        scores[run.name] += saved or []
        waiting += [] if saved else [run]
    total = sum(len(run.stops) for run in waiting)
    with Progress(total, verbose, "Evaluating", "fits") as progress:
        tasks = [delayed(perform)(run, study, progress, get_config()) for run in waiting]
        for run, done in _as_they_end(tasks, n_jobs):
            scores[run.name] += done
            if store:
                store.save(run, done)
            progress.report((run.name, run.stops), len(done))


def _as_they_end(tasks: list[Any], n_jobs: int | None) -> Iterator[Any]:
    if get_active_backend()[0].supports_return_generator:
        yield from Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(tasks)
        return
    # This backend returns results only at the end, so small batches keep the checkpoint current.
    size = 2 * effective_n_jobs(n_jobs)
    with Parallel(n_jobs, batch_size=1) as parallel:
        for first in range(0, len(tasks), size):
            yield from parallel(tasks[first : first + size])


def _checked_horizons(horizons: Any) -> list[int]:
    values = list(horizons) if np.iterable(horizons) else [horizons]
    for value in values or [horizons]:
        rules.integer(1).check("horizons", value)
    return sorted({int(value) for value in values})


def _entries(models: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """Map each model's name to the model and the data columns that it uses, or None for all."""
    if not isinstance(models, Mapping) or {type(name) for name in models} - {np.str_} != {str}:
        raise ValueError("models must be a dict from names to models, as {'tensor': model}.")
    entries = {}
    for name, entry in models.items():
        model, columns = entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, None)
        entries[name] = as_pandas(model), columns
    return entries


def _moves_slow_series(models: list[Any]) -> bool:
    """Return whether to move each quarterly outcome in monthly data to its quarter's last month.

    AutoVAR moves the values of any lower-frequency series like this, so the outcomes must match if
    it is among the `models`. They are also moved if none of the `models` is an estimator.
    """
    fitted = [unwrap(model)[1] for model in models if isinstance(model, BaseEstimator)]
    return not fitted or any(isinstance(model, AutoVAR) for model in fitted)


def _stops(
    start: Any, study: Study, has_vintages: bool, outside: list[OutsideForecasts]
) -> list[int]:
    """Return the number of the first row after each forecast origin."""
    offered = [stop for table in outside for stop in table.stops.tolist()]
    offered = list(study.vintages) if has_vintages else offered
    if has_vintages and not offered:
        raise ValueError("No origin of vintages is a row of Y with an outcome after it.")
    if start is None and not offered:
        raise ValueError("evaluate needs start, the first period to forecast, such as '1995Q1'.")
    start, table = min(offered) if start is None else start, study.data.as_given()
    # This raises if even the first origin has no outcome at the longest horizon.
    ExpandingWindowSplit(start, study.horizons[-1], study.step, study.window).get_n_splits(table)
    every = stops_of(
        ExpandingWindowSplit(start, study.horizons[0], study.step, study.window), table
    )
    if not (stops := [stop for stop in every if stop in study.vintages or not has_vintages]):
        raise ValueError(f"No origin of vintages is left from start={start!r} on.")
    return stops


def _of_outside(name: str, table: OutsideForecasts, stops: list[int], study: Study) -> list[Scores]:
    found = [
        score(table.from_origin(stop, study.reached_from(stop)[-1]), table.columns, stop, study)
        for stop in stops
    ]
    if all(np.isnan(scores["mean"]).all() for scores in found):
        raise ValueError(
            f"Model {name!r} has no forecast for the origins and the horizons {study.horizons} "
            "that are scored. An origin is the last period that was known."
        )
    return found


def _prepared(name: str, estimator: BaseEstimator, n_series: int, codes: Any) -> BaseEstimator:
    """Return a clone of an estimator, with unset seeds at 0 and any VAR's progress bar off.

    A Stationarize step without transformation codes is given those of the data, so that a
    checkpoint records them. A single-output regressor is wrapped to forecast several series.
    """
    is_estimator = hasattr(estimator, "__sklearn_tags__") and not isinstance(estimator, type)
    if not (is_estimator and is_regressor(estimator)):
        raise ValueError(
            f"Model {name!r} must be a regressor such as MinnesotaVAR() or Ridge(), a pair "
            f"(regressor, columns), 'random_walk', 'ar' or a table of forecasts, but "
            f"{estimator!r} was given."
        )
    estimator = clone(estimator)
    seeds = [key for key, value in estimator.get_params().items() if value is None]
    estimator.set_params(**{key: 0 for key in seeds if key.rpartition("__")[2] == "random_state"})
    for step in estimator.get_params().values():
        if isinstance(step, Stationarize) and step.codes is None:
            step.set_params(codes=codes)
    for part in (estimator, *estimator.get_params().values()):
        # Halving searches also score their training rows by default, which are no forecast.
        if is_search(part) and hasattr(part, "max_resources") and is_var(part):
            part.set_params(return_train_score=False)
    model = unwrap(estimator)[1]
    if is_var(model):
        keys = [key for key in model.get_params() if key.endswith(("verbose", "warm_start"))]
        model.set_params(**dict.fromkeys(keys, False))
    if n_series == 1 or get_tags(model).target_tags.multi_output or is_var(estimator):
        return estimator
    stationarize, regressor = split_off_stationarize(estimator)
    regressor = MultiOutputRegressor(regressor)
    return regressor if stationarize is None else make_pipeline(stationarize, regressor)
