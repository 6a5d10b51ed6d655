"""Estimates behind AutoVAR's long-run priors: trends, trend growth and mean reversion."""

import numpy as np
from scipy.special import softmax
from scipy.stats import norm

from sktensorvar._auto.odd_series import breaks_in
from sktensorvar._distributed_lags import remember
from sktensorvar._lags import persistence
from sktensorvar._typing import Array

# At least this share of the variance of a yearly change is taken to be permanent.
_LEAST_WALK = 0.1
# In years: the half-life of the weights on past growth, and the horizon of the trend estimate.
HALF_LIFE, AHEAD = 15, 3
# Growth falls with the level to one of these powers: from a steady rate to steady amounts.
POWERS = np.linspace(0, 1, 11)
_FEWEST_CHANGES = 8


def span_of_growth(year: int, n_rows: int) -> int:
    """Return how many rows to measure growth over: a year, or less if the sample is short."""
    return year if n_rows >= 2.5 * year else max(1, n_rows // 4)


def evidence_of_a_trend(values: Array, year: int) -> float:
    """Return the log Bayes factor of a drift in a series that is a random walk plus noise.

    The variances of those two are estimated by comparing changes over one and two years: the longer
    span doubles the walk's variance, but not that of the noise. The drift has a unit-information
    prior (Kass and Wasserman 1995).
    """
    one, two = (values[lag:] - values[:-lag] for lag in (year, 2 * year))
    if len(one) < 2 or not one.any():
        return -np.inf
    one, two, n_years = one / np.abs(one).max(), two / np.abs(one).max(), len(one) / year
    total = one.var()
    walk = np.clip(two.var() - total, _LEAST_WALK * total, total) if len(two) > 2 else total
    variance = (walk + (total - walk) / len(one)) / n_years + 1e-24
    return float(one.mean() ** 2 / variance * n_years / (1 + n_years) - np.log1p(n_years)) / 2


def trend_growth(changes: Array, year: int, compounds: bool) -> tuple[float, float]:
    """Estimate the current mean of a trending series' `changes`, and its standard error.

    Later years get more weight. A series that `compounds` may be growing by steady amounts rather
    than at a steady rate, as productivity has (Philippon 2022). Its growth then falls as its level
    rises, and the data decide where between the two cases it lies.
    """
    known = changes[~np.isnan(changes) & ~breaks_in(changes, year)]
    year = min(year, max(1, len(known) // 4))
    yearly = np.convolve(known, np.ones(year) / year, "valid")
    size = np.abs(yearly).max() or 1
    ages = np.arange(len(yearly))[::-1] + AHEAD * year
    weights = 0.5 ** (ages / (HALF_LIFE * year))
    weights, yearly = weights / weights.sum(), yearly / size
    rate = max(weights @ yearly, 0) * size * compounds
    shapes = np.exp(np.minimum(np.outer(POWERS, rate * ages), 50))
    norms = shapes**2 @ weights
    means = shapes @ (weights * yearly) / norms
    errors = yearly - means[:, None] * shapes
    variances = np.maximum(errors**2 @ weights, 1e-24)
    count = 1 / (year * weights @ weights)
    # Years are autocorrelated, which lowers their effective number.
    left = np.clip(persistence(errors.T, year).min(), 0, 0.9)
    chances = softmax(-count * (1 - left) / (1 + left) / 2 * np.log(variances))
    mean = chances @ means
    return size * mean, size * np.sqrt(chances @ (variances / norms / count + (means - mean) ** 2))


def chance_of_a_pull(changes: Array, decay: float, pull: float) -> float:
    """Return the posterior probability that a level is mean-reverting rather than a random walk.

    A reverting level closes a share of about `pull` of the gap to its slow trend in each period.
    The prior odds are even. The evidence comes from regressing the level's `changes` on their first
    lag and on their memory, whose weights fall by the factor `decay` per period.
    """
    known = ~np.isnan(changes)
    changes = np.where(known, changes, 0) / (np.abs(changes[known]).max(initial=0) or 1)
    memory = remember(changes[:, None], np.array([decay]))[1:-1, 0, 0]
    rows = known[1:] & known[:-1]
    last, now, memory = changes[:-1][rows], changes[1:][rows], memory[rows]
    if rows.sum() < _FEWEST_CHANGES or not last.any():
        return 0.5
    now, memory = (each - last * (last @ each) / (last @ last) for each in (now, memory))
    slope = memory @ now / (information := memory @ memory + 1e-12)
    error = np.sqrt(np.mean((now - slope * memory) ** 2) / information) + 1e-12
    logs = norm.logpdf(slope, [0, -pull], np.hypot(error, [0, pull / 2]))
    return float(softmax(logs)[1])
