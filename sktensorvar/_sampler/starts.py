"""For series that start late: whether to draw their earlier values, and from what prior."""

from typing import Any

import numpy as np

from sktensorvar._lags import persistence
from sktensorvar._typing import Array, Mask, Positions

# Above this autocorrelation, a series' mean says little about its distant past.
_NONSTATIONARY = 0.9
# Multiplications that drawing the cells before late starts may always take: about a millisecond.
_AFFORDABLE = 3e7
# A series keeps this many equations, even if their cells have to be drawn.
_FEWEST_ROWS = 24
_STEPS_OFF = 6


def late_starts(missing: Mask, n_lags: int, exogenous: Mask | bool = False) -> Positions:
    """Return the row from which the sampler models each series, since some series start late.

    This is row 0 for all series if their values before the first observation are cheap to draw.
    Otherwise it is each series' first observed row, or an earlier one if too few rows would remain.
    `exogenous` series always get row 0, because a late series must be ordered last in H, and they
    cannot be.
    """
    (n_rows, n_series), starts = missing.shape, np.argmax(~missing, axis=0)
    absent = before(starts, n_rows).sum(axis=1)
    cost = n_series * np.sum(np.convolve(absent, np.ones(n_lags + 1), "valid") ** 2)
    latest = max(0, n_rows - n_lags - _FEWEST_ROWS)
    is_affordable = cost <= max(_AFFORDABLE, n_rows * n_series**2)
    return np.where(exogenous | is_affordable, 0, np.minimum(starts, latest))


def before(starts: Any, n_rows: int) -> Mask:
    """Return a mask (n_rows, N) that is true before each series' starting row."""
    return np.arange(n_rows)[:, None] < starts


def unstarted_prior(table: Array, starts: Any) -> tuple[Array, Array]:
    """Return the prior means and variances of each series' values before its starting row.

    Both arrays have the shape of the data, `table`, and are zero from the starting rows on.
    """
    means, variances = np.zeros((2, *table.shape))
    for k in np.flatnonzero(starts):
        rows = np.arange(int(starts[k]))
        means[rows, k], variances[rows, k] = presample_prior(table[:, k], rows)
    return means, variances


def presample_prior(series: Array, row: Any) -> tuple[Any, Any]:
    """Return the prior mean and variance of a missing value from before a series' equation applies.

    A stationary series uses its sample mean and variance. A persistent one uses a random walk with
    drift from the nearest observation. A vague prior would let a series that starts late invent a
    trend in its past, which the other equations would then use to improve their fit.
    """
    if persistence(series[:, None])[0] <= _NONSTATIONARY:
        return float(np.nanmean(series)), float(np.nanvar(series))
    known, changes = np.flatnonzero(~np.isnan(series)), np.diff(series)
    nearest = known[np.argmin(np.abs(known - np.expand_dims(row, -1)), axis=-1)]
    drift = (row - nearest) * np.nanmean(changes)
    momentum = np.clip(persistence(changes[:, None])[0], 0, _NONSTATIONARY)
    # A hidden series has only a start value in the row itself, which is a few steps' error off.
    distance = np.where(row == nearest, _STEPS_OFF, abs(row - nearest))
    spread = distance * np.nanvar(changes) * (1 + momentum) / (1 - momentum)
    return series[nearest] + drift, spread + (drift / 2) ** 2
