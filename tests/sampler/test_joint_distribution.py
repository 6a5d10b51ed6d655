import numpy as np
import pytest

from sktensorvar import (
    FlatVAR,
    HorseshoeVAR,
    MinnesotaVAR,
    NormalGammaVAR,
    OwnLagTensorVAR,
    TensorVARRegressor,
)
from sktensorvar._components.tensor import margin_block as tensor
from sktensorvar._sampler import block
from sktensorvar._tables.aggregates import Aggregate
from tests.kernels import twins
from tests.sampler import geweke, priors

pytestmark = [pytest.mark.slow, pytest.mark.study]


@pytest.mark.parametrize(
    "model",
    [
        OwnLagTensorVAR(),
        OwnLagTensorVAR(volatility="constant", interweave=False),
        TensorVARRegressor(fit_intercept=False),
        OwnLagTensorVAR(covariance="order_invariant", own_lag_mean=0.8),
        OwnLagTensorVAR(own_lag_decay=1.5, exog=["a", "b"]),
        TensorVARRegressor(prior="mdgdp"),
        TensorVARRegressor(prior="mdgdp", interweave=False, volatility="constant"),
        TensorVARRegressor(prior="normal", volatility="constant"),
        MinnesotaVAR(own_lag_mean=1.0),
        MinnesotaVAR(covariance="order_invariant", volatility="constant"),
        NormalGammaVAR(),
        HorseshoeVAR(),
        FlatVAR(volatility="constant"),
        OwnLagTensorVAR(errors="student_t", exog=["a", "b"]),
        FlatVAR(errors="student_t", volatility="constant", covariance="order_invariant"),
    ],
    ids=repr,
)
def test_the_sweep_keeps_the_prior(model):
    assert geweke.departures(model, 20_000) == {}


@pytest.mark.parametrize(
    "model",
    [
        OwnLagTensorVAR(errors="student_t", own_lag_mean=0.5),
        OwnLagTensorVAR(own_lag_decay=1.5, own_lag_mean=0.5),
        NormalGammaVAR(covariance="order_invariant", volatility="constant"),
    ],
    ids=repr,
)
def test_the_sweep_with_missing_values_keeps_the_prior(model):
    assert geweke.departures(model, 40_000, gaps=True) == {}


@pytest.mark.parametrize(
    "model",
    [
        OwnLagTensorVAR(outliers=True, own_lag_decay=1.5, own_lag_mean=0.5),
        NormalGammaVAR(outliers=True, errors="student_t", covariance="order_invariant"),
    ],
    ids=repr,
)
def test_the_sweep_with_outliers_keeps_the_prior(model):
    assert geweke.departures(model, 25_000) == {}


@pytest.mark.parametrize(
    "model", [FlatVAR(), FlatVAR(volatility="constant", errors="student_t")], ids=repr
)
def test_the_sweep_with_a_floor_keeps_the_prior_that_the_floor_implies(model):
    assert geweke.departures(model, 20_000, floor=0.2) == {}


@pytest.mark.parametrize("prior", ["mgp", "mdgdp"])
def test_columns_drawn_in_groups_and_resized_keep_the_prior(prior, monkeypatch):
    def resize_too(blocks, state):
        step = blocks["MarginBlock"].step
        blocks["MarginBlock"].step = lambda: (step(), blocks["MarginBlock"].walk_sizes())

    monkeypatch.setattr(tensor, "_group_size", lambda state: 1)
    assert geweke.departures(TensorVARRegressor(prior=prior), 20_000, resize_too) == {}


@pytest.mark.parametrize(
    ("model", "order"), [(OwnLagTensorVAR(outliers=True), 1), (NormalGammaVAR(), 0)], ids=repr
)
def test_the_sweep_with_an_aggregated_series_keeps_the_prior(model, order):
    assert geweke.departures(model, 20_000, aggregate=Aggregate(1, "mean", 3, 1, order)) == {}


def test_steps_that_are_taken_by_chance_keep_the_prior(monkeypatch):
    monkeypatch.setattr(block, "MOST_FOR_EVERY_SWEEP", 2)
    assert geweke.departures(OwnLagTensorVAR(), 20_000, gaps=True) == {}


