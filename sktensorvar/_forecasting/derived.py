"""Growth rates and the means of longer periods, path by path."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from sktensorvar._data.labels import Labels
from sktensorvar._data.timeline import Timeline, format_label
from sktensorvar._forecasting.distribution import PathDistribution
from sktensorvar._forecasting.projection import Projection
from sktensorvar._parameters import BOOLEAN, Rule, choice, integer
from sktensorvar._typing import Array, Mask, Positions

_SUMMARIES: dict[str, Callable[[Array], Array]] = {
    "mean": lambda rows: rows.mean(axis=-2),
    "sum": lambda rows: rows.sum(axis=-2),
    "last": lambda rows: rows[..., -1, :],
}
# pandas has several names for each, and a year or quarter may end in any month.
_FREQUENCY = re.compile(r"[YAQ]E?-(JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)|[YAQM][ES]?")
_LONGER_PERIOD = Rule(
    "'Y', 'Q' or 'M', or a fiscal year such as 'Y-JUN'",
    lambda value: isinstance(value, str) and _FREQUENCY.fullmatch(value) is not None,
)
_LACK_VALUES = "lack past values that are needed, so some of their results are NaN"


def growth(forecast: Projection, periods: int, annualize: bool) -> Projection:
    integer(1).check("periods", periods)
    BOOLEAN.check("annualize", annualize)
    observed, labels = forecast.observed, forecast.labels
    if periods > len(observed):
        raise ValueError(
            f"periods={periods} reaches back before the data, which have {len(observed)} rows. Use "
            "fewer."
        )
    power = _timeline(labels, "annualize=True").per_year / periods if annualize else 1

    def percent(rows: Array) -> Array:
        with np.errstate(all="ignore"):
            changes = 100 * ((rows[..., periods:, :] / rows[..., :-periods, :]) ** power - 1)
        return np.where(np.abs(changes) < 1e140, changes, np.nan)

    n_recent, steps = forecast.distribution.recent().shape[1], len(forecast.rows)
    rows = forecast.paths_from(len(observed) - n_recent - periods)
    bases = rows[:, -steps - periods : -periods]
    _warn(labels, bases <= 0, "can be zero or negative, so their percent changes mean little")
    _warn(labels, np.isnan(bases), _LACK_VALUES)
    before = np.pad(observed, [(periods, 0), (0, 0)], constant_values=np.nan)
    return _derived(forecast, labels, percent(before), percent(rows), n_recent)


def resample(forecast: Projection, frequency: str, how: str) -> Projection:
    _LONGER_PERIOD.check("frequency", frequency)
    choice(*_SUMMARIES).check("how", how)
    n_observed, steps = len(forecast.observed), len(forecast.rows)
    n_recent = forecast.distribution.recent().shape[1]
    periods, edges = _periods(forecast.labels, n_observed + steps, frequency)
    n_past = int(np.sum(edges[1:] <= n_observed - min(forecast.ragged_rows.max(), n_recent)))
    if n_past == len(periods):
        raise ValueError(
            f"The forecast ends in {format_label(forecast.rows[-1])}, before it completes a period "
            f"of frequency={frequency!r}. Forecast more steps."
        )
    # A first period that the data enter late has no value.
    if len(periods) > 1:
        edges[0] = min(0, 2 * edges[1] - edges[2])

    def summarise(rows: Array, edges: Positions) -> Array:
        parts = np.split(rows, edges - edges[0], axis=-2)[1:-1]
        return np.stack([_SUMMARIES[how](part) for part in parts], axis=-2)

    first = max(0, int(np.sum(edges <= n_observed - n_recent)) - 1)
    drawn = summarise(forecast.paths_from(edges[first]), edges[first:])
    _warn(forecast.labels, np.isnan(drawn[:, n_past - first :]), _LACK_VALUES)
    observed = np.pad(forecast.observed, [(-edges[0], steps), (0, 0)], constant_values=np.nan)
    labels = replace(forecast.labels, index=periods[:n_past], timeline=Timeline(periods, 1))
    return _derived(forecast, labels, summarise(observed, edges)[:n_past], drawn, n_past - first)


def _derived(
    forecast: Projection, labels: Labels, observed: Array, rows: Array, n_recent: int
) -> Projection:
    """`rows` (D, rows, N) has the recent ones. What follows from conditions alone is one too."""
    recent, future = np.split(rows, [n_recent], axis=1)
    certain = (np.ptp(future, axis=0) == 0) & forecast.fixed.any(axis=0)
    conditions, paths = np.where(certain, future[0], np.nan), PathDistribution(future, recent)
    return Projection(
        paths, observed, labels, forecast.layout, conditions, estimated=forecast.estimated
    )


def _periods(labels: Labels, n_rows: int, frequency: str) -> tuple[pd.PeriodIndex, Positions]:
    """Those that end within the rows, and the row of each one's start and of the last end."""
    name = frequency[0].replace("A", "Y") + "".join(frequency.partition("-")[1:])
    # One row more shows whether the last period is complete.
    dates = _timeline(labels, "resample").grid(n_rows + 1)
    periods = (
        dates.asfreq(name)
        if isinstance(dates, pd.PeriodIndex)
        else dates.tz_localize(None).to_period(name)
    )
    if (np.diff(periods.asi8) > 1).any():
        raise ValueError(
            f"frequency={frequency!r} is higher than that of the data. Choose a longer period."
        )
    edges = np.append(0, np.flatnonzero(np.diff(periods.asi8)) + 1)
    return periods[edges[:-1]].rename(None), edges


def _timeline(labels: Labels, subject: str) -> Timeline:
    if labels.timeline is None:
        raise ValueError(f"{subject} needs dates. Fit the model on a table that has them.")
    return labels.timeline


def _warn(labels: Labels, cells: Mask, fault: str) -> None:
    if cells.any():
        warnings.warn(f"{labels.series[cells.any(axis=(0, 1))].tolist()} {fault}.", stacklevel=4)
