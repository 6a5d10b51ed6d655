"""Reading a command's data from the files that it names, or from the bundled data set."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._calendars.timeline import as_dates, year_end
from sktensorvar._reading.columns import require_columns
from sktensorvar._reading.date_search import is_count
from sktensorvar._reading.file import SeriesFile
from sktensorvar._reading.merging import merge_named
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.order import is_default
from sktensorvar._tables.table import Table, read_table
from sktensorvar.datasets import load_us_macro


def source_of(arguments: argparse.Namespace) -> str:
    return " and ".join(map(str, arguments.files)) or "The bundled data"


def read_data(arguments: argparse.Namespace, columns: list[str] | None) -> pd.DataFrame:
    exog = arguments.exog or []
    columns = columns and [*columns, *(name for name in exog if name not in columns)]
    if arguments.files:
        series = read_files(arguments.files, arguments, columns)
    else:
        series = load_us_macro(levels=arguments.codes is not None)
    require_columns(series.columns.tolist(), columns or exog, source_of(arguments))
    return series if arguments.files else series[columns or series.columns]


def split_off_future(
    table: pd.DataFrame, exog: list[Any] | None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Split a table into the sample and the future values of the regressors `exog`.

    The future rows are those at the end in which every other column is blank.
    """
    if not exog:
        return table, None
    has_series = table.drop(columns=exog).notna().any(axis=1).to_numpy()
    stop = int(np.max(np.flatnonzero(has_series), initial=-1)) + 1
    return table.iloc[:stop], table.iloc[stop:][exog]


def read_files(
    paths: list[Path],
    arguments: argparse.Namespace,
    columns: list[str] | None,
    as_written: bool = True,
) -> pd.DataFrame:
    files = {str(path): SeriesFile.open(path, vars(arguments)) for path in paths}
    if len(files) == 1:
        file = files[str(paths[0])]
        table = file.table(columns)
        return _labelled_as_written(table, file) if as_written else table
    if columns is None:
        return merge_named({name: file.table(None) for name, file in files.items()})
    known = [name for file in files.values() for name in file.layout.names]
    require_columns(known, columns, " and ".join(files))
    wanted = {key: [c for c in columns if c in file.layout.names] for key, file in files.items()}
    tables = {key: files[key].table(names) for key, names in wanted.items() if names}
    return merge_named(tables)[columns]


def codes_of(series: pd.DataFrame, arguments: argparse.Namespace) -> Any:
    """Return the transformation codes for a model other than AutoVAR, or None if there are none.

    Codes given with --codes take precedence over the file's own.
    """
    of_file, codes = series.attrs.get("codes"), arguments.codes
    if isinstance(codes, dict):
        require_columns(series.columns.tolist(), list(codes), source_of(arguments))
        codes = {**(of_file or {}), **codes}
    return of_file if codes is None else codes


def rows_since(
    fitted: Table, exog: list[int], arguments: argparse.Namespace
) -> pd.DataFrame | None:
    """Return the file's rows that follow a saved model's sample, or None if no file was given."""
    if not arguments.files:
        return None
    names = None if fitted.columns is None else fitted.columns.tolist()
    if isinstance(fitted.dates, pd.PeriodIndex) and year_end(fitted.dates) not in (None, "DEC"):
        # A text file does not say that its quarters or years are the model's fiscal ones.
        frequency = arguments.frequency or Labels.of(fitted).row_frequency
        arguments = argparse.Namespace(**vars(arguments) | {"frequency": frequency})
    series = read_data(arguments, names)
    if isinstance(fitted.dates, pd.DatetimeIndex) and isinstance(series.index, pd.PeriodIndex):
        fitted = replace(fitted, index=fitted.dates.to_period(series.index.freq))
    table, labels = read_table(series, source_of(arguments)), Labels.of(fitted)
    table.require_columns(fitted.columns, fitted.width, "the saved model")
    # Without labels, the file must start where the fitted rows did.
    places = None if is_default(table.index) else labels.place(table)
    dated, places = places is not None, np.arange(len(table)) if places is None else places
    if places[-1] < len(fitted) - 1:
        raise ValueError(
            f"{table.name} ends at {table.row_name(len(table) - 1)}, before the data of the saved "
            f"model, which end at {fitted.row_name(len(fitted) - 1)}. Leave it out, or fit anew."
        )
    old = np.flatnonzero((places >= 0) & (places < len(fitted)))
    changed = np.zeros(table.values.shape, bool)
    changed[old] = ~np.isclose(table.values[old], fitted.values[places[old]], 1e-9, 0, True)
    # A model does not keep the regressors of the rows that serve only as lags.
    changed[old[:, None], exog] &= ~np.isnan(fitted.values[places[old]][:, exog])
    if changed.any():
        column, row = table.first_cell(changed)
        warnings.warn(
            f"{changed.sum()} value(s) in the rows of the saved model have been added or revised, "
            f"and are not used. {column} has the first, at {row}. To use them, fit anew.",
            stacklevel=1,
        )
    later = series[places >= len(fitted)]
    if len(later) and dated and places[-len(later)] > len(fitted):
        raise labels.misplaced(read_table(later, table.name), len(fitted))
    return later.reset_index(drop=True)


def _labelled_as_written(series: pd.DataFrame, file: SeriesFile) -> pd.DataFrame:
    """Return a file's table, indexed by its ISO dates or row numbers as they were written.

    The labels then keep that form in the output, and in the hash of the data in a checkpoint.
    """
    labels = file.written_labels()
    if file.layout.dates is None:
        numbered = is_count(labels) and file.layout.names[0] not in series.columns
        index = pd.Index(map(int, labels)) if numbered else None
    else:
        index = None if file.options["frequency"] else as_dates(pd.Index(labels))
    keeps = index is not None and len(index) == len(series) and index.is_monotonic_increasing
    if isinstance(index, pd.PeriodIndex):
        # Fiscal years, such as 2000-01, look like months.
        keeps = keeps and index.asfreq(series.index.freq).equals(series.index)
    return series.set_axis(index) if keeps else series
