"""Chooses each series' limits: the user's bounds, and those that follow from its kind."""

from collections.abc import Sequence

import numpy as np

from sktensorvar._auto.kinds import KINDS
from sktensorvar._auto.readings import Reading
from sktensorvar._transformation.level_limits import Limits
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Mask

# A rate stands at a limit once it is within this share of its mean's distance from it. For US
# rates that is the usual quarter of a point.
_NEAR = 0.05
# A rate's floor may turn out lower by this share of that distance, as in Switzerland.
_ROOM = 0.3
# It sinks in small steps, as those of the euro and the franc did.
_YEARS_TO_GIVE_WAY = 3
_RESTING_ROWS = 24


def choose_limits(
    transformation: Transformation, readings: Sequence[Reading], is_open: Mask
) -> Limits:
    """Return each series' floor and ceiling.

    The series marked in `is_open` get those of their kinds, and the others the user's bounds. A
    logged series needs none.
    """
    is_open = is_open & ~(transformation.logged | transformation.compounded | transformation.fixed)
    levels = transformation.usable(transformation.levels.values) / transformation.counts
    usual, room, width = transformation.bounds.copy(), *np.zeros((2, 2, len(readings)))
    is_rate = np.array([KINDS[reading.kind].is_policy_led for reading in readings])
    for k, (reading, column) in enumerate(zip(readings, levels.T, strict=True)):
        lowest, middle, highest = np.nanquantile(column, [0, 0.5, 1])
        if is_open[k] and KINDS[reading.kind].has_floor:
            if is_rate[k] or lowest >= 0:
                usual[:, k] = min(lowest, 0), reading.end
            elif highest <= 0:
                usual[1, k] = 0
        # A hyperinflation rules the mean of a rate, and not its median.
        distances = np.abs([middle - usual[:, k], np.nanmean(column) - usual[:, k]])
        distances = np.nan_to_num(np.minimum(2 * distances[0], distances[1]), posinf=0)
        width[:, k] = _NEAR * is_rate[k] * distances
        if is_open[k] and is_rate[k]:
            room[0, k] = (
                -_ROOM * distances[0] * max(0, 2 * reading.chance_that("is_policy_led") - 1)
            )
    carry = 1.0 * (is_rate | (transformation.orders > 0))
    rows = np.full(len(carry), max(1, _YEARS_TO_GIVE_WAY * transformation.per_year))
    return Limits(usual, usual + room, width, carry, rows, _RESTING_ROWS * is_rate)
