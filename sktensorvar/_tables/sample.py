"""The training sample, in one form whether the user passed series or a lag matrix."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._constraints import Constraints
from sktensorvar._lags import stack_lags, unstack_lags
from sktensorvar._tables.aggregates import (
    Aggregate,
    hide,
    published_constraints,
    read_aggregates,
    require_at_ends,
)
from sktensorvar._tables.exog import NEEDS_VALUES, Layout
from sktensorvar._tables.hidden import stand_in
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.order import ordinals, require_same_rows, require_series_order
from sktensorvar._tables.table import Table
from sktensorvar._typing import Array, Mask

_DEFAULT_LAGS = 5


@dataclass(frozen=True)
class Sample:
    """The training data of a VAR: its series, lag matrix, regressors and labels.

    The last T rows of `series` are regressed on `lag_matrix` and on the regressors `exog`. `layout`
    says which columns of the user's table are regressors.
    """

    series: Array
    lag_matrix: Array
    exog: Array
    labels: Labels
    layout: Layout
    # Numbered by the rows of `table`, and used only in the fit.
    constraints: Constraints = field(default_factory=Constraints)
    aggregates: tuple[Aggregate, ...] = ()  # by the rows of `series`

    @classmethod
    def from_series(
        cls,
        table: Table,
        lags: int | None,
        exog: Any = None,
        aggregates: Any = None,
        may_be_constant: bool = False,
    ) -> "Sample":
        lags = _DEFAULT_LAGS if lags is None else int(lags)
        layout = Layout.of(table, exog)
        series, regressors = layout.split(table)
        require_series_order(table)
        _require_values(series)
        # Differencing leaves empty rows at the start, which carry no information.
        first = int(np.argmax(~np.isnan(series.values).all(axis=1)))
        slow = read_aggregates(aggregates, table, layout.series)
        published = published_constraints(series.values, slow)
        first = max(0, min([first, *(int(rule.rows[0]) for rule in published)]))
        _require_rows(table.name, len(table) - first, lags, needed=2 * lags + 1)
        labels, targets = Labels.of(series), slice(first + lags, None)
        regressors = table.part(targets, layout.exog)
        regressors.require_complete(NEEDS_VALUES)
        _require_variation(table.part(targets, layout.series), may_be_constant)
        lag_matrix = stack_lags(series.values[first:], lags)[:-1]
        sums = series.take(slice(first, None)).constraints
        return cls(series.values, lag_matrix, regressors.values, labels, layout, sums, slow)

    @classmethod
    def from_lag_matrix(cls, X: Table, y: Table, lags: int | None, exog: Any = None) -> "Sample":
        if len(X) != len(y):
            raise ValueError(
                f"X has {len(X)} rows and y has {len(y)}. Pass both as make_lags returns them."
            )
        require_same_rows(y, X, may_shift=True)
        if np.array_equal(X.values, y.values, equal_nan=True):
            raise ValueError(
                "X and y are the same table, so each row would be predicted from itself. Call "
                "fit(Y) with the series alone, or fit(*make_lags(Y, lags))."
            )
        layout = Layout.of(X, exog)
        lagged, regressors = layout.split(X)
        _require_lag_columns(layout, y.width, lags)
        _require_rows(y.name, len(y), lagged.width // y.width, needed=lagged.width // y.width + 1)
        labels = Labels.of(y)
        if X.dates is not None and y.dates is None:
            Labels.of(X)
        regressors.require_complete(NEEDS_VALUES)
        sample = cls(y.values, lagged.values, regressors.values, labels, layout.after(y))
        if not sample.has_true_lags:
            # Each row holds its own lags, so shuffled rows can be put back.
            numbers = ordinals(X.index if y.index is None else y.index)
            if numbers is not None and (np.diff(numbers) < 0).any():
                order = np.argsort(numbers, kind="stable")
                return cls.from_lag_matrix(X.take(order), y.take(order), lags, exog)
            complete = ~np.isnan(lagged.values).any(axis=1)
            # Columns that are not lags have no model for their gaps, so those rows are left out.
            if (
                0 < complete.mean() < 1
                and not np.isnan(y.values).any()
                and sample._contradicts_lags()
            ):
                rows = pd.Index(np.flatnonzero(complete))
                X, y = (
                    replace(table.take(rows), index=None if table.index is None else rows)
                    for table in (X, y)
                )
                return cls.from_lag_matrix(X, y, lags, exog)
            for table in (lagged, y):
                table.require_complete(
                    "That is possible only if X holds the lags of y, as make_lags returns them."
                )
        _require_values(y)
        _require_variation(y)
        return sample

    @property
    def n_lags(self) -> int:
        return self.lag_matrix.shape[1] // self.labels.n_series

    @property
    def targets(self) -> Array:
        return self.series[-len(self.lag_matrix) :]

    @property
    def target_rows(self) -> pd.Index:
        """The labels of the T rows that the model explains, or their row numbers."""
        return self.rows[-len(self.lag_matrix) :]

    @property
    def rows(self) -> pd.Index:
        return pd.RangeIndex(len(self.series)) if self.labels.index is None else self.labels.index

    @property
    def with_exog(self) -> Array:
        """The series and regressors in one table. Regressors are NaN in the presample rows."""
        rows = np.full((len(self.series), self.layout.width), np.nan)
        rows[:, self.layout.series] = self.series
        rows[-len(self.exog) :, self.layout.exog] = self.exog
        return rows

    @property
    def holds_presample(self) -> bool:
        """Whether `series` includes the P presample rows. It does not after fit(X, y)."""
        return len(self.series) > len(self.lag_matrix)

    @cached_property
    def table(self) -> Array:
        """The series (P + T, N): the P presample rows, and then the T rows to explain.

        A lower-frequency series is all NaN here, since the sampler draws its hidden series.
        """
        return hide(unstack_lags(self.lag_matrix, self.targets), self.aggregates)

    @property
    def hidden(self) -> Mask:
        return np.isin(range(self.labels.n_series), [slow.series for slow in self.aggregates])

    @cached_property
    def published(self) -> Constraints:
        """The constraints that published lower-frequency values put on the hidden series."""
        sums = published_constraints(self.series, self.aggregates)
        return sums.from_row(len(self.series) - len(self.table))

    @cached_property
    def guessed(self) -> "Sample":
        """This sample with a rough guess for each hidden series, used to measure its scale."""
        table = self.table.copy()
        for k in (slow.series for slow in self.aggregates):
            table[:, k] = stand_in(self.published.of_series([k]), len(table))
        return self.with_table(table) if self.aggregates else self

    @property
    def missing(self) -> Mask:
        """A mask (P + T, N) of the missing values. The sampler lists their draws row by row."""
        return np.isnan(self.table)

    @cached_property
    def has_true_lags(self) -> bool:
        if self.aggregates:
            return True
        lags = stack_lags(self.table, self.n_lags)[:-1]
        return not (self._contradicts_lags() or (np.isnan(lags) != np.isnan(self.lag_matrix)).any())

    def _contradicts_lags(self) -> bool:
        # The slack is for a lag matrix that was stored in single precision.
        slack = 1e-6 * np.tile(np.fmax.reduce(np.abs(self.table)), self.n_lags)
        lags = stack_lags(self.table, self.n_lags)[:-1]
        return bool((np.abs(lags - self.lag_matrix) > slack).any())

    def require_at_ends(self, table: Table) -> None:
        """Raise ValueError if a lower-frequency value is not in its calendar period's last row."""
        columns = self.layout.series
        require_at_ends(table, {columns[slow.series]: slow.spacing for slow in self.aggregates})

    def require_true_lags(self) -> None:
        if not self.has_true_lags:
            raise ValueError(
                "This model cannot look beyond one step, because the columns of X were not the "
                "lags of y with the rows in order. Fit it on the series, or on make_lags(Y, lags)."
            )

    def filled(self, values: Array) -> "Sample":
        """Return this sample with `values` in its missing cells."""
        if not values.size:
            return self
        table = self.table.copy()
        table[self.missing] = values
        return self.with_table(table)

    def with_table(self, table: Array) -> "Sample":
        series = hide(self.series, self.aggregates)
        series[-len(table) :] = table[-len(series) :]
        return replace(
            self, series=series, lag_matrix=stack_lags(table, self.n_lags)[:-1], aggregates=()
        )


