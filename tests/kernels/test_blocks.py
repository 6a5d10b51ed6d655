"""The kernels that choose their own blocks, and move prior variances on the way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from sktensorvar._kernels.contemporaneous import TriangularRegression
from sktensorvar._kernels.lags import LagCoefficients
from sktensorvar._kernels.regression import EquationRegression
from sktensorvar._kernels.shrinkage import update_normal_gamma, walk_horseshoe
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import padded
from sktensorvar._kernels.variances import CauchyVariances, GammaVariances
from tests.kernels import twins

A, SHRINKAGE, TAU2 = 0.3, 8.0, 0.04
PRIORS = {
    "none": (None, None),
    "gamma": (GammaVariances(np.array([A, SHRINKAGE])), lambda s: s.gamma(A, A * SHRINKAGE / 2)),
    "cauchy": (CauchyVariances(np.array([TAU2])), lambda s: TAU2 * (s.normal() / s.normal()) ** 2),
}


def move_singly(stream, propose, Q, b, x, precision, always_draw=False):
    """Metropolis on each variance, judged by the density of its coefficient's estimate."""
    for i in range(len(x) if propose else 0):
        linear, proposal = b[i] - Q[i] @ x + Q[i, i] * x[i], propose(stream)
        new, old = stats.norm.logpdf(
            linear / Q[i, i], 0, np.sqrt(1 / Q[i, i] + np.array([proposal, 1 / precision[i]]))
        )
        accepted = np.log(stream.uniform()) < new - old
        precision[i] = 1 / proposal if accepted else precision[i]
        if accepted or always_draw:
            x[i] = twins.gaussian(stream, np.array([[Q[i, i] + precision[i]]]), np.array([linear]))[
                0
            ]


def draw_block(stream, Q, b, x, precision, block):
    linear = (b - Q[:, ~block] @ x[~block])[block]
    x[block] = twins.gaussian(stream, (Q + np.diag(precision))[block][:, block], linear)


def likelihood(problem, fitted, coef, part):
    def mean(values):
        changed = coef.copy()
        changed[part] = values
        return fitted(changed)

    return problem.conditional(mean, np.zeros(len(coef[part])))


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("size", [(1, 9, 2, True), (5, 30, 11, True), (9, 300, 5, False)], ids=str)
def test_lag_coefficients_are_drawn_by_column_and_then_by_row(size, prior):
    (n_series, n_rows, count, triangular), (variances, propose) = size, PRIORS[prior]
    problem = twins.Problem(n_series, n_rows, triangular)
    Z, coef = np.hsplit(problem.rng.standard_normal((count, n_rows + n_series)), [n_rows])
    coef = 0.1 * coef.T.copy()
    precision = n_rows * np.exp(2 * problem.rng.standard_normal(coef.shape))
    x, kappa, stream = coef.copy(), precision.copy(), Stream(0)
    kernel = LagCoefficients(problem.system, padded(Z), coef, precision, variances, 1.0)
    kernel.shift_residuals(-1)
    kernel.step(Stream(0))

    for column in range(count):
        Q, b = likelihood(problem, lambda coef: coef @ Z, x, np.s_[:, column])
        move_singly(stream, propose, Q, b, x[:, column], kappa[:, column])
        draw_block(stream, Q, b, x[:, column], kappa[:, column], np.full(n_series, True))
    for j in range(n_series):
        Q, b = likelihood(problem, lambda coef: coef @ Z, x, j)
        if (strong := np.diag(Q) >= kappa[j]).sum() > 1:
            draw_block(stream, Q, b, x[j], kappa[j], strong)
    assert_allclose(precision, kappa, rtol=1e-9)
    assert_allclose(coef, x, atol=1e-9)
    assert_allclose(problem.kernel_residuals, problem.targets - coef @ Z, atol=1e-11)


def test_own_lags_move_their_variances_before_each_draw():
    problem, (variances, propose) = twins.Problem(4, 21), PRIORS["gamma"]
    Z = problem.rng.standard_normal((4, 3, 21))
    coef, precision = np.zeros((4, 3)), np.full((4, 3), 30.0)
    x, kappa, stream = coef.copy(), precision.copy(), Stream(0)
    EquationRegression(problem.system, padded(Z), coef, precision, "", variances).step(Stream(0))
    for j in range(4):
        Q, b = likelihood(problem, lambda coef: np.einsum("jk,jkt->jt", coef, Z), x, j)
        move_singly(stream, propose, Q, b, x[j], kappa[j])
        draw_block(stream, Q, b, x[j], kappa[j], np.full(3, True))
    assert_allclose([coef, precision], [x, kappa], rtol=1e-9)


def test_entries_of_h_move_singly_and_then_the_strong_ones_together():
    problem, (variances, propose) = twins.Problem(13, 21), PRIORS["gamma"]
    below = np.tril_indices(13, -1)
    entries, precision = problem.H[below], np.full(len(below[0]), 30.0)
    expected, kappa, stream = problem.H.copy(), np.full((13, 13), 30.0), Stream(0)
    TriangularRegression(problem.system, entries, precision, variances, 1.0).step(Stream(0))
    for k in range(1, 13):
        products = problem.targets * problem.weights[k] @ problem.targets.T
        row = products[:k, :k], -products[:k, k], expected[k, :k], kappa[k, :k]
        move_singly(stream, propose, *row, always_draw=True)
        draw_block(stream, *row, np.diag(products)[:k] >= kappa[k, :k])
    assert_allclose([entries, precision], [expected[below], kappa[below]], atol=1e-10)
    assert_allclose(problem.H, expected, atol=1e-10)


def test_a_shape_so_small_that_many_variances_are_at_the_floor_keeps_its_prior():
    # A regressor of zeros says nothing. Under this prior a third of the variances are below 1e-100.
    shape_prior, shrinkage_prior = {"shape": 10, "rate": 2000}, {"shape": 10, "rate": 1}
    problem, hyperparameters = twins.Problem(1, 8), np.array([0.005, 10.0])
    coef, precision = np.zeros((1, 10)), np.ones((1, 10))
    kernel = EquationRegression(
        problem.system,
        padded(np.zeros((1, 10, 8))),
        coef,
        precision,
        "",
        GammaVariances(hyperparameters),
    )
    stream, shapes = Stream(0), np.empty((50, 400))
    for index in np.ndindex(shapes.shape):
        kernel.step(stream)
        update_normal_gamma(
            stream, coef[0], precision[0], hyperparameters, shape_prior, shrinkage_prior
        )
        shapes[index] = hyperparameters[0]
    assert abs(shapes.mean() - 0.005) < 3.5 * stats.sem(shapes.mean(axis=1)) < 1e-4


def test_the_horseshoes_scale_follows_its_density_given_the_variances():
    sizes = 0.1 * abs(np.random.default_rng(0).standard_cauchy(300))
    stream, tau2, draws = Stream(0), np.array([0.01]), np.empty((50, 200))
    for index in np.ndindex(draws.shape):
        walk_horseshoe(stream, sizes**-2, tau2)
        draws[index] = np.sqrt(tau2[0])
    grid = np.linspace(0.05, 0.2, 500)
    log_density = stats.halfcauchy.logpdf(sizes[:, None], 0, grid).sum(axis=0)
    shares = special.softmax(log_density + stats.halfcauchy.logpdf(grid))
    assert abs(draws.mean() - shares @ grid) < 3.5 * stats.sem(draws.mean(axis=1))
    assert draws.var() == pytest.approx(shares @ (grid - shares @ grid) ** 2, rel=0.1)
