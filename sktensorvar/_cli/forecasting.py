"""The `forecast` command, which fits or loads a model, and prints and saves its forecast."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from sktensorvar import AutoVAR, Forecast, load
from sktensorvar._calendars.timeline import format_label
from sktensorvar._cli.data import codes_of, read_data, rows_since, source_of, split_off_future
from sktensorvar._cli.model_options import (
    ASSUMPTION_FLAGS,
    AUTO,
    IN_LEVELS,
    MODEL_FLAGS,
    build,
    check_data,
    chosen_model,
)
from sktensorvar._cli.output import (
    check_outputs,
    readable,
    readable_section,
    with_nowcast,
    write_chart,
    write_table,
)
from sktensorvar._cli.scenario_file import check_scenario, read_scenario
from sktensorvar._estimators.forecaster import fit_of
from sktensorvar._estimators.saving import write_with_codes
from sktensorvar._forecast import projection_of
from sktensorvar._forecasting.derived import as_published_over, derive, steps_to_end
from sktensorvar._forecasting.scenario_effects import in_units_of
from sktensorvar._pipelines.stationarize import transformation_of
from sktensorvar._pipelines.steps import unwrap
from sktensorvar._report.content import changes_since
from sktensorvar._sampler.ram import require_room_for_paths
from sktensorvar._tables.exog import Layout
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.table import Table, read_table
from sktensorvar._tables.units import read_units
from sktensorvar._typing import Array
from sktensorvar.preprocessing import forecast_levels

_FLAGS_OF_A_FIT = "model", "columns", "lags", "draws", "burn", "seed", "codes", "exog"
_DEFAULT_STEPS = 8


class _Question(NamedTuple):
    steps: int
    history: pd.DataFrame | None
    exog: Array | None
    conditions: Any
    previous: Forecast | None


def forecast(arguments: argparse.Namespace) -> None:
    check_outputs(arguments)
    if arguments.units and arguments.growth:
        raise ValueError("--growth and --units both say what the figures are. Keep one.")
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
    if (growth := arguments.growth) and growth > len(table):
        raise ValueError(f"--growth {growth} reaches back before the {len(table)} rows of data.")
    n_draws = (arguments.draws or AutoVAR().n_draws) * (arguments.chains or 1)
    question = _question(arguments, table, Layout.of(table, arguments.exog), None, future, n_draws)
    if name == AUTO:
        return build(name, codes, arguments, table).fit(table), question
    check_data(table, codes, arguments)
    return build(name, codes, arguments, table).fit(series), question


def _saved(arguments: argparse.Namespace) -> tuple[BaseEstimator, _Question]:
    flags = [*_FLAGS_OF_A_FIT, *MODEL_FLAGS, *ASSUMPTION_FLAGS]
    given = [
        f"--{flag}".replace("_", "-") for flag in flags if getattr(arguments, flag) is not None
    ]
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
    return estimator, _question(arguments, data, layout, history, future, fit_of(model).n_draws)


def _question(
    arguments: argparse.Namespace,
    data: Table,
    layout: Layout,
    history: pd.DataFrame | None,
    future: pd.DataFrame | None,
    n_draws: int,
) -> _Question:
    """Work out from the flags what to forecast: the steps, future regressors and any scenario.

    They are checked here, so that a mistake is reported before the model is fitted.
    """
    series, usual = layout.split(data)[0], _DEFAULT_STEPS
    rows = data.values if history is None else np.vstack([data.values, history.to_numpy(float)])
    labels, known = Labels.of(series), rows[:, layout.series]
    read_units(arguments.units, labels)
    if future is not None:
        usual = int(future.notna().all(axis=1).cumprod().sum())
    conditions, needed = read_scenario(arguments, series, known)
    steps = arguments.steps or max(usual, needed, 1)
    require_room_for_paths(steps, series.width, n_draws)
    if conditions is not None:
        check_scenario(conditions, series, known, steps, arguments.units)
    if arguments.annual:
        steps = _steps_for_years(labels, len(known), steps, arguments.steps or future is not None)
    if future is not None and usual < steps:
        raise ValueError(
            f"The regressors {future.columns.tolist()} need future values for {steps} step(s), and "
            f"have them for {usual}. Put them after the data in FILE, with the series left blank."
        )
    exog, previous = None if future is None else future.to_numpy(float)[:steps], None
    if arguments.previous:
        regressors = rows[:, layout.exog], np.empty((steps, 0)) if exog is None else exog
        table = pd.DataFrame(
            np.vstack(regressors), labels.rows(0, len(rows) + steps), layout.exog_names
        )
        previous = _previous_forecast(arguments.previous, labels, len(rows), table)
    return _Question(steps, history, exog, conditions, previous)


def _data_of(estimator: BaseEstimator) -> Table:
    steps, model = unwrap(estimator)
    if steps:
        return transformation_of(steps[0]).levels
    fit = fit_of(model)
    return Table("X", fit.table, fit.sample.layout.columns, fit.sample.labels.index)


def _forecast_of(estimator: BaseEstimator, steps: int, **given: Any) -> Forecast:
    if unwrap(estimator)[0]:
        return forecast_levels(estimator, steps, **given)
    result: Forecast = estimator.forecast(steps, **given)
    return result


def _previous_forecast(path: Path, labels: Labels, n_known: int, exog: pd.DataFrame) -> Forecast:
    """Load the older model that --previous names, and forecast to where the new forecast ends.

    `exog` holds the new data's exogenous regressors, for both the observed and the forecast rows.
    """
    estimator = load(path)
    data, layout = _data_of(estimator), fit_of(unwrap(estimator)[1]).sample.layout
    theirs = Labels.of(layout.split(data)[0])
    if not theirs.series.isin(labels.series).any():
        raise ValueError(f"{path} has none of this round's series. Give the last round's model.")
    if len({each.timeline and each.timeline.per_year for each in (theirs, labels)}) > 1:
        raise ValueError(f"{path} was fitted to data of another frequency than this round's.")
    last = None if labels.index is None else theirs.locate(exog.index[-1:], "the forecast")
    steps = (len(exog) if last is None else last + 1) - len(data)
    if steps < len(exog) - n_known:
        end = format_label(theirs.rows(0, len(data))[-1])
        raise ValueError(
            f"The data of {path} end at {end}, after this round's. Give an earlier model."
        )
    if absent := [name for name in layout.exog_names if name not in exog]:
        raise ValueError(f"{path} needs the regressors {absent}. Name them in --exog.")
    regressors = exog[layout.exog_names].to_numpy()[-steps:] if layout.exog else None
    return _forecast_of(estimator, steps, exog=regressors)


def _steps_for_years(labels: Labels, n_known: int, steps: int, are_given: bool) -> int:
    """Return the number of steps to forecast when --annual asks for yearly figures.

    The default is extended to a year's end. The user's own number must reach the first year's end.
    """
    if labels.timeline is None:
        raise ValueError("--annual needs dates, and the data have none.")
    if not are_given:
        return steps + steps_to_end(labels, n_known + steps - 1, "Y") - 1
    if steps < (needed := steps_to_end(labels, n_known, "Y")):
        raise ValueError(f"--annual needs {needed} steps to complete a year, and has {steps}.")
    return steps


def _save(estimator: BaseEstimator, path: Path) -> None:
    steps, model = unwrap(estimator)
    if steps:
        write_with_codes(path, model, transformation_of(steps[0]).levels, steps[0].codes_.tolist())
    else:
        model.save(path)
    print(f"Saved the model as {path}", file=sys.stderr)


def _report(estimator: BaseEstimator, question: _Question, arguments: argparse.Namespace) -> None:
    # The summary comes first, so that its memory is free again for the forecast.
    heading = _of_fit(estimator)
    given = {"history": question.history, "exog": question.exog, "units": arguments.units}
    ask = partial(_forecast_of, estimator, question.steps, **given)
    result, previous = ask(conditions=question.conditions), question.previous
    baseline, scenarios = result, {}
    if question.conditions is not None and (arguments.plot or arguments.report or previous):
        baseline, scenarios = ask(), {arguments.scenario.stem: result}
    needed, rows = projection_of(result).needed_shocks, projection_of(result).rows
    shown = _as_asked(result, arguments)
    table, nowcast = shown.to_frame(), shown.nowcast()
    try:
        if arguments.out:
            write_table(with_nowcast(shown, nowcast), arguments.out)
        if arguments.plot:
            beneath = baseline if scenarios else previous
            beneath = beneath and _as_asked(beneath, arguments)
            write_chart(shown.plot(baseline=beneath), arguments.plot)
        if arguments.report:
            baseline.report(arguments.report, scenarios=scenarios, previous=previous)
            print(
                f"Saved the report as {' and '.join(map(str, arguments.report))}", file=sys.stderr
            )
    finally:
        heading += _of_figures(estimator, question.history, shown, arguments)
        print(heading, readable(table), sep="\n\n")
        if needed:
            print(f"\nThe largest shock that the scenario needs is {needed.largest(rows)}.")
        if len(nowcast):
            print(f"\nEstimates of the latest values that are missing\n\n{readable(nowcast)}")
    if previous and not arguments.report:
        now, others = projection_of(baseline), {name: projection_of(result) for name in scenarios}
        changes = changes_since(in_units_of(now, projection_of(previous)), now, others)
        print(f"\n{readable_section(changes)}")


def _as_asked(forecast: Forecast, arguments: argparse.Namespace) -> Forecast:
    if arguments.annual:
        step = partial(as_published_over, letter="Y")
        forecast = Forecast(derive(projection_of(forecast), step))
    return forecast.growth(arguments.growth) if arguments.growth else forecast


def _of_fit(estimator: BaseEstimator) -> str:
    model, data = unwrap(estimator)[1], _data_of(estimator)
    if isinstance(model, AutoVAR):
        return f"{model.summary()}\n\n"
    rank = f" of rank {model.rank_}" if hasattr(model, "rank_") else ""
    rows = range(len(data)) if data.index is None else data.index
    first, last = format_label(rows[0]), format_label(rows[-1])
    return (
        f"{type(model).__name__}{rank}, fitted to {fit_of(model).sample.labels.n_series} series "
        f"from {first} to {last}. "
    )


def _of_figures(
    estimator: BaseEstimator,
    history: pd.DataFrame | None,
    shown: Forecast,
    arguments: argparse.Namespace,
) -> str:
    steps, model = unwrap(estimator)
    sample, text = fit_of(model).sample, ""
    if arguments.annual:
        text += "Rows are the means of years. "
    elif sample.aggregates:
        names = sample.labels.series[sample.hidden].tolist()
        text += f"For {names}, rows are the hidden values, whose means are published. "
    if history is not None:
        text += f"The forecast follows {len(history)} later row(s). "
    if arguments.growth:
        text += f"Figures are percent changes over {arguments.growth} period(s). "
    elif arguments.units:
        captions = pd.Series(projection_of(shown).captions, sample.labels.series.map(str))
        for caption, names in captions.groupby(captions, sort=False).groups.items():
            text += f"{', '.join(names)}: {caption or 'level'}. "
    elif steps:
        text += IN_LEVELS
    return f"{text}The interval from lower to upper holds 90%."
