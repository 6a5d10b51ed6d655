"""Reading the files of outside forecasts that --outside names."""

import argparse
from pathlib import Path

import pandas as pd

from sktensorvar._cli.scenario_file import in_calendar, side_options
from sktensorvar._evaluation.outside import KEYS
from sktensorvar._reading.file import SeriesFile, read_grid
from sktensorvar._reading.layout import find_layout
from sktensorvar._reading.numbers import is_number
from sktensorvar._tables.labels import Labels

_ROWS_SEEN = 50


def read_outside(path: Path, arguments: argparse.Namespace, labels: Labels) -> pd.DataFrame:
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
