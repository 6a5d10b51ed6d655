"""Preparing series for a model, and taking its forecasts back to levels."""

from sktensorvar._data.lag_matrix import make_lags
from sktensorvar._pipelines.levels import forecast_levels
from sktensorvar._pipelines.stationarize import Stationarize

__all__ = ["Stationarize", "forecast_levels", "make_lags"]
