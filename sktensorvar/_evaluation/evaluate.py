"""The expanding-window comparison of several models."""

import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn import get_config
from sklearn.base import BaseEstimator, clone, is_regressor
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags

from sktensorvar import _parameters as rules
from sktensorvar._data.labels import Labels
from sktensorvar._data.order import require_series_order
from sktensorvar._data.table import read_table
from sktensorvar._evaluation.checkpoint import Checkpoint
from sktensorvar._evaluation.models import split_off_stationarize
from sktensorvar._evaluation.report import Evaluation, build_evaluation
from sktensorvar._evaluation.runs import Run, RunError, Scores, Study, can_warm_start, perform
from sktensorvar._evaluation.split import ExpandingWindowSplit, stops_of
from sktensorvar._pipelines.stationarize import Stationarize
from sktensorvar._pipelines.steps import is_search, is_var, unwrap
from sktensorvar._sampler.progress import Progress
from sktensorvar._typing import TableLike

# Origins per warm run. It is fixed, so that results cannot depend on the number of workers, and
# it is part of the checkpoint's format.
_RUN_LENGTH = 10


class EvaluationError(ValueError):
    """A model failed at an origin."""

    finished: Evaluation | None = None
    """The work done before that, or None."""


def evaluate(
    models: Mapping[str, Any],
    Y: TableLike,
    *,
    start: Any,
    horizons: int | Sequence[int] = (1,),
    step: int = 1,
    window: int | None = None,
    warm_start: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    regressor_lags: int = 5,
    verbose: bool | str = "auto",
) -> Evaluation:
    """Refit models as time goes on, and score their forecasts of rows that they have not seen.

    The same call always gives the same result: a `random_state` of None is taken as 0.

    Parameters
    ----------
    models : dict
        From names to models, which are left as they are. A model is one of this package's, alone
        or at the end of a Pipeline or search, or any scikit-learn regressor. A regressor is
        iterated on the lag matrix, and gets point scores only. A pair (model, columns) is fitted
        to those columns alone.
    Y : DataFrame or array of shape (n_rows, N)
        Missing outcomes are not scored. A model's `exog` columns are taken as known in advance.
    start : label or int
        The first period forecast, as for `ExpandingWindowSplit`.
    horizons : int or sequence of ints, default=(1,)
        Each is scored from every origin that leaves room for it.
    step : int, default=1
        Periods from one origin to the next.
    window : int, optional
        Train on at most this many of the latest rows. The default is all of them.
    warm_start : bool, default=True
        Whether a chain goes on from one origin to the next, with a tenth of its burn-in. Every
        tenth origin starts afresh all the same.
    checkpoint : path, optional
        A folder for finished work. The same call then goes on where an earlier one stopped.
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
    data = read_table(Y, "Y", allow_vector=True)
    require_series_order(data)
    labels = Labels.of(data)
    study = Study(data, _checked_horizons(horizons), step, window, regressor_lags)
    ExpandingWindowSplit(start, study.horizons[-1], step, window).get_n_splits(data.as_given())
    stops = stops_of(ExpandingWindowSplit(start, study.horizons[0], step, window), data.as_given())
    runs = _plan(models, labels, stops, warm_start, getattr(Y, "attrs", {}).get("codes"))

    store = None
    if checkpoint is not None:
        settings = {
            "start row": stops.start,
            "horizons": study.horizons,
            "step": step,
            "window": window,
            "warm_start": warm_start,
            "regressor_lags": regressor_lags,
        }
        store = Checkpoint(checkpoint, data, settings, runs)
        runs = [store.as_recorded(run) for run in runs]

    scores: dict[str, list[Scores]] = {name: [] for name in models}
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
    """Fills `scores` as runs end, so that it holds their work if a later one fails."""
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
    # A few at a time, so that a checkpoint still gets them as the work goes on.
    size = 2 * effective_n_jobs(n_jobs)
    with Parallel(n_jobs, batch_size=1) as parallel:
        for first in range(0, len(tasks), size):
            yield from parallel(tasks[first : first + size])


def _checked_horizons(horizons: Any) -> list[int]:
    values = list(horizons) if np.iterable(horizons) else [horizons]
    for value in values or [horizons]:
        rules.integer(1).check("horizons", value)
    return sorted({int(value) for value in values})


def _plan(
    models: Mapping[str, Any], labels: Labels, stops: range, warm_start: bool, codes: Any
) -> list[Run]:
    if not isinstance(models, Mapping) or {type(name) for name in models} - {np.str_} != {str}:
        raise ValueError("models must be a dict from names to models, as {'tensor': model}.")
    runs = []
    for name, entry in models.items():
        is_pair = isinstance(entry, tuple) and len(entry) == 2
        columns: Hashable | Sequence[Hashable] | None
        estimator, columns = entry if is_pair else (entry, None)
        positions = labels.positions_of(columns, f"The columns of model {name!r}")
        estimator = _prepared(name, estimator, len(positions), codes)
        length = _RUN_LENGTH if warm_start and can_warm_start(estimator) else 1
        for first in range(0, len(stops), length):
            runs.append(Run(name, estimator, positions, stops[first : first + length]))
    # Models take turns, so that one that cannot work fails soon, and the time left is a fair guess.
    return sorted(runs, key=lambda run: run.stops[0])


def _prepared(name: str, estimator: BaseEstimator, n_series: int, codes: Any) -> BaseEstimator:
    """A seeded and quiet copy. It gets the table's codes, so that a checkpoint records them."""
    is_estimator = hasattr(estimator, "__sklearn_tags__") and not isinstance(estimator, type)
    if not (is_estimator and is_regressor(estimator)):
        raise ValueError(
            f"Model {name!r} must be a regressor such as MinnesotaVAR() or Ridge(), or a pair "
            f"(regressor, columns), but {estimator!r} was given."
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