@pytest.mark.parametrize("model", [NormalGammaVAR(), OwnLagTensorVAR()], ids=repr)
def test_a_normal_gamma_shape_near_zero_keeps_its_prior(model, monkeypatch):
    monkeypatch.setattr(priors, "SHAPE_PRIOR", (10.0, 100.0))
    assert geweke.departures(model, 20_000) == {}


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
    prior, update = blocks["MarginBlock"].prior, blocks["MarginBlock"].prior.update

    def move_then_update(margins):
        a, b = np.s_[0, : geweke.N], np.s_[0, 2 * geweke.N :]
        chi, psi = (prior.precision[part] @ margins[part] ** 2 for part in (b, a))
        c = np.sqrt(twins.gig(state.stream, 0, chi, psi))
        margins[a] *= c
        margins[b] /= c
        update(margins)

    prior.update = move_then_update


def rescaling_without_the_data(blocks, state):
    block, update = blocks["FreeLagBlock"], blocks["FreeLagBlock"].prior.update

    def move_then_update(values):
        # A λ1 from its prior, with coefficients to match, as if no data limited the move.
        ratio = state.stream.gamma(*priors.LAMBDA_PRIOR) / block.prior.lambdas[0]
        state.residuals += (1 - ratio) * block.coef @ np.vstack(state.lags.values)
        block.prior.lambdas[0] *= ratio
        block.coef *= ratio
        update(values)

    block.prior.update = move_then_update


SABOTAGES = {
    "margins": (OwnLagTensorVAR(), distorting("MarginBlock", "weights", 3.0)),
    "interweaving": (OwnLagTensorVAR(), interweaving_without_the_jacobian),
    "multiplicative gamma": (OwnLagTensorVAR(), misinforming_the_prior("MarginBlock")),
    "double Pareto": (TensorVARRegressor(prior="mdgdp"), misinforming_the_prior("MarginBlock")),
    "own lags from their own equation alone": (
        OwnLagTensorVAR(),
        distorting("OwnLagBlock", "contemporaneous", np.eye(3)),
    ),
    "all lags from their own equation alone": (
        FlatVAR(),
        distorting("FreeLagBlock", "contemporaneous", np.eye(3)),
    ),
    "normal-gamma of own lags": (OwnLagTensorVAR(), misinforming_the_prior("OwnLagBlock")),
    "normal-gamma of all lags": (NormalGammaVAR(), misinforming_the_prior("FreeLagBlock")),
    "horseshoe": (HorseshoeVAR(), misinforming_the_prior("FreeLagBlock")),
    "Minnesota": (MinnesotaVAR(), rescaling_without_the_data),
    "intercept": (FlatVAR(), distorting("InterceptBlock", "weights", 2.0)),
    "Cholesky": (FlatVAR(), distorting("TriangularBlock", "weights", 1.5)),
    "order-invariant": (
        FlatVAR(covariance="order_invariant"),
        distorting("OrderInvariantBlock", "weights", 1.2),
    ),
    "exog": (FlatVAR(exog=["a", "b"]), distorting("RegressorBlock", "weights", 2.0)),
    "tails": (FlatVAR(errors="student_t"), distorting("TailBlock", "residuals", 1.3)),
    "stochastic": (FlatVAR(), distorting("StochasticVolatilityBlock", "residuals", 1.1)),
    "constant": (
        FlatVAR(volatility="constant"),
        distorting("ConstantVolatilityBlock", "residuals", 1.1),
    ),
}


@pytest.mark.parametrize("fault", SABOTAGES)
def test_a_broken_conditional_is_caught(fault):
    model, sabotage = SABOTAGES[fault]
    assert geweke.is_caught(model, 6000, sabotage)


def test_a_broken_draw_of_outliers_is_caught():
    sabotage = distorting("JumpBlock", "weights", 3.0)
    assert geweke.is_caught(FlatVAR(outliers=True), 15_000, sabotage)


def test_a_broken_draw_of_missing_values_is_caught():
    sabotage = distorting("MissingValueBlock", "weights", 0.3)
    assert geweke.is_caught(FlatVAR(), 15_000, sabotage, gaps=True)
