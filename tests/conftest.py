import matplotlib
import pytest

from sktensorvar._threads import single_threaded_blas
from sktensorvar.datasets import load_us_macro

matplotlib.use("agg")


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    # The test workers already take every core.
    with single_threaded_blas():
        yield


@pytest.fixture
def macro():
    return load_us_macro()[["realgdp", "cpi", "unemp"]].iloc[-80:]
