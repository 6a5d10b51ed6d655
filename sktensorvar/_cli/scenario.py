"""The file of assumed values that --scenario names."""

import argparse
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sktensorvar._data.conditions import Future, read_conditions
from sktensorvar._data.exog import Layout
from sktensorvar._data.labels import Labels
from sktensorvar._data.spacing import rows_per_year
from sktensorvar._data.table import Table
from sktensorvar._data.timeline import span_of
from sktensorvar._reading.file import SeriesFile

_MOST_STEPS = 1200
# A year, quarter or month is written with at most this many digits.
_DIGITS_OF_A_PERIOD = 6


def read_scenario(
    arguments: argparse.Namespace, data: Table, n_known: int, usual_steps: int
) -> tuple[pd.DataFrame | None, int]:
    """The conditions after `n_known` rows, checked against the data, and the steps to forecast."""
    if arguments.scenario is None:
        return None, arguments.steps or usual_steps
    labels, path = Labels.of(data), arguments.scenario
    table = _read(arguments, labels).rename(columns=partial(_as_in_the_data, labels.series))
    labels.positions_of(table.columns.tolist(), f"The columns of {path}")
    needed = len(table)
    if isinstance(table.index, pd.PeriodIndex) and labels.timeline is not None:
        rows, table = labels.rows(0, n_known + _MOST_STEPS), table.dropna(how="all")
        stops = (
            np.array([span_of(rows, period, period)[1] for period in table.index], int) - n_known
        )
        if (stops <= 0).any():
            warnings.warn(
                f"{path} has rows up to {table.index[stops <= 0].max()}, which the data cover. "
                "They are left out.",
                stacklevel=1,
            )
        table, needed = table[stops > 0], stops.max(initial=0)
    if not table.count().any():
        raise ValueError(f"{path} has no values for the periods after the data.")
    steps = arguments.steps or max(usual_steps, int(needed))
    read_conditions(table, None, Layout.of(data, None), Future(labels, n_known, steps), ())
    return table, steps


def _as_in_the_data(series: pd.Index, name: object) -> object:
    """A scenario is typed by hand, so case matters only where it tells series apart."""
    alike = [known for known in series if str(known).casefold() == str(name).casefold()]
    return alike[0] if len(alike) == 1 else name


def _read(arguments: argparse.Namespace, labels: Labels) -> pd.DataFrame:
    """Flags about the data's layout are not about this file. A few days tell no frequency."""
    options = vars(arguments) | dict.fromkeys(["sheet", "header", "date_column", "frequency"])
    file = SeriesFile.open(arguments.scenario, options | {"delimiter": None})
    if file.layout.dates is not None:
        digits = max(sum(map(str.isdecimal, text)) for text in file.written_labels())
        if digits > _DIGITS_OF_A_PERIOD or "/" in file.written_labels()[0][:3]:
            frequency = {12: "M", 4: "Q"}.get(rows_per_year(labels))
            file = replace(file, options=file.options | {"frequency": frequency})
    return file.rows(None)
