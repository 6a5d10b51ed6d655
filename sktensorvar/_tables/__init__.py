"""The tables that users pass in: their checks, labels, lags and units."""
