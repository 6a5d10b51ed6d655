import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from sktensorvar import FlatVAR, ForecastPool
from sktensorvar._evaluation import runs
from sktensorvar.datasets import load_us_macro
from sktensorvar.model_selection import evaluate
from tests.models import quick

ROOT = Path(__file__).parents[2]
# Rounded, so that the data's digest is the same on every machine.
Y = load_us_macro()[["realgdp", "cpi", "unemp"]][-80:].round(4)
EARLIER = "begun by an earlier release"
KILLED_WHILE_SAVING = """
import os, sys, numpy
from tests.evaluation.test_checkpoint import run
save, calls = numpy.savez, []
def save_and_die(file, **arrays):
    calls.append(save(file, **arrays))
    if len(calls) == 3:
        file.truncate(100)
        os._exit(9)
numpy.savez = save_and_die
run(sys.argv[1])
"""


def run(folder, data=Y, models=None, **options):
    models = models or {"a/b": quick(), "flat": (quick(FlatVAR), ["cpi"])}
    return evaluate(
        models, data, checkpoint=folder, **{"start": -12, "horizons": (1, 2), **options}
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def origins_fitted(monkeypatch):
    forecast, stops = runs._forecast, []

    def recording(estimator, columns, stop, study):
        stops.append(stop)
        return forecast(estimator, columns, stop, study)

    monkeypatch.setattr(runs, "_forecast", recording)
    return stops


@pytest.fixture
def stored(tmp_path):
    """Return a copy of a checkpoint in format version 1, which every release must open."""
    return shutil.copytree(ROOT / "tests" / "reference" / "checkpoint_1", tmp_path / "stored")


@pytest.mark.fixed_seeds
@pytest.mark.slow
def test_a_killed_evaluation_resumes_and_gives_the_same_result(tmp_path, origins_fitted):
    killed = subprocess.run([sys.executable, "-c", KILLED_WHILE_SAVING, tmp_path], cwd=ROOT)
    assert killed.returncode == 9
    resumed = run(tmp_path)
    assert origins_fitted == [78, 79, 78, 79]
    whole = run(None)
    pd.testing.assert_frame_equal(resumed.forecasts, whole.forecasts, check_exact=True)
    pd.testing.assert_frame_equal(resumed.by_origin(), whole.by_origin(), check_exact=True)


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_a_checkpoint_of_each_version_opens_whole(version, tmp_path, origins_fitted):
    stored = shutil.copytree(ROOT / "tests" / "reference" / f"checkpoint_{version}", tmp_path / "a")
    summary = run(stored).summary()
    assert origins_fitted == []
    assert_allclose(summary, np.loadtxt(stored / "summary.txt"))


def test_an_unfinished_checkpoint_of_the_last_release_warns_that_models_have_changed(tmp_path):
    stored = shutil.copytree(ROOT / "tests" / "reference" / "checkpoint_4", tmp_path / "a")
    next(stored.glob("*-78.npz")).unlink()
    with pytest.warns(UserWarning, match=EARLIER):
        run(stored)


def test_models_may_be_added_and_jobs_changed(stored, origins_fitted):
    with pytest.warns(UserWarning, match=EARLIER):
        result = run(stored, models={"a/b": quick(n_jobs=2, verbose=True), "ridge": Ridge()})
    assert len(origins_fitted) == 12
    assert result.summary().index.unique("model").tolist() == ["a/b", "ridge"]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"data": Y + np.eye(80, 3) * 1e-9}, "the data's values differ"),
        ({"data": Y.rename(columns={"unemp": "jobs"})}, "the data's columns differ"),
        ({"data": Y.shift(1, "Q")}, "the data's rows differ"),
        ({"start": -11}, "start row was 68 and is now 69"),
        ({"horizons": 1}, r"horizons was \[1, 2\] and is now \[1\]"),
        ({"warm_start": False}, "warm_start was True"),
        ({"models": {"a/b": quick(lags=3)}}, "in model 'a/b', lags was 2 and is now 3"),
        ({"models": {"a/b": quick(nu=4.0)}}, "nu was the default and is now 4"),
        ({"models": {"a/b": quick(volatility_floor=0.5)}}, "volatility_floor was the default"),
        ({"models": {"flat": quick(FlatVAR)}}, "in model 'flat', columns was"),
    ],
)
def test_other_data_or_settings_are_refused_and_nothing_is_lost(stored, change, reason):
    before = contents(stored)
    with pytest.raises(ValueError, match=reason):
        run(stored, **change)
    assert contents(stored) == before


def test_a_later_format_and_damaged_files_are_explained(stored):
    next(stored.glob("*.npz")).write_bytes(b"PK")
    with pytest.raises(ValueError, match=r"npz is damaged\. Delete it"):
        run(stored)
    header = stored / "evaluation.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"version": 6}))
    with pytest.raises(ValueError, match="format version 6"):
        run(stored)
    header.unlink()
    with pytest.raises(ValueError, match=r"evaluation\.json is missing"):
        run(stored)


@pytest.mark.parametrize(
    "stated", [{}, {"volatility_floor": None, "adapt_window": 0, "satellites": None}]
)
def test_an_older_checkpoint_goes_on_with_the_model_given_and_warns_once(stored, stated):
    models = {"a/b": quick(**stated)}
    finished = run(stored, models=models).forecasts
    for path in stored.glob("*-78.npz"):
        path.unlink()
    with pytest.warns(UserWarning, match=EARLIER) as caught:
        found = run(stored, models=models).forecasts
    assert [warning.filename for warning in caught] == [__file__]
    kept = found["origin"] < Y.index[77]
    pd.testing.assert_frame_equal(found[kept], finished[kept], check_exact=True)
    assert_allclose(found["mean"][~kept], run(None, models=models, start=78).forecasts["mean"])


def test_a_pools_member_may_state_only_what_its_record_could_not(tmp_path):
    def pool(**stated):
        return {"pool": ForecastPool([quick(**stated), quick(FlatVAR)])}

    first = run(tmp_path, models=pool(), start=-2).summary()
    with pytest.raises(ValueError, match="satellites was the default and is now None"):
        run(tmp_path, models=pool(satellites=None), start=-2)
    for path in tmp_path.glob("*.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 3}))
    assert run(tmp_path, models=pool(satellites=None), start=-2).summary().equals(first)
    with pytest.raises(ValueError, match="adapt_window was the default and is now 0"):
        run(tmp_path, models=pool(adapt_window=0), start=-2)


def test_a_pool_in_another_order_is_another_model(tmp_path):
    def pool(*names):
        members = {"a": quick(), "b": quick(FlatVAR)}
        return {"pool": ForecastPool({name: members[name] for name in names}, weights=[9, 1])}

    run(tmp_path, models=pool("a", "b"), start=-2)
    with pytest.raises(ValueError, match=r"'pool', the order .* was \['a', 'b'\] and is now"):
        run(tmp_path, models=pool("b", "a"), start=-2)
