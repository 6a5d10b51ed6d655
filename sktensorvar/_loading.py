"""The `load` function, which rebuilds a fitted model from a saved file."""

import os
from pathlib import Path
from typing import Any, cast

from sklearn.pipeline import Pipeline, make_pipeline

from sktensorvar._auto.estimator import AutoVAR
from sktensorvar._auto.fitted_auto import restore_auto
from sktensorvar._estimators.base import BaseVAR
from sktensorvar._estimators.forecaster import Forecaster, adopt
from sktensorvar._estimators.pool import FittedPool, ForecastPool
from sktensorvar._estimators.saving import require_sizes, restore_fit, restore_levels
from sktensorvar._estimators.standard_vars import (
    FlatVAR,
    HorseshoeVAR,
    MinnesotaVAR,
    NormalGammaVAR,
)
from sktensorvar._estimators.tensor_vars import OwnLagTensorVAR, TensorVARRegressor
from sktensorvar._model.fitted import FittedModel
from sktensorvar._pipelines.stationarize import Stationarize
from sktensorvar._storage.archive import DAMAGE, damaged, read_model_file
from sktensorvar._storage.values import NewerFileError, decode, require_known
from sktensorvar._typing import Array

_CLASSES: dict[str, type[Forecaster]] = {
    kind.__name__: kind
    for kind in (
        TensorVARRegressor,
        OwnLagTensorVAR,
        MinnesotaVAR,
        NormalGammaVAR,
        HorseshoeVAR,
        FlatVAR,
        ForecastPool,
        AutoVAR,
    )
}


def load(path: str | os.PathLike[str]) -> Forecaster | Pipeline:
    """Return the model that `save` wrote. It forecasts as before, and can be warm-started.

    The file holds only arrays and JSON, and no code from it is run. If the command line took logs
    or differences of the data before fitting the saved model, the result is a Pipeline of
    `Stationarize`, which repeats those steps, and the model.

    Raises
    ------
    ValueError
        If the file is not a saved model, is damaged, or is from a newer release.
    """
    saved = read_model_file(Path(path))
    try:
        model = _restore(saved)
        if "stationarize" not in saved:
            return model
        levels, codes = restore_levels(saved["stationarize"])
        return make_pipeline(Stationarize(codes).fit(levels), model)
    except NewerFileError as error:
        raise ValueError(f"{path} uses {error}. Upgrade sktensorvar to open it.") from error
    except DAMAGE as error:
        raise damaged(Path(path), error) from error


def _restore(saved: dict[str, Any]) -> Forecaster:
    name, parameters = saved["class"], decode(saved["parameters"])
    require_known(name, parameters, _CLASSES)
    if "estimators" in saved:
        parameters["estimators"] = [(key, _restore(member)) for key, member in saved["estimators"]]
    model = _CLASSES[name](**parameters)
    if saved["fit"] is not None:
        adopt(model, _restore_fit(model, saved["fit"]))
    return model


def _restore_fit(model: Forecaster, saved: Any) -> FittedModel:
    if isinstance(model, AutoVAR):
        return restore_auto(cast(ForecastPool, _restore(saved["pool"])), saved["recipe"])
    if isinstance(model, ForecastPool):
        return _restore_pool(*saved)
    return restore_fit(saved)


def _restore_pool(members: list[Any], weights: Array, log_scores: Array) -> FittedPool:
    require_sizes(weights.shape == log_scores.shape[1:] == (len(members),), "weights")
    estimators = {name: cast(BaseVAR, _restore(member)) for name, member in members}
    return FittedPool(estimators, weights, log_scores)
