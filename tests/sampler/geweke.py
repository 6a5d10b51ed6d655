"""Joint-distribution tests (Geweke 2004) of an estimator's own sweep.

Simulating data from the parameters and sweeping, in turn, must leave the parameters with their
prior. The regressors are fixed. One long chain would stick in heavy tails, so there are many short
ones. Each starts from a draw of the prior, which makes them independent and needs no burn-in.

Missing values need true lags. A chain then keeps the data that its start gave, with some cells
hidden, and its sweeps must leave the parameters and those cells with their joint prior. So do
jumps, which are drawn from their prior and added to those data. So do censored values.
"""

from collections import defaultdict
from contextlib import ExitStack
from dataclasses import replace
from unittest import mock

import numpy as np

from sktensorvar._components import missing_values, steady_states, volatility
from sktensorvar._components.free_lags.lag_priors import Flat, Minnesota
from sktensorvar._components.intercept import Intercept
from sktensorvar._components.jumps import Jumps, jump_block
from sktensorvar._components.jumps.jump_prior import JumpPrior
from sktensorvar._components.limits import CensoredValues
from sktensorvar._components.memories import Memories, memory_block
from sktensorvar._components.missing_values import MissingValues
from sktensorvar._components.regressors import OutsideRegressors
from sktensorvar._components.satellites import Satellites
from sktensorvar._components.steady_states import SteadyStates
from sktensorvar._components.tails import StudentTails
from sktensorvar._components.tensor import margin_block
from sktensorvar._components.volatility import (
    ConstantVolatility,
    StochasticVolatility,
    variance_scales,
)
from sktensorvar._constraints import Constraint
from sktensorvar._interfaces.component import Components
from sktensorvar._interfaces.record import Record
from sktensorvar._kernels.streams import Stream
from sktensorvar._lags import stack_lags
from sktensorvar._sampler import chain_state
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._sampler.priors import NormalGamma
from tests.models import components_of
from tests.sampler import priors
from tests.sampler.priors import N, P, T

# A model has up to 250 scores, each nearly normal. All of a right sampler's stay below this 998
# times in 1,000.
LIMIT = 4.5
CHAIN_LENGTH = 50
# One draw in a hundred of a tensor's prior gives data too large for any solver. Such a chain stands
# still, which keeps the prior as well as sweeping does.
_LARGEST_DATA = 1e6
_PRIOR_DRAWS = 100_000
_LAG_MATRIX, _TARGETS = np.hsplit(np.random.default_rng(0).standard_normal((T, N * P + N)), [N * P])
_TARGETS /= _TARGETS.std(axis=0)
_EXOG = np.random.default_rng(3).standard_normal((T, 2))
# A late start that reaches into the first P rows, a hole, and a ragged end.
_HIDDEN = [0, 1, 2, 4, 4, 7, 7], [0, 0, 0, 1, 2, 0, 2]


def departures(model, n_sweeps, *sabotage, **options):
    """The scores above LIMIT. A bias grows with the run, so a longer one must confirm them."""
    for run, length in enumerate([n_sweeps, 4 * n_sweeps]):
        scores = z_scores(model, length, *sabotage, seed=10 * run, **options)
        if not (found := {name: score for name, score in scores.items() if not score < LIMIT}):
            break
    return found


def is_caught(model, n_sweeps, sabotage, **options):
    """Whether a score is well above LIMIT, in this run or else in a longer one."""
    lengths = n_sweeps, 4 * n_sweeps
    runs = (z_scores(model, length, sabotage, **options) for length in lengths)
    return any(max(scores.values()) > 1.5 * LIMIT for scores in runs)


