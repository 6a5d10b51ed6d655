import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sktensorvar import OwnLagTensorVAR
from sktensorvar.preprocessing import make_lags
from tests.models import quick


def with_cell(value):
    def spoil(Y):
        Y = Y.astype(object if isinstance(value, str) else float)
        Y.loc["2000Q1", "cpi"] = value
        return Y

    return spoil


BAD_TABLES = {
    "infinite": (with_cell(np.inf), "'cpi' of X is infinite at 2000Q1. Correct"),
    "all missing": (lambda Y: Y.assign(cpi=np.nan), "'cpi' of X has no values: all are missing"),
    "one value": (
        lambda Y: Y.assign(cpi=Y["cpi"][-1:]),
        "'cpi' of X has fewer than two values from 1990Q2 on",
    ),
    "text": (with_cell("n/a"), "'cpi' of X has the non-numeric value 'n/a' at 2000Q1"),
    "constant": (lambda Y: Y.assign(cpi=2.5), "'cpi' of X is constant"),
    "trend's steps": (
        lambda Y: Y.assign(cpi=np.diff(np.arange(81) / 10)),
        "'cpi' of X is constant",
    ),
    "short": (lambda Y: Y[:4], "too few rows for lags=2: it has 4 sample(s), and needs at least 5"),
    "newest first": (lambda Y: Y[::-1], "unsorted: 2009Q2 comes after 2009Q3"),
    "repeated": (lambda Y: pd.concat([Y, Y[-1:]]), "2009Q3 is repeated"),
    "skipped": (lambda Y: Y.drop(pd.Period("2000Q1")), "skip 2000Q1: 1999Q4 is followed by 2000Q2"),
    "dates in a column": (lambda Y: Y.reset_index(), "'quarter' of X holds dates"),
    "names alike": (lambda Y: Y.set_axis(list("aba"), axis=1), "two columns called 'a'"),
    "ragged": (lambda Y: [[1.0, 2.0], [3.0]], "rows of X differ in length"),
}


@pytest.mark.parametrize("fault", BAD_TABLES)
def test_a_bad_table_is_named_and_leaves_the_earlier_fit(macro, fault):
    spoil, message = BAD_TABLES[fault]
    model = quick().fit(macro)
    before = model.forecast(2).samples
    with pytest.raises(ValueError, match=re.escape(message)):
        model.fit(spoil(macro))
    assert_array_equal(model.forecast(2).samples, before)


@pytest.mark.parametrize("name", OwnLagTensorVAR().get_params())
@pytest.mark.parametrize("value", ["nonsense", float("nan"), [-1.5]], ids=str)
def test_every_parameter_is_checked(macro, name, value):
    with pytest.raises(ValueError, match=f"^{name} must be .*, but ({name}=|.*nonsense)"):
        quick(**{name: value}).fit(macro)


@pytest.mark.parametrize(
    "parameters",
    [
        {"lags": 0},
        {"lags": 2.0},
        {"rank": True},
        {"rank": 3, "max_rank": 2},
        {"gamma2": 1},
        {"alpha1": 0.1},
        {"n_draws": 0},
        {"n_burn": -1},
        {"n_jobs": 0},
        {"nu": 0},
        {"random_state": -1},
    ],
    ids=str,
)
def test_a_parameter_out_of_range_is_named(macro, parameters):
    with pytest.raises(ValueError, match=f"^{next(iter(parameters))}"):
        quick(**parameters).fit(macro)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda Y: Y.rename(columns={"cpi": "pce"}), "lacks ['cpi'] and ['pce'] were not fitted"),
        (lambda Y: Y.iloc[:, ::-1], "in another order"),
        (lambda Y: Y.to_numpy()[:, :2], "has 2 features"),
    ],
)
def test_columns_must_be_those_fitted(macro, change, message):
    model, later = quick().fit(macro[:76]), change(macro[76:])
    for use in (
        model.predict,
        model.forecast(4).log_density,
        lambda Y: model.forecast(1, history=Y),
    ):
        with pytest.raises(ValueError, match=re.escape(message)):
            use(later)


def test_mistakes_with_a_lag_matrix_are_explained(macro):
    X, y = make_lags(macro, 2)
    with pytest.raises(ValueError, match="X and y are the same table"):
        quick().fit(macro, macro)
    with pytest.raises(ValueError, match=r"X has 6 columns.*lags=3 has 9"):
        quick(lags=3).fit(X, y)
    with pytest.raises(ValueError, match="X has 78 rows and y has 77"):
        quick().fit(X, y[1:])
    with pytest.raises(ValueError, match="were not the lags of y"):
        quick().fit(X.iloc[:, ::-1], y).forecast(1)


def test_a_numerical_failure_raises_and_leaves_the_earlier_fit(macro):
    model = quick(standardize=False, n_chains=2, n_jobs=2).fit(macro)
    before = model.forecast(2).samples
    with pytest.raises(FloatingPointError, match=r"Sampling failed.*standardize=True"):
        model.fit(macro * 1e200)
    assert_array_equal(model.forecast(2).samples, before)


@pytest.mark.parametrize(
    "extra",
    [lambda Y: Y["cpi"] + Y["unemp"], lambda Y: np.arange(80)],
    ids=["a sum of others", "a trend"],
)
@pytest.mark.filterwarnings("ignore:The series .* look non-stationary")
def test_a_series_without_shocks_gets_a_warning(macro, extra):
    with pytest.warns(UserWarning, match=r"shocks to \['extra'\] have almost no variance"):
        quick(n_burn=2000).fit(macro.assign(extra=extra))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The series .* look non-stationary")
def test_an_explosive_forecast_raises_and_is_never_infinite():
    growth = 1.3 ** np.arange(40) + np.random.default_rng(0).standard_normal(40)
    with pytest.raises(FloatingPointError, match="overflows at step"):
        quick(lags=1, volatility="constant").fit(growth).forecast(3000)
