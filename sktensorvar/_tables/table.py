"""The `Table` of numbers and labels, and the checks that convert a user's data into one."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import narwhals.stable.v2 as narwhals
import numpy as np
import pandas as pd
from scipy import sparse

from sktensorvar._calendars.timeline import as_dates, format_label
from sktensorvar._constraints import Constraints
from sktensorvar._typing import Array, Mask, TableLike

_SUMS, _SLOW = "sums across gaps", "slower series"


class _NotANumberError(ValueError, TypeError):
    """A ValueError for a non-numeric cell, which is also the TypeError scikit-learn expects."""


class _KnownSums(dict[str, Any]):
    """A wrapper that stores a Table's constraints on missing values in a DataFrame's `attrs`.

    pandas compares `attrs` and writes them to Parquet files as JSON, and arrays would break both.
    So pandas sees an empty dict, and the data are kept in its attributes.
    """

    table: Array
    constraints: Constraints

    def __deepcopy__(self, memo: Any) -> Self:
        return self


class Slow(NamedTuple):
    """What Stationarize or `merge_frequencies` has recorded about a lower-frequency series.

    `kind` is "mean", "sum" or "last" if it was declared. `order` and `logged` say how often the
    series was differenced, and whether its log was taken.
    """

    kind: str | None = None
    order: int = 0
    logged: bool = False
    is_placed: bool = False  # at the ends of its own periods, which may not be the calendar's


@dataclass(frozen=True)
class Table:
    """A checked copy of a user's table. `columns` and `index` are None for a plain array.

    NaN marks a missing value, and nothing is infinite. `constraints` holds what is known about the
    missing values, such as the total change across a gap. `slow` describes the lower-frequency
    columns. A Pipeline passes these two fields from step to step in the DataFrame's `attrs`.
    """

    name: str
    values: Array
    columns: pd.Index | None
    index: pd.Index | None
    constraints: Constraints = field(default_factory=Constraints)
    slow: dict[int, Slow] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def width(self) -> int:
        return self.values.shape[1]

    @cached_property
    def dates(self) -> pd.Index | None:
        return as_dates(self.index)

    def part(self, rows: Any, positions: list[int]) -> "Table":
        first, stop = rows.indices(len(self))[:2] if isinstance(rows, slice) else (0, 0)
        return Table(
            self.name,
            np.ascontiguousarray(self.values[rows][:, positions]),
            None if self.columns is None else self.columns[positions],
            None if self.index is None else self.index[rows],
            self.constraints.from_row(first, stop).of_series(positions),
            {place: self.slow[k] for place, k in enumerate(positions) if k in self.slow},
        )

    @property
    def placed(self) -> list[int]:
        """The lower-frequency columns whose values are known to be at the ends of their periods."""
        return [k for k, note in self.slow.items() if note.is_placed or note.kind]

    def take(self, rows: Any) -> "Table":
        return self.part(rows, list(range(self.width)))

    def with_values(self, values: Array) -> "Table":
        return replace(self, values=values, constraints=Constraints(), slow={})

    def as_given(self) -> TableLike:
        """Return a copy of the table, as a DataFrame if the user gave one, or else as an array."""
        if self.columns is None:
            return self.values.copy()
        frame = pd.DataFrame(self.values, index=self.index, columns=self.columns, copy=True)
        if self.constraints:
            frame.attrs[_SUMS] = known = _KnownSums()
            known.table, known.constraints = self.values, self.constraints
        if self.slow:
            frame.attrs[_SLOW] = {str(self.columns[k]): [*note] for k, note in self.slow.items()}
        return frame

    def with_attrs_of(self, frame: pd.DataFrame) -> "Table":
        """Return this table with the metadata that an earlier step saved in `frame.attrs`."""
        known, sums = frame.attrs.get(_SUMS), Constraints()
        # pandas hands `attrs` on to slices and multiples, for which the sums would be false.
        if isinstance(known, _KnownSums) and np.array_equal(known.table, self.values, True):
            sums = known.constraints
        notes, names = frame.attrs.get(_SLOW, {}), map(str, frame.columns)
        slow = {k: Slow(*notes[name]) for k, name in enumerate(names) if name in notes}
        return replace(self, constraints=sums, slow=slow)

    def column_name(self, position: int) -> str:
        label = int(position) if self.columns is None else self.columns.tolist()[position]
        return f"Column {label!r} of {self.name}"

    def row_name(self, position: int) -> str:
        if self.index is None or self.dates is None:
            return f"row {position if self.index is None else self.index[position]}"
        return format_label(self.index[position])

    def first_cell(self, marked: Mask) -> tuple[str, str]:
        """Return the column and row names of the first True cell in `marked`, for a message."""
        row, position = np.argwhere(marked)[0]
        return self.column_name(position), self.row_name(row)

    def require_complete(self, advice: str) -> None:
        if np.isnan(self.values).any():
            column, row = self.first_cell(np.isnan(self.values))
            raise ValueError(f"{column} has a missing value (NaN) at {row}. {advice}")

    def require_columns(self, columns: pd.Index | None, width: int, owner: str) -> None:
        """Raise ValueError unless the table has the fitted columns, in the same order."""
        if columns is not None and self.columns is not None and not columns.equals(self.columns):
            missing = columns.difference(self.columns, sort=False).tolist()
            unseen = self.columns.difference(columns, sort=False).tolist()
            faults = [f"it lacks {missing}"] if missing else []
            faults += [f"{unseen} were not fitted"] if unseen else []
            raise ValueError(
                f"The columns of {self.name} differ from those fitted: "
                f"{' and '.join(faults) or 'they are in another order'}. "
                f"Pass the columns {columns.tolist()}."
            )
        if self.width != width:
            raise ValueError(
                f"{self.name} has {self.width} features, but {owner} is expecting {width} features "
                "as input. Pass the columns that were fitted."
            )


def read_table(data: TableLike, name: str, *, allow_vector: bool = False) -> Table:
    """Check the user's `data` and return it as a Table, which error messages will call `name`."""
    if isinstance(data, Table):
        return data
    if sparse.issparse(data):
        raise TypeError(f"{name} is sparse, and dense data is required. Pass {name}.toarray().")
    data = as_pandas(data)
    if isinstance(data, pd.Series) and allow_vector:
        data = data.to_frame()
    columns = index = None
    if isinstance(data, pd.DataFrame):
        frame, columns, index = data, data.columns, data.index
    else:
        frame = _frame_of_array(data, name, allow_vector)
    for size, what in zip(frame.shape, ["sample(s)", "feature(s)"], strict=True):
        if size == 0:
            raise ValueError(
                f"{name} has 0 {what} (shape={frame.shape}) while a minimum of 1 is required."
            )
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].tolist()[0]
        raise ValueError(f"{name} has two columns called {repeated!r}. Rename or drop one.")

    table = Table(name, np.empty(frame.shape), columns, index)
    if all(dtype == np.float64 for dtype in frame.dtypes):
        table.values[:] = frame.to_numpy()
    else:
        for position in range(table.width):
            table.values[:, position] = _numbers(frame.iloc[:, position], table, position)
    if np.isinf(table.values).any():
        column, row = table.first_cell(np.isinf(table.values))
        raise ValueError(
            f"{column} is infinite at {row}. Correct the value: the log of zero and a division by "
            "zero are the usual causes."
        )
    return table.with_attrs_of(frame)


