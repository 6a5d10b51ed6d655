import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.api import VAR

from sktensorvar import FlatVAR, MinnesotaVAR
from sktensorvar._estimators.forecaster import fit_of
from sktensorvar._structural import effects
from sktensorvar.datasets import make_tensor_var
from tests.models import ESTIMATORS, quick, simulate, with_known_parameters

SIGNS = [("demand", "realgdp", "+", range(2)), ("demand", "unemp", "-"), ("cost", "cpi", "+")]
IDENTIFICATIONS = [{}, {"order": ["unemp", "realgdp", "cpi"]}, {"signs": SIGNS}]


@pytest.fixture(scope="module")
def long_sample():
    Y = simulate(5000, 0)[0]
    return Y, quick(FlatVAR, volatility="constant", n_draws=1000).fit(Y)


@pytest.mark.parametrize("order", [None, [2, 0, 3, 1]])
@pytest.mark.filterwarnings("error")
def test_a_flat_var_on_a_long_sample_agrees_with_statsmodels(long_sample, order):
    (Y, model), columns = long_sample, order or [0, 1, 2, 3]
    theirs, sd = VAR(Y[:, columns]).fit(2), Y.std(axis=0)[columns, None]

    def reordered(result):
        return result.mean[:, columns][:, :, columns]

    responses = theirs.irf(10)
    assert_allclose(
        reordered(model.impulse_response(10, order=order)) / sd,
        responses.orth_irfs / sd,
        atol=0.003,
    )
    cumulated = model.impulse_response(10, order=order, cumulative=True)
    assert_allclose(reordered(cumulated) / sd, responses.orth_cum_effects / sd, atol=0.01)
    shares = theirs.fevd(10).decomp.transpose(1, 0, 2)
    assert_allclose(reordered(model.variance_decomposition(10, order=order)), shares, atol=0.003)


def test_bands_are_as_wide_as_statsmodels_standard_errors(long_sample):
    Y, model = long_sample
    lower, upper = model.impulse_response(3).interval(0.6827)
    assert_allclose(
        (upper - lower) / 2, VAR(Y).fit(2).irf(3).stderr(orth=True), rtol=0.15, atol=1e-12
    )


def test_a_generalized_shock_is_the_recursive_one_of_a_series_that_comes_first(macro):
    model = quick(covariance="order_invariant").fit(macro)
    first = model.impulse_response(4, order=["unemp", "cpi", "realgdp"])
    assert_allclose(model.impulse_response(4, generalized=True).mean[..., 2], first.mean[..., 2])
    assert (first.mean[0, 2, :2] == 0).all()


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_responses_are_those_of_each_draw_in_the_users_units(kind, macro, monkeypatch):
    monkeypatch.setattr(effects, "_HELD_NUMBERS", 1200)
    model = quick(kind).fit(macro * [1, 1000, 0.01])
    draws = model.posterior_.draws
    first, second = np.split(draws("coef"), 2, axis=2)
    unit = np.linalg.inv(draws("contemporaneous"))
    unit = np.stack([unit, first @ unit, (first @ first + second) @ unit], axis=1)
    expected = unit * np.exp(draws("last_log_variance") / 2)[:, None, None]
    result = model.impulse_response(2)
    assert_allclose(result.mean, expected.mean(axis=0), atol=1e-12)
    assert_allclose(result.interval(0.8), np.quantile(expected, [0.1, 0.9], axis=0), atol=1e-12)
    shares = (expected**2).cumsum(axis=1)
    shares /= shares.sum(axis=3, keepdims=True)
    assert_allclose(model.variance_decomposition(3).median, np.median(shares, axis=0), atol=1e-12)
    unit[:, :, 1] = unit[:, :, 1].cumsum(axis=1)
    found = model.impulse_response(2, size="unit", cumulative="cpi").mean
    assert_allclose(found, unit.mean(axis=0), atol=1e-9)


