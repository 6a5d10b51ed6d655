"""Opening a saved model."""

import os
from inspect import signature
from pathlib import Path
from typing import Any, cast

from sklearn.pipeline import Pipeline, make_pipeline

from sktensorvar._auto.estimator import AutoVAR
from sktensorvar._auto.fitted import restore_auto
from sktensorvar._estimators.base import BaseVAR, structure_of
from sktensorvar._estimators.forecaster import Forecaster, adopt
from sktensorvar._estimators.pool import FittedPool, ForecastPool
from sktensorvar._estimators.standard import FlatVAR, HorseshoeVAR, MinnesotaVAR, NormalGammaVAR
from sktensorvar._estimators.storage import FORMAT, FORMAT_VERSION, restore_fit, restore_levels
from sktensorvar._estimators.tensor import OwnLagTensorVAR, TensorVARRegressor
from sktensorvar._model.fitted import FittedModel, FittedVAR
from sktensorvar._pipelines.stationarize import Stationarize
from sktensorvar._storage.archive import damaged, read_archive
from sktensorvar._storage.values import decode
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

    The file holds only arrays and JSON, and no code from it is run. If the command line saved a
    model that it had fitted with codes, the result is a Pipeline of `Stationarize` and that model.

    Raises
    ------
    ValueError
        If the file is not a saved model, is damaged, or is from a newer release.
    """
    saved = read_archive(Path(path), FORMAT, FORMAT_VERSION)
    try:
        model = _restore(saved, Path(path))
        if "stationarize" not in saved:
            return model
        levels, codes = restore_levels(saved["stationarize"])
        return make_pipeline(Stationarize(codes).fit(levels), model)
    except _NewerError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(Path(path), error) from error


class _NewerError(ValueError):
    """A release may add a model or a parameter, and keep the format."""


def _restore(saved: dict[str, Any], path: Path) -> Forecaster:
    name, parameters = saved["class"], decode(saved["parameters"])
    unknown = (
        parameters.keys() - signature(_CLASSES[name]).parameters if name in _CLASSES else {name}
    )
    if unknown:
        raise _NewerError(
            f"{path} uses {sorted(unknown)}, which this release lacks. Upgrade sktensorvar to "
            "open it."
        )
    if "estimators" in saved:
        parameters["estimators"] = [
            (key, _restore(member, path)) for key, member in saved["estimators"]
        ]
    model = _CLASSES[name](**parameters)
    if saved["fit"] is not None:
        adopt(model, _restore_fit(model, saved["fit"], path))
    return model


def _restore_fit(model: Forecaster, saved: Any, path: Path) -> FittedModel:
    if isinstance(model, AutoVAR):
        return restore_auto(cast(ForecastPool, _restore(saved["pool"], path)), saved["recipe"])
    if isinstance(model, ForecastPool):
        return _restore_pool(path, *saved)
    return _restore_single(cast(BaseVAR, model), saved)


def _restore_single(model: BaseVAR, saved: dict[str, Any]) -> FittedVAR:
    """A parameter that is newer than the file has its default, in the model and so in its fit."""
    fit = restore_fit(saved)
    for name, value in structure_of(model).items():
        fit.structure.setdefault(name, value)
    return fit


def _restore_pool(path: Path, members: list[Any], weights: Array, log_scores: Array) -> FittedPool:
    if not weights.shape == log_scores.shape[1:] == (len(members),):
        raise ValueError("the sizes of its weights do not fit the rest")
    estimators = {name: cast(BaseVAR, _restore(member, path)) for name, member in members}
    return FittedPool(estimators, weights, log_scores)
