"""How many of the draws are explosive."""

import math

import numpy as np

from sktensorvar._kernels.paths import iterate
from sktensorvar._posterior.draws import Draws
from sktensorvar._typing import Array

_DRAWS_CHECKED = 100


def explosive_share(draws: Draws) -> float:
    """Of evenly spaced draws."""
    chosen = np.linspace(0, len(draws) - 1, min(len(draws), _DRAWS_CHECKED)).astype(int)
    return float(np.mean([_log_growth(draws.part(slice(d, d + 1)).coef()) > 0 for d in chosen]))


def _log_growth(coef: Array, rounds: int = 20) -> float:
    """The log of the largest root, to about 0.002, from how a path without shocks grows.

    The eigenvalues of the companion matrix would take seconds for each draw of a large model.
    """
    _, n_series, width = coef.shape
    steps = max(50, width // n_series)
    lags: Array = np.random.default_rng(0).standard_normal((width,))
    sizes = []
    for _ in range(rounds):
        lags = iterate(coef, lags[None], np.zeros((1, steps, n_series)))[0, ::-1].ravel()[:width]
        sizes.append(np.abs(lags).max())
        if not 1e-200 < sizes[-1] < 1e200:
            return -math.inf if sizes[-1] < 1 else math.inf
        lags /= sizes[-1]
    return float(np.log(sizes[rounds // 2 :]).mean() / steps)