def as_pandas(data: TableLike) -> TableLike:
    """Convert a polars or Arrow table or series to pandas, and return any other data unchanged.

    Such a table has no index, so its first column of dates becomes the index.
    """
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    foreign = narwhals.from_native(data, pass_through=True, eager_only=True, allow_series=True)
    if isinstance(foreign, narwhals.Series):
        return pd.Series(foreign.to_numpy(), name=foreign.name or None)
    if not isinstance(foreign, narwhals.DataFrame):
        return data
    kinds = narwhals.Date, narwhals.Datetime
    dates = next((name for name, kind in foreign.schema.items() if kind in kinds), None)
    columns = {name: foreign[name].to_numpy() for name in foreign.columns if name != dates}
    index = None if dates is None else pd.DatetimeIndex(foreign[dates].to_list(), name=dates)
    return pd.DataFrame(columns, index)


def _frame_of_array(data: TableLike, name: str, allow_vector: bool) -> pd.DataFrame:
    try:
        array = data if np.ma.isMaskedArray(data) else np.asarray(data)
    except ValueError as error:
        raise ValueError(f"The rows of {name} differ in length. Pass a full table.") from error
    if array.ndim == 1 and allow_vector:
        array = array[:, None]
    if array.ndim != 2:
        raise ValueError(
            f"{name} has shape {array.shape}. Reshape your data into a table, with one row per "
            "period and one column per series."
        )
    return pd.DataFrame(array)


def _numbers(column: pd.Series, table: Table, position: int) -> Array:
    kind = column.dtype.kind
    if kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if kind == "c":
        raise ValueError(
            f"Complex data not supported. {table.column_name(position)} must be real numbers."
        )
    if kind == "M" or as_dates(pd.Index(column.iloc[:1], tupleize_cols=False)) is not None:
        raise ValueError(
            f"{table.column_name(position)} holds dates, not numbers. Make it the index, with "
            "set_index()."
        )
    return np.array([_number(cell, table, row, position) for row, cell in enumerate(column)])


def _number(cell: Any, table: Table, row: int, position: int) -> float:
    try:
        return np.nan if cell is None or cell is pd.NA else float(cell)
    except (TypeError, ValueError) as error:
        raise _NotANumberError(
            f"{table.column_name(position)} has the non-numeric value {cell!r} at "
            f"{table.row_name(row)} ({error}). Convert the column to numbers, or drop it."
        ) from None


def column_keys(table: Table) -> list[Any]:
    return list(range(table.width)) if table.columns is None else table.columns.tolist()


def last_known(values: Array) -> Array:
    """Return each column's latest value that is not missing."""
    rows = len(values) - 1 - np.argmax(~np.isnan(values[::-1]), axis=0)
    return values[rows, np.arange(values.shape[1])]
