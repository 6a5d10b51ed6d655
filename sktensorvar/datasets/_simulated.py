"""Simulation of series from a Tensor VAR whose coefficients are known."""

import itertools

import numpy as np
from sklearn.utils import Bunch

from sktensorvar import _parameters as rules
from sktensorvar._interfaces.component import Components
from sktensorvar._interfaces.roles import DenseLags
from sktensorvar._posterior.draws import Draws
from sktensorvar._typing import Array, RandomState

# Luo and Griffin's three designs: the most series, the bound of the predictor loadings, and the
# bounds of the temporal loadings at the first three lags.
_DESIGNS = [(10, 1.0, [1.0, 0.5, 0.1]), (20, 1.0, [1.0, 0.2, 0.1]), (np.inf, 0.6, [0.6, 0.2, 0.1])]
_ATTEMPTS_PER_SIZE = 2000
_RUN_IN = 500


def make_tensor_var(
    n_series: int, rank: int, lags: int = 3, n_samples: int = 200, random_state: RandomState = None
) -> tuple[Array, Bunch]:
    """Simulate a stable Tensor VAR with independent standard normal shocks and no intercept.

    The margins (the loadings of the coefficient tensor) are drawn uniformly, as in Luo and
    Griffin's simulation study, and are redrawn until the VAR is stable. Each lag after the third
    gets half the weight of the one before. Where stable draws are too rare, as at high ranks, the
    temporal loadings are scaled down until one is found.

    Parameters
    ----------
    n_series, rank, lags, n_samples : int
        N, R, P and the number of rows.
    random_state : int, RandomState or Generator, optional

    Returns
    -------
    Y : array of shape (n_samples, N)
    truth : Bunch
        `coef` (N, N·P) is laid out as an estimator's `coef_`. Its margins are `response` (N, R),
        `predictor` (N, R) and `temporal` (P, R).

    Examples
    --------
    >>> Y, truth = make_tensor_var(10, rank=3, random_state=0)
    >>> Y.shape, truth.coef.shape
    ((200, 10), (10, 30))
    """
    sizes = {"n_series": n_series, "rank": rank, "lags": lags, "n_samples": n_samples}
    for name, size in sizes.items():
        rules.integer(1).check(name, size)
    rules.RANDOM_STATE.check("random_state", random_state)
    rng = np.random.default_rng(rules.seed_sequence(random_state))

    response, predictor, temporal = _stable_margins(n_series, rank, lags, rng)
    coef = np.hstack([(response * weights) @ predictor.T for weights in temporal])
    shocks = rng.standard_normal((1, _RUN_IN + n_samples, n_series))
    truth = Draws({"lag_coef": coef[None]}, n_series, lags, Components([DenseLags()]))
    Y = truth.paths(np.zeros((1, lags, n_series)), shocks)[0, _RUN_IN:].copy()
    return Y, Bunch(coef=coef, response=response, predictor=predictor, temporal=temporal)


def _stable_margins(
    n_series: int, rank: int, lags: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    _, predictor_bound, bounds = next(design for design in _DESIGNS if n_series <= design[0])
    temporal_bounds = np.append(bounds, bounds[-1] * 0.5 ** np.arange(1, lags - 2))[:lags, None]
    for attempt in itertools.count(1):
        response = rng.uniform(-1, 1, (n_series, rank))
        predictor = predictor_bound * rng.uniform(-1, 1, (n_series, rank))
        temporal = temporal_bounds * rng.uniform(-1, 1, (lags, rank))
        # The factors follow a VAR of their own, which is smaller and has the same nonzero roots.
        companion = np.eye(rank * lags, k=-rank)
        companion[:rank] = np.hstack([w[:, None] * (predictor.T @ response) for w in temporal])
        if np.abs(np.linalg.eigvals(companion)).max() < 1:
            break
        if attempt % _ATTEMPTS_PER_SIZE == 0:
            temporal_bounds = 0.7 * temporal_bounds
    return response, predictor, temporal
