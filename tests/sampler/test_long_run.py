"""Joint-distribution tests of memories, steady states, exogenous blocks and censored values."""

from dataclasses import replace

import numpy as np
import pytest

from sktensorvar import FlatVAR, HorseshoeVAR, MinnesotaVAR, NormalGammaVAR, OwnLagTensorVAR
from sktensorvar._components.isolated_series import ExogenousBlock
from sktensorvar._components.limits import CensoredValues
from sktensorvar._components.memories import Memories
from sktensorvar._components.steady_states import SteadyStates
from tests.sampler import geweke
from tests.sampler.test_joint_distribution import distorting

pytestmark = [pytest.mark.slow, pytest.mark.study]

PLAIN = ()
STEADY = (SteadyStates(0, [0, 0.5, np.inf]),)
BLOCK = (ExogenousBlock([False, True, False]),)
CENSORED = (CensoredValues((), [1, 0, 0.5]),)
OF_LEVELS = Memories(
    (1, 4),
    own_means=np.outer([1, 0, 2], [0, -0.1]),
    series_weights=(1, 0.5, 1),
    half_life_weights=(1, 0.5),
    least_cross_scale=0.4,
)
CASES = {
    "low rank": (OwnLagTensorVAR(memory=(1, 4)), PLAIN),
    "free": (FlatVAR(memory=(2,), volatility="constant"), PLAIN),
    "AutoVAR's tensor": (OwnLagTensorVAR(), (*STEADY, replace(OF_LEVELS, rank=2))),
    "AutoVAR's Minnesota": (MinnesotaVAR(), (*STEADY, OF_LEVELS)),
    "steady with regressors": (FlatVAR(exog=["a", "b"], own_lag_mean=0.5), STEADY),
    "block in a tensor": (OwnLagTensorVAR(memory=(1, 4)), BLOCK),
    "block in a Minnesota": (MinnesotaVAR(memory=(2,), covariance="order_invariant"), BLOCK),
    "block in a normal-gamma": (NormalGammaVAR(), BLOCK),
    "block in a horseshoe": (HorseshoeVAR(volatility="constant"), BLOCK),
    "censored": (FlatVAR(), CENSORED),
    "censored with a full H": (FlatVAR(covariance="order_invariant"), CENSORED),
}


@pytest.mark.parametrize("case", CASES)
def test_the_sweep_keeps_the_prior(case):
    model, assumed = CASES[case]
    assert geweke.departures(model, 15_000, assumed=assumed) == {}


@pytest.mark.parametrize(
    ("case", "block"),
    [
        ("free", "MemoryBlock"),
        ("steady with regressors", "SteadyStateBlock"),
        ("censored", "ShadowBlock"),
    ],
)
def test_a_broken_block_is_caught(case, block):
    model, assumed = CASES[case]
    assert geweke.is_caught(model, 10_000, distorting(block, "weights", 0.2), assumed=assumed)
