import numpy as np
import pytest

from sktensorvar._kernels.streams import Stream
from sktensorvar._sampler.block import ChainState
from sktensorvar._sampler.volatility import StochasticVolatility


def test_shocks_that_were_rounded_to_zero_do_not_make_the_volatility_collapse():
    shocks = np.round(0.15 * np.random.default_rng(0).standard_normal((200, 1)), 1)
    block, paths = StochasticVolatility(ChainState(np.zeros_like(shocks), shocks, Stream(0))), []
    for _ in range(1000):
        block.step()
        paths.append(block.path.copy())
    assert np.mean(paths, axis=0) == pytest.approx(np.log(shocks.var()), abs=0.3)
