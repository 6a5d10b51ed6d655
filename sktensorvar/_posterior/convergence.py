"""Convergence statistics of draws shaped (chains, draws, quantities).

ArviZ has R-hat and the effective sample size, but takes one quantity at a time, and a VAR has
thousands. A quantity that never varies gets NaN.
"""

import math

import numpy as np
from scipy import fft, special, stats

from sktensorvar._typing import Array

# Quantities are transformed this many numbers at a time, to bound memory.
_BATCH_NUMBERS = 2_000_000


def halves(chains: Array) -> Array:
    """Split each chain in two, so that drift within a chain shows as a gap between chains."""
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def autocovariances(chains: Array) -> Array:
    """Return the autocovariances (lags, quantities), averaged over the chains."""
    length = chains.shape[1]
    size = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), size, axis=1)
    return fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), size, axis=0)[:length] / length


def variances(chains: Array) -> tuple[Array, Array]:
    """Return the within-chain variance, and the pooled one that adds the between-chain variance."""
    length = chains.shape[1]
    within = np.where(np.ptp(chains, axis=(0, 1)) > 0, chains.var(axis=1, ddof=1).mean(0), np.nan)
    between = chains.mean(axis=1).var(axis=0, ddof=1) if len(chains) > 1 else 0
    return within, within * (length - 1) / length + between


def rhat(chains: Array) -> Array:
    """Return each quantity's rank-normalised R-hat, as in Vehtari et al. (2021).

    It is the larger of two: that of the draws, and that of their distances from the median.
    """
    return np.concatenate([_rhat(part) for part in _parts(chains)])


def _rhat(chains: Array) -> Array:
    # Fold about the two middle draws. About their mean, rounding would break their tie arbitrarily.
    low, high = (np.quantile(chains, 0.5, (0, 1), method=side) for side in ("lower", "higher"))
    folded = np.maximum(chains - high, low - chains)
    return np.fmax(_rhat_of_ranks(chains), _rhat_of_ranks(folded))


def _rhat_of_ranks(chains: Array) -> Array:
    ranks = stats.rankdata(chains.reshape(-1, chains.shape[2]), axis=0)
    within, pooled = variances(
        special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(chains.shape)
    )
    with np.errstate(divide="ignore"):
        return np.sqrt(pooled / within)


def effective_size(chains: Array) -> Array:
    """Return each quantity's effective sample size, by Geyer's initial monotone sequence.

    Autocorrelations are pooled over the chains as in Vehtari et al. (2021).
    """
    return np.concatenate([_effective_size(part) for part in _parts(chains)])


def _parts(chains: Array) -> list[Array]:
    return np.array_split(chains, min(chains.shape[2], 1 + chains.size // _BATCH_NUMBERS), axis=2)


def _effective_size(chains: Array) -> Array:
    (within, pooled), count = variances(chains), chains.shape[0] * chains.shape[1]
    correlations = 1 - (within - autocovariances(chains)) / pooled
    correlations[0] = 1
    pairs = correlations[:-1:2] + correlations[1::2]
    inefficiency = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum(axis=0) - 1
    # The first lag of the first pair that is left out still counts, if it is positive.
    first_left_out = 2 * (pairs > 0).argmin(axis=0)
    last = np.take_along_axis(correlations, first_left_out[None], axis=0)[0]
    inefficiency += np.maximum(last, 0) * (first_left_out > 0)
    # Noise alone could take it to zero in a chain that alternates.
    return count / np.maximum(inefficiency, 1 / math.log10(count))


def lugsail_rhat(chains: Array) -> Array:
    """Return Vats and Knudson's (2021) lugsail R-hat, with batches of √n and √n / 3 draws.

    Here n is the length of a chain.
    """
    length, size = chains.shape[1], math.isqrt(chains.shape[1])
    long, short = (_batch_variance(chains, max(1, batch)) for batch in (size, size // 3))
    with np.errstate(divide="ignore"):
        ratio = np.maximum(2 * long - short, 0) / variances(chains)[0]
    return np.sqrt((length - 1 + ratio) / length)


def _batch_variance(chains: Array, size: int) -> Array:
    whole = chains[:, chains.shape[1] % size :]
    return size * whole.reshape(-1, size, chains.shape[2]).mean(axis=1).var(axis=0, ddof=1)
