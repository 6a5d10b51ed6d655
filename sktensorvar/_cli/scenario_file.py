"""Reading and checking the file of assumed future values that --scenario names."""

import argparse
import warnings
from dataclasses import replace
from typing import Any

import pandas as pd

from sktensorvar._reading.file import SeriesFile
from sktensorvar._scenarios.conditions import Future, read_conditions, steps_needed
from sktensorvar._scenarios.stated import open_cells, settled
from sktensorvar._tables.aggregates import Aggregate
from sktensorvar._tables.exog import Layout
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.spacing import slow_columns
from sktensorvar._tables.table import Table
from sktensorvar._tables.units import read_units
from sktensorvar._typing import Array, Mask

# A year, quarter or month is written with at most this many digits.
_DIGITS_OF_A_PERIOD = 6
_OF_THE_DATA = "sheet", "header", "date_column", "frequency", "delimiter"


def read_scenario(arguments: argparse.Namespace, data: Table, known: Array) -> tuple[Any, int]:
    """Return the conditions in the --scenario file, and the number of forecast steps they need.

    The forecast starts after `known`, which holds the rows of `data` and any later observations.
    """
    if arguments.scenario is None:
        return None, 0
    labels, path = Labels.of(data), arguments.scenario
    tables = []
    # The file may mix periods of several lengths, such as quarters and years.
    for file in SeriesFile.open(path, side_options(arguments), True).by_frequency():
        table = in_calendar(file, labels, None)
        tables.append(table.rename(columns=lambda name: _as_in_the_data(labels.series, name)))
        labels.positions_of(tables[-1].columns.tolist(), f"The columns of {path}")
    conditions: Any = tables[0]
    if isinstance(conditions.index, pd.PeriodIndex) and labels.timeline is not None:
        conditions = _still_open(tables, labels, open_cells(known, _aggregates(data)), str(path))
    if not any(pd.Series(values).count() for _, values in conditions.items()):
        raise ValueError(f"{path} has no values for the periods after the data.")
    return conditions, steps_needed(conditions, labels, len(known))


def check_scenario(conditions: Any, data: Table, known: Array, steps: int, units: Any) -> None:
    """Check a scenario's conditions as the forecast will, so that mistakes show before the fit."""
    labels, aggregates = Labels.of(data), _aggregates(data)
    given = Layout.of(data, None), Future(labels, len(known), steps), aggregates, known
    stated = read_conditions(conditions, None, *given, read_units(units, labels))
    settled(stated, known, aggregates, steps)


def _as_in_the_data(series: pd.Index, name: object) -> object:
    """Return the one series that matches `name` when case is ignored, or else `name` itself.

    Scenarios are typed by hand, so case matters only where it tells two series apart.
    """
    alike = [known for known in series if str(known).casefold() == str(name).casefold()]
    return alike[0] if len(alike) == 1 else name


def side_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the options for reading a scenario or a file of outside forecasts.

    The flags that describe the layout of the main data file are cleared.
    """
    return vars(arguments) | dict.fromkeys(_OF_THE_DATA)


def _aggregates(data: Table) -> tuple[Aggregate, ...]:
    return tuple(Aggregate(k, "mean", *spacing) for k, spacing in slow_columns(data).items())


def _still_open(
    tables: list[pd.DataFrame], labels: Labels, unknown: Mask, source: str
) -> dict[Any, dict[pd.Period, float]]:
    """Return a scenario's values by series and period, except for periods that the data cover."""
    conditions: dict[Any, dict[pd.Period, float]] = {}
    covered = []
    for name, column in (pair for table in tables for pair in table.items()):
        for period, value in column.dropna().items():
            span = labels.span(period)
            is_early = labels.starts_after(period)
            if is_early or (span and not unknown[span[1] - 1 :, labels.series.get_loc(name)].all()):
                covered.append(period)
            elif conditions.setdefault(name, {}).setdefault(period, value) != value:
                raise ValueError(f"{period} is repeated in {source}. Keep one.")
    if covered:
        warnings.warn(
            f"{source} has rows up to {covered[-1]}, which the data cover. They are left out.",
            stacklevel=1,
        )
    return conditions


def in_calendar(file: SeriesFile, labels: Labels, columns: list[str] | None) -> pd.DataFrame:
    """Return a file's rows, with their date labels read as periods of the data's calendar."""
    if file.layout.dates is None or labels.row_frequency is None:
        return file.rows(columns)
    texts = file.written_labels()
    digits = max(sum(map(str.isdecimal, text)) for text in texts)
    if digits > _DIGITS_OF_A_PERIOD or "/" in texts[0][:3]:
        # A few full dates do not reveal a frequency, so each stands for its row of the data.
        frequency = "Q" if labels.row_frequency == "Q-DEC" else "M"
        table = replace(file, options=file.options | {"frequency": frequency}).rows(columns)
        return table.set_axis(table.index.asfreq(labels.row_frequency))
    table = file.rows(columns)
    return table.set_axis([labels.period(str(period)) for period in table.index])
