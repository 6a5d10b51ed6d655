"""Draws shadow values in rows after the fit, and revises them when a series leaves its limit."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp
from scipy.stats import t as student

from sktensorvar._interfaces.states import RowSampler
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.process import VARProcess
from sktensorvar._posterior.draws import evenly_spaced
from sktensorvar._typing import Array

if TYPE_CHECKING:
    from sktensorvar._components.limits import ShadowState

# The number of draws that estimate a shadow's move, and the degrees of freedom of that move.
_DRAWS, _DEGREES = 50, 4


class LiftOff(NamedTuple):
    """The `row` and `value` at which a series first leaves the floor or ceiling where it stands.

    If the value comes from a scenario's soft condition, `std` is its standard deviation, and
    `if_resting` is its likelihood if the series in fact stays at the limit.
    """

    series: int
    row: int
    value: float
    std: float = 0.0
    if_resting: float = 0.0


def lift_offs_in(values: Array, sides: Array, carry: Array) -> list[LiftOff]:
    """Return the first value off its limit of each series whose shadow value is persistent."""
    is_off = (sides == 0) & ~np.isnan(values) & (carry > 0)
    rows, series = np.argmax(is_off, axis=0), np.flatnonzero(is_off.any(axis=0)).tolist()
    return [LiftOff(k, rows[k], values[rows[k], k]) for k in series]


def given_lift_offs(
    process: VARProcess, excess: Array, lift_offs: list[LiftOff], exog: Array
) -> Array:
    """Resample the shadow values, given the values at which the series later leave their limits.

    Without this, a shadow far beyond its limit would need a huge shock to come back. `excess` (D,
    N) has the shadows' distances beyond the limits, and the result replaces it. The resampling is
    systematic and in order of size, so weak evidence leaves each draw with its own distance.
    """
    lift_offs = [each for each in lift_offs if excess[:, each.series].any()]
    if not lift_offs:
        return excess
    series, rows, values, stds, if_resting = map(np.array, zip(*lift_offs, strict=True))
    some = process.part(evenly_spaced(len(process), _DRAWS))
    means = np.median(some.paths(some.inputs(exog[: rows.max() + 1]))[:, rows, series], axis=0)
    variances = np.vecdot(some.impact[:, series] ** 2, np.exp(some.volatility[:, None, :, 0]))
    sizes = np.sqrt(np.median(variances, axis=0) * (rows + 1) + stds**2)
    scores = (values - means - excess[:, series]) / sizes
    order = np.argsort(np.abs(excess[:, series] / sizes).sum(axis=1))
    rests = student.cdf(-np.sign(excess[:, series]) * scores, _DEGREES)
    logs = np.log(student.pdf(scores, _DEGREES) / sizes + rests * if_resting).sum(axis=1)[order]
    shares = np.cumsum(np.exp(logs - logs.max()))
    places = np.searchsorted(shares / shares[-1], (np.argsort(order) + 0.5) / len(order))
    return excess[order[places]]


class NewShadows(RowSampler):
    """Draws the shadow values of rows that come after the fit.

    `sides` (rows, N) is −1 for a value at its floor, 1 at its ceiling, 0 between and NaN if
    missing.
    """

    def __init__(self, state: "ShadowState", sides: Array, carry: Array) -> None:
        self._state, self._sides, self._carry = state, sides, carry

    def start(self, stream: Stream, batch: VARProcess, inputs: Array, variances: Array) -> Array:
        self._before, self._shifts = batch.state_like(self._state).excess.copy(), 0 * inputs
        return self._shifts

    def redraw(
        self, stream: Stream, batch: VARProcess, residuals: Array, variances: Array
    ) -> Array:
        """Draw the shadow values of the new rows, one row at a time.

        Each is drawn given the rows so far, and given the value at which its series later leaves
        the limit, if known. Where a value is missing, its shadow stays as far beyond the limit as
        before. The last row's distances beyond the limits are stored in `batch`.
        """
        excess, H = batch.state_like(self._state).excess, batch.contemporaneous
        excess[:], residuals = self._before, residuals + self._shifts
        shifts, generator = np.zeros_like(residuals), np.random.Generator(stream.bit_generator)
        ends = _spell_ends(self._sides) * (self._carry > 0)
        spreads = variances @ batch.impact.mT**2 if ends.any() else variances
        for row, side in enumerate(self._sides):
            known = ~np.isnan(side)
            shifts[:, row] = self._carry * excess * known
            excess[:, known] = 0
            for k in np.flatnonzero(np.nan_to_num(side)).tolist():
                weighted = H[..., k] / variances[:, row]
                shocks = np.vecdot(H, (residuals[:, row] - shifts[:, row])[:, None])
                precision, linear = np.vecdot(weighted, H[..., k]), -np.vecdot(weighted, shocks)
                if ends[row, k]:
                    # Over the spell, the shadow's residuals sum to the value's, less this excess.
                    later = np.s_[:, row + 1 : ends[row, k] + 1, k]
                    spread = spreads[later].sum(axis=1)
                    precision += 1 / spread
                    linear += residuals[later].sum(axis=1) / spread
                sd = precision**-0.5
                limit = side[k] * linear * sd
                score = ndtri_exp(log_ndtr(limit) - generator.exponential(size=len(sd)))
                excess[:, k] = side[k] * sd * np.maximum(limit - score, 0)
                shifts[:, row, k] -= excess[:, k]
        self._shifts = shifts
        return shifts


def _spell_ends(sides: Array) -> Array:
    """Return, for each cell at a limit, the next row that is off it. All other cells get zero."""
    rows = np.where(sides == 0, np.arange(len(sides))[:, None], len(sides))
    following = np.minimum.accumulate(rows[::-1], axis=0)[::-1]
    return np.where((following < len(sides)) & (np.abs(sides) == 1), following, 0)
