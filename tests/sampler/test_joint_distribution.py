import numpy as np
import pytest

from sktensorvar import OwnLagTensorVAR, TensorVARRegressor
from tests.kernels import twins
from tests.sampler import geweke

# A model has up to 250 scores, each like a t with 49 degrees of freedom. All of a right sampler's
# stay below this 99 times in 100.
LIMIT = 4.5


@pytest.mark.parametrize(
    "model",
    [
        OwnLagTensorVAR(),
        OwnLagTensorVAR(volatility="constant", interweave=False),
        TensorVARRegressor(fit_intercept=False),
    ],
    ids=repr,
)
def test_the_sweep_keeps_the_prior(model):
    scores = geweke.z_scores(model, 50_000)
    assert {name: score for name, score in scores.items() if not score < LIMIT} == {}


def distorting(name, buffer, factor):
    """The named block steps while one of the shared buffers is multiplied by `factor`."""

    def sabotage(blocks, state):
        step, values = blocks[name].step, getattr(state, buffer)

        def distorted_step():
            before = values.copy()
            values[:] *= factor
            step()
            values[:] = before

        blocks[name].step = distorted_step

    return sabotage


def misinforming_the_prior(name):
    def sabotage(blocks, state):
        update = blocks[name].prior.update
        blocks[name].prior.update = lambda values: update(0.85 * values)

    return sabotage


def interweaving_without_the_jacobian(blocks, state):
    prior, update = blocks["Tensor"].prior, blocks["Tensor"].prior.update

    def move_then_update(margins):
        a, b = np.s_[0, : geweke.N], np.s_[0, 2 * geweke.N :]
        chi, psi = (prior.precision[part] @ margins[part] ** 2 for part in (b, a))
        c = np.sqrt(twins.gig(state.stream, 0, chi, psi))
        margins[a] *= c
        margins[b] /= c
        update(margins)

    prior.update = move_then_update


SABOTAGES = {
    "margins": distorting("Tensor", "weights", 3.0),
    "interweaving": interweaving_without_the_jacobian,
    "multiplicative gamma": misinforming_the_prior("Tensor"),
    "own lags from their own equation alone": distorting("OwnLags", "contemporaneous", np.eye(3)),
    "normal-gamma": misinforming_the_prior("OwnLags"),
    "intercept": distorting("Intercept", "weights", 2.0),
    "covariance": distorting("CholeskyCovariance", "weights", 1.5),
    "stochastic": distorting("StochasticVolatility", "residuals", 1.1),
    "constant": distorting("ConstantVolatility", "residuals", 1.1),
}


@pytest.mark.parametrize("fault", SABOTAGES)
def test_a_broken_conditional_is_caught(fault):
    model = OwnLagTensorVAR(volatility="constant" if fault == "constant" else "stochastic")
    # A shorter chain's scores are noisier, so the bar is higher than the one that it must fail.
    assert max(geweke.z_scores(model, 10_000, SABOTAGES[fault]).values()) > 2 * LIMIT
