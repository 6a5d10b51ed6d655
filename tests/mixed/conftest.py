import pytest

from tests.models import mixed_levels, quick_auto


@pytest.fixture(scope="session")
def ragged():
    """To November, with output up to the third quarter."""
    return mixed_levels()[0][:-1]


@pytest.fixture(scope="session")
def auto(ragged):
    return quick_auto(lags=3, n_burn=300, n_draws=2400).fit(ragged)
