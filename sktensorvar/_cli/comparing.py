"""The `compare` command, which evaluates models out of sample and prints their scores and tests."""

import argparse
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from sktensorvar._calendars.timeline import format_label
from sktensorvar._cli.data import codes_of, read_data, read_files, source_of, split_off_future
from sktensorvar._cli.model_options import (
    AUTO,
    BENCHMARKS,
    IN_LEVELS,
    MODEL_FLAGS,
    build,
    check_data,
    require_use_of_flags,
)
from sktensorvar._cli.scenario_file import in_calendar, side_options
from sktensorvar._evaluation.outside import KEYS
from sktensorvar._reading.file import SeriesFile, read_grid
from sktensorvar._reading.layout import find_layout
from sktensorvar._reading.numbers import is_number
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.table import read_table
from sktensorvar._tables.units import LEVEL, read_units
from sktensorvar.model_selection import evaluate

_SEARCHED = "gamma1", "gamma2"
_ROWS_SEEN = 50


def compare(arguments: argparse.Namespace) -> None:
    require_use_of_flags(arguments.models, arguments)
    series = split_off_future(read_data(arguments, arguments.columns), arguments.exog)[0]
    codes, table = codes_of(series, arguments), read_table(series, source_of(arguments))
    if set(arguments.models) - {AUTO, *BENCHMARKS}:
        check_data(table, codes, arguments)
    start, labels = arguments.start, Labels.of(table)
    outside = {path.stem: _outside(path, arguments, labels) for path in arguments.outside or ()}
    vintages = arguments.vintages and dict(
        _vintage(path, arguments, series, labels.row_frequency) for path in arguments.vintages
    )
    if start is None and not (outside or vintages):
        start = len(series) - max(len(series) // 5, *arguments.horizons)
    elif start is not None and start.removeprefix("-").isdecimal():
        start = int(start)
    candidates = {name: _candidates(name, arguments) for name in arguments.models}
    models = {
        label: BENCHMARKS.get(name) or build(name, codes, flags, table)
        for name, labelled in candidates.items()
        for label, flags in labelled.items()
    }
    if len(models | outside) < len(models) + len(arguments.outside or ()):
        raise ValueError("Each file of --outside needs a name that no model or other file has.")
    result = evaluate(
        models | outside,
        series,
        units=arguments.units,
        vintages=vintages,
        start=start,
        horizons=arguments.horizons,
        checkpoint=arguments.checkpoint,
        n_jobs=arguments.jobs,
    )
    periods, summary = result.forecasts["period"], result.summary()
    words = pd.Series(read_units(arguments.units, labels), series.columns)
    units = "".join(f"{name}: {word}. " for name, word in words[words != LEVEL].items())
    print(
        f"Forecasts of {series.shape[1] - len(arguments.exog or ())} series from "
        f"{format_label(periods.min())} to {format_label(periods.max())}. "
        f"{units or IN_LEVELS * (codes is not None)}Lower is better, except for alpl.\n"
    )
    print(summary.to_string(float_format="{:.5g}".format))
    benchmark, *rivals = [_best(list(flags), summary) for flags in candidates.values()]
    for rival in rivals:
        print(f"\nDiebold-Mariano tests of {rival} less {benchmark}\n")
        print(result.compare(rival, benchmark).to_string(float_format="{:.3g}".format))
    for name in outside:
        print(f"\nThe losses of {name} over those of {benchmark}, where both have forecasts\n")
        ratios = result.by_series(relative_to=benchmark).loc[name, ["msfe", "mae", "n_origins"]]
        p_values = {"p_bias": result.bias(), "p_efficiency": result.efficiency()}
        ratios = ratios.assign(**{key: test.loc[name, "p_value"] for key, test in p_values.items()})
        print(ratios.to_string(float_format="{:.3g}".format))


def _outside(path: Path, arguments: argparse.Namespace, labels: Labels) -> pd.DataFrame:
    """Return a file's outside forecasts as a table indexed by origin and period.

    The columns `origin` and `period` are each parsed like the date column of a data file.
    """
    options = side_options(arguments)
    grid = read_grid(path, options)
    names = {cell.lower(): cell for row in list(grid.rows.values())[:_ROWS_SEEN] for cell in row}
    if not set(KEYS) <= names.keys():
        raise ValueError(f"{path} needs the columns origin and period, and one for each series.")
    files = [
        SeriesFile(grid, find_layout(grid, names[key], None), options | {"date_column": names[key]})
        for key in KEYS
    ]
    layout = files[0].layout
    series = [
        name
        for k, name in enumerate(layout.names)
        if name and name.lower() not in KEYS and any(map(is_number, layout.column(k)))
    ]
    table, again = (in_calendar(file, labels, series) for file in files)
    return table.set_axis(pd.MultiIndex.from_arrays([table.index, again.index], names=KEYS))


def _vintage(
    path: Path, arguments: argparse.Namespace, data: pd.DataFrame, frequency: str | None
) -> tuple[Any, pd.DataFrame]:
    """Read the file of one data vintage, and return its forecast origin and its table.

    The origin is the last period of `frequency` that has ended by the file's last non-empty row.
    """
    table = read_files([path], arguments, data.columns.tolist(), as_written=False)
    last = table.dropna(how="all").index[-1]
    if isinstance(last, pd.Period) and frequency:
        last = (last + 1).asfreq(frequency) - 1
    return last, table


def _candidates(name: str, arguments: argparse.Namespace) -> dict[str, argparse.Namespace]:
    """Return a model's flags for each combination of --gamma1 and --gamma2 values, keyed by label.

    --jobs is cleared, because the evaluation uses those cores to run fits in parallel.
    """
    grid = {
        flag: list(dict.fromkeys(values))
        for flag in _SEARCHED
        if (values := getattr(arguments, flag)) and name in MODEL_FLAGS[flag][1]
    }
    points = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    return {
        " ".join([name, *(f"{flag}={value}" for flag, value in point.items())]): argparse.Namespace(
            **vars(arguments) | point | {"jobs": None}
        )
        for point in points
    }


def _best(labels: list[str], summary: Any) -> str:
    """Pick a model's best hyperparameter setting, by log score at the shortest horizon.

    Return that setting's label, and print it if there were several to choose from.
    """
    if len(labels) == 1:
        return labels[0]
    horizon = summary.index.get_level_values("horizon").min()
    best = str(summary["alpl"].xs(horizon, level="horizon")[labels].idxmax())
    print(
        f"\nOf {len(labels)} candidates, {best} has the best alpl at horizon {horizon}. It was "
        "chosen on these periods, so its scores flatter it."
    )
    return best