def z_scores(
    model, n_sweeps, sabotage=None, gaps=False, floor=0.0, aggregate=None, seed=0, assumed=()
):
    """For each quantity, how far its chains are from the prior in level or spread."""
    if "rank" in model.get_params():
        model.set_params(rank=priors.RANK, nu=priors.NU)
    stream, rng, chains = Stream(seed), np.random.default_rng(seed + 2), defaultdict(list)
    components = _tightened(model, assumed)
    with _fixed_scales(floor):
        blocks, state = _build(components, model, stream)
        prior = priors.Prior(_PRIOR_DRAWS, state, blocks, seed + 1)
        if model.outliers:
            prior.jumps(_shapes(components), _HIDDEN)
        prior.keep_above(floor)
        for index in range(n_sweeps // CHAIN_LENGTH):
            start = {name: draws[index] for name, draws in prior.draws.items()}
            if gaps or model.outliers or aggregate:
                blocks, state = _build_with_gaps(components, model, stream, start, rng, aggregate)
            elif components.find(CensoredValues):
                blocks, state = _build_censored(model, stream, start, rng, state)
            else:
                blocks, state = _build(components, model, stream, start)
            if sabotage:
                sabotage(blocks, state)
            is_tame = np.nanmax(np.abs(state.given)) < _LARGEST_DATA
            _run(blocks if is_tame else {}, state, model, rng, chains)
    found = _quantities({name: np.array(values) for name, values in chains.items()}, prior)
    shocks = rng.standard_normal((prior.count, T, N))
    presample = rng.standard_normal((prior.count, P, N))
    expected = _quantities({**prior.draws, "shocks": shocks, "presample": presample}, prior)
    return {
        name: max(map(_z_score, _columns(draws), np.sort(_columns(expected[name]))))
        for name, draws in found.items()
        if draws.size
    }


def _tightened(model, assumed):
    """The model's own components and those `assumed`, with the hyperpriors of `priors`."""
    normal_gamma = {"shape_prior": priors.SHAPE_PRIOR, "shrinkage_prior": priors.SHRINKAGE_PRIOR}
    changes = {
        NormalGamma: normal_gamma,
        Minnesota: {"lambda_prior": priors.LAMBDA_PRIOR, "least_cross_variance": 0},
        Flat: {"width": priors.FLAT_SD},
        Intercept: {"width": priors.INTERCEPT_SD},
        OutsideRegressors: {"width": priors.INTERCEPT_SD},
        JumpPrior: priors.JUMPS,
        Jumps: {"update_probability": 0.7},
        Satellites: {"update_probability": 0.7},
        Memories: {"width": priors.MEMORY_WIDTH, "update_probability": 0.6},
        SteadyStates: {"update_probability": 0.6},
        StochasticVolatility: priors.VOLATILITY.as_dict(),
        ConstantVolatility: dict(zip(["shape", "scale"], priors.INVERSE_GAMMA, strict=True)),
        StudentTails: {"degrees_prior": priors.TAILS, "wide_regime": (*priors.CRISES.values(),)},
    }

    def tightened(record):
        inner = {k: tightened(v) for k, v in record.as_dict().items() if isinstance(v, Record)}
        return replace(record, **inner, **changes.get(type(record), {}))

    own = components_of(model, N, _EXOG if model.exog else None)
    return Components(map(tightened, own.updated([*assumed, MissingValues()])))


def _fixed_scales(floor):
    """Whatever a prior would take from the data is fixed instead."""
    patches = ExitStack()

    def scales(state, share):
        return variance_scales(state, None)._replace(floor=np.full(N, floor))

    for module, name, replacement in [
        (jump_block, "persistence", lambda table: 1.0 * priors.PERSISTENT),
        (chain_state, "suspect_moves", lambda table, *_: np.zeros_like(table)),
        (volatility, "variance_scales", scales),
        (margin_block, "_FEWEST_FOR_RIVALS", 0),
        (memory_block, "sizes_of", lambda sums, state: np.ones(sums.shape[:2])),
        (steady_states, "open_widths", lambda state: priors.STEADY_SD),
        (missing_values, "presample_prior", lambda series, row: (0, 1)),
    ]:
        patches.enter_context(mock.patch.object(module, name, replacement))
    return patches


def _build(components, model, stream, start=None):
    """The model's blocks, by class name in the order of a sweep, and their state."""
    exog = _EXOG if model.exog else None
    state = ChainState(components, _LAG_MATRIX, _TARGETS, stream, start, exog)
    return _blocks(state), state


def _blocks(state):
    return {type(block).__name__: block for block in state.build_blocks()}


def _shapes(components):
    jumps = components.find(Jumps)
    return jumps.prior.shapes(np.broadcast_to(jumps.differenced, N), priors.PERSISTENT)


def _equations(components):
    satellites = components.find(Satellites)
    return satellites and satellites.equations


def _build_with_gaps(components, model, stream, start, rng, aggregate):
    coef, H, sd = _parameters(start, model, _equations(components))
    table = np.vstack([rng.standard_normal((P, N)), np.zeros((T, N))])
    inputs = start.get("intercept", 0) + np.linalg.solve(H, (sd * rng.standard_normal((T, N))).T).T
    for t in range(T):
        table[P + t] = coef @ table[t : P + t][::-1].ravel() + inputs[t]
    table[P:] += _irregular(start, components)
    seen = table.copy()
    seen[_HIDDEN] = np.nan
    saved = {**start, "table": table, "crisis_covariance": priors.CRISIS_COVARIANCE}
    # The sum of the late start is known, as that of differences across a gap is.
    sums = [Constraint.on_series(0, 1, [1, 2], table[1, 0] + 2 * table[2, 0])]
    hidden = np.arange(N) == (aggregate.series if aggregate else -1)
    if aggregate:
        column = np.convolve(table[:, aggregate.series], aggregate.weights)[: len(table)]
        column[aggregate.spacing.strays(column)] = np.nan
        sums += aggregate.constraints(column).between(0)
    data = stack_lags(seen, P)[:-1], seen[P:]
    state = ChainState(components, *data, stream, saved, None, sums, hidden)
    # The priors of a test must not depend on its data.
    state.target_variance = state.typical_variance = np.ones(N)
    return _blocks(state), state


def _build_censored(model, stream, start, rng, earlier):
    """The first series has a floor, and the last a ceiling, which its data often reach."""
    earlier.variables, carry = start, _carry(earlier)
    mean, H, sd = _distribution(earlier, model)
    free = mean + np.linalg.solve(H, (sd * rng.standard_normal((T, N))).T).T
    targets, excesses = np.empty((T, N)), np.zeros((T, N))
    for t in range(T):
        shadow = free[t] + carry * excesses[t - 1]
        targets[t] = np.clip(shadow, [0, -np.inf, -np.inf], [np.inf, np.inf, 0.5])
        excesses[t] = shadow - targets[t]
    cells = np.c_[np.argwhere(excesses), np.sign(excesses[excesses != 0])]
    components = earlier.components.updated([CensoredValues(cells, carry)])
    saved = {**start, "excesses": excesses.T}
    state = ChainState(components, _LAG_MATRIX, targets, stream, saved)
    state.start_variance = np.ones(N)
    state.target_variance = state.typical_variance = np.ones(N)
    return _blocks(state), state


def _carry(state):
    censored = state.components.find(CensoredValues)
    return censored and np.array(censored.carry)


def _run(blocks, state, model, rng, chains):
    targets, has_gaps, carry = _TARGETS, state.missing.any(), _carry(state)
    mean, H, sd = _distribution(state, model)
    for noise in rng.standard_normal((CHAIN_LENGTH, T, N)):
        if not has_gaps and carry is None:
            fresh = mean + np.linalg.solve(H, (sd * noise).T).T
            # Only the change is passed on, so an error in keeping the residuals would build up.
            state.residuals[:, :T] += (fresh - targets).T
            targets = fresh
        for block in blocks.values():
            block.step()
        mean, H, sd = _distribution(state, model)
        if has_gaps:
            targets = _regular_part(state)[P:]
            chains["presample"].append(state.table[:P].copy())
        if carry is not None:
            excesses = np.pad(state.variables["excesses"].T, [(1, 0), (0, 0)])
            targets = state.targets + excesses[1:] - carry * excesses[:-1]
        chains["shocks"].append((targets - mean) @ H.T / sd)
        for name in state.variables.keys() - priors.NOT_DRAWN:
            chains[name].append(state.variables[name].copy())


def _regular_part(state):
    table = state.table.copy()
    table[P:] -= _irregular(state.variables, state.components)
    return table


def _irregular(variables, components):
    return _shapes(components).effects(variables["jump_sizes"]) if components.find(Jumps) else 0


def _distribution(state, model):
    """The mean of the targets, H, and the standard deviations of the shocks."""
    variables = state.variables
    coef, H, sd = _parameters(variables, model, equations := _equations(state.components))
    if "below_diagonal" in variables:
        back = np.argsort(np.argsort(~state.traits.exogenous, kind="stable"))
        H = H[np.ix_(back, back)]
    lag_matrix = stack_lags(_regular_part(state), P)[:-1] if state.missing.any() else _LAG_MATRIX
    steady = variables.get("steady_states", np.zeros(N))
    mean = (lag_matrix - np.tile(steady, P)) @ coef.T + variables.get("intercept", steady)
    if memories := state.components.find(Memories):
        remembered = _of_memories(state, memories, steady)
        mean += remembered if equations is None else _followed(remembered.T, H, equations).T
    if "exog_coef" in variables:
        mean += _EXOG @ (variables["exog_coef"] - state.lags_on_exog @ coef.T)
    return mean, H, sd


def _of_memories(state, memories, steady):
    variables, decays = state.variables, 0.5 ** (1 / np.array(memories.half_lives))[:, None]
    # Before the data, the series stood at zero.
    sums = [-steady * decays / (1 - decays)]
    for row in state.table[:-1]:
        sums.append(decays * (sums[-1] + row - steady))
    if "memory_margins" in variables:
        margins = np.split(variables["memory_margins"], [N, 2 * N], axis=1)
        coef = np.einsum("ri,rj,rh->ihj", *margins)
    else:
        coef = variables["memory_cross"].reshape(N, -1, N).copy()
    coef[range(N), :, range(N)] += variables["memory_own"] + memories.own_means
    return np.einsum("ihj,thj->ti", coef, np.array(sums[P:]))


def _followed(means, H, equations, own=0):
    """The satellites' rows of H give their means, (N, …), from the others' and their `own`."""
    rows, known = np.eye(N), means.copy()
    rows[equations.series], known[equations.series] = H[equations.series], own
    return np.linalg.solve(rows, known)


def _parameters(variables, model, equations=None):
    """The lag coefficients, H, and the standard deviations of the shocks."""
    coef = getattr(model, "own_lag_mean", 0) * np.eye(N, N * P) + variables.get("lag_coef", 0)
    if "margins" in variables:
        margins = (variables["margins"][:, own] for own in np.s_[:N, N : 2 * N, 2 * N :])
        coef += np.einsum("ri,rj,rp->ipj", *margins).reshape(N, -1)
    if "own_lag" in variables:
        coef[priors.OWN] += (
            variables["own_lag"] / np.arange(1, P + 1) ** model.own_lag_decay
        ).ravel()
    H = variables.get("contemporaneous")
    if H is None:
        H = np.eye(N)
        core = np.setdiff1d(range(N), equations.series if equations else [])
        H[*core[np.array(np.tril_indices(len(core), -1))]] = variables["below_diagonal"]
    if equations:
        rows = np.zeros((len(equations.series), N + N * P + 1))
        np.put_along_axis(rows, equations.terms, variables["satellite_coef"], axis=1)
        H[equations.series] -= rows[:, :N]
        coef = _followed(coef, H, equations, rows[:, N:-1])
    sd = np.exp(
        (variables["sv_path"][1:] if "sv_path" in variables else variables["log_variance"]) / 2
    )
    if "tail_precisions" in variables:
        sd = sd / np.sqrt(variables["tail_precisions"][:N] * variables["tail_precisions"][N]).T
    return coef, H, sd


def _quantities(draws, prior):
    """The variables, and products that show whether they still depend on each other rightly."""
    found = dict(draws)
    for name, precision in prior.precision_of.items():
        if not draws[name].size:
            continue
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
    if "jump_sizes" in draws:
        sizes = found.pop("jump_sizes")
        found["jump_norms"] = np.abs(sizes).sum(axis=2)
        found["jumps_in_each_period"] = np.count_nonzero(sizes, axis=(1, 3))
        found["crisis_products"] = np.sum(sizes[:, -1] * np.roll(sizes[:, -1], 1, 2), axis=1)
        found["jumps_and_their_mean"] = sizes[:, :-1].sum(axis=(1, 2)) * draws["jump_spread"][:, 0]
    if "degrees" in draws:
        spreads = (draws["tail_precisions"] - 1) ** 2
        found["tail_norms"] = spreads.sum(axis=2) * draws["degrees"]
    found["shocks"] = (draws["shocks"] ** 2).sum(axis=1)
    return found


def _columns(draws):
    return draws.reshape(len(draws), -1).T


def _ranks(values, ordered):
    """From −½ to ½. Ties, as on a grid, share the middle of their range."""
    # A search is much quicker for values in order.
    distinct, places = np.unique(values, return_inverse=True)
    counts = sum(np.searchsorted(ordered, distinct, side) for side in ("left", "right"))
    return counts[places] / len(ordered) / 2 - 1 / 2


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
