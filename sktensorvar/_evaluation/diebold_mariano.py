"""The Diebold-Mariano test, with the correction of Harvey, Leybourne and Newbold (1997)."""

import numpy as np
from scipy import stats

from sktensorvar._typing import Array


def diebold_mariano(differences: Array, overlap: int) -> tuple[float, float]:
    """The statistic and two-sided p-value for a mean of zero, or NaN if there is too little data.

    Forecasts that share shocks with the `overlap` − 1 after them have errors correlated that far.
    """
    n, centred = len(differences), differences - differences.mean()
    if n <= overlap or not np.isfinite(centred).all() or not centred.any():
        return np.nan, np.nan
    covariances = np.array([centred[lag:] @ centred[: n - lag] for lag in range(overlap)]) / n
    variance = 2 * covariances.sum() - covariances[0]
    if variance <= 0:
        # Bartlett's weights cannot give a negative variance, as equal ones can in a short sample.
        variance = 2 * covariances @ (1 - np.arange(overlap) / overlap) - covariances[0]
    correction = (n + 1 - 2 * overlap + overlap * (overlap - 1) / n) / n
    statistic = float(differences.mean() * np.sqrt(correction * n / variance))
    return statistic, float(2 * stats.t.sf(abs(statistic), n - 1))
