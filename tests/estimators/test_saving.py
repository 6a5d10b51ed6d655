import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from sktensorvar import load
from sktensorvar.preprocessing import make_lags
from tests.models import ESTIMATORS, quick, simulate

REFERENCE = Path(__file__).parents[1] / "reference"
ROWS = 30
INDEXES = [
    None,
    pd.RangeIndex(5, 5 + 2 * ROWS, 2, name="t"),
    pd.Index(range(1990, 1990 + ROWS)).astype("int32"),
    pd.period_range("1990Q1", periods=ROWS, freq="Q-MAR", name="quarter"),
    pd.period_range("1990-01", periods=ROWS, freq="M").astype(str),
    pd.date_range("1990-01-31", periods=ROWS, freq="ME"),
    pd.date_range("2020-03-20", periods=ROWS, freq="D", tz="Europe/London"),
    pd.date_range("1990-01-15", periods=ROWS, freq=pd.DateOffset(months=3)),
    pd.Index(pd.bdate_range("2020-01-01", periods=ROWS).date),
    pd.Index([f"row {row}" for row in range(ROWS)]),
]
NAMES = st.one_of(
    st.text(max_size=5), st.integers(10, 99), st.tuples(st.text(max_size=2), st.booleans())
)


@pytest.fixture
def saved(macro, tmp_path):
    quick().fit(macro).save(tmp_path / "model.stv")
    return tmp_path / "model.stv"


@pytest.mark.slow
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    kind=st.sampled_from(ESTIMATORS),
    index=st.sampled_from(INDEXES),
    names=st.lists(NAMES, min_size=4, max_size=4, unique=True),
    gaps=st.sets(st.tuples(st.integers(0, ROWS - 1), st.integers(0, 2)), max_size=3),
    as_lags=st.booleans(),
    options=st.fixed_dictionaries(
        {},
        optional={
            "errors": st.just("student_t"),
            "volatility": st.just("constant"),
            "covariance": st.just("order_invariant"),
            "exog": st.sampled_from([-1, [-1], np.array([-1])]),
            "fit_intercept": st.just(np.False_),
            "n_chains": st.just(2),
            "random_state": st.sampled_from(
                [None, np.random.RandomState(1), np.random.default_rng(1)]
            ),
        },
    ),
)
@pytest.mark.filterwarnings("ignore:The series .* look non-stationary")
def test_a_loaded_model_forecasts_and_goes_on_as_the_saved_one(
    tmp_path_factory, kind, index, names, gaps, as_lags, options
):
    Y = simulate(ROWS, 0)[0]
    for cell in gaps:
        Y[cell] = np.nan
    Y = Y if index is None else pd.DataFrame(Y, index, pd.Index(names, tupleize_cols=False))
    data = make_lags(Y, 2, exog=options.get("exog")) if as_lags else [Y]
    model, path = quick(kind, n_burn=10, n_draws=10, **options), tmp_path_factory.mktemp("m") / "m"
    model.fit(*data).save(path)
    exog = [1.0, 2.0] if "exog" in options else None
    copies = load(path), pickle.loads(pickle.dumps(model))

    def results(model):
        yield model.forecast(2, exog=exog).to_frame().to_dict()
        yield model.forecast(2, exog=exog).samples.tolist()
        yield np.nan_to_num(model.predict(data[0])).tolist()
        yield model.summary(), sorted(vars(model)), clone(model).get_params().keys()
        yield model.set_params(warm_start=True).fit(*data).coef_.tolist()

    expected = list(results(model))
    for copy in copies:
        assert list(results(copy)) == expected


def test_a_file_of_format_1_opens_whole():
    model, expected = (
        load(REFERENCE / "model_1.stv"),
        json.loads((REFERENCE / "model_1.json").read_text()),
    )
    forecast = model.forecast(2, exog=[0.0, 1.0])
    assert (model.errors, model.exog, model.rank_) == ("student_t", "event", expected["rank"])
    assert forecast.mean.index.astype(str).tolist() == ["2009Q4", "2010Q1"]
    assert_allclose(model.coef_, expected["coef"])
    assert_allclose(forecast.mean, expected["mean"])
    assert_allclose(model.impute().to_frame()["mean"], expected["missing"])
    again = model.impute().mean.assign(event=np.arange(24) == 20)
    with pytest.raises(ValueError, match=r"own_lag_decay changed from 0\.0 to 1"):
        model.set_params(warm_start=True, own_lag_decay=1).fit(again)
    assert np.isfinite(model.set_params(own_lag_decay=0).fit(again).coef_).all()


def test_a_file_of_format_2_opens_whole():
    model = load(REFERENCE / "model_2.stv")
    expected = json.loads((REFERENCE / "model_2.json").read_text())
    assert (model.codes_.tolist(), model.bounds) == ([5, 2, 1], {"rate": (-2.0, None)})
    assert "every 12 periods: sales" in model.summary()
    assert_allclose(model.forecast(2, exog=[0, 1]).mean, expected["mean"])
    assert_allclose(model.impute().to_frame()["mean"], expected["missing"])
    again = model.impute().mean.assign(event=np.arange(48) == 20)
    forecast = model.set_params(warm_start=True).fit(again).forecast(2, exog=[0, 0])
    assert_allclose(forecast.median["sales"], np.array(expected["mean"])[:, 0], rtol=0.05)


