"""The models that the commands know by name."""

import math
from typing import Any

from sktensorvar import (
    FlatVAR,
    ForecastPool,
    HorseshoeVAR,
    MinnesotaVAR,
    NormalGammaVAR,
    OwnLagTensorVAR,
    TensorVARRegressor,
)

_TENSOR_CHAINS = 4


def in_several_chains(settings: dict[str, Any]) -> dict[str, Any]:
    """The same number of draws, from chains that can find different modes."""
    each = math.ceil(settings["n_draws"] / _TENSOR_CHAINS)
    return {**settings, "n_chains": _TENSOR_CHAINS, "n_draws": each}


def recommended_pool(**settings: Any) -> ForecastPool:
    """The one in the guide, as benchmarks/best_pool.py chose it."""
    several = in_several_chains(settings)
    members = [
        MinnesotaVAR(**settings),
        OwnLagTensorVAR(own_lag_decay=1, **several),
        TensorVARRegressor(rank="signal", **{**several, "errors": "student_t"}),
    ]
    return ForecastPool(members, weights=[2, 1, 1])


MODELS: dict[str, Any] = {
    "own-lag": OwnLagTensorVAR,
    "tensor": TensorVARRegressor,
    "minnesota": MinnesotaVAR,
    "normal-gamma": NormalGammaVAR,
    "horseshoe": HorseshoeVAR,
    "flat": FlatVAR,
    "pool": recommended_pool,
}
