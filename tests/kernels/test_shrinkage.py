import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktensorvar._kernels.mgp import MultiplicativeGamma
from sktensorvar._kernels.shrinkage import update_horseshoe, update_normal_gamma
from sktensorvar._kernels.streams import Stream
from tests.kernels import twins

SHAPE_PRIOR, SHRINKAGE_PRIOR = (2.0, 1.5), (0.3, 0.7)


def update(stream, values, hyperparameters):
    priors = [{"shape": shape, "rate": rate} for shape, rate in (SHAPE_PRIOR, SHRINKAGE_PRIOR)]
    precision = np.ones_like(values)
    update_normal_gamma(stream, values, precision, hyperparameters, *priors)
    return precision


def test_normal_gamma_updates_draw_what_the_twin_draws():
    values = np.random.default_rng(0).standard_t(2, 12)
    hyperparameters, twin = np.array([1.0, 2.0]), (1.0, 2.0)
    stream, twin_stream = Stream(0), Stream(0)
    for _ in range(30):
        expected, *twin = twins.normal_gamma(
            twin_stream, values, *twin, SHAPE_PRIOR, SHRINKAGE_PRIOR
        )
        assert_allclose(update(stream, values, hyperparameters), expected, rtol=1e-9)
        assert_allclose(hyperparameters, twin, rtol=1e-9)


def test_coefficients_of_zero_leave_finite_precisions():
    stream, hyperparameters = Stream(0), np.array([0.01, 2.0])
    for _ in range(500):
        precision = update(stream, np.zeros(20), hyperparameters)
        assert 0 < precision.min() <= precision.max() <= 1e100


@pytest.mark.parametrize("fault", [np.nan, np.inf])
def test_a_coefficient_that_is_not_finite_raises(fault):
    with pytest.raises(FloatingPointError):
        update(Stream(0), np.array([1.0, fault]), np.array([1.0, 2.0]))
    prior = MultiplicativeGamma(np.ones((1, 2)), np.ones(1), np.ones(2), np.ones((1, 2)), 3, 5)
    with pytest.raises(FloatingPointError):
        prior.step(Stream(0), np.array([[1.0, fault]]))


@pytest.mark.parametrize("rank", [1, 4])
def test_multiplicative_gamma_updates_draw_what_the_twin_draws(rank):
    margins = np.random.default_rng(0).standard_normal((rank, 7))
    local, precision = np.ones((2, rank, 7))
    increments, shapes = np.ones(rank), np.array([3.0, 6.0])
    twin = increments.copy(), shapes.copy()
    kernel = MultiplicativeGamma(local, increments, shapes, precision, 3.0, 5.0)
    stream, twin_stream = Stream(0), Stream(0)
    for _ in range(30):
        kernel.step(stream, margins)
        twin_local, *twin = twins.multiplicative_gamma(twin_stream, margins, *twin, 3.0, 5.0)
        assert_allclose(precision, twin_local * np.cumprod(twin[0])[:, None], rtol=1e-9)
        assert_allclose(shapes, twin[1], rtol=1e-9)


def test_the_horseshoe_draws_makalic_and_schmidts_inverse_gammas():
    values = np.random.default_rng(0).standard_t(2, 12)
    precision, common, local, tau2 = np.full(12, 2.0), np.array([0.5]), np.ones(12), 0.5
    stream, twin_stream = Stream(0), Stream(0)

    def inverse_gamma(shape, scale):
        return 1 / twin_stream.gamma(shape, scale)

    for _ in range(30):
        update_horseshoe(stream, values, precision, common)
        for i, value in enumerate(values):
            mixing = inverse_gamma(1, 1 + 1 / local[i])
            local[i] = inverse_gamma(1, 1 / mixing + value**2 / tau2 / 2)
        mixing = inverse_gamma(1, 1 + 1 / tau2)
        tau2 = inverse_gamma(13 / 2, 1 / mixing + (values**2 / local).sum() / 2)
        assert_allclose([*common, *1 / precision], [tau2, *local * tau2], rtol=1e-9)
