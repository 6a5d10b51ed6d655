"""Fits that are too large for one draw, for memory, or for one machine."""

import os
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from sktensorvar import MinnesotaVAR
from sktensorvar._sampler import chain
from sktensorvar._sampler import ram as memory
from sktensorvar.metrics import make_forecast_scorer
from sktensorvar.model_selection import ExpandingWindowSplit, evaluate
from sktensorvar.preprocessing import make_lags
from tests.models import chain_of, quick


@pytest.mark.parametrize("lags", [1, 4])
@pytest.mark.parametrize("true_lags", [True, False])
def test_residuals_stay_current_through_groups_of_columns_and_changes_of_rank(lags, true_lags):
    X, y = make_lags(np.random.default_rng(0).standard_normal((33, 70)), lags)
    X = X if true_lags else X[::-1]
    state, (_, tensor, own_lags, *_) = chain_of(quick(max_rank=8), X, y)
    for change in (tensor.add_column, lambda: tensor.keep_columns(np.array([0, 3, 4, 8]))):
        change()
        tensor.step()
        own_lags.step()
    assert len(tensor._groups) == 2
    coef = np.einsum("ir,jr,pr->ipj", *tensor.draw().values())
    coef += np.einsum("ip,ij->ipj", own_lags.coef, np.eye(70))
    assert_allclose(state.residuals[:, : len(y)].T, y - X @ coef.reshape(70, -1).T, atol=1e-10)


def test_draws_that_cannot_fit_in_memory_are_refused_before_the_first_sweep(macro, monkeypatch):
    model = quick(MinnesotaVAR).fit(macro)
    monkeypatch.setattr(chain, "_sample", None)
    # 18 coefficients, 3 intercepts, 3 entries of H and 18 numbers for the volatilities.
    with pytest.raises(MemoryError, match=r"336,000\.0 GB.*room for n_draws=\d+.*thin"):
        model.set_params(n_draws=10**12).fit(macro)
    assert len(model.posterior_.draws("coef")) == 60


@pytest.mark.parametrize(
    ("group", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_container_or_job_counts(macro, monkeypatch, tmp_path, group, file):
    limit, own = tmp_path / file, tmp_path / "cgroup"
    limit.parent.mkdir(parents=True, exist_ok=True)
    own.write_text(f"3:cpu:/elsewhere\n{group}\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", own)
    limit.write_text("max\n")
    quick().fit(macro)
    limit.write_text("1000000\n")
    with pytest.raises(MemoryError, match=r"0\.0 GB is free"):
        quick().fit(macro)


THREADS_THAT_OVERLAP = """
import threading, numpy, threadpoolctl
from sktensorvar._threads import single_threaded_blas
def counts():
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas")
    return {own["num_threads"] for own in blas.info()}
before, entered, left = counts(), threading.Event(), threading.Event()
def second():
    with single_threaded_blas():
        entered.set(), left.wait()
        seen.append(counts())
seen, thread = [], threading.Thread(target=second)
with single_threaded_blas():
    thread.start(), entered.wait()
left.set(), thread.join()
assert (seen, counts()) == ([{1}], before), (seen, counts(), before)
"""


@pytest.mark.slow
def test_blas_gets_its_threads_back_when_the_first_fit_is_not_the_last_to_end():
    # This process holds the limit for all tests.
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", THREADS_THAT_OVERLAP], env=environment)
    assert done.returncode == 0


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(dashboard_address=None, **options) as local, Client(local) as client:
        yield client


class DyingVAR(MinnesotaVAR):
    """The first worker to reach the given number of rows is killed, and leaves its process id."""

    def fit(self, X, y=None):
        marker = os.environ.get("SKTENSORVAR_TEST_VICTIM")
        if marker and len(X) == 73 and not Path(marker).exists():
            Path(marker).write_text(str(os.getpid()))
            os.kill(os.getpid(), 9)
        return super().fit(X, y)


@pytest.mark.fixed_seeds
@pytest.mark.slow
def test_chains_and_searches_on_dask_give_the_local_results(macro, cluster):
    def work():
        scoring = {"alpl": make_forecast_scorer("alpl"), "process": lambda *_: os.getpid()}
        search = GridSearchCV(
            quick(), {"rank": [1, 2]}, cv=ExpandingWindowSplit(-2), scoring=scoring, refit=False
        )
        return quick(n_chains=3).fit(macro).forecast(2).samples, search.fit(macro).cv_results_

    samples, scores = work()
    with joblib.parallel_config(backend="dask"), get_task_stream() as tasks:
        remote_samples, remote_scores = work()
    assert any("_run_chain" in str(task["key"]) for task in tasks.data)
    assert os.getpid() not in remote_scores["split0_test_process"]
    assert_array_equal(remote_samples, samples)
    assert_array_equal(remote_scores["mean_test_alpl"], scores["mean_test_alpl"])


@pytest.mark.fixed_seeds
@pytest.mark.slow
def test_an_evaluation_on_dask_outlives_a_killed_worker(macro, cluster, tmp_path):
    models, victim = {"dying": quick(DyingVAR), "chains": quick(n_chains=2)}, tmp_path / "victim"
    local = evaluate(models, macro, start=-22, horizons=(1, 2))
    workers = cluster.run(os.getpid)
    cluster.run(lambda: os.environ.update(SKTENSORVAR_TEST_VICTIM=str(victim)))
    with joblib.parallel_config(backend="dask"):
        remote = evaluate(models, macro, start=-22, horizons=(1, 2), checkpoint=tmp_path / "work")
    assert int(victim.read_text()) in workers.values()
    pd.testing.assert_frame_equal(remote.forecasts, local.forecasts, check_exact=True)
    pd.testing.assert_frame_equal(remote.by_origin(), local.by_origin(), check_exact=True)
