"""Shadow values after the fit: in new rows, and once it is known when a series leaves its limit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp
from scipy.stats import t as student

from sktensorvar._kernels.streams import Stream
from sktensorvar._model.process import VARProcess
from sktensorvar._posterior.draws import evenly_spaced
from sktensorvar._typing import Array

# So many draws say how far a shadow moves. With uncertain volatilities, that has fat tails.
_DRAWS, _DEGREES = 50, 4


class LiftOff(NamedTuple):
    """The first `value` of a series off the limit at which it stood in the last row.

    That of a soft condition has an error, and so a density, `if_resting`, without any lift-off.
    """

    series: int
    row: int
    value: float
    std: float = 0.0
    if_resting: float = 0.0


def lift_offs_in(values: Array, sides: Array, carry: Array) -> list[LiftOff]:
    """Of new rows (M, N), for any series that was at a limit before them."""
    is_off = (sides == 0) & ~np.isnan(values) & (carry > 0)
    rows, series = np.argmax(is_off, axis=0), np.flatnonzero(is_off.any(axis=0)).tolist()
    return [LiftOff(k, rows[k], values[rows[k], k]) for k in series]


def expecting(process: VARProcess, lift_offs: list[LiftOff], exog: Array) -> VARProcess:
    """With its shadows given the lift-offs, which a far one could meet only by vast shocks.

    The draws' excesses are a sample of what the data say. They are drawn from again, by the
    likelihood of the move that each would need, and in their order, so that weak evidence leaves
    each draw with its own.
    """
    if (excess := process.excess) is None:
        return process
    lift_offs = [each for each in lift_offs if excess[:, each.series].any()]
    if not lift_offs:
        return process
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
    return replace(process, excess=excess[order[places]])


def draw_shadows(
    stream: Stream,
    process: VARProcess,
    residuals: Array,
    variances: Array,
    sides: Array,
    carry: Array,
) -> Array:
    """(D, M, N): what the limits add to the means of M rows. The process's excess moves past them.

    Each row's excesses are drawn given the rows up to it, and given the end of their spell if that
    is among the rows. Where `sides` (M, N) is NaN, the value is missing, and the excess stays.
    """
    H, excess = process.contemporaneous, np.asarray(process.excess)
    shifts, generator = np.zeros_like(residuals), np.random.Generator(stream.bit_generator)
    ends = _spell_ends(sides) * (carry > 0)
    spreads = variances @ process.impact.mT**2 if ends.any() else variances
    for row, side in enumerate(sides):
        known = ~np.isnan(side)
        shifts[:, row] = carry * excess * known
        excess[:, known] = 0
        for k in np.flatnonzero(np.nan_to_num(side)).tolist():
            weighted = H[..., k] / variances[:, row]
            shocks = np.vecdot(H, (residuals[:, row] - shifts[:, row])[:, None])
            precision, linear = np.vecdot(weighted, H[..., k]), -np.vecdot(weighted, shocks)
            if ends[row, k]:
                # Until then, the shadow's residuals add up to the value's less this excess.
                later = np.s_[:, row + 1 : ends[row, k] + 1, k]
                spread = spreads[later].sum(axis=1)
                precision += 1 / spread
                linear += residuals[later].sum(axis=1) / spread
            sd = precision**-0.5
            limit = side[k] * linear * sd
            score = ndtri_exp(log_ndtr(limit) - generator.exponential(size=len(sd)))
            excess[:, k] = side[k] * sd * np.maximum(limit - score, 0)
            shifts[:, row, k] -= excess[:, k]
    return shifts


def _spell_ends(sides: Array) -> Array:
    """(M, N): for a cell at a limit, the next row that is off it, if any. Otherwise zero."""
    rows = np.where(sides == 0, np.arange(len(sides))[:, None], len(sides))
    following = np.minimum.accumulate(rows[::-1], axis=0)[::-1]
    return np.where((following < len(sides)) & (np.abs(sides) == 1), following, 0)
