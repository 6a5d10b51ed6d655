"""Posteriors that other implementations found for the same data and priors."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import correlate

from sktensorvar import OwnLagTensorVAR
from sktensorvar._components.volatility import StochasticVolatility
from sktensorvar._interfaces.component import Components
from sktensorvar._kernels.streams import Stream
from sktensorvar._sampler.chain_state import ChainState

REFERENCE = Path(__file__).parents[1] / "reference"


def effective_share(draws):
    """The effective sample size per draw, by Geyer's initial positive sequence."""
    centred = draws - draws.mean()
    covariances = correlate(centred, centred)[len(draws) - 1 :]
    pairs = covariances.reshape(-1, 2).sum(axis=1) / covariances[0]
    return 1 / (2 * pairs[: np.argmax(pairs < 0)].sum() - 1)


@pytest.mark.slow
def test_the_volatility_block_matches_stochvol_and_mixes_as_well():
    reference = pd.read_csv(REFERENCE / "sv_path.csv")
    # One chain's effective sample size is uncertain by a tenth, so eight are run side by side.
    y = reference[["y"] * 8].to_numpy()
    components = Components([StochasticVolatility(floor=None)])
    (block,) = ChainState(components, np.zeros_like(y), y, Stream(0)).build_blocks()
    n_draws, draws, path_moments = 30_000, [], np.zeros((2, len(y)))
    for sweep in range(-1000, n_draws):
        block.step()
        if sweep >= 0:
            draws.append(np.array([block.mu, block.phi, block.sigma]))
            path_moments += block.path[1:].mean(axis=1), (block.path[1:] ** 2).mean(axis=1)

    expected = pd.read_csv(REFERENCE / "sv_parameters.csv")
    for row, values in zip(expected.itertuples(), np.transpose(draws, (1, 2, 0)), strict=True):
        assert values.mean() == pytest.approx(row.mean, abs=0.1 * row.sd)
        assert values.std() == pytest.approx(row.sd, rel=0.05)
        assert 10_000 * np.mean(list(map(effective_share, values))) >= 0.8 * row.ess_per_10000
    mean, square = path_moments / n_draws
    assert (abs(mean - reference["log_variance_mean"]) < 0.1 * reference["log_variance_sd"]).all()
    assert_allclose(np.sqrt(square - mean**2), reference["log_variance_sd"], rtol=0.05)


@pytest.mark.slow
def test_the_own_lag_model_matches_an_independent_sampler():
    reference = json.loads((REFERENCE / "own_lag_var_posterior.json").read_text())
    Y = pd.read_csv(REFERENCE / "own_lag_var.csv").to_numpy()
    model = OwnLagTensorVAR(
        lags=2, rank=2, fit_intercept=False, standardize=False, n_draws=20_000, random_state=0
    ).fit(Y[:250])
    sd = np.array(reference["coef_sd"])
    assert (abs(model.coef_ - reference["coef_mean"]) < 0.25 * sd).all()
    assert_allclose(model.posterior_.draws("coef").std(axis=0), sd, rtol=0.2)

    forecast = model.forecast(4)
    assert_allclose(forecast.mean, reference["forecast_mean"], atol=0.02)
    assert_allclose(forecast.log_density(Y[250:]), reference["joint_log_density"], atol=0.05)
