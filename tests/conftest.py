import matplotlib
import pytest

from sktensorvar._threads import single_threaded_blas
from sktensorvar.datasets import load_us_macro
from tests import seeds
from tests.confirming import (  # noqa: F401
    pytest_addoption,
    pytest_runtest_makereport,
    pytest_terminal_summary,
)

matplotlib.use("agg")


def pytest_configure(config):
    # Before the tests are imported, since some simulate their data then.
    seeds.shift_by(config.getoption("seed"))


def pytest_runtest_setup(item):
    if item.config.getoption("seed") and item.get_closest_marker("fixed_seeds"):
        pytest.skip("it compares with a file or another process, whose seeds stay as they are")


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    # The test workers already take every core.
    with single_threaded_blas():
        yield


@pytest.fixture
def macro():
    return load_us_macro()[["realgdp", "cpi", "unemp"]].iloc[-80:]
