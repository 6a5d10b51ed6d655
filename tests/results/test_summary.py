import numpy as np
import pytest

from sktensorvar import FlatVAR
from sktensorvar._posterior.stability import log_growth
from tests.models import ESTIMATORS, draws_of, quick

NOISE = np.random.default_rng(0).standard_normal((150, 3))


def flat(**parameters):
    return quick(FlatVAR, **{"volatility": "constant", "n_draws": 600, **parameters})


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_a_summary_describes_the_fit_and_not_later_parameters(kind, macro):
    model = quick(kind, n_chains=2).fit(macro).set_params(lags=9, volatility="constant")
    text = repr(model.summary())
    assert text.startswith(f"{kind.__name__} with stochastic volatility")
    assert "3 series, 2 lags, 78 rows from 1990Q2 to 2009Q3\n2 chains of 60 draws" in text
    assert ("Rank" in text) == hasattr(model, "rank_")


def test_a_sound_fit_has_no_warnings():
    summary = flat(n_chains=2).fit(NOISE).summary()
    assert summary.warnings == []
    assert summary.endswith("No warnings.")


def test_chains_that_disagree_or_are_short_are_reported():
    model = flat(n_chains=2).fit(NOISE)
    model.posterior_._draws.stored["lag_coef"][:600] += 0.1
    assert "have not converged" in model.summary().warnings[0]
    assert "Multiply thin or n_draws by" in flat(n_draws=40).fit(NOISE).summary().warnings[0]
    assert "too few draws" in flat(n_draws=3).fit(NOISE).summary().warnings[0]


def test_explosive_draws_are_reported():
    growing = NOISE + 1.03 ** np.arange(150)[:, None]
    assert "100% of the draws are explosive" in flat().fit(growing).summary().warnings[-1]


@pytest.mark.parametrize("size", [0, 0.05, 0.2, 0.25, 1, 1e5])
def test_growth_is_the_largest_root_of_the_companion_matrix(size):
    for coef in size * np.random.default_rng(0).standard_normal((10, 6, 18)):
        root = np.abs(np.linalg.eigvals(np.vstack([coef, np.eye(12, 18)]))).max()
        expected = np.inf if root > 1e4 else root
        assert np.exp(log_growth(draws_of({"lag_coef": coef[None]}, 6, 3))[0]) == pytest.approx(
            expected, rel=0.005
        )


@pytest.mark.parametrize(
    ("parameters", "phrase"),
    [({"gamma1": 1e3}, "fallen to 1"), ({"gamma1": 1e-300}, "ceiling of 6"), ({"rank": 1}, None)],
)
def test_a_rank_that_a_rule_left_at_either_end_is_reported(macro, parameters, phrase):
    about_rank = [w for w in quick(**parameters).fit(macro).summary().warnings if "rank" in w]
    assert [phrase in warning for warning in about_rank] == ([True] if phrase else [])
