"""Shadow values in rows that the fit has not seen."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from sktensorvar._kernels.streams import Stream
from sktensorvar._typing import Array


def draw_shadows(
    stream: Stream,
    H: Array,
    excess: Array,
    residuals: Array,
    variances: Array,
    sides: Array,
    carry: Array,
) -> Array:
    """(D, M, N): what the limits add to the means of M rows. `excess` (D, N) moves on past them.

    Each row's excesses are drawn given the rows up to it. Where `sides` (M, N) is NaN, the value is
    missing, and the excess stays as it was.
    """
    shifts, generator = np.zeros_like(residuals), np.random.Generator(stream.bit_generator)
    for row, side in enumerate(sides):
        known = ~np.isnan(side)
        shifts[:, row] = carry * excess * known
        excess[:, known] = 0
        for k in np.flatnonzero(np.nan_to_num(side)).tolist():
            weighted = H[..., k] / variances[:, row]
            shocks = np.vecdot(H, (residuals[:, row] - shifts[:, row])[:, None])
            sd = np.vecdot(weighted, H[..., k]) ** -0.5
            limit = -side[k] * np.vecdot(weighted, shocks) * sd
            score = ndtri_exp(log_ndtr(limit) - generator.exponential(size=len(sd)))
            excess[:, k] = side[k] * sd * np.maximum(limit - score, 0)
            shifts[:, row, k] -= excess[:, k]
    return shifts
