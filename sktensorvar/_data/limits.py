"""Floors and ceilings as parts of the model: the user's bounds, and natural floors for the rest."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sktensorvar._data.code_choice import could_be_a_rate
from sktensorvar._lags import persistence
from sktensorvar._typing import Array, Mask

# A rate stands at a limit once it is within this share of its mean's distance from it. For US
# rates that is the usual quarter of a point.
_NEAR = 0.05
# A rate's floor may turn out lower than zero by this share of its mean, as in Switzerland.
_ROOM = 0.3
# A rate moves slowly, and has been below this share of its mean. Zero is no concern of one that
# has not.
_SLOW, _LOW = 0.8, 0.5
# A rate that has been negative has a floor if it stood there this many periods, with changes of
# less than this share of its usual ones.
_SPELL, _STILL = 8, 0.25
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Limits:
    """Each array is (2, N), with the floors and then the ceilings, in levels.

    A series comes to rest at `usual`, and never passes `hard`. Values that are no further than
    `width` from those two, or between them, stand at the limit.
    """

    usual: Array
    hard: Array
    width: Array
    carry: Array  # (N,): 1 where a shadow value lasts, and 0 where each period starts afresh

    @classmethod
    def of(cls, levels: Array, bounds: Array, is_open: Mask, trends: Mask) -> Self:
        """Series that are `is_open` get a natural floor, if their `levels` suggest one."""
        usual, hard, width = bounds.copy(), bounds.copy(), np.zeros_like(bounds)
        carry = np.zeros(len(is_open))
        for k, column in enumerate(levels.T):
            known = column[~np.isnan(column)]
            mean, lowest = known.mean(), min(known.min(), 0)
            carry[k] = persistence(known[:, None])[0] > _SLOW
            is_rate = carry[k] and not trends[k] and could_be_a_rate(known)
            if is_open[k] and (lowest == 0 or (is_rate and _rests_below_zero(known))):
                has_room = is_rate and known.min() < _LOW * mean
                usual[0, k], hard[0, k] = lowest, lowest - _ROOM * mean * has_room
            # Any slow series can come to rest just short of a bound that the user gave.
            is_rate = is_rate or (carry[k] and not trends[k] and not is_open[k])
            distances = np.where(np.isfinite(usual[:, k]), np.abs(mean - usual[:, k]), 0)
            width[:, k] = distances * (_NEAR if is_rate else _ROUNDING)
        return cls(usual, hard, width, carry)

    def sides(self, levels: Array) -> Array:
        """−1 for values at their floors, 1 at their ceilings, 0 between, and NaN if missing."""
        ends = np.sort([self.usual, self.hard], axis=0)
        rows = levels[..., None, :]
        at = (ends[0] - self.width <= rows) & (rows <= ends[1] + self.width)
        return np.where(np.isnan(levels), np.nan, at[..., 1, :] * 1.0 - at[..., 0, :])


def _rests_below_zero(known: Array) -> bool:
    lowest, changes = known.min(), np.abs(np.diff(known))
    near = known < lowest + _NEAR * (known.mean() - lowest)
    within = changes[near[1:] & near[:-1]]
    is_shallow = lowest > -2 * _ROOM * known.mean()
    return bool(is_shallow and len(within) >= _SPELL and within.mean() < _STILL * changes.mean())
