"""The alignment of a later data vintage with the table that a model was fitted to."""

from typing import NamedTuple

import numpy as np

from sktensorvar._calendars.timeline import format_label
from sktensorvar._tables.aggregates import Aggregate, require_published
from sktensorvar._tables.exog import Layout
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.order import is_default, require_order
from sktensorvar._tables.table import Table
from sktensorvar._typing import Array


class Vintages(NamedTuple):
    """An old and a new vintage of the data, as aligned tables.

    Both have the columns of the fitted table and the same rows, starting at the first fitted row.
    """

    old: Array
    new: Array

    @classmethod
    def of(
        cls,
        fitted: Array,
        later: Table,
        labels: Labels,
        layout: Layout,
        slow: tuple[Aggregate, ...],
    ) -> "Vintages":
        """Check the newer table `later`, and align its rows and columns with the `fitted` table.

        If `later` omits the earliest rows, they are copied from `fitted`.
        """
        if (
            later.columns is not None
            and layout.columns is not None
            and set(later.columns) == set(layout.columns)
        ):
            later = later.part(slice(None), later.columns.get_indexer(layout.columns).tolist())
        later.require_columns(layout.columns, layout.width, "the model")
        require_order(later)
        positions = None if is_default(later.index) else labels.place(later)
        if positions is None:
            positions = np.arange(len(later))
        if positions[-1] < len(fitted) - 1:
            raise ValueError(
                f"{later.name} is older than the fit: it ends at {later.row_name(len(later) - 1)}, "
                f"and the fitted rows at {format_label(labels.rows(0, len(fitted))[-1])}. Fit the "
                "earlier vintage, and pass the later one."
            )
        later, positions = later.take(positions >= 0), positions[positions >= 0]
        start = int(positions[0])
        if start > len(fitted):
            raise labels.misplaced(later, len(fitted))
        if len(gaps := np.flatnonzero(np.diff(positions) != 1)):
            raise ValueError(
                f"{later.name} skips the period after {later.row_name(gaps[0])}. Add the missing "
                "rows, with NaN for their values."
            )
        require_published(layout.split(later)[0], slow, start)
        new = np.vstack([fitted[:start], later.values])
        old = np.pad(fitted, [(0, len(new) - len(fitted)), (0, 0)], constant_values=np.nan)
        lost = _ends(old) - _ends(new)
        if (lost >= 0).all() and lost.any():
            k = int(np.argmax(lost))
            raise ValueError(
                f"{later.name} is older than the fit. {later.column_name(k)} lacks the value of "
                f"{format_label(labels.rows(0, len(old))[_ends(old)[k] - 1])}, and no series has a "
                "later one. Fit the earlier vintage, and pass the later one."
            )
        return cls(old, new)


def _ends(values: Array) -> Array:
    """Return the number of rows up to and including each column's last value."""
    return np.max(~np.isnan(values) * np.arange(1, len(values) + 1)[:, None], axis=0)