def test_a_shock_has_the_size_of_its_date():
    Y, coef = simulate(300, 0)
    shocks = Y[:, 0] - np.roll(Y, 1, axis=0) @ coef[0]
    Y[100:200] = Y.mean(axis=0) + 5 * (Y[100:200] - Y.mean(axis=0))
    Y = pd.DataFrame(Y, pd.period_range("1950Q1", periods=300, freq="Q"))
    model = quick(MinnesotaVAR, lags=1, n_burn=500, n_draws=300, n_chains=2).fit(Y)
    # A volatility is known to about a fifth at one date, so several are averaged.
    sizes = [
        np.mean([model.impulse_response(0, date=date).mean[0, 0, 0] for date in dates])
        for dates in (Y.index[115:190:5], Y.index[5:80:5])
    ]
    assert_allclose(sizes, [np.std(shocks[115:190]) * 5, np.std(shocks[5:80])], rtol=0.3)
    wild = model.impulse_response(0, date="1987Q1")
    lower, upper = wild.interval()
    assert upper[0, 0, 0] > 1.3 * lower[0, 0, 0]


@pytest.mark.slow
def test_a_student_t_shock_has_the_standard_deviation_of_the_residuals():
    Y = simulate(3000, 0, degrees=5)[0]
    model = quick(FlatVAR, lags=1, errors="student_t", volatility="constant", n_burn=300).fit(Y)
    assert_allclose(model.impulse_response(0).mean[0, 0, 0], np.sqrt(5 / 3), rtol=0.05)


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("covariance", ["cholesky", "order_invariant"])
def test_shares_sum_to_one_and_history_to_the_data(kind, covariance, macro):
    Y = macro.assign(trend=range(80))
    Y.iloc[:4, 1] = Y.iloc[-1, 0] = np.nan
    model = quick(kind, covariance=covariance, exog="trend").fit(Y)
    for options in [*IDENTIFICATIONS, {"generalized": True}]:
        shares = model.variance_decomposition(5, **options).mean
        assert_allclose(shares.sum(axis=2), 1)
        assert shares.min() >= 0
    for options in IDENTIFICATIONS:
        total = model.historical_decomposition(**options).mean.sum(axis=2)
        known = Y.iloc[2:, :3].notna()
        assert_allclose(total[known], Y.iloc[2:, :3].to_numpy()[known], atol=1e-8)
    assert_allclose(
        model.historical_decomposition().mean.sum(axis=2), model.impute().mean[2:], atol=1e-8
    )


@pytest.mark.parametrize("options", IDENTIFICATIONS, ids=["recursive", "ordered", "signs"])
def test_a_contribution_is_past_shocks_times_their_responses(macro, options, monkeypatch):
    monkeypatch.setattr(effects, "_HELD_NUMBERS", 500)
    model = quick(volatility="constant", n_draws=1).fit(macro)
    responses, history = (
        model.impulse_response(77, **options).mean,
        model.historical_decomposition(**options),
    )
    impact = model.impulse_response(0).mean[0]
    residuals = (macro - model.predict(macro))[2:].to_numpy()
    shocks = residuals @ np.linalg.solve(impact @ impact.T, responses[0])
    for row in (0, 5, 77):
        expected = (responses[: row + 1] * shocks[row::-1, None]).sum(axis=0)
        assert_allclose(history.mean[row, :, : shocks.shape[1]], expected, atol=1e-9)
    assert_allclose(history.median, history.mean, atol=1e-9)
    assert history.shocks[-1] == "(baseline)"
    assert history.periods.equals(macro.index[2:])


def test_every_accepted_rotation_meets_the_signs(macro):
    model = quick().fit(macro)
    result = model.impulse_response(3, signs=SIGNS)
    lower, upper = result.interval(1 - 1e-12)
    assert result.shocks.tolist() == ["demand", "cost"]
    assert min(*lower[:2, 0, 0], lower[0, 1, 1], -upper[0, 2, 0]) > 0
    assert_array_equal(model.impulse_response(3, signs=SIGNS).mean, result.mean)
    assert_allclose(model.impulse_response(0, signs=SIGNS, size="unit").mean[0, [0, 1], [0, 1]], 1)


def test_rotations_are_uniform_and_their_acceptance_is_reported(long_sample):
    model = long_sample[1]
    impact = model.impulse_response(0).mean[0]
    sd = np.linalg.norm(impact, axis=1)
    angle = np.arccos(impact[0] @ impact[1] / sd[0] / sd[1])
    result = model.impulse_response(0, signs=[("s", 0, "+"), ("s", 1, "-")])
    assert_allclose(result.acceptance_rate, angle / np.pi, atol=0.005)
    # The mean size of one coordinate of a uniform unit vector in four dimensions.
    alone = model.impulse_response(0, signs=[("s", 0, "+")])
    assert_allclose(alone.mean[0, 0, 0] / sd[0], 4 / (3 * np.pi), atol=0.025)
    assert "100.00% of rotations accepted" in repr(alone)


