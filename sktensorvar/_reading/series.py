"""The public function `read_series`, which reads a file into a DataFrame of time series."""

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
    """Read series from a text file, a workbook, or a Stata or Parquet file.

    The layout, dates and numbers are worked out from the file: periods may run down or across, or
    each series and period may have a row. If a file is ambiguous, the error names the option to
    pass. Files over 100 MB are refused.

    Parameters
    ----------
    path : str or path
    columns : list of str, optional
        The series to read, in this order. The other columns need not be numeric.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. The default is the only one with data.
    header : int, optional
        The number of the line that holds the series names, counting from 1.
    date_column : str, optional
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    frequency : {"Y", "Q", "M"}, optional
        The frequency of the dates. For fiscal years or quarters, add the year's last month, as in
        "Y-JUN" or "Q-MAR". If a file has several frequencies, the default is the highest.
    decimal : {".", ","}, optional
    delimiter : str, optional
    encoding : str, optional
        The encoding of a text file, such as "cp1252" or "utf-16". The default is UTF-8, with or
        without a byte-order mark.

    Returns
    -------
    DataFrame
        Floats, oldest first, with NaN for missing values. The index is a PeriodIndex if the file
        has dates. Transformation codes, as in FRED-MD and FRED-QD, are a dict in `attrs["codes"]`.
        A quarterly or annual column among months or quarters has its values at its periods' ends.

    Warns
    -----
    UserWarning
        If a column or a frequency is left out, rows are added for periods that the file skips,
        values are moved to the ends of their periods, a series in a workbook is only partly
        formatted as percentages, or the formats of an .xlsb file are not read.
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
