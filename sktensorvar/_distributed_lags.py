"""Memories: slow sums of a series' past, m_t = ρ (m_{t−1} + y_t), for a few half-lives.

For a series of differences, that is the distance of its level from a slow trend.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from sktensorvar._typing import Array


def decays_of(half_lives: ArrayLike) -> Array:
    return 0.5 ** (1 / np.atleast_1d(np.asarray(half_lives, float)))


def gains_of(decays: Array) -> Array:
    """(M, 1): where each memory of a series of ones ends up."""
    return (decays / (1 - decays))[:, None]


def remember(rows: Array, decays: Array, start: Array | float = 0.0) -> Array:
    """(…, 1 + S, M, N): the memories `start` (…, M, N), and those after each row of (…, S, N)."""
    *leading, n_rows, n_series = rows.shape
    sums = np.zeros((*leading, 1 + n_rows, len(decays), n_series))
    for h, decay in enumerate(decays if n_rows else ()):
        sums[..., 1:, h, :] = lfilter([decay], [1, -decay], rows, axis=-2)
    return sums + faded(np.asarray(start), decays, 1 + n_rows)


def faded(memories: Array, decays: Array, n_rows: int) -> Array:
    """(…, n_rows, M, N): `memories` (…, M, N), and what rows of zeros leave of them."""
    powers = decays[:, None] ** np.arange(n_rows)[:, None, None]
    return powers * (memories[..., None, :, :] if memories.ndim else memories)


def built_up(decays: Array, n_rows: int, firsts: Array) -> Array:
    """(M, N): the mean share of its final variance that a memory of noise has, from these rows."""
    ages = np.maximum(np.arange(1, n_rows + 1)[:, None] - firsts, 0)
    return np.mean(1 - decays[:, None, None] ** (2 * ages), axis=1)
