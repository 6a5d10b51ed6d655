"""Choosing the length of a table's seasonal cycle, and estimating each series' seasonal terms."""

from dataclasses import replace

import numpy as np
from scipy.stats import f as fisher

from sktensorvar._auto.seasonal_fit import Candidates, SeasonalFit, fit_seasons
from sktensorvar._calendars.calendar import calendar_columns, candidates
from sktensorvar._tables.aggregates import Aggregate
from sktensorvar._threads import single_threaded_blas
from sktensorvar._transformation.seasonal_terms import Seasons, TermErrors, cycles_of
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array

# A longer cycle is a year of weeks or fortnights, and a year has no whole number of those.
_LONGEST_CYCLE = 24
# A price is reset in a season whose changes spread `_RESET` times as far as the others', with a
# p-value below `_DOUBT`. At most the share `_UNDONE` of them may be reversed in the next period,
# and twice that within a cycle, since a pattern that merely drifts is reversed in full.
_RESET, _DOUBT, _UNDONE = 3.0, 1e-5, 0.25


def estimate_seasons(plain: Transformation) -> Seasons:
    """Estimate every series' seasonal terms and calendar effects.

    `plain` is the data's transformation without seasonal adjustment. If the rows have no dates, the
    length of the seasonal cycle is chosen by marginal likelihood.
    """
    timeline, n_rows = plain.labels.timeline, len(plain.levels)
    groups = candidates(timeline)
    names = list(dict.fromkeys(name for group in groups for name in group))
    calendar = Candidates(
        calendar_columns(timeline, names, n_rows) if timeline else np.empty((n_rows, 0)),
        [np.array([names.index(name) for name in group]) for group in groups],
    )
    periods = [period for period in cycles_of(timeline) if period <= _LONGEST_CYCLE] or [1]
    with single_threaded_blas():
        tried = [_at_period(plain, period, names, calendar) for period in periods]
    return max(tried, key=lambda found: found[0])[1]


def _at_period(
    plain: Transformation, period: int, names: list[str], calendar: Candidates
) -> tuple[float, Seasons]:
    """Fit all series' seasons with a cycle of `period` rows. Return its evidence and the fit."""
    values, (n_rows, n_series) = plain.undifferenced(), plain.levels.values.shape
    start = plain.seasons
    if plain.regressors is not None:
        start = start.given(plain.regressors.columns.undifferenced())
    regressors = np.empty((n_rows, 0)) if start.regressors is None else start.regressors
    terms, evidence = np.zeros((n_rows + period, n_series)), 0.0
    effects, spreads = np.zeros((2, len(names) + regressors.shape[1], n_series))
    roots, (drifts, gains) = np.zeros((n_series, period, period)), np.zeros((2, n_series))
    resets, slower = np.zeros((period, n_series)), plain.undifferenced_aggregates
    for k in np.flatnonzero(~plain.compounded).tolist():
        if k in slower:
            found = _of_slower(values[:, k], slower[k], period)
        else:
            if plain.orders[k]:
                terms[:, k], resets[:, k] = _resets(values[:, k], period)
            found = fit_seasons(values[:, k] - terms[:n_rows, k], period, regressors, calendar)
        evidence += resets[:, k].any()
        if found is not None:
            terms[:, k] += found.terms
            rows = np.r_[found.chosen, len(names) : len(effects)][: len(found.effects)]
            effects[rows, k], spreads[rows, k] = found.effects, found.errors
            roots[k], drifts[k], evidence = found.root, found.drift, evidence + found.evidence
            gains[k] = found.gain * (plain.orders[k] > 0)
    if not terms.any() and not effects.any():
        return 0.0, plain.seasons
    used = np.flatnonzero(effects[: len(names)].any(axis=1))
    return evidence, replace(
        start,
        terms=terms,
        period=period,
        timeline=plain.labels.timeline,
        calendar=[names[k] for k in used],
        effects=effects[np.r_[used, len(names) : len(effects)]],
        errors=TermErrors(roots, drifts, resets, spreads[used], gains),
    )


def _of_slower(values: Array, slow: Aggregate, cycle: int) -> SeasonalFit | None:
    """Estimate the seasons of a lower-frequency series, such as a quarterly one in monthly data."""
    count, rest = divmod(cycle, slow.span)
    column = values[slow.phase :: slow.span]
    nothing = np.empty((len(column), 0))
    found = None if rest else fit_seasons(column, count, nothing, Candidates(nothing, []))
    if found is None:
        return None
    periods = (np.arange(len(values) + cycle) - slow.phase + slow.span - 1) // slow.span
    seasons = (periods - len(column)) % count
    share = 1 if slow.logged else 1 / slow.weights.sum()
    root = np.pad(found.root[seasons[-cycle:]], [(0, 0), (0, cycle - count)])
    terms = found.terms[np.minimum(periods, len(column) + seasons)]
    # Each row drifts independently, and their mean must drift as the period's value does.
    drift = found.drift * np.sqrt(len(slow.weights))
    return replace(found, terms=share * terms, root=share * root, drift=share * drift)


def _resets(values: Array, period: int) -> tuple[Array, Array]:
    """Model a price that is reset in the same season of each cycle, such as every January.

    Return the running total of the resets, net of the series' trend, over the sample and one more
    cycle. Also return the standard deviation of the next reset in each season.
    """
    steps, spreads = np.zeros(len(values) + period), np.zeros(period)
    changes = np.diff(values, prepend=np.nan)
    cycles = np.pad(changes, (-len(values) % period, 0), constant_values=np.nan).reshape(-1, period)
    counts = np.sum(~np.isnan(cycles), axis=0)
    if period < 3 or counts.min() < 3:
        return steps, spreads
    cycles = cycles / (size := np.nanmax(np.abs(cycles)) or 1)
    apart = np.nan_to_num(cycles - np.nanmedian(cycles, axis=0))
    # Without each season's largest change, which may have been a crisis.
    variances = np.sort(apart**2, axis=0)[:-1].sum(axis=0) / (counts - 2)
    ratios = variances / (np.median(variances) + 1e-16)
    levels = np.pad(apart.ravel().cumsum(), (0, period), "edge")
    is_reset = (ratios > _RESET**2) & (fisher.sf(ratios, counts - 2, counts.sum() / 2) < _DOUBT)
    for ahead, most in [(1, _UNDONE), (period - 1, 2 * _UNDONE)]:
        following = (levels[ahead:][: apart.size] - levels[: apart.size]).reshape(apart.shape)
        is_reset &= -np.sum(apart * following, axis=0) < most * np.sum(apart**2, axis=0)
    # A rate that moves seldom, and at any time, has some seasons with a few moves by chance.
    moves = np.abs(cycles - np.nanmedian(cycles))
    is_reset &= np.nanmedian(moves, axis=0) > np.nanmedian(moves)
    is_reset &= ~np.roll(ratios > _RESET**2, 1)
    if not is_reset.any():
        return steps, spreads
    excess = (cycles - np.nanmean(cycles[:, ~is_reset])) * is_reset
    means = np.nanmean(excess, axis=0)
    excess = np.vstack([np.where(np.isnan(excess), means, excess), means]) - means.mean()
    spreads = np.nanstd(cycles, axis=0, ddof=1) * np.sqrt(1 + 1 / counts) * is_reset
    return size * excess.ravel()[-len(steps) :].cumsum(), size * spreads
