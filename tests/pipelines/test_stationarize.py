import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sktensorvar.preprocessing import Stationarize

LEVELS = pd.DataFrame(
    np.tile([[2.0], [4.0], [5.0], [10.0], [8.0]], 7), pd.period_range("2000Q1", periods=5, freq="Q")
)
CODES = list(range(1, 8))


def test_each_code_is_what_fred_defines():
    x = LEVELS[0]
    expected = [
        x,
        x.diff(),
        x.diff().diff(),
        np.log(x),
        np.log(x).diff(),
        np.log(x).diff().diff(),
        x.pct_change().diff(),
    ]
    found = Stationarize(CODES).fit_transform(LEVELS)
    pd.testing.assert_frame_equal(found, pd.concat(expected, axis=1, ignore_index=True))


@pytest.mark.slow
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    codes=st.lists(st.integers(1, 7), min_size=1, max_size=5),
    n_rows=st.integers(8, 60),
    seed=st.integers(0, 10**6),
    gaps=st.sampled_from([0, 0.2]),
    dated=st.booleans(),
)
def test_the_inverse_undoes_the_transform_within_the_sample_and_after_it(
    codes, n_rows, seed, gaps, dated
):
    rng = np.random.default_rng(seed)
    levels = np.exp(
        rng.normal(0, 0.1, (n_rows, len(codes))).cumsum(axis=0) + rng.normal(0, 5, len(codes))
    )
    levels[:-5][rng.uniform(size=levels[:-5].shape) < gaps] = np.nan
    if dated:
        levels = pd.DataFrame(levels, pd.period_range("2000-01", periods=n_rows, freq="M"))
    whole = Stationarize(codes).fit_transform(levels)
    stationarize = Stationarize(codes).fit(levels[:-3])
    for rows in (np.s_[:-3], np.s_[-3:], np.s_[:], np.s_[-6:]):
        assert_allclose(stationarize.transform(levels[rows]), whole[rows])
        assert_allclose(stationarize.inverse_transform(whole[rows]), levels[rows], rtol=1e-9)
    paths = stationarize.inverse_transform(np.array([whole[-3:]] * 2))
    assert_allclose(paths, [levels[-3:]] * 2, rtol=1e-9)


def test_codes_come_from_the_table_a_dict_or_one_number():
    table = LEVELS[[0, 1]].set_axis(["a", "b"], axis=1)
    table.attrs["codes"] = {"b": 2, "a": 5, "c": 1}
    for codes, expected in [(None, [5, 2]), ({"b": 1, "a": 3}, [3, 1]), (4, [4, 4])]:
        assert Stationarize(codes).fit(table).codes_.tolist() == expected
    # The output must not pass for levels.
    assert not Stationarize().fit_transform(table).attrs


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: Stationarize().fit(LEVELS), "no transformation codes of its own"),
        (lambda: Stationarize([1, 2]).fit(LEVELS), "2 entries for 7 columns"),
        (lambda: Stationarize({0: 1}).fit(LEVELS), r"none for \[1, 2"),
        (lambda: Stationarize(8).fit(LEVELS), "from 1 to 7, but that of 0 is 8"),
        (lambda: Stationarize(CODES).fit(LEVELS - 3), "Column 3 of X is not positive at 2000Q1"),
        (lambda: Stationarize(7).fit(LEVELS - 4), "Column 0 of X is zero at 2000Q2"),
        (lambda: Stationarize(2).fit(LEVELS[:3]).inverse_transform(LEVELS[4:]), "without a gap"),
        (
            lambda: Stationarize(5).fit(LEVELS).inverse_transform(np.full((1, 2, 7), 500)),
            "overflow",
        ),
        (
            lambda: Stationarize(2).fit(LEVELS.shift(-1)).inverse_transform(np.ones((1, 2, 7))),
            "missing just before these rows. Use forecast_levels",
        ),
    ],
)
def test_mistakes_are_named(use, message):
    with pytest.raises(ValueError, match=message):
        use()
