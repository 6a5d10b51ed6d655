"""The expanding-window splitter, which sets the forecast origins and their training rows."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.model_selection import BaseCrossValidator

from sktensorvar._calendars.timeline import Timeline, as_dates, edges, format_label, read_period
from sktensorvar._parameters import NONE, integer
from sktensorvar._tables.order import require_order
from sktensorvar._tables.table import Table, as_pandas
from sktensorvar._typing import TableLike


class ExpandingWindowSplit(BaseCrossValidator):
    """A cross-validator that trains on the rows up to each origin, and tests on the next ones.

    Parameters
    ----------
    start : label or int
        The first period forecast: a date such as "1995Q1", another label of the index, or a row
        number. A negative number counts from the end.
    horizon : int, default=1
        The number of rows in each test block. No shorter block is produced at the end.
    step : int, default=1
        The number of periods from one origin to the next.
    window : int, optional
        Train on at most this many of the latest rows. The default is all of them.

    Examples
    --------
    >>> import numpy as np
    >>> for train, test in ExpandingWindowSplit(start=3, horizon=2).split(np.ones((6, 2))):
    ...     print(train, test)
    [0 1 2] [3 4]
    [0 1 2 3] [4 5]
    """

    def __init__(
        self, start: Any, horizon: int = 1, step: int = 1, window: int | None = None
    ) -> None:
        integer(1).check("horizon", horizon)
        integer(1).check("step", step)
        (NONE | integer(1)).check("window", window)
        self.start = start
        self.horizon = horizon
        self.step = step
        self.window = window

    def split(
        self, X: TableLike, y: TableLike = None, groups: TableLike = None
    ) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Yield the row numbers of each training and test block. `y` and `groups` are unused."""
        for stop in stops_of(self, X):
            yield np.arange(stop)[-(self.window or stop) :], np.arange(stop, stop + self.horizon)

    def get_n_splits(
        self, X: TableLike = None, y: TableLike = None, groups: TableLike = None
    ) -> int:
        """Return the number of splits of `X`."""
        if X is None:
            raise ValueError("The number of splits depends on the data. Pass X.")
        return len(stops_of(self, X))


def stops_of(split: ExpandingWindowSplit, X: TableLike) -> range:
    """Return the number of the first row after each training block."""
    X = as_pandas(X)
    index = X.index if isinstance(X, pd.DataFrame | pd.Series) else pd.RangeIndex(len(X))
    dates = as_dates(index)
    if dates is not None and len(dates) > 1:
        Timeline.infer(dates, "X")
    require_order(Table("X", np.empty((len(index), 0)), None, index))
    first = _position(split.start, index, dates)
    if not 0 < first <= len(index) - split.horizon:
        span = " to ".join(map(format_label, index[[0, -1]])) if len(index) else "none"
        raise ValueError(
            f"start={split.start!r} must have rows before it to learn from, and leave "
            f"{split.horizon} to forecast. The data have {len(index)} rows: {span}."
        )
    return range(first, len(index) - split.horizon + 1, split.step)


def _position(start: Any, index: pd.Index, dates: pd.Index | None) -> int:
    if isinstance(start, Integral) and not isinstance(start, bool):
        number = int(start)
        # A number too large for a row can only be a year.
        if number < len(index) or dates is None or not 1000 <= number <= 9999:
            return number + len(index) if number < 0 else number
        start = str(number)
    if dates is None:
        matches = [place for place, label in enumerate(index) if label == start]
        if len(matches) != 1:
            raise ValueError(
                f"start={start!r} is not the label of one row, and the data have no dates. Give a "
                "row number, or index the data by date."
            )
        return matches[0]
    if (period := read_period(start, dates)) is None:
        raise ValueError(
            f"start={start!r} is neither a row number nor a date such as '1995Q1' or '1995-01-31'."
        )
    return int(np.sum(edges(dates)[1] < edges(period)[0]))
