"""Totals that are sums of other series, in levels."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktensorvar._tables.table import Table
from sktensorvar._typing import Array

# Values that were stored in single precision are right to this share of their size.
_PRECISION = 2e-7
_MOST_DECIMALS = 6
# A gap is no rounding if it is more than this share of how far the series move.
_SLIGHT = 0.05


class Identity(NamedTuple):
    """By positions among the series. The last of the `parts` is its discrepancy, if it has one."""

    total: int
    parts: list[int]
    weights: list[float]
    has_discrepancy: bool = False
    is_declared: bool = True

    def sum_of_parts(self, levels: Array) -> Array:
        return levels[..., self.parts] @ self.weights

    def holds_in(self, levels: Array) -> bool:
        """Up to the rounding of the values, in the rows that have them all."""
        members, weights = levels[:, [self.total, *self.parts]], np.array([-1, *self.weights])
        members = members[~np.isnan(members).any(axis=1)]
        gaps, faint = np.abs(members @ weights), _PRECISION * np.abs(members) @ np.abs(weights)
        if (gaps <= faint).all():
            return True
        rounding = np.abs(weights) @ [_last_place(column) / 2 for column in members.T]
        moves = np.abs(weights) * np.diff(members, axis=0).std(axis=0) if len(members) > 2 else 0
        return bool((gaps <= faint + rounding).all() and gaps.mean() <= _SLIGHT * np.min(moves))


class Identities(tuple[Identity, ...]):
    """A total that is a part of another comes before it. Discrepancies follow all other series.

    The model has the totals among its series, which tells it of their shocks and of parts that are
    missing. Their levels, though, are those of their parts added up.
    """

    @property
    def n_discrepancies(self) -> int:
        return sum(identity.has_discrepancy for identity in self)

    @property
    def totals(self) -> list[int]:
        return [identity.total for identity in self]

    def discrepancies(self, levels: Array) -> Array:
        """(rows, K), from the user's series."""
        found = [
            levels[:, total] - levels[:, parts[:-1]] @ weights[:-1]
            for total, parts, weights, has_discrepancy, _ in self
            if has_discrepancy
        ]
        return np.reshape(found, (len(found), len(levels))).T

    def widened(self, table: Table, series: list[int]) -> Table:
        """With the discrepancies as its last columns. `series` are the others' positions."""
        if not self.n_discrepancies:
            return table
        values = np.hstack([table.values, self.discrepancies(table.values[:, series])])
        if (columns := table.columns) is not None:
            totals = [columns[series[each.total]] for each in self if each.has_discrepancy]
            names = [f"{name} (discrepancy)" for name in totals]
            columns = pd.Index([*columns, *names], tupleize_cols=False)
        return replace(table, values=values, columns=columns)

    def added_up(self, levels: Array, known: Array | None = None) -> Array:
        """`levels` (…, rows, N + K) as the user's series. Totals that are `known` stay."""
        levels = levels.copy() if self else levels
        for identity in self:
            sums, k = identity.sum_of_parts(levels), identity.total
            levels[..., k] = (
                sums if known is None else np.where(np.isnan(known[:, k]), sums, known[:, k])
            )
        return levels[..., : levels.shape[-1] - self.n_discrepancies]


def _last_place(values: Array) -> float:
    """The step to which the values were rounded, or zero."""
    for step in 10.0 ** -np.arange(_MOST_DECIMALS + 1):
        if np.allclose(values, np.round(values / step) * step, _PRECISION, 0):
            return float(step)
    return 0.0
