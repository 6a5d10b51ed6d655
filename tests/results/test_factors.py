"""Loadings, factors and the charts of a fitted model."""

import io

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from sktensorvar import MinnesotaVAR, TensorVARRegressor
from sktensorvar.datasets import load_us_macro, make_tensor_var
from sktensorvar.preprocessing import make_lags
from tests.models import quick

Y = load_us_macro()[["realgdp", "cpi", "unemp"]][-80:].rename(columns={"cpi": r"US$ per $\oil"})


@pytest.fixture(scope="module")
def model():
    yield quick(TensorVARRegressor, rank=2, n_chains=2, n_burn=300).fit(Y)
    pyplot.close("all")


@pytest.mark.parametrize("standardize", [True, False])
def test_matched_loadings_give_each_draws_coefficients_and_factors_in_the_users_units(standardize):
    model = quick(TensorVARRegressor, rank=2, standardize=standardize).fit(Y)
    loadings, factors = model.loadings(), model.factors()
    response, predictor, temporal = map(loadings.draws, ["response", "predictor", "temporal"])
    coef = np.einsum("dir,djr,dpr->dipj", response, predictor, temporal)
    assert_allclose(coef.reshape(60, 3, 6), model.posterior_.draws("coef"), atol=1e-12)

    X, y = make_lags(Y, 2)
    paths = np.einsum(
        "tpj,djr,dpr->dtr", (X - X.mean()).values.reshape(-1, 2, 3), predictor, temporal
    )
    assert_allclose([paths.std(axis=1), np.linalg.norm(temporal, axis=1)], 1)
    assert_allclose(factors.mean, paths.mean(axis=0), atol=1e-12)
    assert_allclose(factors.interval(0.8), np.quantile(paths, [0.1, 0.9], axis=0), atol=1e-12)
    assert_allclose(loadings.interval(0.8)[1].predictor, np.quantile(predictor, 0.9, axis=0))
    assert_allclose(factors.correlations, factors.mean.apply(y.corrwith))
    shares = np.median((response**2 / y.var(ddof=0).values[:, None]).mean(axis=1), axis=0)
    assert_allclose(loadings.importance, shares)


def test_tables_are_labelled_ordered_and_signed(model):
    loadings, factors = model.loadings(), model.factors()
    assert loadings.response.index.equals(Y.columns)
    assert loadings.temporal.index.tolist() == [1, 2]
    assert factors.mean.index.equals(Y.index[2:])
    assert loadings.importance.is_monotonic_decreasing
    for table in (factors.correlations, loadings.temporal):
        assert (table.max() == table.abs().max()).all()


@pytest.mark.slow
def test_known_factors_are_found_across_chains():
    series, truth = make_tensor_var(10, rank=2, n_samples=600, random_state=1)
    # The two factors turn slowly into each other, so a short chain's mean is noisy.
    chains = {"n_chains": 3, "n_burn": 300, "n_draws": 600}
    model = quick(TensorVARRegressor, lags=3, rank=2, **chains).fit(series)
    lags = make_lags(series, 3)[0].reshape(-1, 3, 10)
    known = np.einsum("tpj,jr,pr->rt", lags, truth.predictor, truth.temporal)
    correlations = np.corrcoef(known, model.factors().mean.T)[:2, 2:]
    assert abs(correlations).max(axis=1).min() > 0.97
    assert np.mean(np.subtract(*model.factors().interval()[::-1])) < 0.7


def test_chains_of_another_rank_are_left_out_and_spare_columns_too():
    model = quick(n_burn=300, n_draws=5, n_chains=7).fit(Y)
    ranks = model.posterior_.draws("response").any(axis=1).sum(axis=1)
    assert len(set(ranks)) > 1
    assert model.loadings().draws("temporal").shape == (sum(ranks == model.rank_), 2, model.rank_)
    # Three series say too little to push spare columns below the default threshold.
    sparse = quick(prior="mdgdp", n_burn=500, gamma1=0.05).fit(Y)
    assert sparse.factors().mean.shape[1] == sparse.rank_ < 6


@pytest.mark.slow
def test_heat_maps_show_standardised_means(model):
    sd = Y[2:].std(ddof=0).to_numpy()
    coef = model.coef_.reshape(3, 2, 3) * sd / sd[:, None, None]
    for figure, expected in [
        (model.loadings().plot(), model.loadings().response / sd[:, None]),
        (model.posterior_.plot_coefficients([2, 1]), coef[:, 1]),
        (model.posterior_.plot_own_lags(), np.einsum("ipi->ip", coef)),
    ]:
        assert_allclose(figure.axes[0].images[0].get_array(), expected)
        svg = io.StringIO()
        figure.savefig(svg, format="svg")
        assert r"US$ per $\oil" in svg.getvalue()


@pytest.mark.parametrize("span", [("2008Q1", "2008Q4"), (2008, 2008), ("2008-02-15", "2008-11")])
def test_paths_are_drawn_over_their_shaded_periods(model, span):
    panel = model.factors().plot(shade=[span, ("1950Q1", "1951Q1")]).axes[1]
    assert_allclose(panel.lines[0].get_ydata(), model.factors().mean["factor 2"])
    (patch,) = panel.patches
    assert (patch.get_x(), patch.get_width()) == (Y.index[2:].get_loc("2008Q1") - 0.5, 4)


def test_volatility_and_rank_charts_show_the_fit():
    model = quick(n_burn=300, rank="signal").fit(Y)
    line = model.posterior_.plot_volatility("unemp").axes[0].lines[0]
    assert_allclose(line.get_ydata(), np.exp(model.posterior_.log_variance["unemp"] / 2))
    ranks = model.posterior_.plot_rank().axes[0].lines[0].get_ydata()
    assert (ranks[0], ranks[-1]) == (6, model.rank_)


def test_a_mistake_is_named(model):
    with pytest.raises(ValueError, match="pivot must be 'temporal' or"):
        model.loadings("B3")
    with pytest.raises(ValueError, match="shade must be a list of"):
        model.factors().plot(shade=("2008Q1", "2009Q2"))
    with pytest.raises(ValueError, match="lags must be from 1 to 2"):
        model.posterior_.plot_coefficients(3)
    with pytest.raises(ValueError, match="Only a tensor model"):
        quick(MinnesotaVAR).fit(Y).posterior_.plot_rank()
