"""Finds how an office worked a series out: when its year starts, and what it was taken from."""

import numpy as np
from scipy.stats import trim_mean

from sktensorvar._auto.kind_features import first_row_of_a_year
from sktensorvar._auto.readings import Series
from sktensorvar._calendars.timeline import Timeline
from sktensorvar._tables.identities import last_place
from sktensorvar._tables.worked_out import WorkedOut
from sktensorvar._typing import Array, Mask

# The seasons of a hidden index are set by this many years, without the extreme fifths.
_RECENT_YEARS, _TRIMMED = 15, 0.2


def working_of(
    column: Array, position: int, kind: str, timeline: Timeline | None, name: str
) -> WorkedOut:
    """Return how the published `column` follows from a hidden series, given its `kind`."""
    series, start = Series.of(column, timeline), f"{name} has the kind {kind!r}, which needs"
    year, values = round(series.per_year), series.values
    if series.is_slow:
        raise ValueError(f"{start} a value in every row. Give its levels or its flows instead.")
    if kind == "cumulative":
        if (changes := np.diff(values)).min(initial=0) < 0 < changes.max():
            raise ValueError(f"{start} flows of one sign, and it both rises and falls.")
        return WorkedOut(position, kind, year)
    if timeline is None or year < 1 or len(values) <= 2 * year:
        raise ValueError(f"{start} dates, and more than two years of values.")
    if kind == "year_to_date":
        if abs(series.per_year - year) > 1e-6:
            raise ValueError(f"{start} the same number of rows in each year. Give its flows.")
        first = int(np.argmax(~np.isnan(column))) + first_row_of_a_year(values, year)
        return WorkedOut(position, kind, year, first % year)
    # The rates say nothing of the index's fixed seasons, so it is given none.
    found = WorkedOut(position, kind, year, starts=(0.0,) * year)
    stop = len(column) - int(np.argmax(~np.isnan(column[::-1])))
    count = min(_RECENT_YEARS, (len(values) - 1) // year) * year
    changes = np.diff(found.running_index(column[:stop]))[-count:].reshape(-1, year)
    seasons = np.roll(trim_mean(changes, _TRIMMED), stop)
    return found._replace(starts=tuple(np.cumsum(seasons.mean() - seasons).tolist()))


def sources_of_rates(
    levels: Array, is_open: Mask, timeline: Timeline | None
) -> dict[int, tuple[int, float]]:
    """Find the series that are the growth over a year of another, up to rounding.

    Return each one's source and its factor, which is 100 for percent, by position. Only the series
    marked in `is_open` are searched.
    """
    year, found = 0 if timeline is None else round(timeline.per_year), {}
    if not 0 < year < len(levels) / 3:
        return {}
    sources = np.flatnonzero(np.fmin.reduce(levels) > 0)
    growth, rates = levels[year:, sources] / levels[:-year, sources] - 1, levels[year:]
    for k in np.flatnonzero(is_open & ~np.isnan(rates).all(axis=0)).tolist():
        rows = np.flatnonzero(~np.isnan(rates[:, k]))
        own, spread = rates[rows, k], rates[rows, k].std()
        for factor in 100.0, 1.0:
            last_misses = np.abs(own[-8:, None] - factor * growth[rows[-8:]])
            for place in np.flatnonzero(np.fmax.reduce(last_misses) < spread / 4):
                index, misses = (
                    levels[:, sources[place]],
                    np.abs(own - factor * growth[rows, place]),
                )
                # Each of the index's two values is off by up to half a step.
                steps = last_place(index[~np.isnan(index)]) / index[rows] + 1e-6
                slack = last_place(own) / 2 + factor * steps * (1 + np.abs(growth[rows, place]))
                if np.sum(misses <= slack) > 2 * year and not (misses > slack).any():
                    found[k] = int(sources[place]), factor
    return found
