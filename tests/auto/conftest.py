import numpy as np
import pytest

from sktensorvar.datasets import load_us_macro


@pytest.fixture
def levels():
    return load_us_macro(levels=True)[["realgdp", "cpi", "unemp", "tbilrate"]][-130:-8]


@pytest.fixture
def rng():
    return np.random.default_rng(0)
