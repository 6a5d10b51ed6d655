"""What each command does."""

import argparse
from typing import Any

import pandas as pd
from sklearn.pipeline import make_pipeline

from sktensorvar._cli.models import MODELS
from sktensorvar._cli.output import check_outputs, readable, write_chart, write_csv
from sktensorvar._data.sample import Sample
from sktensorvar._data.table import read_table
from sktensorvar._data.timeline import as_dates, format_label
from sktensorvar._pipelines.steps import unwrap
from sktensorvar._reading.columns import require_columns
from sktensorvar._reading.date_search import is_count
from sktensorvar._reading.file import SeriesFile
from sktensorvar.datasets import load_us_macro
from sktensorvar.model_selection import evaluate
from sktensorvar.preprocessing import Stationarize, forecast_levels


def forecast(arguments: argparse.Namespace) -> None:
    check_outputs(arguments)
    series, codes = _load(arguments)
    estimator = _estimator(arguments.model, codes, arguments).fit(series)
    model, steps = unwrap(estimator)[1], arguments.steps
    forecast = model.forecast(steps) if codes is None else forecast_levels(estimator, steps)
    table, nowcast = forecast.to_frame(), forecast.nowcast()
    for own in (table, nowcast):
        own["period"] = own["period"].map(format_label)
    try:
        if arguments.out:
            write_csv(table, arguments.out)
        if arguments.plot:
            write_chart(forecast, arguments.plot)
    finally:
        # A full disk should not cost the user the fit.
        rank = f" of rank {model.rank_}" if hasattr(model, "rank_") else ""
        print(
            f"{type(model).__name__}{rank}, fitted to {series.shape[1]} series "
            f"from {format_label(series.index[0])} to {format_label(series.index[-1])}. "
            f"{_in_levels(codes)}The interval from lower to upper holds 90%.\n"
        )
        print(readable(table))
        if len(nowcast):
            print(f"\nEstimates of the latest values that are missing\n\n{readable(nowcast)}")


def compare(arguments: argparse.Namespace) -> None:
    (series, codes), start = _load(arguments), arguments.start
    if start is None:
        start = len(series) - max(len(series) // 5, *arguments.horizons)
    elif start.removeprefix("-").isdecimal():
        start = int(start)
    models = {name: _estimator(name, codes, arguments) for name in arguments.models}
    result = evaluate(
        models,
        series,
        start=start,
        horizons=arguments.horizons,
        checkpoint=arguments.checkpoint,
        n_jobs=arguments.jobs,
    )
    periods = result.forecasts["period"]
    print(
        f"Forecasts of {series.shape[1]} series from {format_label(periods.min())} to "
        f"{format_label(periods.max())}. {_in_levels(codes)}Lower is better, except for alpl.\n"
    )
    print(result.summary().to_string(float_format="{:.5g}".format))
    benchmark, *rivals = models
    for rival in rivals:
        print(f"\nDiebold-Mariano tests of {rival} less {benchmark}\n")
        print(result.compare(rival, benchmark).to_string(float_format="{:.3g}".format))


def _in_levels(codes: Any) -> str:
    return "" if codes is None else "The codes were applied, and results are in levels. "


def _estimator(name: str, codes: Any, arguments: argparse.Namespace) -> Any:
    model = MODELS[name](
        lags=arguments.lags,
        errors=arguments.errors,
        n_draws=arguments.draws,
        n_burn=arguments.burn,
        random_state=arguments.seed,
    )
    return model if codes is None else make_pipeline(Stationarize(codes), model)


def _load(arguments: argparse.Namespace) -> tuple[pd.DataFrame, Any]:
    """The series, and their codes if they are levels."""
    if arguments.file is None:
        source, series = "The bundled data", load_us_macro(levels=arguments.codes is not None)
        require_columns(series.columns.tolist(), arguments.columns or [], source)
        series = series[arguments.columns or series.columns]
    else:
        file = SeriesFile.open(arguments.file, vars(arguments))
        source, series = str(arguments.file), _labelled_as_written(file, arguments)
    own, codes = series.attrs.get("codes"), arguments.codes
    if isinstance(codes, dict):
        require_columns(series.columns.tolist(), list(codes), source)
        codes = {**(own or {}), **codes}
    codes = own if codes is None else codes
    # The fit makes the same checks, but its messages would call the file X.
    table = read_table(series, source)
    if codes is not None:
        table = table.with_values(Stationarize(codes)._fit_table(table, None)._stationary())
    Sample.from_series(table, arguments.lags)
    return series, codes


def _labelled_as_written(file: SeriesFile, arguments: argparse.Namespace) -> pd.DataFrame:
    """ISO dates and row numbers stay as they are, in the output and in a checkpoint's digest."""
    series, labels = file.table(arguments.columns), file.written_labels()
    if file.layout.dates is None:
        numbered = is_count(labels) and file.layout.names[0] not in series.columns
        index = pd.Index(map(int, labels)) if numbered else None
    else:
        index = None if arguments.frequency else as_dates(pd.Index(labels))
    keeps = index is not None and len(index) == len(series) and index.is_monotonic_increasing
    return series.set_axis(index) if keeps else series
