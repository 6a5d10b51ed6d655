"""The forecast command."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from sklearn.base import BaseEstimator

from sktensorvar import AutoVAR, Forecast, load
from sktensorvar._cli.data import codes_of, read_data, rows_since, source_of, split_off_future
from sktensorvar._cli.models import AUTO, IN_LEVELS, MODEL_FLAGS, build, check_data, chosen_model
from sktensorvar._cli.output import check_outputs, readable, with_nowcast, write_chart, write_csv
from sktensorvar._cli.scenario import read_scenario
from sktensorvar._data.exog import Layout
from sktensorvar._data.table import Table, read_table
from sktensorvar._data.timeline import format_label
from sktensorvar._estimators.forecaster import fit_of
from sktensorvar._estimators.storage import write_with_codes
from sktensorvar._forecasting.forecast import projection_of
from sktensorvar._pipelines.stationarize import transformation_of
from sktensorvar._pipelines.steps import unwrap
from sktensorvar._typing import Array
from sktensorvar.preprocessing import forecast_levels

_FLAGS_OF_A_FIT = "model", "columns", "lags", "draws", "burn", "seed", "codes", "exog", *MODEL_FLAGS
_DEFAULT_STEPS = 8


class _Question(NamedTuple):
    steps: int
    history: pd.DataFrame | None
    exog: Array | None
    conditions: pd.DataFrame | None


def forecast(arguments: argparse.Namespace) -> None:
    check_outputs(arguments)
    estimator, question = _saved(arguments) if arguments.saved else _fitted(arguments)
    try:
        if arguments.save:
            _save(estimator, arguments.save)
    finally:
        # A full disk should not cost the user the fit.
        _report(estimator, question, arguments)


def _fitted(arguments: argparse.Namespace) -> tuple[BaseEstimator, _Question]:
    name = chosen_model(arguments)
    series, future = split_off_future(read_data(arguments, arguments.columns), arguments.exog)
    if series.empty:
        raise ValueError(f"--exog leaves no series of {source_of(arguments)} to forecast.")
    codes, table = codes_of(series, arguments), read_table(series, source_of(arguments))
    _require_rows_for_growth(table, arguments.growth)
    question = _question(arguments, Layout.of(table, arguments.exog).split(table)[0], None, future)
    if name == AUTO:
        return build(name, codes, arguments, table).fit(table), question
    check_data(table, codes, arguments)
    return build(name, codes, arguments, table).fit(series), question


def _saved(arguments: argparse.Namespace) -> tuple[BaseEstimator, _Question]:
    given = [f"--{flag}" for flag in _FLAGS_OF_A_FIT if getattr(arguments, flag) is not None]
    if given:
        raise ValueError(f"--from fits nothing, so {' and '.join(given)} would have no effect.")
    estimator = load(arguments.saved)
    model, data = unwrap(estimator)[1], _data_of(estimator)
    if arguments.jobs:
        model.set_params(n_jobs=arguments.jobs)
    layout = fit_of(model).sample.layout
    history, future = rows_since(data, layout.exog, arguments), None
    if layout.exog:
        later = pd.DataFrame(data.values[:0], columns=data.columns) if history is None else history
        history, future = split_off_future(later, later.columns[layout.exog].tolist())
    history = None if history is None or history.empty else history
    return estimator, _question(arguments, layout.split(data)[0], history, future)


def _question(
    arguments: argparse.Namespace,
    series: Table,
    history: pd.DataFrame | None,
    future: pd.DataFrame | None,
) -> _Question:
    n_known, usual = len(series) + (0 if history is None else len(history)), _DEFAULT_STEPS
    if future is not None:
        usual = int(future.notna().all(axis=1).cumprod().sum())
    conditions, steps = read_scenario(arguments, series, n_known, max(usual, 1))
    if future is None:
        return _Question(steps, history, None, conditions)
    if usual < steps:
        raise ValueError(
            f"The regressors {future.columns.tolist()} need future values for {steps} step(s), and "
            f"have them for {usual}. Put them after the data in FILE, with the series left blank."
        )
    return _Question(steps, history, future.to_numpy(float)[:steps], conditions)


def _data_of(estimator: BaseEstimator) -> Table:
    steps, model = unwrap(estimator)
    if steps:
        return transformation_of(steps[0]).levels
    fit = fit_of(model)
    return Table("X", fit.table, fit.sample.layout.columns, fit.sample.labels.index)


def _require_rows_for_growth(table: Table, periods: int | None) -> None:
    if (periods or 0) > len(table):
        raise ValueError(f"--growth {periods} reaches back before the {len(table)} rows of data.")


def _save(estimator: BaseEstimator, path: Path) -> None:
    steps, model = unwrap(estimator)
    if steps:
        write_with_codes(path, model, transformation_of(steps[0]).levels, steps[0].codes_.tolist())
    else:
        model.save(path)
    print(f"Saved the model as {path}", file=sys.stderr)


def _report(estimator: BaseEstimator, question: _Question, arguments: argparse.Namespace) -> None:
    (steps, model), history = unwrap(estimator), question.history
    method = partial(forecast_levels, estimator) if steps else model.forecast
    ask = partial(method, question.steps, history=history, exog=question.exog)
    result: Forecast = ask(conditions=question.conditions)
    needed, rows = projection_of(result).needed_shocks, projection_of(result).rows
    baseline = ask() if needed and arguments.plot else None
    if arguments.growth:
        result, baseline = (
            result.growth(arguments.growth),
            baseline and baseline.growth(arguments.growth),
        )
    table, nowcast = result.to_frame(), result.nowcast()
    try:
        if arguments.out:
            write_csv(with_nowcast(result, nowcast), arguments.out)
        if arguments.plot:
            write_chart(result.plot(baseline=baseline), arguments.plot)
    finally:
        print(_heading(estimator, history, arguments.growth), readable(table), sep="\n\n")
        if needed:
            print(f"\nThe largest shock that the scenario needs is {needed.largest(rows)}.")
        if len(nowcast):
            print(f"\nEstimates of the latest values that are missing\n\n{readable(nowcast)}")


def _heading(estimator: BaseEstimator, history: pd.DataFrame | None, growth: int | None) -> str:
    (steps, model), data = unwrap(estimator), _data_of(estimator)
    sample = fit_of(model).sample
    if isinstance(model, AutoVAR):
        text = f"{model.summary()}\n\n"
    else:
        rank = f" of rank {model.rank_}" if hasattr(model, "rank_") else ""
        first, last = map(
            format_label, (0, len(data) - 1) if data.index is None else data.index[[0, -1]]
        )
        text = (
            f"{type(model).__name__}{rank}, fitted to {sample.labels.n_series} series from "
            f"{first} to {last}. "
        )
    if sample.aggregates:
        names = sample.labels.series[sample.hidden].tolist()
        text += f"For {names}, rows are the hidden values, whose means are published. "
    if history is not None:
        text += f"The forecast follows {len(history)} later row(s). "
    if growth:
        text += f"Figures are percent changes over {growth} period(s). "
    elif steps:
        text += IN_LEVELS
    return f"{text}The interval from lower to upper holds 90%."