def _require_lag_columns(layout: Layout, n_series: int, lags: int | None) -> None:
    width = len(layout.series)
    if layout.series != list(range(width)):
        raise ValueError(
            "The columns in exog must be the last of a lag matrix, after all the lags. Build it "
            "with make_lags(Y, lags, exog=...)."
        )
    if width % n_series or lags not in (None, width // n_series):
        needed = f"a multiple of {n_series}" if lags is None else lags * n_series
        raise ValueError(
            f"X has {width} columns{' besides exog' * bool(layout.exog)}, but a lag matrix of "
            f"{n_series} series with lags={lags} has {needed}. Build it with make_lags(Y, lags), "
            "or call fit(Y) with the series."
        )


def _require_rows(name: str, count: int, lags: int, needed: int) -> None:
    if count < needed:
        raise ValueError(
            f"{name} has too few rows for lags={lags}: it has {count} sample(s), and needs at "
            f"least {needed}. Pass more rows, or use fewer lags."
        )


def _require_values(table: Table) -> None:
    empty = np.isnan(table.values).all(axis=0)
    if empty.any():
        raise ValueError(
            f"{table.column_name(int(np.argmax(empty)))} has no values: all are missing (NaN). "
            "Drop it."
        )


def _require_variation(targets: Table, may_be_constant: bool = False) -> None:
    for position, column in enumerate(targets.values.T):
        known = column[~np.isnan(column)]
        # The differences of a straight line vary in their last digits, and are constant even so.
        if len(known) < 2 or not (may_be_constant or np.ptp(known) > 1e-13 * np.abs(known).max()):
            fault = "has fewer than two values" if len(known) < 2 else "is constant"
            raise ValueError(
                f"{targets.column_name(position)} {fault} from {targets.row_name(0)} on, so it has "
                "no variance to model. Drop it."
            )
