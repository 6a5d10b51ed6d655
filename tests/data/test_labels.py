"""However a table's labels are disturbed, the result is the right one or an error says why not."""

import re
import tracemalloc

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

from sktensorvar import ForecastPool, MinnesotaVAR, load, metrics
from sktensorvar._estimators import saving as storage
from sktensorvar.datasets import load_us_macro
from sktensorvar.model_selection import evaluate
from sktensorvar.preprocessing import Stationarize, forecast_levels, make_lags
from tests.models import quick, quick_auto

SERIES = ["realgdp", "cpi"]
TABLE = load_us_macro()[SERIES][-60:].assign(z=np.random.default_rng(0).normal(size=60))
QUARTERS = TABLE.index
INDEXES = {
    "periods": QUARTERS,
    "timestamps": QUARTERS.to_timestamp(),
    "rows": pd.RangeIndex(60),
    "tens": pd.Index(range(100, 700, 10)),
    "years": pd.Index(range(1950, 2010)),
    "fractions": pd.Index(QUARTERS.year + (QUARTERS.quarter - 1) / 4),
    "days": QUARTERS.strftime("%m/%d/%Y"),
    "months": QUARTERS.strftime("%b %Y"),
    "pairs": pd.MultiIndex.from_arrays([QUARTERS.year, QUARTERS.quarter]),
}
CAUSES = "unsorted|starts at|skip|no row for|outside|same rows|not one of those|seen the future"


def model(**parameters):
    return quick(MinnesotaVAR, n_burn=5, n_draws=10, exog="z", **parameters)


def arguments(table):
    """For each: its rows, the call, and whether it gives one result for each row that it gets."""
    train, ahead, later = table.iloc[:48], table.iloc[48:52], table.iloc[52:56]
    fitted, steps = model().fit(train), Stationarize([2, 2, 1]).fit(train)
    pipeline = make_pipeline(Stationarize([2, 2, 1]), model()).fit(train)
    auto = quick_auto(lags=1, n_burn=5, n_draws=8, exog="z").fit(train)
    forecast, future = fitted.forecast(4, exog=ahead), range(48, 52)
    points = ahead[SERIES] + 1
    X, y = make_lags(table, 2, exog="z")
    regression = model().fit(X.iloc[:46], y.iloc[:46])
    found = {
        "fit": (range(48), lambda own: model().fit(own).coef_, False),
        "fit, X": (
            range(2, 48),
            lambda own: model().fit(X.loc[own.index], y.iloc[:46]).coef_,
            False,
        ),
        "fit, X and y": (
            range(2, 48),
            lambda own: model().fit(X.loc[own.index], y.loc[own.index]).coef_,
            False,
        ),
        "make_lags": (range(2, 48), lambda own: make_lags(own, 2)[0], False),
        "Stationarize": (range(48), lambda own: Stationarize(2).fit_transform(own), False),
        "transform": (future, steps.transform, True),
        "predict": (future, fitted.predict, True),
        "predict of AutoVAR": (future, auto.predict, True),
        "score": (future, lambda own: fitted.score(ahead, own), False),
        "score, lags": (future, lambda own: regression.score(X.iloc[46:50], own[SERIES]), False),
        "weights": (future, lambda own: fitted.score(ahead, sample_weight=own.z**2), False),
        "log_density": (future, forecast.log_density, True),
        "crps": (future, lambda own: metrics.crps(own, forecast), False),
        "msfe": (future, lambda own: metrics.msfe(own[SERIES], points), False),
        "scorer": (future, lambda own: metrics.make_forecast_scorer("mae", 2)(fitted, own), False),
        "evaluate": (
            range(48),
            lambda own: evaluate({"": model()}, own, start=-1).summary(),
            False,
        ),
    }
    for name, call in [
        ("model", fitted.forecast),
        ("AutoVAR", auto.forecast),
        ("levels", lambda steps, **more: forecast_levels(pipeline, steps, **more)),
    ]:
        found |= {
            f"exog of {name}": (future, lambda own, call=call: call(4, exog=own).mean, False),
            f"history of {name}": (
                future,
                lambda own, call=call: call(4, history=own, exog=later).mean,
                False,
            ),
            f"conditions of {name}": (
                future,
                lambda own, call=call: call(4, exog=ahead, conditions=own[["cpi"]]).mean,
                False,
            ),
        }
    return found


def outcome(call, table):
    try:
        return np.asarray(call(table), dtype=float)
    except ValueError as error:
        message = str(error)
    assert re.search(CAUSES, message), message
    return None


