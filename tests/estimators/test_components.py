"""Components that are passed in `components`, as AutoVAR's members and the manual's example are."""

import dataclasses
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sktensorvar import MinnesotaVAR, load
from sktensorvar._components.jumps import Jumps
from sktensorvar._components.volatility import StochasticVolatility
from sktensorvar._estimators.forecaster import fit_of
from sktensorvar._interfaces.component import Component
from sktensorvar._interfaces.record import Record
from tests.models import mixed_levels, quick, quick_auto

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def common_lag():
    """The class that docs/contributing.md defines."""
    pattern, names = runpy.run_path(str(DOCS / "figures.py"))["EXAMPLE"], {"__name__": __name__}
    exec(pattern.search((DOCS / "contributing.md").read_text("utf-8"))[1], names)
    return names["CommonLag"]


def driven_by_the_mean(effects, n_rows=400):
    table = np.random.default_rng(0).normal(size=(n_rows, len(effects)))
    for row in range(1, n_rows):
        table[row] += effects * table[row - 1].mean()
    return table


@pytest.mark.slow
def test_the_manuals_component_finds_its_effects_and_serves_every_result(common_lag, tmp_path):
    effects = np.linspace(0, 1.4, 8)
    table = driven_by_the_mean(effects)
    table[50:53, 2] = np.nan
    model = quick(rank=1, lags=1, n_burn=300, n_draws=300, standardize=False)
    model.set_params(components=[common_lag()]).fit(table)
    assert_allclose(model.coef_.sum(axis=1), effects, atol=0.4)
    assert np.corrcoef(model.posterior_.draws("common_lag").mean(axis=0), effects)[0, 1] > 0.8

    expected = model.intercept_ + model.coef_ @ table[-1]
    assert_allclose(model.forecast(1).mean[0], expected, atol=0.05)
    assert_allclose(model.predict(table)[-1], model.intercept_ + model.coef_ @ table[-2])
    assert_allclose(model.historical_decomposition(max_draws=20).mean.sum(axis=2)[-1], table[-1])
    assert "mean of all series" in model.summary()

    model.save(tmp_path / "model.stv")
    loaded = load(tmp_path / "model.stv")
    assert_array_equal(loaded.forecast(3).samples, model.forecast(3).samples)
    for each in model, loaded:
        each.set_params(warm_start=True, n_burn=5, n_draws=5).fit(table)
    assert_array_equal(loaded.coef_, model.coef_)


def test_a_component_replaces_the_one_that_the_parameters_ask_for(macro):
    model = quick(MinnesotaVAR, volatility="constant", components=[StochasticVolatility()])
    assert np.ptp(np.asarray(model.fit(macro).posterior_.log_variance), axis=0).all()


@pytest.mark.slow
def test_a_clone_of_a_member_of_auto_var_is_the_same_model():
    model = quick_auto(n_burn=20, n_draws=40).fit(mixed_levels()[1])
    for member in model.model_.estimators_.values():
        assert any(isinstance(each, Jumps) for each in member.components)
        sample = fit_of(member).sample
        again = clone(member).fit(sample.table)
        assert_array_equal(again.coef_, member.coef_)


def test_each_component_is_a_frozen_record_that_says_what_it_is():
    for kind in (each for each in Record.classes.values() if issubclass(each, Component)):
        is_frozen = dataclasses.is_dataclass(kind) and kind.__dataclass_params__.frozen
        assert is_frozen, kind
        assert not kind.__doc__.startswith(f"{kind.__name__}("), kind
