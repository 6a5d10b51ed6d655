"""Preparing series for a model, and taking its forecasts back to levels."""

from sktensorvar._pipelines.level_forecasts import forecast_levels
from sktensorvar._pipelines.stationarize import Stationarize
from sktensorvar._tables.lag_matrix import make_lags

__all__ = ["Stationarize", "forecast_levels", "make_lags"]