@pytest.mark.slow
@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_disturbed_labels_give_the_same_result_or_name_the_cause(index):
    table, rng = TABLE.set_axis(index), np.random.default_rng(0)
    for name, (rows, call, by_row) in arguments(table).items():
        rows, right = np.array(rows), np.asarray(call(table.iloc[rows]), dtype=float)
        changes = [rows[::-1], rng.permutation(rows), rng.permutation(rows)]
        # To these, other rows are other data, and not the same data under other labels.
        if not name.startswith(("fit", "make", "Stat", "eval", "score", "crps", "cond")):
            first, last = rng.integers(1, 4, 2)
            changes += [rows - first, rows + last, rows[1:], rows[:-1], np.delete(rows, 1)]
            changes += [np.arange(rows[0] - first, rows[-1] + last), np.arange(60)]
        elif name.startswith(("crps", "cond")):
            changes += [rows - rng.integers(1, 4), rows + rng.integers(1, 4)]
        for own in changes:
            found = outcome(call, table.iloc[own])
            if found is None or (name == "transform" and own[0] > rows[0]):
                continue
            shared = np.isin(own, rows)
            expected = right[own[shared] - rows[0]] if by_row else right
            assert_allclose(found[shared] if by_row else found, expected, err_msg=f"{name}: {own}")


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_labels_pick_the_rows_of_a_longer_table(index):
    table = TABLE.set_axis(index)
    fitted = model().fit(table.iloc[:48])
    forecast = fitted.forecast(4, exog=TABLE[["z"]].to_numpy()[48:52])
    for exog in (table, table.iloc[40:], table[::-1], {"z": table.z}, table[["z"]].to_numpy()):
        assert_array_equal(fitted.forecast(4, exog=exog).mean, forecast.mean)
    assert_array_equal(
        forecast.log_density(table.iloc[50:52]), forecast.log_density(table.iloc[48:52]).iloc[2:]
    )


def test_a_new_table_numbered_from_zero_follows_the_fitted_rows():
    table = TABLE.reset_index(drop=True).assign(z=np.arange(60) % 4)
    fitted, new = model().fit(table.iloc[:48]), table.iloc[48:].reset_index(drop=True)
    assert_array_equal(fitted.forecast(4, exog=new).mean, fitted.forecast(4, exog=table).mean)
    assert_array_equal(fitted.predict(new), fitted.predict(table[48:]))
    assert fitted.forecast(1, history=new, exog=0).mean.index.tolist() == [60]


def test_a_number_holds_for_a_regressor_throughout():
    fitted = model().fit(TABLE)
    for exog in ({"z": 2}, 2):
        assert_array_equal(
            fitted.forecast(3, exog=exog).mean, fitted.forecast(3, exog=[2] * 3).mean
        )


@pytest.mark.parametrize("kind", [polars.DataFrame, pyarrow.table])
def test_other_libraries_tables_keep_their_names_and_dates(kind):
    def convert(table):
        return kind({"date": list(table.index.to_timestamp().date), **table.to_dict("list")})

    pool = ForecastPool([model()], weights="log_score", n_scored=2).fit(convert(TABLE[:48]))
    assert pool.feature_names_in_.tolist() == TABLE.columns.tolist()
    given = {"history": TABLE[48:50], "exog": TABLE, "conditions": TABLE[["cpi"]][51:52]}
    found = (
        model().fit(convert(TABLE[:48])).forecast(2, **{k: convert(v) for k, v in given.items()})
    )
    expected = model().fit(TABLE[:48]).forecast(2, **given)
    assert_array_equal(found.mean, expected.mean)
    assert found.mean.index.equals(expected.mean.index.to_timestamp())
    assert evaluate({"": model()}, convert(TABLE), start="2009Q3").summary().n_origins.item() == 1


@pytest.mark.parametrize(
    ("zone", "end"),
    [
        ("America/Sao_Paulo", "2018-11-02"),
        ("America/Sao_Paulo", "2018-11-20"),
        ("America/Havana", "2018-11-02"),
    ],
)
def test_days_go_on_where_the_clocks_skip_or_repeat_midnight(zone, end):
    local = pd.date_range(end=end, periods=60)
    days = local.tz_localize(zone, np.ones(60, bool), "shift_forward")
    rows = model().fit(TABLE.set_axis(days)).forecast(4, exog=0).mean.index
    assert rows.date.tolist() == pd.date_range(end, periods=5).date[1:].tolist()


@pytest.mark.parametrize("stamped", [False, True])
@pytest.mark.parametrize(("place", "year"), [(-1, "2220"), (0, "1720")])
def test_one_far_off_date_is_refused_in_bounded_memory(place, year, stamped, tmp_path, monkeypatch):
    seconds = pd.period_range("2020-01-01", periods=60, freq="s").tolist()
    seconds[place] = pd.Period(year, "s")
    index = pd.PeriodIndex(seconds).to_timestamp() if stamped else pd.PeriodIndex(seconds)
    encode = storage.encode
    monkeypatch.setattr(storage, "_require_lasting_dates", lambda _: None)
    monkeypatch.setattr(
        storage, "encode", lambda own: encode(index if isinstance(own, pd.PeriodIndex) else own)
    )
    model().fit(TABLE).save(tmp_path / "model.stv")
    tracemalloc.start()
    for call in (lambda: model().fit(TABLE.set_axis(index)), lambda: load(tmp_path / "model.stv")):
        with pytest.raises(ValueError, match=year):
            call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6
