"""Why a forecast moved between two vintages of the data."""
