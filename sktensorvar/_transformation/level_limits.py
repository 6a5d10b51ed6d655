"""The floors and ceilings of series in levels, as the model knows them."""

from dataclasses import dataclass

import numpy as np

from sktensorvar._typing import Array


@dataclass(frozen=True)
class Limits:
    """The limits of N series in levels. Each (2, N) array has the floors and then the ceilings.

    A series comes to rest at `usual`, and never passes `hard`. Values that are no further than
    `width` from those two, or between them, stand at the limit.
    """

    usual: Array
    hard: Array
    width: Array
    carry: Array  # (N,): 1 where a shadow value lasts, and 0 where each period starts afresh

    def sides(self, levels: Array) -> Array:
        """Return −1 for values at their floors, 1 at their ceilings, 0 between, NaN if missing."""
        ends = np.sort([self.usual, self.hard], axis=0)
        rows = levels[..., None, :]
        at = (ends[0] - self.width <= rows) & (rows <= ends[1] + self.width)
        return np.where(np.isnan(levels), np.nan, at[..., 1, :] * 1.0 - at[..., 0, :])
