import numpy as np
import pytest

from sktensorvar._components.volatility import StochasticVolatility, variance_scales
from sktensorvar._interfaces.component import Components
from sktensorvar._kernels.streams import Stream
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._sampler.robust import rounding_variance

NOISE = np.random.default_rng(0).standard_normal(200)


@pytest.mark.parametrize("size", [0.15, 0.04], ids=["a quarter are zero", "most are zero"])
def test_shocks_that_were_rounded_to_zero_do_not_make_the_volatility_collapse(size):
    shocks = np.round(size * np.random.default_rng(0).standard_normal((4000, 1)), 1)
    state = ChainState(
        Components([StochasticVolatility()]), np.zeros_like(shocks), shocks, Stream(0)
    )
    (block,), floors, paths = state.build_blocks(), variance_scales(state, 0.01).floor, []
    for _ in range(1000):
        block.step()
        paths.append(block.path.copy())
    spread = 0.3 if size > 0.1 else 1.5
    assert np.mean(paths, axis=0) == pytest.approx(np.log(shocks.var() + floors[0]), abs=spread)


def test_the_rounding_is_found_in_levels_changes_and_logs_and_at_single_precision():
    levels = np.round(50 + 0.1 * NOISE.cumsum(), 1)
    for series in (levels, np.diff(levels), np.diff(levels.astype("f4").astype(float))):
        assert rounding_variance(series) == pytest.approx(0.1**2 / 12, rel=0.05)
    assert rounding_variance(np.diff(np.log(levels))) == pytest.approx(0.002**2 / 12, rel=0.1)
    assert rounding_variance(NOISE) == 0


def test_the_floor_has_no_cliff_as_a_series_stands_still_more_often():
    moves = 0.25 * np.sign(NOISE)
    found = [
        rounding_variance(np.where(np.arange(200) < count, 0, moves)) for count in range(110, 199)
    ]
    assert min(found) > 0.9 * 0.25**2 / 12
