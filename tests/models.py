"""Small fits, and forecasts worked out by hand from a model's public draws."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pandas as pd

from sktensorvar import (
    AutoVAR,
    FlatVAR,
    HorseshoeVAR,
    MinnesotaVAR,
    NormalGammaVAR,
    OwnLagTensorVAR,
    TensorVARRegressor,
)
from sktensorvar._components.covariance import TriangularCovariance
from sktensorvar._components.memories import Memories
from sktensorvar._components.missing_values import MissingValues
from sktensorvar._components.own_lags import OwnLags
from sktensorvar._components.tensor import Tensor
from sktensorvar._components.volatility import StochasticVolatility
from sktensorvar._constraints import Constraints
from sktensorvar._estimators.forecaster import adopt, fit_of
from sktensorvar._forecasting.recent_rows import RecentRows
from sktensorvar._forecasting.simulation import Simulation
from sktensorvar._interfaces.component import Components
from sktensorvar._interfaces.roles import Covariance, DenseLags, Volatility
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.process import VARProcess
from sktensorvar._posterior.draws import Draws
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._sampler.workers import Workers
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.scaling import Scaling

STANDARD = [MinnesotaVAR, NormalGammaVAR, HorseshoeVAR, FlatVAR]
ESTIMATORS = [TensorVARRegressor, OwnLagTensorVAR, *STANDARD]


def quick(kind=OwnLagTensorVAR, **parameters):
    return kind(**{"lags": 2, "n_burn": 60, "n_draws": 60, "random_state": 0, **parameters})


def iterate_draws(model, last_rows, shocks):
    """Paths (draws, steps, N) after `last_rows`, for residuals `shocks` of that shape."""
    coef, intercept = model.posterior_.draws("coef"), model.posterior_.draws("intercept")
    n_series = coef.shape[1]
    rows = list(np.asarray(last_rows))
    for step in range(shocks.shape[-2]):
        row = intercept + shocks[..., step, :]
        for lag, matrix in enumerate(np.split(coef, coef.shape[2] // n_series, axis=2), 1):
            row = row + (matrix @ rows[-lag][..., None])[..., 0]
        rows.append(row)
    return np.stack(rows[len(last_rows) :], axis=-2)


def mean_paths(model, last_rows, steps):
    return iterate_draws(model, last_rows, np.zeros((steps, len(model.coef_))))


def simulate(n_rows, random_state, degrees=None):
    """Four correlated series from a VAR(1), in units that differ, and its coefficients."""
    rng, units = np.random.default_rng(random_state), np.array([1.0, 10.0, 0.1, 2.0])
    coef = 0.5 * np.eye(4) + 0.3 * np.eye(4, k=1) - 0.2 * np.eye(4, k=-1)
    size = n_rows + 50, 4
    shocks = rng.standard_normal(size) if degrees is None else rng.standard_t(degrees, size)
    rows = shocks @ np.tril(np.full((4, 4), 0.6) + 0.4 * np.eye(4)).T
    for row in range(1, len(rows)):
        rows[row] += coef @ rows[row - 1]
    return (rows[50:] + 1) * units, coef * units[:, None] / units


def quick_auto(**parameters):
    return AutoVAR(**{"n_burn": 100, "n_draws": 200, "n_jobs": 1, "random_state": 0, **parameters})


def seasonal_levels(n_rows, amplitude=0.1, seed=0):
    """Monthly sales, whose pattern grows to `amplitude`, a rate, and the sales without noise."""
    rng, months = np.random.default_rng(seed), np.arange(n_rows)
    pattern = np.array([-2, -1, 0, 0.5, 0, 1, -1, -1, 0, 0.5, 1, 2])[months % 12] / 2
    expected = 100 * np.exp(0.004 * months + amplitude * (0.5 + 0.5 * months / n_rows) * pattern)
    sales = expected * np.exp(0.003 * rng.standard_normal(n_rows).cumsum())
    rate = (0.1 * rng.standard_normal(n_rows)).cumsum().round(2)
    index = pd.period_range("2000-01", periods=n_rows, freq="M")
    return pd.DataFrame({"sales": sales, "rate": rate}, index), expected


def with_known_parameters(table, coef, impact, n_draws=4, **parameters):
    """A model of `table` without an intercept, all of whose draws are these."""
    plain = {"volatility": "constant", "fit_intercept": False, "standardize": False}
    lags = coef.shape[1] // len(coef)
    model = quick(
        FlatVAR, lags=lags, covariance="order_invariant", n_draws=n_draws, **plain, **parameters
    )
    fit = fit_of(model.set_params(n_burn=0).fit(table))
    known = {"lag_coef": coef, "contemporaneous": np.linalg.inv(impact), "last_log_variance": 0}
    for name, value in known.items():
        fit.draws.stored[name][:] = value
    fit.means[0]["log_variance"][:] = 0
    adopt(model, dataclasses.replace(fit, bounded=False))
    return model


def draws_of(stored, n_series, n_lags, half_lives=()):
    """Draws whose components are those that store these arrays."""
    by_name = {
        "lag_coef": DenseLags(),
        "response": Tensor(),
        "own_lag": OwnLags(),
        "memory_own": Memories(half_lives, 2 * ("memory_response" in stored)),
    }
    found = [component for name, component in by_name.items() if name in stored]
    found.append(TriangularCovariance() if "below_diagonal" in stored else Covariance())
    found.append(StochasticVolatility() if "sv_mu" in stored else Volatility())
    return Draws(stored, n_series, n_lags, Components(found))


def components_of(model, n_series, exog=None):
    """Those that a model's parameters ask for, on data that are in working units already."""
    exog = np.empty(0) if exog is None else exog
    return model._components(
        SimpleNamespace(labels=Labels(n_series, None), exog=exog, has_true_lags=True)
    )


