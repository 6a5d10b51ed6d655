"""Joint-distribution tests (Geweke 2004) of an estimator's own sweep.

Simulating data from the parameters and sweeping, in turn, must leave the parameters with their
prior. The regressors are fixed, and the hyperpriors are tighter than the estimators', since the
chain would otherwise stick in their tails for thousands of sweeps.
"""

from collections import defaultdict
from functools import cache, partial
from unittest import mock

import numpy as np
from scipy.linalg.blas import dtrsm

from sktensorvar._estimators import base, tensor
from sktensorvar._kernels.streams import Stream
from sktensorvar._sampler.block import ChainState
from sktensorvar._sampler.mean import Intercept
from sktensorvar._sampler.priors import NormalGammaPrior
from sktensorvar._sampler.volatility import (
    ConstantVolatility,
    StochasticVolatility,
    VolatilityPrior,
)

N, P, T, RANK, NU = 3, 2, 6, 2, 6.0
SHAPE_PRIOR, SHRINKAGE_PRIOR = (12.0, 8.0), (12.0, 4.0)
VOLATILITY = VolatilityPrior(mu_variance=0.5, phi_a=6.0, phi_b=3.0, sigma_variance=0.3)
INVERSE_GAMMA = 5.0, 4.0
INTERCEPT_SD = 0.7
_BATCHES = 50


def build(model):
    """The model's blocks, by class name in the order of a sweep, and their state and data."""
    rng = np.random.default_rng(0)
    lag_matrix, targets = rng.standard_normal((T, N * P)), rng.standard_normal((T, N))
    targets /= targets.std(axis=0)
    state = ChainState(lag_matrix, targets, Stream(0))
    normal_gamma = partial(
        NormalGammaPrior, shape_prior=SHAPE_PRIOR, shrinkage_prior=SHRINKAGE_PRIOR
    )
    with (
        mock.patch.object(tensor, "NormalGammaPrior", normal_gamma),
        mock.patch.object(base, "NormalGammaPrior", normal_gamma),
        mock.patch.object(base, "Intercept", partial(Intercept, width=INTERCEPT_SD)),
        mock.patch.dict(
            base._VOLATILITY_BLOCKS,
            stochastic=lambda state: StochasticVolatility(state, VOLATILITY),
            constant=lambda state: ConstantVolatility(state, *INVERSE_GAMMA),
        ),
    ):
        blocks = model.set_params(rank=RANK, nu=NU)._blocks(state, warm=False)
    return {type(block).__name__: block for block in blocks}, state, lag_matrix, targets


def z_scores(model, n_sweeps, sabotage=None):
    """For each quantity, how far its chain is from the prior in level or spread."""
    chain = _run(model, n_sweeps, sabotage)
    return {
        name: max(map(_z_score, _columns(draws), _sorted_prior()[name]))
        for name, draws in _quantities(chain).items()
    }


