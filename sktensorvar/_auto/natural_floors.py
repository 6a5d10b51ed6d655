"""Chooses each series' limits: the user's bounds, and natural floors for the other series."""

import numpy as np

from sktensorvar._auto.code_choice import could_be_a_rate
from sktensorvar._lags import persistence
from sktensorvar._transformation.level_limits import Limits
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array, Mask

# A rate stands at a limit once it is within this share of its mean's distance from it. For US
# rates that is the usual quarter of a point.
_NEAR = 0.05
# A rate's floor may turn out lower than zero by this share of its mean, as in Switzerland.
_ROOM = 0.3
# A rate has an autocorrelation above `_SLOW`. Its floor gets that room only if it has been below
# the share `_LOW` of its mean.
_SLOW, _LOW = 0.8, 0.5
# A rate that has been negative has a floor if it stood there this many periods, with changes of
# less than this share of its usual ones.
_SPELL, _STILL = 8, 0.25
_ROUNDING = 1e-9


def choose_limits(transformation: Transformation, may_have_floor: Mask, trends: Mask) -> Limits:
    """Return each series' floor and ceiling: the user's bounds, or a floor inferred from the data.

    A floor is inferred only for series marked in `may_have_floor`, typically at zero for one that
    was never negative. A logged series needs none.
    """
    is_open = may_have_floor & ~(
        transformation.logged | transformation.compounded | transformation.fixed
    )
    levels = transformation.usable(transformation.levels.values) / transformation.counts
    bounds = transformation.bounds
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
    return Limits(usual, hard, width, carry)


def _rests_below_zero(known: Array) -> bool:
    lowest, changes = known.min(), np.abs(np.diff(known))
    near = known < lowest + _NEAR * (known.mean() - lowest)
    within = changes[near[1:] & near[:-1]]
    is_shallow = lowest > -2 * _ROOM * known.mean()
    return bool(is_shallow and len(within) >= _SPELL and within.mean() < _STILL * changes.mean())