@pytest.mark.slow
def test_restrictions_that_nothing_meets_are_explained(long_sample):
    signs = [
        ("s", 0, "+", [0, 2, 4]),
        ("s", 0, "-", [1, 3]),
        ("s", 1, "+", [0, 2]),
        ("s", 1, "-", [1, 3]),
        ("t", 1, "+"),
    ]
    with pytest.raises(ValueError, match=r"None of 5,000 rotations .*\{'s': 0, 't': 5000\}"):
        long_sample[1].impulse_response(2, signs=signs, n_rotations=5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": ["cpi", "oil"]}, r"order must be taken from .*\['oil'\]"),
        ({"order": ["cpi", "unemp"]}, r"lacks \['realgdp'\]"),
        ({"order": ["cpi", "unemp", "cpi", "realgdp"]}, "repeats one"),
        ({"date": "2020Q1"}, "from 1990Q2 to 2009Q3, but date='2020Q1'"),
        ({"date": "2005"}, "one of the fitted periods"),
        ({"date": "soon"}, "one of the fitted periods"),
        ({"cumulative": "oil"}, r"cumulative must be taken from .*\['oil'\]"),
        ({"size": 2}, "size must be 'sd' or 'unit'"),
        ({"generalized": True, "signs": SIGNS}, "generalized and signs contradict each other"),
        ({"signs": [("s", "oil", "+")]}, r"series in signs must be taken from .*\['oil'\]"),
        ({"signs": [("s", "cpi", "up")]}, r"It has \('s', 'cpi', 'up'\)"),
        ({"signs": []}, "signs must be a list of"),
        ({"signs": [(name, "cpi", "+") for name in "abcd"]}, "only as many shocks"),
        (
            {"signs": [("s", "cpi", "+", range(3)), ("s", "cpi", "-", 2)]},
            "shock 's' must both raise and lower 'cpi' at step 2",
        ),
    ],
)
def test_mistakes_are_named(macro, options, message):
    with pytest.raises(ValueError, match=message):
        quick(n_burn=5, n_draws=5).fit(macro).impulse_response(2, **options)


def test_explosive_responses_raise_and_are_never_infinite():
    growth = 1.3 ** np.arange(40) + np.random.default_rng(0).standard_normal(40)
    with pytest.raises(FloatingPointError, match="explosive"):
        quick(FlatVAR, lags=1, volatility="constant").fit(growth).impulse_response(3000)


def test_the_tidy_table_has_each_cell_under_its_labels(macro):
    result = quick().fit(macro).variance_decomposition(3)
    row = result.to_frame(0.5).set_index(["horizon", "response", "shock"]).loc[2, "unemp", "cpi"]
    assert row.tolist() == [
        own[1, 2, 1] for own in (result.mean, result.median, *result.interval(0.5))
    ]


@pytest.mark.slow
def test_charts_of_forty_series_show_a_few_or_those_chosen_with_names_as_text():
    Y = pd.DataFrame(make_tensor_var(40, 2, random_state=0)[0]).add_prefix("$x_{").add_suffix("$")
    model, names = quick(rank=2, n_burn=5, n_draws=5).fit(Y), Y.columns
    responses = model.impulse_response(4)
    assert len(responses.plot().axes) == 25
    figure = responses.plot(names[[7, 3]], names[9])
    assert_allclose(figure.axes[1].lines[0].get_ydata(), responses.median[:, 3, 9])
    figure.canvas.draw()
    for result in (model.variance_decomposition(4), model.historical_decomposition()):
        figure = result.plot(names[30], names[[30, 2]])
        heights = [bar.get_height() for bar in figure.axes[0].containers[1]]
        assert_allclose(heights, result.mean[-len(heights) :, 30, 2], atol=1e-12)
        figure.canvas.draw()
    assert "Only the first" in model.variance_decomposition(2).plot().get_suptitle()
    pyplot.close("all")


def test_a_mean_that_a_few_explosive_draws_rule_gets_a_warning():
    model = with_known_parameters(simulate(50, 0)[0][:, :1], np.array([[0.9]]), np.eye(1), 300)
    with warnings.catch_warnings(action="error"):
        model.impulse_response(100)
    fit_of(model).draws.stored["lag_coef"][:3] = 1.1
    with pytest.warns(UserWarning, match=r"rule the mean for \[0\]"):
        model.impulse_response(100)
