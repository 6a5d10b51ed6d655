"""A change of units changes results by that alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktensorvar import OwnLagTensorVAR, TensorVARRegressor
from tests.models import quick


@pytest.mark.parametrize("kind", [TensorVARRegressor, OwnLagTensorVAR])
@pytest.mark.parametrize("volatility", ["stochastic", "constant"])
@pytest.mark.parametrize(("factor", "shift"), [(1e6, 0), (1, 1e6), (1e-6, 0), (1e100, 1e101)])
def test_scaling_or_shifting_a_series_changes_results_only_by_that(
    macro, kind, volatility, factor, shift
):
    factors, shifts = np.array([1, factor, 1]), np.array([0, shift, 0])
    changed = macro * factors + shifts
    # The chains are short because rounding errors grow from sweep to sweep.
    old, new = (
        quick(kind, volatility=volatility, n_burn=4, n_draws=6).fit(Y[:70])
        for Y in (macro, changed)
    )

    def same(found, expected):
        assert_allclose(found, expected, rtol=1e-5, atol=1e-5)

    same(new.coef_ / factors[:, None] * np.tile(factors, 2), old.coef_)
    same((new.predict(changed) - shifts) / factors, old.predict(macro))
    same(new.posterior_.log_variance - 2 * np.log(factors), old.posterior_.log_variance)

    before, after = old.forecast(4, history=macro[70:76]), new.forecast(4, history=changed[70:76])
    same((after.mean - shifts) / factors, before.mean)
    same((after.quantile(0.1) - shifts) / factors, before.quantile(0.1))
    same((after.samples - shifts) / factors, before.samples)
    same(after.std / factors, before.std)
    same(after.log_density(changed[76:]) + np.log(factor), before.log_density(macro[76:]))
    same(
        after.log_density(changed[76:], joint=False) + np.log(factors),
        before.log_density(macro[76:], joint=False),
    )


def test_without_an_intercept_scaling_brings_none_in(macro):
    model = quick(fit_intercept=False).fit(macro + 5)
    assert not model.intercept_.any()
    assert not model.posterior_.draws("intercept").any()
