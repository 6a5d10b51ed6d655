"""Joint-distribution tests (Geweke 2004) of an estimator's own sweep.

Simulating data from the parameters and sweeping, in turn, must leave the parameters with their
prior. The regressors are fixed. One long chain would stick in heavy tails, so there are many short
ones. Each starts from a draw of the prior, which makes them independent and needs no burn-in.
"""

from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from unittest import mock

import numpy as np

from sktensorvar._estimators import base, standard, tensor
from sktensorvar._kernels.streams import Stream
from sktensorvar._sampler import covariance
from sktensorvar._sampler.block import ChainState
from sktensorvar._sampler.mean import Intercept
from sktensorvar._sampler.priors import FlatPrior, MinnesotaPrior, NormalGammaPrior
from sktensorvar._sampler.volatility import ConstantVolatility, StochasticVolatility
from tests.sampler import priors
from tests.sampler.priors import N, P, T

CHAIN_LENGTH = 50
_PRIOR_DRAWS = 100_000
_BELOW = np.tril_indices(N, -1)
_LAG_MATRIX, _TARGETS = np.hsplit(np.random.default_rng(0).standard_normal((T, N * P + N)), [N * P])
_TARGETS /= _TARGETS.std(axis=0)


def z_scores(model, n_sweeps, sabotage=None):
    """For each quantity, how far its chains are from the prior in level or spread."""
    if "rank" in model.get_params():
        model.set_params(rank=priors.RANK, nu=priors.NU)
    stream, rng, chains = Stream(0), np.random.default_rng(2), defaultdict(list)
    with _tight_hyperpriors():
        blocks, state = _build(model, stream)
        prior = priors.Prior(_PRIOR_DRAWS, state.variables, blocks)
        for index in range(n_sweeps // CHAIN_LENGTH):
            start = {name: draws[index] for name, draws in prior.draws.items()}
            blocks, state = _build(model, stream, start)
            if sabotage:
                sabotage(blocks, state)
            _run(blocks, state, getattr(model, "own_lag_mean", 0), rng, chains)
    found = _quantities({name: np.array(values) for name, values in chains.items()}, prior)
    shocks = rng.standard_normal((_PRIOR_DRAWS, T, N))
    expected = _quantities({**prior.draws, "shocks": shocks}, prior)
    return {
        name: max(map(_z_score, _columns(draws), np.sort(_columns(expected[name]))))
        for name, draws in found.items()
    }


def _tight_hyperpriors():
    normal_gamma = partial(
        NormalGammaPrior, shape_prior=priors.SHAPE_PRIOR, shrinkage_prior=priors.SHRINKAGE_PRIOR
    )
    patches = ExitStack()
    for module, name, replacement in [
        *((module, "NormalGammaPrior", normal_gamma) for module in (tensor, standard, covariance)),
        (standard, "MinnesotaPrior", partial(MinnesotaPrior, lambda_prior=priors.LAMBDA_PRIOR)),
        (standard, "FlatPrior", partial(FlatPrior, width=priors.FLAT_SD)),
        (base, "Intercept", partial(Intercept, width=priors.INTERCEPT_SD)),
    ]:
        patches.enter_context(mock.patch.object(module, name, replacement))
    patches.enter_context(
        mock.patch.dict(
            base._VOLATILITY_BLOCKS,
            stochastic=lambda state: StochasticVolatility(state, priors.VOLATILITY),
            constant=lambda state: ConstantVolatility(state, *priors.INVERSE_GAMMA),
        )
    )
    return patches


def _build(model, stream, start=None):
    """The model's blocks, by class name in the order of a sweep, and their state."""
    state = ChainState(_LAG_MATRIX, _TARGETS, stream, start)
    return {type(block).__name__: block for block in model._blocks(state, warm=False)}, state


def _run(blocks, state, own_lag_mean, rng, chains):
    targets = _TARGETS
    mean, H, sd = _distribution(state.variables, own_lag_mean)
    for noise in rng.standard_normal((CHAIN_LENGTH, T, N)):
        fresh = mean + np.linalg.solve(H, (sd * noise).T).T
        # Only the change is passed on, so an error in keeping the residuals would build up.
        state.residuals[:, :T] += (fresh - targets).T
        targets = fresh
        for block in blocks.values():
            block.step()
        mean, H, sd = _distribution(state.variables, own_lag_mean)
        chains["shocks"].append((targets - mean) @ H.T / sd)
        for name, value in state.variables.items():
            chains[name].append(value.copy())


def _distribution(variables, own_lag_mean):
    """The mean of the targets, H, and the standard deviations of the shocks."""
    lagged = _LAG_MATRIX.reshape(T, P, N)
    mean = own_lag_mean * lagged[:, 0] + variables.get("intercept", 0)
    if "margins" in variables:
        margins = variables["margins"].T
        mean += (lagged @ margins[N : 2 * N] * margins[2 * N :]).sum(axis=1) @ margins[:N].T
    if "own_lag" in variables:
        mean += (lagged * variables["own_lag"].T).sum(axis=1)
    if "lag_coef" in variables:
        mean += _LAG_MATRIX @ variables["lag_coef"].T
    H = variables.get("contemporaneous")
    if H is None:
        H = np.eye(N)
        H[_BELOW] = variables["below_diagonal"]
    path = variables["sv_path"][1:] if "sv_path" in variables else variables["log_variance"]
    return mean, H, np.exp(path / 2)


def _quantities(draws, prior):
    """The variables, and products that show whether they still depend on each other rightly."""
    found = dict(draws)
    for name, precision in prior.precision_of.items():
        squares = draws[name] ** 2 * precision(draws)
        found[f"{name}_norm"] = _columns(squares).sum(axis=0)
        if name == "margins":
            found["margin_norms"] = np.add.reduceat(squares, [0, N, 2 * N], axis=2)
            found["tensor"] = draws[name][..., [0, N + 1, -1]].prod(axis=2).sum(axis=1)
        if name == "lag_coef":
            found["own_norm"] = squares[:, priors.OWN].sum(axis=1)
    if "contemporaneous" in draws:
        found["determinant"] = abs(np.linalg.det(draws["contemporaneous"]))
    if "sv_path" in draws:
        x = draws["sv_path"] - draws["sv_mu"][:, None]
        innovations = (x[:, 1:] - draws["sv_phi"][:, None] * x[:, :-1]) / draws["sv_sigma"][:, None]
        found["sv_innovation_norms"] = (innovations**2).sum(axis=1)
    found["shocks"] = (draws["shocks"] ** 2).sum(axis=1)
    return found


def _columns(draws):
    return draws.reshape(len(draws), -1).T


def _ranks(values, ordered):
    """From −½ to ½. Ties, as on a grid, share the middle of their range."""
    return (
        sum(np.searchsorted(ordered, values, side) for side in ("left", "right")) / len(ordered) / 2
        - 1 / 2
    )


def _z_score(chains, prior):
    """Ranks among the prior's draws have finite moments, however heavy its tails."""
    if prior[0] == prior[-1]:
        return 0 if (chains == prior[0]).all() else np.inf
    ranks, expected = _ranks(chains, prior), _ranks(prior[::10], prior)
    scores = []
    for deviations in (ranks, ranks**2 - np.mean(expected**2)):
        means = deviations.reshape(-1, CHAIN_LENGTH).mean(axis=1)
        variance = means.var(ddof=1) / len(means) + deviations.var() / len(prior)
        scores.append(abs(means.mean()) / np.sqrt(variance))
    return max(scores)
