"""The kernels of memories, steady states and shadows, against their twins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sktensorvar._kernels.group_scale import GroupScale
from sktensorvar._kernels.shadows import Shadows, hold_within
from sktensorvar._kernels.steady_means import SteadyStates
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System, padded
from sktensorvar._posterior.stability import companion, is_stable
from tests.kernels import twins
from tests.models import draws_of

SIZES = [(1, 9), (3, 16), (19, 43)]


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("least", [0, 0.6, 50])
def test_a_scale_is_drawn_given_its_coefficients_and_then_given_the_data(size, least):
    problem, stream = twins.Problem(*size), Stream(0)
    part, squares, count, width = 0.3 * problem.rng.standard_normal(size), 3.0, 7, 0.2
    problem.kernel_residuals[:] -= part
    start = max(least, 0.7)
    precision = stream.gamma(1, (width**2 + start**2) / 2)
    scale = np.sqrt(twins.gig(stream, (1 - count) / 2, squares, precision))
    scale = scale if scale >= least else start
    conditional = problem.conditional(lambda c: c[0] * part, np.array([precision * scale**2]))
    factor = twins.gaussian(stream, *conditional)[0]
    factor = factor if abs(factor) * scale >= least else 1

    given = padded(part), squares, count, start, width, least
    assert_allclose(
        GroupScale(problem.system).step(Stream(0), *given), [abs(factor) * scale, factor]
    )
    assert_allclose(problem.kernel_residuals, problem.targets - factor * part, atol=1e-11)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("triangular", [True, False])
def test_steady_states_are_drawn_as_a_regression(size, triangular):
    problem = twins.Problem(*size, triangular)
    pull, (means, prior) = (
        problem.rng.normal(size=(size[0],) * 2),
        problem.rng.uniform(1, 2, (2, size[0])),
    )

    def mean(values):
        return (values @ pull)[:, None].repeat(size[1], axis=1)

    problem.kernel_residuals[:] -= mean(means)
    expected = twins.gaussian(Stream(0), *problem.conditional(mean, prior))
    SteadyStates(problem.system, pull, means, prior).step(Stream(0))
    assert_allclose(means, expected, atol=1e-10)
    assert_allclose(problem.kernel_residuals, problem.targets - mean(means), atol=1e-11)


def tents(sides, carry):
    """The heights (N, T) of each, in the order of one pass."""
    rows = np.arange(sides.shape[1])
    for k, row in enumerate(sides):
        for spell in np.split(rows, np.flatnonzero(np.diff(row)) + 1):
            widest = int(np.ceil(np.log2(len(spell)))) if carry[k] else 0
            for width in 2 ** np.arange(widest, -1, -1) if row[spell[0]] else []:
                for peak in spell[::-width]:
                    heights = np.zeros(sides.shape)
                    heights[k, spell] = np.maximum(width - np.abs(spell - peak), 0)
                    yield heights * sides


@pytest.mark.parametrize("size", SIZES[:2])
@pytest.mark.parametrize("triangular", [True, False])
def test_each_tent_of_excesses_is_a_normal_cut_off_at_its_limit(size, triangular):
    problem, stream = twins.Problem(*size, triangular), Stream(0)
    sides, carry = problem.rng.choice([-1.0, -1, 0, 1], size), np.array([1, 0, 0.5])[: size[0]]
    sides[0, -6:] = -1
    excesses, expected = np.zeros((2, *size))

    def shifts(table):
        return table - carry[:, None] * np.pad(table, [(0, 0), (1, 0)])[:, :-1]

    for tent in [*tents(sides, carry)] * 2:
        expected -= tent * np.min(expected[tent != 0] / tent[tent != 0])
        rest, unit = (problem.H @ shifts(table) for table in (expected, tent))
        precision = np.sum(problem.weights * unit**2)
        mean = -np.sum(problem.weights * unit * (problem.H @ problem.targets + rest)) / precision
        limit, score = mean * precision**0.5, stream.normal()
        if score > limit:
            score = stats.truncnorm.ppf(1 - stream.uniform(), -np.inf, limit)
        expected += tent * (mean - score / precision**0.5)
    Shadows(problem.system, sides, carry, excesses).step(Stream(0), 2)
    assert_allclose(excesses, expected, atol=1e-8)
    assert_allclose(problem.kernel_residuals, problem.targets + shifts(excesses), atol=1e-11)


def test_a_long_spell_is_a_random_walk_that_stays_below_its_floor_and_mixes_at_once():
    length, stream = 60, Stream(0)
    walks = np.random.default_rng(0).normal(size=(100_000, length)).cumsum(axis=1)
    walks = walks[(walks < 0).all(axis=1)]
    weights, excesses = padded(np.ones((1, length))), np.zeros((1, length))
    system = System(length, padded(excesses), weights, np.eye(1))
    kernel, draws = Shadows(system, -np.ones((1, length)), np.ones(1), excesses), []
    for _ in range(8000):
        kernel.step(stream, 4)
        draws.append(excesses[0].copy())
    draws, shares = np.array(draws), [0.1, 0.5, 0.9]
    assert_allclose(
        np.quantile(draws, shares, axis=0)[:, 9:], np.quantile(walks, shares, axis=0)[:, 9:], 0.1
    )
    assert np.corrcoef(draws[1:, -1], draws[:-1, -1])[0, 1] < 0.3


def test_paths_that_are_held_within_limits_go_on_from_the_values_that_they_keep():
    rng, carry = np.random.default_rng(0), np.array([1.0, 0])
    coef, residuals, start = (
        rng.normal(0, 0.5, (2, 2)),
        rng.normal(size=(9, 2)),
        np.array([-1.0, 0]),
    )
    limits = np.tile(np.array([[-0.3, -np.inf], [0.8, 0.2]])[:, None, None], (1, 1, 9, 1))
    free, kept, excesses = [np.zeros(2)], [np.zeros(2)], [start]
    for residual in residuals:
        free.append(coef @ free[-1] + residual)
        shadow = coef @ kept[-1] + residual + carry * excesses[-1]
        kept.append(np.clip(shadow, *limits[:, 0, 0]))
        excesses.append(shadow - kept[-1])
    responses = np.array([[np.linalg.matrix_power(coef, step) for step in range(9)]])
    shifts, found = hold_within(np.array([free[1:]]), responses, limits, start[None], carry)
    assert_allclose(found[0], excesses[1:], atol=1e-12)
    assert_allclose(shifts[0], kept[1:] - kept[:-1] @ coef.T - residuals, atol=1e-12)


HALF_LIVES = np.log(0.5) / np.log([0.7, 0.95])


def random_draw(rng, n_series, low_rank, size=0.1):
    shapes = {"memory_own": (2, n_series), "memory_factors": (n_series, 2 * n_series)}
    shapes["lag_coef"] = n_series, 3 * n_series
    if low_rank:
        del shapes["lag_coef"]
        shapes |= dict.fromkeys(["response", "predictor", "memory_response"], (n_series, 2))
        shapes |= {"temporal": (3, 2), "memory_factors": (2, 2 * n_series)}
    return {name: rng.normal(0, size, shape) for name, shape in shapes.items()}


@pytest.mark.parametrize(("n_series", "count"), [(1, 1), (4, 1), (9, 9)])
@pytest.mark.parametrize("low_rank", [True, False])
def test_paths_with_memories_follow_their_recursion(n_series, count, low_rank):
    rng = np.random.default_rng(0)
    pair = [random_draw(rng, n_series, low_rank) for _ in range(2)]
    draws = draws_of(
        {name: np.array([each[name] for each in pair]) for name in pair[0]}, n_series, 3, HALF_LIVES
    )
    table = rng.normal(size=(2, 12, n_series, count))
    expected, decays = table.copy(), draws.decays[:, None, None]
    for rows, coef, memory_coef in zip(expected, draws.coef(), draws.memory_coef(), strict=True):
        sums = np.zeros((2, n_series, count))
        for s in range(3, 12):
            rows[s] += coef @ np.vstack(rows[s - 3 : s][::-1]) + memory_coef @ np.vstack(sums)
            sums = decays * (sums + rows[s])
    draws.pass_through_lags(table, 3)
    assert_allclose(table, expected, atol=1e-11)


@pytest.mark.parametrize("low_rank", [True, False])
def test_a_draw_is_stable_if_its_responses_die_out(low_rank):
    rng, found = np.random.default_rng(0), []
    for _ in range(60):
        draw = random_draw(rng, 2, low_rank, 0.07)
        draws = draws_of({name: value[None] for name, value in draw.items()}, 2, 3, HALF_LIVES)
        root, table = np.abs(np.linalg.eigvals(companion(draws))).max(), np.zeros((1, 900, 2, 2))
        table[0, 0] = np.eye(2)
        draws.pass_through_lags(table)
        sizes = np.abs(table[0]).max(axis=(1, 2))
        assert (sizes[800:].max() / sizes[400:500].max()) ** (1 / 400) == pytest.approx(
            root, abs=0.01
        )
        found.append(is_stable(draws, draw))
        assert found[-1] == (root < 1)
    assert 0 < np.mean(found) < 1
