"""Users' tables: checks, labels, dates, lags and units. Every layer above the sampler uses it."""
