"""Warnings for forecasts that are dominated by explosive draws."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sktensorvar._forecasting.level_distribution import LevelDistribution
from sktensorvar._forecasting.mixture import NormalMixture
from sktensorvar._typing import Array, Mask

# A spread or a distance is extreme at this many times its usual size, far beyond stable draws.
_FAR_OUT = 10.0
_MOSTLY = 0.5


def runaways(mixture: NormalMixture, series: pd.Index, observed: Array) -> Iterator[str]:
    """Warn if a few draws dominate the moments, or the forecast is far outside the data's range."""
    distance = np.abs(mixture.mean[-1] - np.nanmean(observed, axis=0))
    distance += mixture.scaling.scale * mixture.draws[-1].std(axis=0)
    extent = np.nanmax(observed, axis=0) - np.nanmin(observed, axis=0)
    runs_away = _has_wild_draws(mixture) | (distance > _FAR_OUT * extent)
    if runs_away.any():
        remedy = "make the series stationary, as Stationarize does"
        yield _warning(mixture, str(series[runs_away].tolist()), remedy)


def wild_levels(levels: LevelDistribution, series: pd.Index, codes: list[int]) -> Iterator[str]:
    """Warn if a few extreme draws dominate the mean and variance of a forecast of levels.

    A trending series may rightly leave the range of its data, so "extreme" is measured against the
    interquartile range of the simulated paths.
    """
    lower, upper = np.quantile(levels.last_free_paths, [0.25, 0.75], axis=0)
    limit = _FAR_OUT * (upper - lower) + 1e-9 * np.abs(upper)
    # Series mostly at a limit are skipped: their draws are of shadows, and most paths are equal.
    is_wild = _has_wild_draws(levels.mixture) | (levels.std_of_paths[-1] > limit)
    wild = np.flatnonzero(is_wild & (levels.mixture.at_limit[-1] < _MOSTLY)).tolist()
    if wild:
        their_codes = sorted({codes[k] for k in wild})
        groups = [
            f"{series[[k for k in wild if codes[k] == code]].tolist()} under code {code}"
            for code in their_codes
        ]
        is_twice = {3, 6, 7} & set(their_codes)
        gentler = "use code 5 or 2, which difference once" if is_twice else "set bounds"
        yield _warning(levels.mixture, " and ".join(groups), gentler)


def _has_wild_draws(mixture: NormalMixture) -> Mask:
    means, noise = mixture.means[-1], mixture.draws[-1] - mixture.means[-1]
    lower, upper = np.quantile(means, [0.25, 0.75], axis=0)
    spread = np.median(np.abs(noise), axis=0) / ndtri(0.75) + upper - lower
    # The floor is for the cells that a scenario fixes.
    return means.std(axis=0) > _FAR_OUT * spread + 1e-9 * np.abs(upper)


def _warning(mixture: NormalMixture, subject: str, remedy: str) -> str:
    return (
        f"By step {len(mixture.mean)}, explosive or extreme draws rule the mean and std of "
        f"{subject}. Rely on the median and intervals, forecast fewer steps, or {remedy}."
    )
