"""The models that the commands know by name."""

import argparse
import math
from dataclasses import replace
from typing import Any

from sklearn.pipeline import make_pipeline

from sktensorvar import (
    AutoVAR,
    FlatVAR,
    ForecastPool,
    HorseshoeVAR,
    MinnesotaVAR,
    NormalGammaVAR,
    OwnLagTensorVAR,
    TensorVARRegressor,
)
from sktensorvar._data.code_choice import column_keys
from sktensorvar._data.sample import Sample
from sktensorvar._data.spacing import slow_columns
from sktensorvar._data.table import Table
from sktensorvar._pipelines.stationarize import summation_of
from sktensorvar.preprocessing import Stationarize

AUTO = "auto"
IN_LEVELS = "The codes were applied, and results are in levels. "
_TENSOR_CHAINS = 4


def in_several_chains(settings: dict[str, Any]) -> dict[str, Any]:
    """The same number of draws, from chains that can find different modes."""
    each = math.ceil(settings.get("n_draws", OwnLagTensorVAR().n_draws) / _TENSOR_CHAINS)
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
    AUTO: AutoVAR,
    "own-lag": OwnLagTensorVAR,
    "tensor": TensorVARRegressor,
    "minnesota": MinnesotaVAR,
    "normal-gamma": NormalGammaVAR,
    "horseshoe": HorseshoeVAR,
    "flat": FlatVAR,
    "pool": recommended_pool,
}


def chosen_model(arguments: argparse.Namespace) -> str:
    """A call with a flag that AutoVAR lacks means the paper's model, unless it names another."""
    if arguments.model == AUTO and arguments.errors:
        raise ValueError("--model auto handles outliers itself, and has no --errors.")
    return str(arguments.model or ("own-lag" if arguments.errors else AUTO))


def means_of_slow_series(table: Table) -> dict[Any, str] | None:
    return {column_keys(table)[k]: "mean" for k in slow_columns(table)} or None


def build(name: str, codes: Any, arguments: argparse.Namespace, table: Table) -> Any:
    """`codes` include the file's own, which AutoVAR does without."""
    flags = {"lags": arguments.lags, "n_draws": arguments.draws, "n_burn": arguments.burn}
    settings = {key: value for key, value in flags.items() if value is not None}
    settings["random_state"] = arguments.seed or 0
    if name == AUTO:
        return AutoVAR(codes=arguments.codes, **settings)
    model = MODELS[name](
        errors=arguments.errors or "normal", aggregates=means_of_slow_series(table), **settings
    )
    return model if codes is None else make_pipeline(Stationarize(codes), model)


def check_data(table: Table, codes: Any, lags: int | None) -> None:
    """The fit and the forecast make the same checks, but later, and would call the file X."""
    if codes is not None:
        summation = summation_of(Stationarize(codes).fit(table))
        summation.require_recent_levels(table.values)
        table = replace(table, values=summation.stationary(), slow=summation.slow)
    Sample.from_series(table, lags, aggregates=means_of_slow_series(table))
