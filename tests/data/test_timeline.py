import numpy as np
import pandas as pd
import pytest

from tests.models import quick

FREQUENCIES = ["YS", "YE-JUN", "QS", "QE", "QS-MAR", "MS", "ME", "BME", "BMS", "6MS", "W-FRI", "2W"]
FREQUENCIES += ["D", "B", "h", "15min"]


def fit(index):
    values = np.random.default_rng(0).standard_normal((len(index), 2))
    return quick(n_burn=0, n_draws=2).fit(pd.DataFrame(values, index=index))


def continued(index, steps=6):
    return fit(index).forecast(steps).mean.index


@pytest.mark.parametrize("frequency", FREQUENCIES)
@pytest.mark.parametrize("zone", [None, "Europe/London"])
def test_dates_without_freq_are_continued_and_a_gap_is_named(frequency, zone):
    dates = pd.DatetimeIndex(list(pd.date_range("2019-02-27", periods=36, freq=frequency, tz=zone)))
    assert dates.freq is None
    assert continued(dates[:30]).tolist() == dates[30:].tolist()
    with pytest.raises(ValueError, match=f"skip {dates[13]:%Y-%m}"):
        fit(dates.delete(13))


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.period_range("2000Q1", periods=12, freq="Q-MAR"), "2003Q1"),
        (pd.period_range("2000-01", periods=36, freq="M")[::3], "2003-01"),
        (pd.period_range("2000Q1", periods=12, freq="Q").astype(str), "2003Q1"),
        (pd.period_range("2000-01", periods=12, freq="M").astype(str), "2001-01"),
        (pd.date_range("2000", periods=12, freq="QS").strftime("%Y-%m-%d"), "2003-01-01"),
        (pd.Index(pd.date_range("2000", periods=12, freq="ME").date), "2001-01-31"),
        (pd.date_range("2000", periods=12, freq="MS") + pd.Timedelta(days=14), "2001-01-15"),
        (pd.Index(list(range(1990, 2002))), "2002"),
        (pd.Index(list("abcdefghijkl")), "12"),
    ],
)
def test_other_kinds_of_index_are_continued(index, expected):
    assert continued(index).astype(str)[0] == expected


def test_month_ends_that_dodge_holidays_count_as_their_months():
    dates = pd.date_range("2000", periods=26, freq="BME")
    dates -= pd.to_timedelta((np.arange(26) % 5 == 0) * 1, unit="D")
    later = pd.DataFrame(np.ones((2, 2)), index=dates[24:])
    assert fit(dates[:24]).forecast(1, history=later).mean.index[0] == pd.Timestamp("2002-03-31")


def test_years_that_are_unsorted_repeated_or_skipped_are_refused():
    years = pd.Index(range(1990, 2010), name="year")
    for broken, message in [
        (years[::-1], "unsorted: 2008 comes after 2009"),
        (years.insert(5, 1994), "1994 is repeated"),
        (years.delete(5), "skip 1995"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(broken)


def test_later_rows_must_have_the_fitted_kind_of_dates():
    model = fit(pd.period_range("2000Q1", periods=12, freq="Q"))
    monthly = pd.DataFrame(np.ones((2, 2)), index=pd.period_range("2003-01", periods=2, freq="M"))
    with pytest.raises(ValueError, match="same kind of dates"):
        model.predict(monthly)
    with pytest.raises(ValueError, match="same period"):
        model.predict(monthly.to_timestamp())
