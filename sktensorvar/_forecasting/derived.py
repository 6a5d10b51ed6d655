"""The conversion of a forecast to other units or to a lower frequency, path by path."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sktensorvar._calendars.timeline import Timeline, format_label
from sktensorvar._forecasting.distribution import (
    PartlyPaths,
    PathDistribution,
    PredictiveDistribution,
)
from sktensorvar._forecasting.projection import Projection
from sktensorvar._parameters import BOOLEAN, Rule, integer
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.units import LEVEL, Unit, along_rows, units_of
from sktensorvar._typing import Array, Mask, Positions

SUMMARIES: dict[str, Callable[[Array], Array]] = {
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
# A cell counts as fixed by conditions if its paths differ by less than this share of their size.
_CERTAIN = 1e-7
_LACK_VALUES = "lack past values that are needed, so some of their results are NaN"


def derive(forecast: Projection, step: Callable[..., Projection]) -> Projection:
    """Convert a forecast with the function `step`, such as a change of units or of frequency.

    The result remembers the conversion, so that it can be applied again if the forecast is redone.
    """
    result, source = step(forecast, warns=True), forecast.source
    # Converting back to levels gives the model's own forecast, which must keep its density.
    if source is None or result is forecast or result.source is not None:
        return result
    return replace(result, source=source._replace(derivations=(*source.derivations, step)))


def in_units(forecast: Projection, words: tuple[str, ...], warns: bool = True) -> Projection:
    levels = forecast.in_levels or forecast
    if set(words) == {LEVEL}:
        return levels
    result = _converted(levels, units_of(words, levels.labels), warns)
    return replace(result, in_levels=levels, needed_shocks=levels.needed_shocks)


def growth(forecast: Projection, periods: int, annualize: bool, warns: bool = True) -> Projection:
    integer(1).check("periods", periods)
    BOOLEAN.check("annualize", annualize)
    if periods > len(forecast.observed):
        raise ValueError(
            f"periods={periods} reaches back before the data, which have {len(forecast.observed)} "
            "rows. Use fewer."
        )
    power = _timeline(forecast.labels, "annualize=True").per_year / periods if annualize else 1
    unit = Unit("annualized" if annualize else "percent", periods, power)
    return _converted(forecast.in_levels or forecast, (unit,) * forecast.labels.n_series, warns)


def _converted(forecast: Projection, units: tuple[Unit, ...], warns: bool) -> Projection:
    n_recent, steps = forecast.distribution.last_rows.n_rows, len(forecast.rows)
    reach, labels = max(unit.lag for unit in units), forecast.labels
    rows = forecast.paths_from(len(forecast.observed) - n_recent - reach)
    is_low, is_lacking = np.zeros((2, labels.n_series), bool)
    for k, unit in (pair for pair in enumerate(units) if pair[1].lag):
        bases = rows[:, -steps - unit.lag : -unit.lag, k]
        is_low[k], is_lacking[k] = unit.is_ratio and (bases <= 0).any(), np.isnan(bases).any()
        rows[..., k] = unit.along(rows[..., k])
    cautions = _about(
        labels, is_low, "can be zero or negative, so their percent changes mean little"
    )
    cautions += _about(labels, is_lacking, _LACK_VALUES)
    recent, future = np.split(rows[:, reach:], [n_recent], axis=1)
    changed = np.array([unit.word != LEVEL for unit in units])
    paths = PartlyPaths(forecast.distribution, future, recent, changed)
    observed = along_rows(units, forecast.observed)
    result = replace(_derived(forecast, labels, observed, paths), units=units)
    return result.warning_of(cautions, warns, depth=6)


def resample(
    forecast: Projection, frequency: str, how: str | Sequence[str], warns: bool = True
) -> Projection:
    """Return the forecast aggregated to a lower `frequency`, path by path.

    `how` is "mean", "sum" or "last", given once for all series or once for each. A forecast of
    changes or growth rates is aggregated in levels, and then converted back to those units.
    """
    if forecast.in_levels is not None:
        return in_units(resample(forecast.in_levels, frequency, how, warns), forecast.words, warns)
    _LONGER_PERIOD.check("frequency", frequency)
    hows = np.broadcast_to(how, forecast.labels.n_series)
    n_observed, steps = len(forecast.observed), len(forecast.rows)
    n_recent = forecast.distribution.last_rows.n_rows
    periods, edges = _periods(forecast.labels, n_observed + steps, frequency)
    n_past = int(np.sum(edges[1:] <= n_observed - min(forecast.ragged_rows.max(), n_recent)))
    if n_past == len(periods):
        raise ValueError(
            f"The forecast ends in {format_label(forecast.rows[-1])}, before it completes a period "
            f"of frequency={frequency!r}. Forecast more steps."
        )
    # If the data start partway through the first period, that period has no value.
    if len(periods) > 1:
        edges[0] = min(0, 2 * edges[1] - edges[2])

    def summarise(rows: Array, edges: Positions) -> Array:
        parts = np.split(rows, edges - edges[0], axis=-2)[1:-1]
        found = np.empty((*rows.shape[:-2], len(parts), len(hows)))
        for name in set(hows):
            summaries = np.stack([SUMMARIES[name](part) for part in parts], axis=-2)
            found[..., hows == name] = summaries[..., hows == name]
        return found

    first = max(0, int(np.sum(edges <= n_observed - n_recent)) - 1)
    drawn = summarise(forecast.paths_from(edges[first]), edges[first:])
    recent, future = np.split(drawn, [n_past - first], axis=1)
    cautions = _about(forecast.labels, np.isnan(future.sum(axis=(0, 1))), _LACK_VALUES)
    observed = np.pad(forecast.observed, [(-edges[0], steps), (0, 0)], constant_values=np.nan)
    labels = replace(forecast.labels, index=periods[:n_past], timeline=Timeline(periods, 1))
    return _derived(
        forecast, labels, summarise(observed, edges)[:n_past], PathDistribution(future, recent)
    ).warning_of(cautions, warns, depth=5)


def as_published_over(forecast: Projection, letter: str, warns: bool = True) -> Projection:
    """Return the forecast aggregated to the data's own quarters ("Q") or years ("Y").

    Each series is averaged, except that a lower-frequency series is aggregated in the way that it
    is published, for example as a sum.
    """
    hows = ["mean"] * forecast.labels.n_series
    for slow in (forecast.in_levels or forecast).aggregates:
        hows[slow.series] = slow.kind or "mean"
    return resample(forecast, forecast.labels.frequency(letter), hows, warns)


def steps_to_end(labels: Labels, n_known: int, letter: str) -> int:
    """Return how many steps complete the quarter or year in which the forecast starts."""
    row, frequency = labels.rows(n_known, n_known + 1)[0], labels.frequency(letter)
    is_period = isinstance(row, pd.Period)
    span = labels.span(
        row.asfreq(frequency) if is_period else pd.Period(format_label(row), frequency)
    )
    return 1 if span is None else span[1] - n_known


def _derived(
    forecast: Projection, labels: Labels, observed: Array, paths: PredictiveDistribution
) -> Projection:
    conditions = certain_cells(paths.paths(), np.isin(range(labels.n_series), forecast.assumed))
    return Projection(
        paths,
        observed,
        labels,
        forecast.layout,
        conditions,
        estimated=forecast.estimated,
        assumed=forecast.assumed,
        cautions=forecast.cautions,
    )


def certain_cells(paths: Array, assumed: Mask | bool) -> Array:
    """Return the future values (S, N) that a scenario fixes, with NaN for those that it does not.

    A value counts as fixed if it is the same on all `paths`, and `assumed` marks its series as one
    that has conditions.
    """
    cells, chosen = np.full(paths.shape[1:], np.nan), np.broadcast_to(assumed, paths.shape[2:])
    paths = paths[..., chosen]
    is_certain = np.ptp(paths, axis=0) <= _CERTAIN * np.fmax.reduce(np.abs(paths), axis=(0, 1))
    cells[..., chosen] = np.where(is_certain, np.median(paths[:9], axis=0), np.nan)
    return cells


def _periods(labels: Labels, n_rows: int, frequency: str) -> tuple[pd.PeriodIndex, Positions]:
    """Group the first `n_rows` rows into longer periods, such as years, and return the periods.

    An unfinished last period is left out. The second result holds the first row of each period, and
    then the row after the last period.
    """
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


def _about(labels: Labels, marked: Mask, fault: str) -> list[str]:
    return [f"{labels.series[marked].tolist()} {fault}."] * bool(marked.any())
