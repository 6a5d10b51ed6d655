"""The noise added to series that rarely move, such as policy rates and pegged currencies."""

import numpy as np

from sktensorvar._typing import Array

# A series stands still if it moves in less than this share of its rows.
_STILL = 1 / 3
# The noise as a share of the series' standard deviation, and for a former peg, of its median move.
_BETWEEN_JUMPS, _UNDER_A_PEG = 0.02, 0.5


def rows_since_a_peg(moves: Array) -> int:
    """Return the number of rows since a series left a peg, or zero if it did not leave one.

    It left a peg if it stood still for most of the sample, and has moved in every row since.
    """
    count = np.count_nonzero(moves)
    return int(count * (0 < count < _STILL * len(moves) and moves[-count:].all()))


def noise_between(moves: Array) -> float:
    """Return the standard deviation of the noise to add in the rows where a series stands still.

    Without noise, the data would not determine the coefficients on the series' lags. A series that
    moves often gets no noise. A currency that has left a peg gets more, since the pegged years
    understate its present volatility.
    """
    share = np.count_nonzero(moves) / max(len(moves), 1)
    if not 0 < share < _STILL:
        return 0.0
    usual = float(np.median(moves[moves > 0]))
    return usual * (_UNDER_A_PEG if rows_since_a_peg(moves) else _BETWEEN_JUMPS * share**0.5)
