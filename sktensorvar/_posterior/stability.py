"""How many of the draws are explosive."""

import math

import numpy as np

from sktensorvar._posterior.draws import Draws
from sktensorvar._typing import Array

_DRAWS_CHECKED = 100


def explosive_share(draws: Draws) -> float:
    """Of evenly spaced draws."""
    chosen = np.linspace(0, len(draws) - 1, min(len(draws), _DRAWS_CHECKED)).astype(int)
    return float(np.mean([_log_growth(draws.part(slice(d, d + 1))) > 0 for d in chosen]))


def _log_growth(draw: Draws, rounds: int = 20) -> float:
    """The log of the largest root, to about 0.002, from how a path without shocks grows.

    The eigenvalues of the companion matrix would take seconds for each draw of a large model.
    """
    n_series, width = draw.n_series, draw.n_series * draw.n_lags
    steps = max(50, width // n_series)
    lags: Array = np.random.default_rng(0).standard_normal((width,))
    sizes = []
    for _ in range(rounds):
        rows = draw.paths(lags.reshape(1, -1, n_series)[:, ::-1], np.zeros((1, steps, n_series)))
        lags = rows[0, ::-1].ravel()[:width]
        sizes.append(np.abs(lags).max())
        if not 1e-200 < sizes[-1] < 1e200:
            return -math.inf if sizes[-1] < 1 else math.inf
        lags /= sizes[-1]
    return float(np.log(sizes[rounds // 2 :]).mean() / steps)
