"""The models that the commands offer by name, and their construction from the flags."""

import argparse
import math
from dataclasses import replace
from typing import Any

from sklearn.base import BaseEstimator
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
from sktensorvar._pipelines.stationarize import transformation_of
from sktensorvar._tables.sample import Sample
from sktensorvar._tables.spacing import slow_columns
from sktensorvar._tables.table import Table, column_keys
from sktensorvar.preprocessing import Stationarize

AUTO = "auto"
IN_LEVELS = "The codes were applied, and results are in levels. "
_TENSOR_CHAINS = 4


def recommended_pool(**settings: Any) -> ForecastPool:
    """Return the pool of a Minnesota VAR and two Tensor VARs that the guide recommends.

    Each Tensor VAR splits its draws among several chains, which can find different modes.
    """
    each = math.ceil(settings.get("n_draws", OwnLagTensorVAR().n_draws) / _TENSOR_CHAINS)
    several = {**settings, "n_chains": _TENSOR_CHAINS, "n_draws": each}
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

BENCHMARKS = {"random-walk": "random_walk", "ar": "ar"}
ASSUMPTION_FLAGS = "kinds", "bounds", "steady_state", "block_exogenous"

_TENSORS = ("own-lag", "tensor")
_SINGLE = (*_TENSORS, "minnesota", "normal-gamma", "horseshoe", "flat")
# The parameter that each flag sets, and the models that have it.
MODEL_FLAGS = {
    "errors": ("errors", (*_SINGLE, "pool")),
    "chains": ("n_chains", _SINGLE),
    "rank": ("rank", _TENSORS),
    "gamma1": ("gamma1", _TENSORS),
    "gamma2": ("gamma2", _TENSORS),
}


def chosen_model(arguments: argparse.Namespace) -> str:
    """Return the name of the model to fit, after checking that it accepts the flags given.

    Without --model it is AutoVAR, or the own-lag Tensor VAR if a flag is given that AutoVAR lacks.
    """
    name = str(arguments.model or ("own-lag" if _given(arguments) else AUTO))
    require_use_of_flags([name], arguments)
    return name


def require_use_of_flags(names: list[str], arguments: argparse.Namespace) -> None:
    for flag in "kinds", "bounds":
        if getattr(arguments, flag) and AUTO not in names:
            raise ValueError(
                f"The model {' or '.join(names)} has no --{flag}, which is for {AUTO}."
            )
    for flag in _given(arguments):
        if not set(names) & set(owners := MODEL_FLAGS[flag][1]):
            raise ValueError(
                f"The model {' or '.join(names)} has no --{flag}, which is for {', '.join(owners)}."
            )
        if flag.startswith("gamma") and arguments.rank not in (None, "threshold"):
            raise ValueError(f"--{flag} is the threshold rule's, which --rank would replace.")


def _given(arguments: argparse.Namespace) -> list[str]:
    return [flag for flag in MODEL_FLAGS if getattr(arguments, flag) is not None]


def means_of_slow_series(table: Table) -> dict[Any, str] | None:
    return {column_keys(table)[k]: "mean" for k in slow_columns(table)} or None


def build(name: str, codes: Any, arguments: argparse.Namespace, table: Table) -> BaseEstimator:
    """Return the unfitted model called `name`, set up from the command-line flags.

    Any model but AutoVAR is put in a pipeline that first applies the transformation `codes`, if
    there are any. AutoVAR transforms the data itself.
    """
    flags = {"lags": arguments.lags, "n_draws": arguments.draws, "n_burn": arguments.burn}
    flags |= {"exog": arguments.exog, "n_jobs": arguments.jobs, "random_state": arguments.seed or 0}
    flags |= {"steady_state": arguments.steady_state, "block_exogenous": arguments.block_exogenous}
    for flag, (parameter, owners) in MODEL_FLAGS.items():
        flags[parameter] = getattr(arguments, flag) if name in owners else None
    settings = {key: value for key, value in flags.items() if value is not None}
    if name == AUTO:
        settings |= {name: getattr(arguments, name) for name in ("kinds", "codes", "bounds")}
        return AutoVAR(**settings)
    model = MODELS[name](aggregates=means_of_slow_series(table), **settings)
    return model if codes is None else make_pipeline(Stationarize(codes), model)


def check_data(table: Table, codes: Any, arguments: argparse.Namespace) -> None:
    """Raise ValueError if the data cannot be transformed by `codes`, fitted or forecast.

    The fit and the forecast make the same checks, but later, and their messages would say "X" in
    place of the file's name.
    """
    if codes is not None:
        transformation = transformation_of(Stationarize(codes).fit(table))
        transformation.require_recent_levels(table.values)
        table = replace(table, values=transformation.stationary(), slow=transformation.slow)
    Sample.from_series(table, arguments.lags, arguments.exog, means_of_slow_series(table))
