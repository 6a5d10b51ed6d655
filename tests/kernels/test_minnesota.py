"""The moves of the λs, against quadrature of the density that they must keep."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from sktensorvar._kernels.minnesota import Tightness
from sktensorvar._kernels.regression import EquationRegression
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import padded
from tests.kernels import twins

N, P, T, SHAPE, RATE = 3, 2, 13, 2.0, 3.0
OWN = np.tile(np.eye(N, dtype=bool), P)


def log_posterior(problem, regressors, pattern, lambdas):
    """Of the logs of the λs, with the coefficients integrated out."""
    prior = 1 / (lambdas[0] ** 2 * np.where(OWN, 1, lambdas[1]) * pattern)
    design = np.einsum("kt,ki,jt->ijkt", np.sqrt(problem.weights), problem.H, regressors)
    design = design.reshape(prior.size, -1)
    precision = design @ design.T + np.diag(prior.ravel())
    linear = design @ (np.sqrt(problem.weights) * (problem.H @ problem.targets)).ravel()
    fit = linear @ np.linalg.solve(precision, linear) - np.linalg.slogdet(precision)[1]
    return (fit + np.log(prior).sum()) / 2 + SHAPE * np.log(lambdas).sum() - RATE * sum(lambdas)


@pytest.mark.slow
@pytest.mark.parametrize("least", [0, 0.2])
def test_the_lambdas_follow_their_marginal_posterior_and_the_buffers_stay_current(least):
    problem = twins.Problem(N, T)
    regressors, pattern = (
        problem.rng.standard_normal((N * P, T)),
        problem.rng.uniform(0.3, 2, OWN.shape),
    )
    (coef, precision), lambdas = np.zeros((2, N, N * P)), np.array([0.5, 0.5])
    arguments = coef, pattern, precision, lambdas, SHAPE, RATE, least
    tightness = Tightness(problem.system, padded(regressors), *arguments)
    rows = EquationRegression(problem.system, padded(regressors[None]), coef, precision, "lags")
    stream, draws = Stream(0), np.empty((20_000, 2))
    for draw in draws:
        rows.step(stream)
        tightness.step(stream)
        draw[:] = np.log(lambdas)
    assert_allclose(problem.kernel_residuals, problem.targets - coef @ regressors, atol=1e-9)
    assert_allclose(1 / precision, lambdas[0] ** 2 * np.where(OWN, 1, lambdas[1]) * pattern)

    edges = np.linspace(np.log(least) if least else -16, 3, 61)
    first, cross = np.meshgrid(np.linspace(-8, 2, 50), (edges[1:] + edges[:-1]) / 2)
    grid = np.c_[first.ravel(), (cross - 2 * first).ravel()]
    shares = special.softmax([log_posterior(problem, regressors, pattern, x) for x in np.exp(grid)])
    for power in (1, 2):
        batches = (draws**power).reshape(50, -1, 2).mean(axis=1)
        assert (abs(batches.mean(axis=0) - shares @ grid**power) < 4 * stats.sem(batches)).all()
