import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktensorvar import OwnLagTensorVAR, TensorVARRegressor
from sktensorvar._components.tensor.signals import lag_signals, signals
from sktensorvar.datasets import make_tensor_var
from sktensorvar.preprocessing import make_lags
from tests.models import chain_of, quick


@pytest.fixture
def chain(macro):
    X, y = make_lags((macro / macro.std()).to_numpy(), 2)
    state, blocks = chain_of(quick(TensorVARRegressor, rank=4), X, y, warm=True)
    for block in 30 * blocks:
        block.step()
    return state, blocks[0], X


def test_a_signal_is_what_is_left_of_a_column_after_regressing_it_on_the_others(chain):
    state, tensor, X = chain
    parts = np.einsum("ir,jr,pr,tpj->rit", *tensor.draw().values(), X.reshape(-1, 2, 3))
    H, sd = state.contemporaneous, state.weights[:, : len(X)] ** -0.5
    residual_sd = np.linalg.norm(np.linalg.inv(H)[:, :, None] * sd, axis=1)

    noisier_sd = np.sqrt(sd**2 + 0.03 * H**2 @ residual_sd**2)
    columns = (H @ parts / noisier_sd).reshape(4, -1)
    expected = [np.linalg.lstsq(np.delete(columns, r, 0).T, columns[r])[1][0] for r in range(4)]
    assert_allclose(signals(state, tensor), expected, rtol=1e-6)


def test_columns_that_stay_can_keep_their_shrinkage(chain):
    tensor = chain[1]
    before = tensor.prior.precision[[1, 3]]
    tensor.keep_columns(np.array([1, 3]), keep_scales=True)
    assert_allclose(tensor.prior.precision, before)


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["mgp", "mdgdp", "normal"])
def test_the_signal_rule_finds_a_known_rank_and_a_warm_start_keeps_it(prior):
    Y = make_tensor_var(8, rank=2, n_samples=500, random_state=1)[0]
    options = {"lags": 3, "rank": "signal", "prior": prior, "n_burn": 800, "n_draws": 1}
    models = [quick(TensorVARRegressor, random_state=seed, **options).fit(Y) for seed in range(4)]
    # Without shrinkage, about one chain in five keeps a spare column.
    ranks = [model.rank_ for model in models]
    assert min(ranks) == 2
    assert max(ranks) <= 2 + (prior == "normal")
    assert models[0].set_params(warm_start=True, n_burn=5).fit(Y).rank_ == ranks[0]


def test_the_signal_rule_leaves_one_column_of_noise_even_in_a_short_burn_in():
    noise = np.random.default_rng(0).standard_normal((200, 8))
    assert quick(rank="signal").fit(noise).rank_ == 1


@pytest.mark.slow
def test_under_the_mdgdp_prior_columns_stay_and_the_active_ones_are_counted():
    Y = make_tensor_var(8, rank=2, random_state=1)[0]
    model = quick(TensorVARRegressor, lags=3, prior="mdgdp", standardize=False, n_burn=1500).fit(Y)
    margins = map(model.posterior_.draws, ["response", "predictor", "temporal"])
    small = np.abs(np.einsum("dir,djr,dpr->rdijp", *margins)) < 1e-3
    assert len(small) == 11
    assert model.rank_ == np.sum(np.mean(small.mean(axis=(2, 3, 4)) <= 0.9, axis=1) > 0.5) < 11


def test_a_vast_column_from_the_prior_does_not_drag_the_other_groups_after_it(monkeypatch):
    X, y = make_lags(np.random.default_rng(0).standard_normal((100, 40)), 2)
    state, blocks = chain_of(quick(TensorVARRegressor, rank=6), X, y, warm=True)
    for block in 10 * blocks:
        block.step()
    tensor, before = blocks[0], state.residuals.copy()
    monkeypatch.setattr(tensor, "_from_prior", lambda precision: np.full(precision.shape, 100.0))

    tensor.add_column()
    assert_allclose(state.residuals, before, atol=1e-12)
    tensor.step()
    assert len(tensor._groups) == 2
    assert state.residuals.std() < 1.1 * before.std()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The shocks to")
@pytest.mark.parametrize("seed", range(3))
def test_a_near_identity_does_not_eat_the_columns_one_by_one(seed):
    Y = make_tensor_var(20, 2, random_state=0)[0]
    noise = np.random.default_rng(0).normal(size=len(Y))
    near_copy = Y[:, 0] + 0.01 * np.roll(Y[:, 1], 2) + 2e-4 * noise
    model = OwnLagTensorVAR(3, n_burn=1000, n_draws=1, volatility_floor=0, random_state=seed)
    assert model.fit(np.column_stack([Y, near_copy])).rank_ >= 3


def test_a_fixed_rank_is_searched_with_spare_columns_and_a_warm_start_is_not():
    Y = make_tensor_var(10, 2, random_state=0)[0]
    model = quick(rank=2, n_burn=200, warm_start=True).fit(Y)
    assert model._fit.histories[0]["rank"][:, 1].tolist() == [2, 3, 4, 5, 6, 5, 4, 3, 2]
    assert model.posterior_.draws("response").shape == (60, 10, 2)
    assert model.fit(Y)._fit.histories[0]["rank"][:, 1].tolist() == [2]


def test_a_lags_signal_is_what_regressing_each_shock_on_it_explains(chain):
    state, _, X = chain
    H, sd = state.contemporaneous, state.weights[:, : len(X)] ** -0.5
    sd = np.sqrt(sd**2 + 0.03 * H**2 @ np.linalg.inv(H) ** 2 @ sd**2)
    shocks = H @ state.residuals[:, : len(X)] / sd
    left = [
        sum(
            np.linalg.lstsq(np.c_[lag / own], shock)[1][0]
            for own, shock in zip(sd, shocks, strict=True)
        )
        for lag in X.T
    ]
    assert_allclose(lag_signals(state), np.sum(shocks**2) - left, rtol=1e-6)


def test_a_restarted_column_has_its_lag_for_a_factor_and_no_effect_yet(chain):
    state, tensor, X = chain
    residuals = state.residuals.copy()
    tensor.add_column(True, lag=4)
    assert_allclose(tensor.factors()[-1, : len(X)], X[:, 4] / 4)
    assert_allclose(state.residuals, residuals, atol=1e-12)


def test_a_long_search_restarts_columns_and_leaves_half_of_the_burn_in_at_the_rank():
    Y = make_tensor_var(10, 2, n_samples=60, random_state=0)[0]
    sweeps, ranks = quick(rank=2, n_burn=1400).fit(Y)._fit.histories[0]["rank"].T
    assert ranks.tolist() == [2, 3, 4, 5, 6, 5, 6, 5, 6, 5, 4, 3, 2]
    assert sweeps[-1] < 700