def _run(model, n_sweeps, sabotage):
    blocks, state, lag_matrix, targets = build(model)
    if sabotage:
        sabotage(blocks, state)
    variables, chain = state.variables, defaultdict(list)
    lagged, H, below = lag_matrix.reshape(T, P, N), np.eye(N), np.tril_indices(N, -1)
    for noise in np.random.default_rng(2).standard_normal((n_sweeps, T, N)):
        for block in blocks.values():
            block.step()
        margins = variables["margins"].T
        factors = (lagged @ margins[N : 2 * N] * margins[2 * N :]).sum(axis=1)
        mean = factors @ margins[:N].T + variables.get("intercept", 0)
        if "own_lag" in variables:
            mean += (lagged * variables["own_lag"].T).sum(axis=1)
        H[below] = variables["below_diagonal"]
        path = variables["sv_path"][1:] if "sv_path" in variables else variables["log_variance"]
        sd = np.exp(path / 2)
        chain["shocks"].append((targets - mean) @ H.T / sd)
        for name, value in variables.items():
            chain[name].append(value.copy())

        fresh = mean + dtrsm(1, H, (sd * noise).T, lower=True).T
        # Only the change is passed on, so an error in keeping the residuals would build up.
        state.residuals[:, :T] += (fresh - targets).T
        targets = fresh
    return {name: np.array(values[n_sweeps // 50 :]) for name, values in chain.items()}


@cache
def _sorted_prior():
    quantities = _quantities(_prior_draws(np.random.default_rng(1), 200_000))
    return {name: np.sort(_columns(draws)) for name, draws in quantities.items()}


def _prior_draws(rng, count):
    def gamma(shape, rate, *size):
        return rng.gamma(shape, 1 / rate, (count, *size))

    def normal(precision):
        return rng.standard_normal(precision.shape) / np.sqrt(precision)

    draws = {"mgp_shapes": gamma(5, 1, 2), "mgp_local": gamma(NU / 2, NU / 2, RANK, 2 * N + P)}
    draws["mgp_increments"] = gamma(draws["mgp_shapes"][:, [0] + [1] * (RANK - 1)], 1, RANK)
    draws["margins"] = normal(draws["mgp_local"] * draws["mgp_increments"].cumprod(1)[..., None])
    for prior, name, size in [("own_lag", "own_lag", N * P), ("covariance", "below_diagonal", 3)]:
        a, shrinkage = gamma(*SHAPE_PRIOR, 1), gamma(*SHRINKAGE_PRIOR, 1)
        draws[f"{prior}_hyperparameters"] = np.hstack([a, shrinkage])
        draws[f"{prior}_precision"] = 1 / gamma(a, a * shrinkage / 2, size)
        draws[name] = normal(draws[f"{prior}_precision"])
    draws["intercept"] = rng.normal(0, INTERCEPT_SD, (count, N))
    draws["log_variance"] = -np.log(gamma(*INVERSE_GAMMA, N))
    mu = draws["sv_mu"] = rng.normal(0, VOLATILITY.mu_variance**0.5, (count, N))
    phi = draws["sv_phi"] = 2 * rng.beta(VOLATILITY.phi_a, VOLATILITY.phi_b, (count, N)) - 1
    sigma = draws["sv_sigma"] = abs(rng.normal(0, VOLATILITY.sigma_variance**0.5, (count, N)))
    path = [rng.normal(mu, sigma / np.sqrt(1 - phi**2))]
    for _ in range(T):
        path.append(rng.normal(mu + phi * (path[-1] - mu), sigma))
    draws["sv_path"] = np.stack(path, axis=1)
    draws["shocks"] = rng.standard_normal((count, T, N))
    return draws


def _quantities(draws):
    """The variables, and products that show whether they still depend on each other rightly."""
    found = dict(draws)
    margins = found["margins"]
    found["tensor"] = (margins[..., 0] * margins[..., N + 1] * margins[..., -1]).sum(axis=1)
    precision = found["mgp_local"] * found["mgp_increments"].cumprod(axis=1)[..., None]
    found["margin_norms"] = np.add.reduceat(precision * margins**2, [0, N, 2 * N], axis=2)
    for prior, name in [("own_lag", "own_lag"), ("covariance", "below_diagonal")]:
        if name in found:
            squares = found[name].reshape(len(margins), -1) ** 2
            found[f"{name}_norm"] = (squares * found[f"{prior}_precision"]).sum(axis=1)
    if "sv_path" in found:
        x = found["sv_path"] - found["sv_mu"][:, None]
        innovations = (x[:, 1:] - found["sv_phi"][:, None] * x[:, :-1]) / found["sv_sigma"][:, None]
        found["sv_innovation_norms"] = (innovations**2).sum(axis=1)
    found["shocks"] = (found["shocks"] ** 2).sum(axis=1)
    return found


def _columns(draws):
    return draws.reshape(len(draws), -1).T


def _z_score(chain, prior):
    """Ranks among the prior's draws have finite moments, however heavy its tails."""
    ranks = np.searchsorted(prior, chain) / len(prior)
    scores = []
    for deviations in (ranks - 1 / 2, (ranks - 1 / 2) ** 2 - 1 / 12):
        means = [batch.mean() for batch in np.array_split(deviations, _BATCHES)]
        variance = np.var(means, ddof=1) / _BATCHES + deviations.var() / len(prior)
        scores.append(abs(deviations.mean()) / np.sqrt(variance))
    return max(scores)
