"""Small fits, and forecasts worked out by hand from a model's public draws."""

import numpy as np

from sktensorvar import (
    FlatVAR,
    HorseshoeVAR,
    MinnesotaVAR,
    NormalGammaVAR,
    OwnLagTensorVAR,
    TensorVARRegressor,
)

STANDARD = [MinnesotaVAR, NormalGammaVAR, HorseshoeVAR, FlatVAR]
ESTIMATORS = [TensorVARRegressor, OwnLagTensorVAR, *STANDARD]


def quick(kind=OwnLagTensorVAR, **parameters):
    return kind(**{"lags": 2, "n_burn": 60, "n_draws": 60, "random_state": 0, **parameters})


def iterate_draws(model, last_rows, shocks):
    """Paths (draws, steps, N) after `last_rows`, for residuals `shocks` of that shape."""
    coef, intercept = model.posterior_.draws("coef"), model.posterior_.draws("intercept")
    n_series = coef.shape[1]
    rows = list(np.asarray(last_rows))
    for step in range(shocks.shape[-2]):
        row = intercept + shocks[..., step, :]
        for lag, matrix in enumerate(np.split(coef, coef.shape[2] // n_series, axis=2), 1):
            row = row + (matrix @ rows[-lag][..., None])[..., 0]
        rows.append(row)
    return np.stack(rows[len(last_rows) :], axis=-2)


def mean_paths(model, last_rows, steps):
    return iterate_draws(model, last_rows, np.zeros((steps, len(model.coef_))))
