import warnings

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import signal, stats

from sktensorvar import diagnostics
from tests.models import ESTIMATORS, quick

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it announces its next version
    import arviz


def autoregressions(phi, length, count):
    noise = np.random.default_rng(0).standard_normal((length + 500, count))
    return signal.lfilter([1], [1, -phi], noise, axis=0)[500:]


@pytest.mark.parametrize("phi", [-0.3, 0, 0.9])
@pytest.mark.parametrize(("n_chains", "gap"), [(1, 0), (3, 0), (3, 1)])
def test_ess_and_rhat_are_those_of_arviz(phi, n_chains, gap):
    draws = autoregressions(phi, n_chains * 1001, 5)
    draws[:1001] += gap
    chains = draws.T.reshape(5, n_chains, -1)
    expected = [arviz.ess(own, method="mean") for own in chains]
    assert_allclose(diagnostics.effective_sample_size(draws, n_chains), expected, rtol=0.01)
    if n_chains > 1:
        expected = [arviz.rhat(own) for own in chains]
        # In ArviZ, rounding decides which of the two middle draws is nearer the median.
        assert_allclose(diagnostics.split_rhat(draws, n_chains), expected, rtol=1e-4)


def test_rhat_sees_chains_that_differ_only_in_spread():
    draws = np.random.default_rng(0).standard_normal(40_000) * np.repeat([1, 10], 20_000)
    assert diagnostics.split_rhat(draws, 2) == pytest.approx(arviz.rhat(draws.reshape(2, -1)), 1e-4)
    assert diagnostics.split_rhat(draws, 2) > 1.2


@pytest.mark.slow
def test_an_autoregressions_known_inefficiency_is_found_in_two_ways():
    draws, known = autoregressions(0.8, 20_000, 800), 1.8 / 0.2
    assert diagnostics.inefficiency_factor(draws, 2).mean() == pytest.approx(known, rel=0.04)
    # The statistic's square is (n − 1 + inefficiency)/n, and lugsail errs upwards by design.
    implied = 10_000 * (diagnostics.stable_gelman_rubin(draws, 2) ** 2 - 1) + 1
    assert known < implied.mean() < 1.1 * known


def test_the_stable_statistic_by_hand_and_its_threshold():
    # Batches of three have means 1, 4 and 7. Batches of one have the variance of the draws, 7.5.
    expected = np.sqrt(8 / 9 + (2 * 3 * 9 - 7.5) / 9 / 7.5)
    assert diagnostics.stable_gelman_rubin(np.arange(9)) == pytest.approx(expected)
    threshold = diagnostics.stable_gelman_rubin_threshold(5, epsilon=0.1)
    assert threshold == pytest.approx(np.sqrt(1 + 5 / 1537), abs=1e-6)


@pytest.mark.slow
def test_gewekes_scores_are_standard_normal_until_the_start_is_off():
    draws = autoregressions(0.5, 10_000, 1200)
    assert stats.kstest(diagnostics.geweke(draws, 2), "norm").pvalue > 1e-6
    draws[:1000] += 0.6
    assert diagnostics.geweke(draws).min() > 3


@pytest.mark.parametrize(
    "name", ["effective_sample_size", "split_rhat", "stable_gelman_rubin", "geweke"]
)
def test_shapes_units_constants_and_mistakes(name):
    statistic, draws = getattr(diagnostics, name), autoregressions(0.5, 200, 6).reshape(200, 2, 3)
    draws[:, 0, 0] = 0.1
    found = statistic(draws)
    assert np.isnan(found).tolist() == [[True, False, False], [False] * 3]
    assert statistic(1e200 * draws[:, 1, 2]) == pytest.approx(found[1, 2])
    with pytest.raises(ValueError, match="3 chain"):
        statistic(draws, n_chains=3)
    with pytest.raises(ValueError, match="NaN or infinite"):
        statistic(draws * np.nan)


def test_charts_have_a_panel_for_each_quantity_and_a_line_for_each_chain():
    draws = autoregressions(0.8, 4000, 3)
    panel = diagnostics.plot_trace(draws, 2, names="abc").axes[2]
    assert panel.get_title("left") == "c"
    assert_allclose(panel.lines[1].get_ydata(), draws[2000:, 2])
    long = autoregressions(0.8, 40_000, 1)[:, 0]
    line = diagnostics.plot_autocorrelation(long, max_lag=3).axes[0].lines[0]
    assert_allclose(line.get_ydata(), 0.8 ** np.arange(4), atol=0.04)
    with pytest.raises(ValueError, match="at most 60"):
        diagnostics.plot_trace(draws.reshape(100, -1))
    pyplot.close("all")


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_arviz_reads_the_export(kind, macro):
    model = quick(kind, n_chains=2).fit(macro)
    tree = model.posterior_.to_datatree()
    assert set(tree.posterior.data_vars) == set(model.posterior_.names)
    assert_allclose(tree.observed_data["y"], macro[2:])
    draws = model.posterior_.draws("coef")[:, 0, 4]
    assert_allclose(
        tree.posterior["coef"].sel(series="realgdp", regressor="cpi_lag2"), draws.reshape(2, -1)
    )
    # ArviZ takes a tree as it is from version 1.
    data = getattr(arviz, "from_datatree", lambda tree: tree)(tree)
    row = arviz.summary(data, var_names=["coef"], round_to="none").loc["coef[realgdp, cpi_lag2]"]
    assert float(row["mean"]) == pytest.approx(draws.mean())


def test_exported_margins_are_matched_and_give_the_coefficients(macro):
    model = quick(ESTIMATORS[0], rank=1, n_chains=16, n_burn=200).fit(macro)
    posterior = model.posterior_.to_datatree().posterior
    coef = (
        posterior["response"]
        * posterior["predictor"].isel(series=2)
        * posterior["temporal"][:, :, 0]
    ).sum("column")
    assert_allclose(coef, posterior["coef"][..., 2])
    raw = model.posterior_.draws("response").reshape(16, -1, 3)
    assert len(set(np.sign(raw[..., 2].mean(axis=1)))) == 2
    assert len(set(np.sign(posterior["response"][:, :, 2, 0].mean("draw").values))) == 1
