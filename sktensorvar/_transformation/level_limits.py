"""Floors and ceilings on series in levels, and which values count as being at them."""

from dataclasses import dataclass

import numpy as np

from sktensorvar._typing import Array


@dataclass(frozen=True)
class Limits:
    """The limits of N series in levels. Each (2, N) array has the floors and then the ceilings.

    `usual` is the limit at which a series normally stops, and `hard` the one that it never passes.
    A value is at its limit if it is between the two, or within `width` of either.
    """

    usual: Array
    hard: Array
    width: Array
    carry: Array  # (N,): 1 if a shadow value's excess carries over to the next period, or else 0

    def sides(self, levels: Array) -> Array:
        """Return −1 for values at their floors, 1 at their ceilings, 0 between, NaN if missing."""
        ends = np.sort([self.usual, self.hard], axis=0)
        rows = levels[..., None, :]
        at = (ends[0] - self.width <= rows) & (rows <= ends[1] + self.width)
        return np.where(np.isnan(levels), np.nan, at[..., 1, :] * 1.0 - at[..., 0, :])
