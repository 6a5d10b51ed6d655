"""Bayesian Tensor VARs for many series, behind scikit-learn's interface."""

from importlib.metadata import version as _version
from importlib.util import find_spec as _find_spec

if _find_spec("sktensorvar._kernels.streams") is None:
    raise ImportError(
        "sktensorvar was imported from a checkout whose compiled kernels are not built. Build it "
        "there with `make install` and use .venv/bin/python, or with `pip install .` and then "
        "start Python from another folder."
    )

from sktensorvar._auto.estimator import AutoVAR
from sktensorvar._estimators.pool import ForecastPool
from sktensorvar._estimators.standard_vars import (
    FlatVAR,
    HorseshoeVAR,
    MinnesotaVAR,
    NormalGammaVAR,
)
from sktensorvar._estimators.tensor_vars import OwnLagTensorVAR, TensorVARRegressor
from sktensorvar._forecast import Forecast
from sktensorvar._loading import load

__all__ = [
    "AutoVAR",
    "FlatVAR",
    "Forecast",
    "ForecastPool",
    "HorseshoeVAR",
    "MinnesotaVAR",
    "NormalGammaVAR",
    "OwnLagTensorVAR",
    "TensorVARRegressor",
    "load",
]
__version__ = _version("sktensorvar")
