"""Series that mostly stand still, such as policy rates and pegs, and the noise that they get."""

import numpy as np

from sktensorvar._typing import Array

# A series stands still if it moves in less than this share of its rows.
_STILL = 1 / 3
# Its noise, as a share of its standard deviation, or after a peg as a share of its usual move.
_BETWEEN_JUMPS, _UNDER_A_PEG = 0.02, 0.5


def rows_since_a_peg(moves: Array) -> int:
    """Of a series that stood still for long, and has moved ever since. Otherwise zero."""
    count = np.count_nonzero(moves)
    return int(count * (0 < count < _STILL * len(moves) and moves[-count:].all()))


def noise_between(moves: Array) -> float:
    """The spread of the noise that a series gets in the rows where it stands still.

    Without any, nothing would hold the coefficients on its lags. And the calm of a peg says nothing
    of how it floats.
    """
    share = np.count_nonzero(moves) / max(len(moves), 1)
    if not 0 < share < _STILL:
        return 0.0
    usual = float(np.median(moves[moves > 0]))
    return usual * (_UNDER_A_PEG if rows_since_a_peg(moves) else _BETWEEN_JUMPS * share**0.5)