def assert_same_paths(forecast, paths):
    """Within the Monte Carlo error of a mean, since memories treat a fresh jump differently."""
    error = 3 * forecast.std.to_numpy() / np.sqrt(len(forecast.samples))
    assert (np.abs(forecast.samples[:3] - paths) <= error + 1e-8).all()


def test_a_file_of_format_3_opens_whole():
    model = load(REFERENCE / "model_3.stv")
    expected = json.loads((REFERENCE / "model_3.json").read_text())
    assert (model.steady_state, model.block_exogenous) == ({"cpi": (2, 0.3)}, "cpi")
    assert "count as censored: tbilrate (" in model.summary()
    assert_same_paths(model.forecast(12), expected["paths"])
    again = model.set_params(warm_start=True).fit(model.impute().mean)
    assert_allclose(again.forecast(1).median["cpi"], expected["paths"][0][0][0], rtol=0.05)


def test_a_file_of_format_4_opens_whole():
    model = load(REFERENCE / "model_4.stv")
    expected = json.loads((REFERENCE / "model_4.json").read_text())
    summary = " ".join(model.summary().split())
    assert all(found in summary for found in ("Easter +", "next in: visits", "A crisis"))
    assert_same_paths(model.forecast(16), expected["paths"])
    again = model.set_params(warm_start=True).fit(model.impute().mean)
    assert_allclose(again.forecast(1).median["sales"], expected["paths"][0][0][0], rtol=0.2)


def test_a_file_of_format_5_opens_whole():
    model = load(REFERENCE / "model_5.stv")
    expected = json.loads((REFERENCE / "model_5.json").read_text())
    assert model.satellites_ == ["realinv"]
    assert "realgdp = realcons + realinv + realgdp (discrepancy)" in " ".join(
        model.summary().split()
    )
    assert_same_paths(model.forecast(8), expected["paths"])
    again = model.set_params(warm_start=True).fit(model.impute().mean)
    assert_allclose(again.forecast(1).median, expected["paths"][0][:1], rtol=0.3)


def test_a_file_of_format_6_opens_whole():
    model = load(REFERENCE / "model_6.stv")
    expected = json.loads((REFERENCE / "model_6.json").read_text())
    member = model.model_.estimators_["whole"]
    assert [type(each).__name__ for each in member.components] == expected["components"]
    assert model.kinds_ == expected["kinds"]
    assert_allclose(member.coef_, expected["coef"])
    assert_same_paths(model.forecast(8), expected["paths"])
    again = model.set_params(warm_start=True).fit(model.impute().mean)
    assert_allclose(again.forecast(1).median, expected["paths"][0][:1], rtol=0.3, atol=1)


def test_a_failed_save_leaves_the_earlier_file_and_nothing_else(saved, macro, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        quick(lags=1).fit(macro).save(saved)
    with pytest.raises(NotFittedError):
        quick().save(saved)
    with pytest.raises(FileNotFoundError, match="folder that exists"):
        load(saved).save(saved.parent / "absent" / "model")
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])


def rewritten(path, change, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    record = json.loads(members["record.json"])
    change(record, members)
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in {**members, "record.json": json.dumps(record)}.items():
            archive.writestr(name, content)


def header(shape, kind="<f8"):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": kind, "fortran_order": False, "shape": shape}
    )
    return file.getvalue() + bytes(8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda record, _: record.update(version=7), "format version 7.* Upgrade sktensorvar"),
        (lambda record, _: record["content"].update({"class": "os.system"}), "this release lacks"),
        (lambda record, _: record.update(format="other"), "is not a sktensorvar model"),
        (lambda record, _: record["content"].pop("fit"), "damaged"),
        (lambda _, files: files.pop("3.npy"), "damaged"),
        (lambda _, files: files.update({"0.npy": header((10**9, 10**9))}), "declares the size"),
        (lambda _, files: files.update({"0.npy": header((1,), "|O")}), "declares the size"),
        (lambda _, files: files.update({"0.npy": header((0, 10**15))[:-8]}), "damaged"),
        (lambda _, files: files.update({"9.npy": header((1,))}), "damaged"),
        (
            lambda record, _: record["content"]["fit"].update(
                index={"kind": "range index", "value": [0, 10**15, 1, None]}
            ),
            "sizes of its labels",
        ),
    ],
)
def test_a_newer_foreign_or_absurd_file_is_refused(saved, change, message):
    rewritten(saved, change)
    with pytest.raises(ValueError, match=message):
        load(saved)


def test_a_file_that_would_unpack_to_more_than_its_size_is_refused(saved):
    rewritten(saved, lambda _, files: files.update(big=bytes(10**7)), zipfile.ZIP_DEFLATED)
    with pytest.raises(ValueError, match="compressed, or declares"):
        load(saved)


@pytest.mark.slow
def test_a_cut_or_corrupted_file_is_refused_or_unharmed(saved):
    whole, expected = saved.read_bytes(), load(saved).forecast(1).samples
    for place in np.random.default_rng(0).integers(len(whole), size=100):
        saved.write_bytes(whole[:place])
        with pytest.raises(ValueError, match="truncated or damaged"):
            load(saved)
        saved.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            model = load(saved)
        except ValueError:
            continue
        assert_array_equal(model.forecast(1).samples, expected)


def test_other_kinds_of_file_are_named_as_such(saved):
    for write in (
        lambda file: pickle.dump({}, file),
        lambda file: np.savez(file, a=1),
        lambda file: None,
    ):
        with saved.open("wb") as file:
            write(file)
        with pytest.raises(ValueError, match="is not a sktensorvar model"):
            load(saved)
