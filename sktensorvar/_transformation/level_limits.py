"""Floors and ceilings on series in levels, and which values count as being at them."""

from dataclasses import dataclass

import numpy as np

from sktensorvar._typing import Array

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Limits:
    """The floors and ceilings of N series in levels, as (2, N) arrays with the floors first.

    A series normally stops at its `usual` limit, and never passes its `hard` limit. A value counts
    as censored if it lies between those two, or within `width` of either.
    """

    usual: Array
    hard: Array
    width: Array
    carry: Array  # (N,): 1 if a shadow value's excess carries over to the next period, or else 0
    rows_to_give_way: Array  # (N,): how far ahead a path can first reach the hard limit
    resting_rows: Array  # (N,): how many past changes at a floor say how a series moves there

    def sides(self, levels: Array) -> Array:
        """Return −1 for values at their floors, 1 at their ceilings, 0 between, NaN if missing."""
        ends = np.sort([self.usual, self.hard], axis=0)
        rows = levels[..., None, :]
        # Levels come back from logs and seasons with rounding errors.
        width = self.width + _ROUNDING * np.nanmax(
            np.abs(rows), tuple(range(rows.ndim - 1)), initial=0
        )
        at = (ends[0] - width <= rows) & (rows <= ends[1] + width)
        return np.where(np.isnan(levels), np.nan, at[..., 1, :] * 1.0 - at[..., 0, :])
