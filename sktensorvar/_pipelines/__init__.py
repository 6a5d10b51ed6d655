"""Support for Pipelines: the Stationarize step, and converting forecasts back to levels."""
