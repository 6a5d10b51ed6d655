"""A warning for forecasts that explosive draws have taken over."""

import warnings

import numpy as np
import pandas as pd

from sktensorvar._results.outlook import MixtureOutlook
from sktensorvar._typing import Array

# How many times its usual size a spread or a distance must be. Stable draws come nowhere near.
_FAR_OUT = 10.0


def warn_of_runaways(outlook: MixtureOutlook, series: pd.Index, observed: Array | None) -> None:
    """A few draws rule the moments, or the forecast leaves the range of `observed` far behind.

    Levels may grow, and are judged without `observed`.
    """
    means, variances = outlook.normals.means[-1], outlook.normals.variances[-1]
    lower, upper = np.quantile(means, [0.25, 0.75], axis=0)
    spread = np.sqrt(np.median(variances, axis=0)) + upper - lower
    # The floor is for the cells that a scenario fixes.
    runs_away = means.std(axis=0) > _FAR_OUT * spread + 1e-9 * np.abs(upper)
    if observed is None:
        lower, upper = np.quantile(outlook.paths()[:, -1], [0.25, 0.75], axis=0)
        runs_away |= outlook.std()[-1] > _FAR_OUT * (upper - lower) + 1e-9 * np.abs(upper)
    else:
        distance = np.abs(outlook.means[-1] - np.nanmean(observed, axis=0))
        distance += outlook.scaling.scale * np.sqrt(variances.mean(axis=0) + means.var(axis=0))
        runs_away |= distance > _FAR_OUT * (np.nanmax(observed, 0) - np.nanmin(observed, 0))
    if runs_away.any():
        warnings.warn(
            f"By step {len(outlook.means)}, explosive or extreme draws rule the mean and std of "
            f"{series[runs_away].tolist()}. Rely on the median and intervals, forecast fewer "
            "steps, or make the series stationary, as Stationarize does.",
            stacklevel=3,
        )
