"""The public way to read a file."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from sktensorvar._reading.file import SeriesFile


def read_series(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    date_column: str | None = None,
    dayfirst: bool | None = None,
    frequency: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or Excel (.xlsx) file with one row per period and one column per series.

    The layout, dates and numbers are worked out from the file. The options are for what it leaves
    open, and the error then names the one to pass. Files over 100 MB are refused.

    Parameters
    ----------
    path : str or path
    columns : list of str, optional
        The series to read, in this order. The others may then hold anything.
    sheet : str or int, optional
        A workbook's sheet, by name or from 0. The default is the only one with data.
    header : int, optional
        The line that holds the names, from 1.
    date_column : str, optional
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    frequency : {"Y", "Q", "M"}, optional
    decimal : {".", ","}, optional
    delimiter, encoding : str, optional

    Returns
    -------
    DataFrame
        Floats, oldest first, with NaN for missing values. The index is a PeriodIndex if the file
        has dates. Transformation codes, as in FRED-MD and FRED-QD, are a dict in `attrs["codes"]`.

    Warns
    -----
    UserWarning
        If a column of text is left out, or rows are added for periods that the file skips.
    """
    options = {
        "sheet": sheet,
        "header": header,
        "date_column": date_column,
        "dayfirst": dayfirst,
        "frequency": frequency,
        "decimal": decimal,
        "delimiter": delimiter,
        "encoding": encoding,
    }
    return SeriesFile.open(Path(path), options).table(columns)
