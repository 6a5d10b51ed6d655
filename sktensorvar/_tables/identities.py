"""Accounting identities: series whose levels are weighted sums of the levels of other series."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktensorvar._tables.table import Table
from sktensorvar._typing import Array

# Values that were stored in single precision are right to this share of their size.
_PRECISION = 2e-7
_MOST_DECIMALS = 6
# A discrepancy is put down to rounding only if it is below this share of the largest usual change
# among the series, and of each one's spread.
_SLIGHT = 0.25


class Identity(NamedTuple):
    """An accounting identity: the series `total` is a weighted sum of the series `parts`.

    Both are given as column positions. With `has_discrepancy`, the last part is an extra series,
    the *discrepancy*, which is the amount by which the other parts miss the total. A `constant` is
    added to the sum, as 100 is where one share is what the others leave.
    """

    total: int
    parts: list[int]
    weights: list[float]
    has_discrepancy: bool = False
    is_declared: bool = True
    constant: float = 0.0

    def with_constant(self, levels: Array) -> "Identity":
        """Return the identity with the constant that suits `levels`, rounded as they are."""
        gaps = levels[:, self.total] - levels[:, self.parts] @ self.weights
        mean, step = float(np.nanmean(gaps)), last_place(levels[~np.isnan(gaps), self.total])
        return self._replace(constant=round(mean / step) * step if step else mean)

    def holds_in(self, levels: Array) -> bool:
        """Return whether the identity holds up to rounding, wherever all its series are known."""
        members, weights = levels[:, [self.total, *self.parts]], np.array([-1, *self.weights])
        members = members[~np.isnan(members).any(axis=1)]
        gaps = np.abs(members @ weights + self.constant)
        faint = _PRECISION * np.abs(members) @ np.abs(weights)
        if (gaps <= faint).all():
            return True
        rounding = np.abs(weights) @ [last_place(column) / 2 for column in members.T]
        if len(members) < 3 or (gaps > faint + rounding).any():
            return False
        moves, spreads = (
            np.std(weights * each, axis=0) for each in (np.diff(members.T).T, members)
        )
        return bool(gaps.mean() <= _SLIGHT * min(moves.max(), spreads.min()))


class Identities(tuple[Identity, ...]):
    """A model's accounting identities, ordered so that subtotals come before their totals.

    The totals stay in the VAR, since they are informative about shocks and missing parts, but their
    levels are computed by adding up their parts. Where the parts do not add up exactly, the
    discrepancy is modelled as an extra series, after all the others.
    """

    @property
    def n_discrepancies(self) -> int:
        return sum(identity.has_discrepancy for identity in self)

    @property
    def totals(self) -> list[int]:
        return [identity.total for identity in self]

    def shares(self, levels: Array) -> list[int]:
        """Return the series that are parts of a whole: those that add up to 1 or 100."""
        wholes = (each for each in self if each.constant and set(each.weights) == {-1})
        groups = (
            [each.total, *each.parts]
            for each in wholes
            if np.isclose(each.constant, [1, 100]).any()
        )
        return [k for group in groups if np.nanmin(levels[:, group]) >= 0 for k in group]

    def discrepancies(self, levels: Array) -> Array:
        """Return total minus parts in each row, with a column for each inexact identity."""
        found = [
            levels[:, total] - levels[:, parts[:-1]] @ weights[:-1]
            for total, parts, weights, has_discrepancy, *_ in self
            if has_discrepancy
        ]
        return np.reshape(found, (len(found), len(levels))).T

    def with_discrepancies(self, levels: Array) -> Array:
        return np.hstack([levels, self.discrepancies(levels)])

    def widened(self, table: Table, series: list[int]) -> Table:
        """Return `table` with the identities' discrepancies appended as columns.

        `series` holds the positions of the modelled series in the table.
        """
        if not self.n_discrepancies:
            return table
        values = np.hstack([table.values, self.discrepancies(table.values[:, series])])
        if (columns := table.columns) is not None:
            totals = [columns[series[each.total]] for each in self if each.has_discrepancy]
            names = [f"{name} (discrepancy)" for name in totals]
            columns = pd.Index([*columns, *names], tupleize_cols=False)
        return replace(table, values=values, columns=columns)

    def added_up(self, levels: Array, known: Array | None = None) -> Array:
        """Return `levels` with each identity's total recomputed from its parts.

        Totals that are observed in `known` keep that value. The discrepancy columns are dropped.
        """
        levels = levels.copy() if self else levels
        for total, parts, weights, *_, constant in self:
            levels[..., total] = levels[..., parts] @ weights + constant
            if known is not None:
                np.copyto(levels[..., total], known[:, total], where=~np.isnan(known[:, total]))
        return levels[..., : levels.shape[-1] - self.n_discrepancies]


def last_place(values: Array) -> float:
    """Return the power of ten to which the values were rounded, or zero if none is found."""
    for step in 10.0 ** -np.arange(_MOST_DECIMALS + 1):
        if np.allclose(values, np.round(values / step) * step, _PRECISION, 0):
            return float(step)
    return 0.0
