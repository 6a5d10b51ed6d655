"""Seeds, chains, thinning, warm starts, ranks, progress and Ctrl-C."""

import signal
import sys
import threading

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktensorvar import OwnLagTensorVAR, TensorVARRegressor
from sktensorvar._components.intercept import InterceptBlock
from sktensorvar._sampler import progress
from sktensorvar.datasets import make_tensor_var
from sktensorvar.preprocessing import make_lags
from tests.models import quick


def coef_draws(model):
    return model.posterior_.draws("coef")


@pytest.mark.slow
@pytest.mark.parametrize(("backend", "n_jobs"), [(None, 2), (None, -1), ("loky", 2)])
def test_one_seed_gives_one_result_whatever_n_jobs_is(macro, backend, n_jobs):
    serial = quick(n_chains=3).fit(macro)
    with joblib.parallel_config(**({"backend": backend} if backend else {})):
        parallel = quick(n_chains=3, n_jobs=n_jobs).fit(macro)
    assert_array_equal(coef_draws(parallel), coef_draws(serial))
    assert_array_equal(parallel.forecast(3).samples, serial.forecast(3).samples)


def test_chains_differ_and_are_pooled_in_order(macro):
    first, second = np.split(coef_draws(quick(n_chains=2).fit(macro)), 2)
    assert_allclose(first, coef_draws(quick().fit(macro)), atol=1e-14)
    assert not np.allclose(first, second)


@pytest.mark.parametrize("seeded", [int, np.random.RandomState, np.random.default_rng])
def test_every_kind_of_random_state_decides_the_draws(macro, seeded):
    first, again, other = (quick(random_state=seeded(seed)).fit(macro).coef_ for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_burn_in_and_thinning_pick_sweeps_of_one_chain(macro):
    every = coef_draws(quick(rank=2, n_burn=0, n_draws=40).fit(macro))
    thinned = coef_draws(quick(rank=2, n_burn=10, n_draws=10, thin=3).fit(macro))
    assert_array_equal(thinned, every[12::3])


@pytest.mark.parametrize("volatility", ["stochastic", "constant"])
def test_a_warm_start_goes_on_where_the_chain_stopped(macro, volatility):
    whole = quick(n_draws=20, n_chains=2, volatility=volatility).fit(macro)
    halves = quick(n_draws=10, n_chains=2, volatility=volatility, warm_start=True).fit(macro)
    halves.set_params(n_burn=0).fit(macro)
    expected = coef_draws(whole).reshape(2, 20, 3, 6)[:, 10:]
    assert_allclose(coef_draws(halves).reshape(2, 10, 3, 6), expected, atol=1e-7)


def test_a_warm_start_takes_a_longer_sample_and_refuses_another_model(macro):
    model = quick(warm_start=True).fit(macro[:70])
    rank = model.rank_
    model.fit(macro)
    assert model.rank_ == rank
    assert model.posterior_.log_variance.index.equals(macro.index[2:])
    with pytest.raises(ValueError, match="shorter than before"):
        model.fit(macro[:70])
    with pytest.raises(ValueError, match="lags changed from 2 to 3"):
        model.set_params(lags=3).fit(macro)


@pytest.mark.parametrize("kind", [TensorVARRegressor, OwnLagTensorVAR])
@pytest.mark.slow
def test_known_coefficients_are_recovered_better_than_by_least_squares(kind):
    Y, truth = make_tensor_var(10, rank=3, random_state=0)
    model = kind(lags=3, n_burn=1000, n_draws=1000, random_state=0).fit(Y)
    least_squares = np.linalg.lstsq(*make_lags(Y, 3))[0].T
    assert ((model.coef_ - truth.coef) ** 2).sum() < ((least_squares - truth.coef) ** 2).sum() / 2
    assert 3 <= model.rank_ < 12


@pytest.mark.slow
def test_the_threshold_rule_starts_at_its_ceiling_and_follows_the_gammas(macro):
    def rank(**parameters):
        return quick(n_burn=300, **parameters).fit(macro).rank_

    assert rank(gamma1=1e-300) == 6
    assert rank(gamma1=1e-300, max_rank=4) == 4
    # The default window spares a column that explains the data, however small its entries are.
    assert rank(gamma1=1e3, adapt_window=0) == 1
    assert rank(gamma1=1e3, rank=5) == 5
    assert rank(gamma2=0.05, n_chains=5) < rank(gamma2=0.99, n_chains=5)


def test_chains_of_different_ranks_are_pooled_and_report_the_commonest(macro):
    model = quick(n_burn=300, n_draws=5, n_chains=7).fit(macro)
    ranks = model.posterior_.draws("response")[::5].any(axis=1).sum(axis=1)
    assert len(set(ranks)) > 1
    assert model.rank_ == np.bincount(ranks).argmax()
    assert_allclose(model.coef_, coef_draws(model).mean(axis=0))


@pytest.fixture
def interruptible():
    """A shell starts its background jobs with Ctrl-C ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.parametrize("n_chains", [1, 2])
def test_ctrl_c_stops_every_chain_and_leaves_the_earlier_fit(macro, monkeypatch, n_chains):
    model = quick(n_chains=n_chains, n_jobs=n_chains).fit(macro)
    before, step = model.forecast(2).samples, InterceptBlock.step
    sweeps, workers, unsent = [], set(), threading.Lock()

    def interrupting_step(block):
        step(block)
        sweeps.append(block)
        workers.add(threading.current_thread())
        if len(sweeps) >= 50 and unsent.acquire(blocking=False):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(InterceptBlock, "step", interrupting_step)
    with pytest.raises(KeyboardInterrupt):
        model.set_params(n_burn=200_000).fit(macro)
    for worker in workers - {threading.current_thread()}:
        worker.join()
    assert len(sweeps) < 100_000
    assert_array_equal(model.forecast(2).samples, before)


@pytest.mark.parametrize(
    ("verbose", "terminal", "wait", "shown"),
    [
        (True, False, 60, True),
        (False, True, 0, False),
        ("auto", False, 0, False),
        ("auto", True, 60, False),
        ("auto", True, 0, True),
    ],
)
def test_the_progress_bar_shows_when_asked_or_watched(
    macro, capsys, monkeypatch, verbose, terminal, wait, shown
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", wait)
    quick(verbose=verbose, n_chains=2).fit(macro)
    output = capsys.readouterr()
    assert ("/240" in output.err) == shown
    assert output.out == ""
