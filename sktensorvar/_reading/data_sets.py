"""Read the cells of a Stata or Parquet file."""

import io
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._calendars.date_forms import parse_label
from sktensorvar._reading.date_search import is_date_name
from sktensorvar._reading.grid import Grid, cell_text, import_reader, require_few_cells
from sktensorvar._reading.numbers import is_missing

_PARQUET = b"PAR1"
# Older Stata files start with three bytes: the format's version, the byte order and 1.
_STATA = re.compile(rb"<stata_dta>|[f-s][\x01\x02]\x01")


def is_data_set(content: bytes) -> bool:
    return bool(_STATA.match(content)) or (content[:4] == _PARQUET and b"\0" in content)


def read_data_set(path: Path, content: bytes) -> Grid:
    is_parquet = content.startswith(_PARQUET)
    try:
        table = _read_parquet(path, content) if is_parquet else _read_stata(content)
    except (ValueError, OSError, LookupError, OverflowError, StopIteration, struct.error) as error:
        kind = "Parquet" if is_parquet else "Stata"
        raise ValueError(f"{path} cannot be read as a {kind} file ({error}).") from error
    require_few_cells(str(path), table.size)
    codes = table.attrs["codes"] if isinstance(table.attrs.get("codes"), dict) else None
    if any(table.index.names) or table.index.dtype.kind not in "iu":
        table = table.reset_index(
            names=[name or "" for name in table.index.names], allow_duplicates=True
        )
    elif not table.index.equals(pd.RangeIndex(len(table))):
        table = table.reset_index(names="index", allow_duplicates=True)
    names = [
        " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)
        for label in table
    ]
    rows = [names, *map(list, zip(*(_texts(column) for _, column in table.items()), strict=True))]
    return Grid(str(path), dict(enumerate(rows, 1)), codes=codes)


def _read_stata(content: bytes) -> pd.DataFrame:
    stored = pd.read_stata(io.BytesIO(content), convert_dates=False, convert_categoricals=False)
    try:
        table = pd.read_stata(io.BytesIO(content))
    except ValueError:
        # Stata lets two values have one label, and pandas does not.
        table = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    labelled = [name for name in table if isinstance(table[name].dtype, pd.CategoricalDtype)]
    keys = [name for name in table if table[name].dtype.kind == "M" or is_date_name(name)]
    for name in (name for name in keys if table[name].dtype.kind == "M"):
        # Stata stores a weekly date as a count from 1960, with exactly 52 weeks in each year.
        weeks = stored[name].dropna()
        if (weeks // 52 + 1960).eq(table[name].dropna().dt.year).all():
            table[name] = weeks.map(lambda week: f"{week // 52 + 1960:.0f}w{week % 52 + 1:.0f}")
    for name in (name for name in labelled if name not in keys):
        texts = table[name].astype(object).map(cell_text)
        counts = [len(table.drop_duplicates(columns)) for columns in ([*keys, name], keys or None)]
        # Value labels are kept only if they are dates, or say which series a row belongs to.
        if (
            counts[0] > counts[1]
            or texts.nunique() == 1
            or all(parse_label(text, False) for text in texts)
        ):
            keys.append(name)
        else:
            table[name] = stored[name].mask(texts.map(is_missing))
    return table


def import_parquet() -> Any:
    return import_reader("pyarrow.parquet", "Parquet files")


def _read_parquet(path: Path, content: bytes) -> pd.DataFrame:
    sizes = import_parquet().read_metadata(io.BytesIO(content))
    require_few_cells(str(path), sizes.num_rows * sizes.num_columns)
    return pd.read_parquet(io.BytesIO(content))


def _texts(column: pd.Series) -> list[str]:
    values: Any = column
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _texts(pd.Series(column.tolist()))
    if isinstance(column.dtype, pd.PeriodDtype) and column.array.freqstr.startswith("W"):
        values = column.dt.asfreq("D")
    elif column.dtype.kind == "M":
        values = column.dt.tz_localize(None)
    elif pd.api.types.infer_dtype(column) == "boolean":
        values = column.astype("boolean").astype("Int8")
    elif column.dtype.kind == "f" and column.dtype.itemsize < 8:
        # Going through text keeps a float32 0.1 from becoming 0.10000000149.
        narrow = column.to_numpy(f"f{column.dtype.itemsize}", na_value=np.nan)
        values = narrow.astype(str).astype(float).tolist()
    return [
        "" if gap else cell_text(value) for value, gap in zip(values, column.isna(), strict=True)
    ]
