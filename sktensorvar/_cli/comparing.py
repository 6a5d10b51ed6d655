"""The compare command."""

import argparse

from sktensorvar._cli.data import codes_of, read_data, source_of
from sktensorvar._cli.models import AUTO, IN_LEVELS, build, check_data
from sktensorvar._data.table import read_table
from sktensorvar._data.timeline import format_label
from sktensorvar.model_selection import evaluate


def compare(arguments: argparse.Namespace) -> None:
    series, start = read_data(arguments, arguments.columns), arguments.start
    codes, table = codes_of(series, arguments), read_table(series, source_of(arguments))
    if set(arguments.models) != {AUTO}:
        check_data(table, codes, arguments.lags)
    if start is None:
        start = len(series) - max(len(series) // 5, *arguments.horizons)
    elif start.removeprefix("-").isdecimal():
        start = int(start)
    models = {name: build(name, codes, arguments, table) for name in arguments.models}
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
        f"{format_label(periods.max())}. {IN_LEVELS * (codes is not None)}Lower is better, "
        "except for alpl.\n"
    )
    print(result.summary().to_string(float_format="{:.5g}".format))
    benchmark, *rivals = models
    for rival in rivals:
        print(f"\nDiebold-Mariano tests of {rival} less {benchmark}\n")
        print(result.compare(rival, benchmark).to_string(float_format="{:.3g}".format))
