"""The training sample, which is the same whether it came as series or as a lag matrix."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sktensorvar._data.labels import Labels
from sktensorvar._data.table import Table
from sktensorvar._typing import Array

_DEFAULT_LAGS = 5


def stack_lags(series: Array, lags: int) -> Array:
    """Rows (y_{t−1}, …, y_{t−P}), for each t from P to one period after the series ends."""
    stop = len(series) + 1
    return np.hstack([series[lags - lag : stop - lag] for lag in range(1, lags + 1)])


@dataclass(frozen=True)
class Sample:
    """`series` holds the labelled rows. The last T of them are the targets of `lag_matrix`."""

    series: Array
    lag_matrix: Array
    labels: Labels

    @classmethod
    def from_series(cls, table: Table, lags: int | None) -> "Sample":
        lags = _DEFAULT_LAGS if lags is None else int(lags)
        _require_rows(table, lags, needed=2 * lags + 1)
        sample = cls(table.values, stack_lags(table.values, lags)[:-1], Labels.of(table))
        _require_variation(table, sample.targets)
        return sample

    @classmethod
    def from_lag_matrix(cls, X: Table, y: Table, lags: int | None) -> "Sample":
        if len(X) != len(y):
            raise ValueError(
                f"X has {len(X)} rows and y has {len(y)}. Pass both as make_lags returns them."
            )
        if np.array_equal(X.values, y.values):
            raise ValueError(
                "X and y are the same table, so each row would be predicted from itself. Call "
                "fit(Y) with the series alone, or fit(*make_lags(Y, lags))."
            )
        if X.width % y.width or lags not in (None, X.width // y.width):
            needed = f"a multiple of {y.width}" if lags is None else lags * y.width
            raise ValueError(
                f"X has {X.width} columns, but a lag matrix of {y.width} series with lags={lags} "
                f"has {needed}. Build it with make_lags(Y, lags), or call fit(Y) with the series."
            )
        _require_rows(y, X.width // y.width, needed=X.width // y.width + 1)
        labels = Labels.of(y)
        if X.dates is not None and y.dates is None:
            Labels.of(X)
        _require_variation(y, y.values)
        return cls(y.values, X.values, labels)

    @property
    def n_lags(self) -> int:
        return self.lag_matrix.shape[1] // self.labels.n_series

    @property
    def targets(self) -> Array:
        return self.series[-len(self.lag_matrix) :]

    @property
    def target_rows(self) -> pd.Index:
        """The labels of the targets, or their row numbers."""
        index = pd.RangeIndex(len(self.series)) if self.labels.index is None else self.labels.index
        return index[-len(self.lag_matrix) :]

    @property
    def holds_presample(self) -> bool:
        """Whether the user gave the series, of which the first P rows serve only as lags."""
        return len(self.series) > len(self.lag_matrix)

    def last_rows(self) -> Array:
        """The P rows from which a forecast starts, oldest first."""
        presample = self.lag_matrix[0].reshape(self.n_lags, -1)[::-1]
        series = np.vstack([presample, self.targets])
        mismatch = np.abs(stack_lags(series, self.n_lags)[:-1] - self.lag_matrix)
        # The slack is for a lag matrix that was stored in single precision.
        if (mismatch > 1e-6 * np.tile(np.abs(series).max(axis=0), self.n_lags)).any():
            raise ValueError(
                "This model cannot forecast, because the columns of X were not the lags of y with "
                "the rows in order. Fit it on the series, or on make_lags(Y, lags)."
            )
        return series[-self.n_lags :]


def _require_rows(table: Table, lags: int, needed: int) -> None:
    if len(table) < needed:
        raise ValueError(
            f"{table.name} has too few rows for lags={lags}: it has {len(table)} sample(s), and "
            f"needs at least {needed}. Pass more rows, or use fewer lags."
        )


def _require_variation(table: Table, targets: Array) -> None:
    # The differences of a straight line vary in their last digits, and are constant all the same.
    constant = np.ptp(targets, axis=0) <= 1e-13 * np.abs(targets).max(axis=0)
    if constant.any():
        raise ValueError(
            f"{table.column_name(int(np.argmax(constant)))} is constant from "
            f"{table.row_name(len(table) - len(targets))} on, so it has no variance to model. "
            "Drop it."
        )