def chain_of(model, X, y, exog=None, warm=False):
    """The state of a new chain, and its blocks."""
    components = components_of(model, y.shape[1], exog).updated([MissingValues()])
    state = ChainState(components, X, y, Stream(0), {} if warm else None, exog, n_burn=model.n_burn)
    return state, state.build_blocks()


def future_of(draws, start, steps, constraints=(), seed=0):
    """The mixture of known draws after the rows `start`."""

    def seeds(*key):
        return np.random.SeedSequence(np.random.default_rng(seed).integers(2**32), spawn_key=key)

    process, exog = (
        dataclasses.replace(VARProcess.of(draws), recent=start[None]),
        np.empty((steps, 0)),
    )
    simulation = Simulation(
        process, RecentRows.of(process.recent), exog, Constraints(constraints), seeds
    )
    return simulation.run(Workers(), Scaling.identity(draws.n_series))[0]


def var_rows(coef, shocks):
    rows, n_lags = (
        np.pad(shocks, [(coef.shape[1] // len(coef), 0), (0, 0)]),
        coef.shape[1] // len(coef),
    )
    for row in range(n_lags, len(rows)):
        rows[row] += coef @ rows[row - n_lags : row][::-1].ravel()
    return rows[n_lags:]


def published(hidden, how="mean", span=3):
    """A column with each period's value in its last row."""
    values = getattr(hidden.rolling(span), how)() if how != "last" else hidden
    return values.where(np.arange(len(hidden)) % span == span - 1)


def mixed_levels(n_rows=180, seed=0):
    """Monthly jobs and a rate with quarterly output, and the months behind that."""
    rng = np.random.default_rng(seed)
    impact = np.array([[1, 0, 0], [0.3, 1, 0], [0.9, 0, 0.5]])
    changes = var_rows(0.4 * np.eye(3), rng.standard_normal((n_rows, 3)) @ impact.T)
    sums = pd.DataFrame(
        changes.cumsum(axis=0), pd.period_range("2000-01", periods=n_rows, freq="M")
    )
    growing = 100 * np.exp(0.005 * sums[[0, 2]].add(np.arange(n_rows), axis=0))
    table = pd.DataFrame({"jobs": growing[0], "rate": 0.1 * sums[1], "gdp": published(growing[2])})
    return table, growing[2]
