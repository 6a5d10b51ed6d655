from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktensorvar._components import volatility
from sktensorvar._kernels.log_variances import (
    ConstantVolatility,
    StochasticVolatility,
    pick_components,
)
from sktensorvar._kernels.streams import Stream
from tests.kernels import twins

PRIOR = volatility.StochasticVolatility(mu_variance=7.0, phi_a=4.0, phi_b=2.0, sigma_variance=0.6)
OFFSET = 1e-10


def stochastic(problem):
    n_series, n_rows = problem.targets.shape
    path = problem.rng.standard_normal((n_rows + 1, n_series))
    parameters = problem.rng.uniform(0.2, 0.9, (3, n_series))
    offsets = np.full(n_series, OFFSET)
    kernel = StochasticVolatility(problem.system, path, *parameters, offsets, PRIOR.as_dict())
    return kernel, path, parameters.T


def test_components_are_picked_with_their_probabilities_however_far_out():
    rng = np.random.default_rng(0)
    deviations = np.append(rng.uniform(-30, 8, 100_000), [-700, -100, 20, 100, 700])
    uniforms = rng.uniform(1e-4, 1 - 1e-4, len(deviations))
    cumulative = twins.component_probabilities(deviations).cumsum(axis=1)
    expected = (cumulative <= uniforms[:, None]).sum(axis=1)
    # The kernel works in single precision, so a uniform on a boundary can fall on either side.
    clear = np.abs(cumulative - uniforms[:, None]).min(axis=1) > 1e-5
    means, variances = pick_components(deviations, uniforms)
    assert clear.mean() > 0.999
    assert_allclose(means[clear], twins.MIXTURE_MEANS[expected[clear]], atol=1e-12)
    assert_allclose(variances[clear], twins.MIXTURE_VARIANCES[expected[clear]])


@pytest.mark.parametrize(("n_series", "n_rows"), [(1, 3), (3, 25), (17, 16)])
def test_stochastic_volatility_draws_what_the_dense_twin_draws(n_series, n_rows):
    problem = twins.Problem(n_series, n_rows)
    kernel, path, parameters = stochastic(problem)
    log_squares = np.log((problem.H @ problem.targets).T ** 2 + OFFSET)
    stream, twin_stream = Stream(0), Stream(0)
    for _ in range(5):
        twin_path, twin_parameters, measurement, noise = twins.stochastic_volatility(
            twin_stream, log_squares, path, parameters, PRIOR
        )
        kernel.step(stream)
        assert_allclose(path, twin_path, atol=1e-7)
        assert_allclose(parameters, twin_parameters, atol=1e-7)
        assert_allclose(problem.kernel_weights, np.exp(-path[1:].T))

    mean, variance = np.empty((2, n_series))
    kernel.last_moments(mean, variance)
    for k in range(n_series):
        precision, linear = twins.path_conditional(measurement[:, k], noise[:, k], *parameters[k])
        last = np.linalg.inv(precision)[-1]
        assert_allclose([mean[k], variance[k]], [last @ linear, last[-1]], rtol=1e-6)


def test_shocks_of_exactly_zero_leave_finite_log_variances():
    problem = twins.Problem(2, 30)
    problem.kernel_residuals[:, ::2] = 0
    kernel, path, _ = stochastic(problem)
    stream = Stream(0)
    for _ in range(200):
        kernel.step(stream)
    assert np.abs(path).max() < 100


def test_constant_volatility_draws_its_conjugate_posterior():
    problem = twins.Problem(3, 13)
    log_variance, rates = np.zeros(3), np.array([0.1, 1.0, 5.0])
    ConstantVolatility(problem.system, log_variance, 2.0, rates).step(Stream(0))
    squares, stream = ((problem.H @ problem.targets) ** 2).sum(axis=1), Stream(0)
    expected = np.array([stream.gamma(2 + 13 / 2, rate) for rate in rates + squares / 2])
    assert_allclose(np.exp(-log_variance), expected)
    assert_allclose(problem.kernel_weights, np.tile(expected[:, None], 13))


@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e200])
def test_a_shock_whose_square_is_not_finite_raises(fault):
    problem = twins.Problem(2, 9)
    constant = ConstantVolatility(problem.system, np.zeros(2), 1.0, np.ones(2))
    problem.kernel_residuals[1, 4] = fault
    for kernel in (constant, stochastic(problem)[0]):
        with pytest.raises(FloatingPointError):
            kernel.step(Stream(0))


@pytest.mark.parametrize("size", [1e-140, 1e-3, 1.0, 1e140])
def test_vector_logs_and_exponentials_are_right_to_rounding_at_any_size(size):
    problem = twins.Problem(3, 50)
    problem.kernel_residuals[:] *= size
    log_squares = np.log((problem.H @ problem.kernel_residuals).T ** 2 + 1e-300)
    path, parameters = np.vstack([log_squares[:1], log_squares]).copy(), np.full((3, 3), 0.5)
    parameters[0] = 2 * np.log(size)
    prior = replace(PRIOR, mu_variance=1e8)
    expected = twins.stochastic_volatility(Stream(0), log_squares, path, parameters.T, prior)[0]
    offsets = np.full(3, 1e-300)
    StochasticVolatility(problem.system, path, *parameters, offsets, prior.as_dict()).step(
        Stream(0)
    )
    assert_allclose(path, expected, rtol=1e-11, atol=1e-11)
    assert_allclose(problem.kernel_weights, np.exp(-path[1:].T), rtol=1e-15)
