"""Joint-distribution tests of memories, steady states, exogenous blocks and censored values."""

from dataclasses import replace

import numpy as np
import pytest

from sktensorvar import FlatVAR, HorseshoeVAR, MinnesotaVAR, NormalGammaVAR, OwnLagTensorVAR
from sktensorvar._sampler.assumptions import Assumptions, MemoryPrior
from tests.sampler import geweke
from tests.sampler.test_joint_distribution import distorting

pytestmark = pytest.mark.slow

PLAIN = Assumptions.none(3)
STEADY = replace(PLAIN, steady_std=np.array([0, 0.5, np.inf]))
BLOCK = replace(PLAIN, exogenous=np.array([False, True, False]))
CENSORED = replace(PLAIN, sides=np.zeros((6, 3)), carry=np.array([1, 0, 0.5]))
OF_LEVELS = MemoryPrior(
    np.outer([1, 0, 2], [0, -0.1]), np.array([1, 0.5, 1]), np.array([1, 0.5]), 0.4
)
CASES = {
    "low rank": (OwnLagTensorVAR(memory=(1, 4)), PLAIN),
    "free": (FlatVAR(memory=(2,), volatility="constant"), PLAIN),
    "AutoVAR's tensor": (OwnLagTensorVAR(memory=(1, 4)), replace(STEADY, memory=OF_LEVELS)),
    "AutoVAR's Minnesota": (MinnesotaVAR(memory=(1, 4)), replace(STEADY, memory=OF_LEVELS)),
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
    [("free", "Memories"), ("steady with regressors", "SteadyStates"), ("censored", "Shadows")],
)
def test_a_broken_block_is_caught(case, block):
    model, assumed = CASES[case]
    assert geweke.is_caught(model, 10_000, distorting(block, "weights", 0.2), assumed=assumed)
