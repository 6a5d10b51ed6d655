"""Computes the memories, or distributed lags: exponentially weighted sums of a series' past.

A memory follows m_t = ρ (m_{t−1} + y_t), and each of M half-lives has its own decay ρ. If y is a
difference, m is the distance of the level from a slow trend.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from sktensorvar._typing import Array


def decays_of(half_lives: ArrayLike) -> Array:
    return 0.5 ** (1 / np.atleast_1d(np.asarray(half_lives, float)))


def gains_of(decays: Array) -> Array:
    """Return the value (half-lives, 1) at which each memory settles if its series stays at one."""
    return (decays / (1 - decays))[:, None]


def remember(rows: Array, decays: Array, start: Array | float = 0.0) -> Array:
    """Return the series' memories before the first of `rows` (…, S, N), and after each row.

    The result is (…, 1 + S, half-lives, N), and its first row is `start`.
    """
    *leading, n_rows, n_series = rows.shape
    sums = np.zeros((*leading, 1 + n_rows, len(decays), n_series))
    for h, decay in enumerate(decays if n_rows else ()):
        sums[..., 1:, h, :] = lfilter([decay], [1, -decay], rows, axis=-2)
    return sums + faded(np.asarray(start), decays, 1 + n_rows)


def faded(memories: Array, decays: Array, n_rows: int) -> Array:
    """Return the path of `memories` over `n_rows` rows if their series stay at zero.

    `memories` (…, half-lives, N) is the first row of the result (…, n_rows, half-lives, N).
    """
    powers = decays[:, None] ** np.arange(n_rows)[:, None, None]
    return powers * (memories[..., None, :, :] if memories.ndim else memories)


def built_up(decays: Array, n_rows: int, firsts: Array) -> Array:
    """Return the share (half-lives, N) of its long-run variance that each memory has on average.

    Series j's memories start from zero at row `firsts[j]`, so their variance takes time to build
    up. The average is over `n_rows` rows, and takes the series to be white noise.
    """
    ages = np.maximum(np.arange(1, n_rows + 1)[:, None] - firsts, 0)
    return np.mean(1 - decays[:, None, None] ** (2 * ages), axis=1)
