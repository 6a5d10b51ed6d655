import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.varmax import VARMAX

from tests.models import mixed_levels, quick, quick_auto, var_rows, with_known_parameters


def test_the_parts_match_statsmodels_for_known_parameters():
    rng = np.random.default_rng(0)
    coef, impact = 0.25 * rng.standard_normal((3, 6)), np.tril(rng.uniform(0.4, 1, (3, 3)))
    rows = var_rows(coef, rng.standard_normal((90, 3)) @ impact.T)
    new = pd.DataFrame(rows, pd.period_range("2000-01", periods=90, freq="M"), list("abc"))
    new.iloc[-1, 1:] = new.iloc[-2, 2] = np.nan
    old = new[:-1].copy()
    old.iloc[-1, 1] = old.iloc[-2, 2] = np.nan
    old.iloc[-1, 0] += 0.7
    old.iloc[-2, 1] -= 0.4
    ours = with_known_parameters(old, coef, impact).news(new, "c", "2007-07")

    parameters = np.append(coef, impact[np.tril_indices(3)])
    earlier, later = (VARMAX(own, order=(2, 0), trend="n").smooth(parameters) for own in (old, new))
    theirs = later.news(
        earlier, impact_date="2007-07", impacted_variable="c", comparison_type="previous"
    )
    impacts = theirs.impacts.iloc[0]
    assert ours.before == pytest.approx(impacts["estimate (prev)"])
    assert ours.revisions == pytest.approx(impacts["impact of revisions"])
    assert ours.after == pytest.approx(impacts["estimate (new)"])
    details = theirs.details_by_impact[["observed", "forecast (prev)", "weight", "impact"]]
    assert_allclose(ours.to_frame()[["actual", "expected", "weight", "impact"]], details, atol=1e-7)


def later_vintage(ragged):
    table = mixed_levels()[0]
    table.iloc[-1, 2] = np.nan
    table.iloc[-2, 0] *= 1.004
    return table


@pytest.mark.filterwarnings("ignore:.*can be zero or negative")
@pytest.mark.slow
def test_growth_moves_as_a_new_fit_would_have_it(ragged, auto):
    table = later_vintage(ragged)
    table.iloc[-1, 0] *= 1.01
    news = auto.news(table, "gdp", "2014Q4")
    frame = news.to_frame()
    assert frame["series"].tolist() == ["jobs", "rate"]
    assert_allclose(frame["impact"], frame["weight"] * (frame["actual"] - frame["expected"]))
    assert news.revisions > 0.05
    refitted = quick_auto(lags=3, n_burn=300, n_draws=2400).fit(table)
    growth = [own.forecast(1).resample("Q").growth() for own in (auto, refitted)]
    assert_allclose(
        [news.before, news.after], [own.mean["gdp"].item() for own in growth], atol=0.08
    )
    assert frame["expected"][0] == pytest.approx(table["jobs"].iloc[-2] * 1.005, rel=0.01)
    labels = [own.get_text() for own in news.plot(1).axes[0].get_yticklabels()]
    assert labels == ["Before", "Revisions", "jobs, 2014-12", "1 more", "After"]
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("code", [2, 4, 5, 6])
@pytest.mark.parametrize("how", ["mean", "sum"])
@pytest.mark.filterwarnings("ignore:The series .* look non-stat")
def test_the_parts_sum_to_the_published_growth_once_it_is_out(ragged, code, how):
    model = quick_auto(lags=2, n_burn=20, n_draws=16, codes={"gdp": code}, aggregates={"gdp": how})
    table = mixed_levels(183)[0]
    news = model.fit(ragged).news(table, "gdp", "2014Q4")
    assert news.after == pytest.approx(
        100 * (table["gdp"].iloc[179] / table["gdp"].iloc[176] - 1), abs=1e-4
    )
    # It is the difference of two solves for levels, whose rounding reaches 1e-8 percent.
    assert news.revisions == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_a_rebased_series_and_the_form_of_the_table_move_nothing(ragged, auto):
    table = later_vintage(ragged)
    expected = auto.news(table, "gdp", "2015Q1").after
    for own in (table * [2, 1, 1.5], table[-5:], table[["gdp", "rate", "jobs"]], table.to_numpy()):
        assert auto.news(own, "gdp", "2015Q1").after == pytest.approx(expected, abs=1e-6)
    same = auto.news(ragged, "jobs", "2015-02")
    assert (same.after, len(same.to_frame())) == (pytest.approx(same.before), 0)


def test_regressors_come_from_the_later_vintage(macro):
    table = macro.assign(dummy=np.arange(len(macro)) % 5 == 0).astype(float)
    model = quick(exog="dummy", n_draws=100).fit(table[:-2])
    later = table.copy()
    later.iloc[-1, :3] = np.nan
    expected = model.forecast(2, exog=table[-2:]).mean.iloc[-1, 0]
    assert model.news(later, "realgdp", table.index[-1]).before == pytest.approx(expected)
    with pytest.raises(ValueError, match="lacks the regressor 'dummy' at 2009Q4"):
        model.news(later, "realgdp", "2009Q4")


@pytest.mark.parametrize(
    ("change", "period", "message"),
    [
        (lambda t: t[:-3], "2014Q4", "older than the fit: it ends at 2014-09"),
        (
            lambda t: t[:-1].assign(rate=t["rate"][:-2]),
            "2014Q4",
            "'rate' of table lacks the value of 2014-11",
        ),
        (lambda t: t.drop(columns="rate"), "2014Q4", r"lacks \['rate'\]"),
        (
            lambda t: t.assign(gdp=t["gdp"].fillna({t.index[-2]: 1})),
            "2014Q4",
            "'gdp' of table has a value at 2014-11",
        ),
        (lambda t: t.drop(t.index[-5]), "2014Q4", "skips the period after 2014-07"),
        (lambda t: t, "2001Q1", "does not revisit"),
        (lambda t: t, "soon", "period must be a label"),
    ],
)
def test_a_vintage_that_does_not_fit_is_refused_by_its_place(ragged, auto, change, period, message):
    with pytest.raises(ValueError, match=message):
        auto.news(change(later_vintage(ragged)), "gdp", period)
