"""Finds what would mislead AutoVAR's reading of a series: stray zeros, misprints and new units."""

import numpy as np

from sktensorvar._tables.labels import Labels
from sktensorvar._tables.table import Table
from sktensorvar._transformation.seasonal_terms import cycles_of
from sktensorvar._typing import Array, Mask

# A zero is a stray if the values around it are `_FAR_FROM_ZERO` usual changes away, and at most the
# share `_FEW_ZEROS` of the values are zero.
_FAR_FROM_ZERO, _FEW_ZEROS = 4.0, 0.02
# A season is closed if it was zero in this many cycles, and no more than this share of the other
# seasons' values were.
_CLOSED_CYCLES, _ALSO_ZERO = 3, 0.1
# A break is a change of `_BREAK` usual ones, of which the share `_KEPT` lasts for `_YEARS` years.
_BREAK, _KEPT, _YEARS = 20.0, 2 / 3, 2
_MOST_BREAKS = 3


def closed_seasons_of(levels: Table) -> Mask | None:
    """Mark the seasons in which each series is always zero, or return None if there are none.

    Of the possible cycle lengths, the one with the largest share of such seasons is used.
    """
    found = [_closed_seasons(levels.values, n) for n in cycles_of(Labels.of(levels).timeline)]
    best = max(found, key=np.mean, default=None)
    return best if best is not None and best.any() else None


def _closed_seasons(levels: Array, period: int) -> Mask:
    """Mark the seasons in which each series is always zero, like a ski resort's summer sales.

    The mask has one row for each of the `period` seasons, starting with that of the first data row.
    """
    cycles = np.pad(levels, [(0, -len(levels) % period), (0, 0)], constant_values=np.nan)
    cycles = cycles.reshape(-1, period, levels.shape[1])
    zeros, known = np.sum(cycles == 0, axis=0), np.sum(~np.isnan(cycles), axis=0)
    closed = (zeros == known) & (zeros >= _CLOSED_CYCLES)
    others = np.sum(zeros * ~closed, axis=0) < _ALSO_ZERO * np.sum(known * ~closed, axis=0)
    return closed & others


def without_strays(column: Array, per_year: float) -> Array:
    """Return a positive series with NaN for its zeros, if they all look like missing values.

    Zeros before its first other value are from before the series began.
    """
    is_early = np.cumsum(np.abs(column) > 0) == 0
    column = np.where(is_early & (np.sum(np.abs(column) > 0) > is_early.sum() / 2), np.nan, column)
    zeros, rest = np.flatnonzero(column == 0), np.flatnonzero(column > 0)
    # Zeros that come about once a year may be a holiday's.
    most = np.clip(_FEW_ZEROS * len(rest), 1, max(2, len(column) / per_year / 2))
    if not 0 < len(zeros) <= most or (column < 0).any() or len(rest) < 3:
        return column
    # A series that ends in zeros may have ceased.
    if np.sum(zeros > rest[-1]) > 1:
        return column
    usual = np.median(np.abs(np.diff(np.log(column[rest]))))
    beside = column[rest.take(np.add.outer([-1, 0], np.searchsorted(rest, zeros)), mode="clip")]
    # A series that sinks to zero is near it on both sides.
    is_low = beside.max(axis=0) < _FAR_FROM_ZERO * np.quantile(np.abs(np.diff(column[rest])), 0.1)
    is_stray = usual * _FAR_FROM_ZERO < 1 and not is_low.any()
    return np.where(column == 0, np.nan, column) if is_stray else column


def breaks_in(changes: Array, year: int) -> Mask:
    """Mark the `changes` that are huge and permanent, like a change of unit, if they are few."""
    found, known = np.zeros(len(changes), bool), np.flatnonzero(~np.isnan(changes))
    if len(known) <= 4 * _MOST_BREAKS:
        return found
    apart = changes[known] - np.median(changes[known])
    usual = np.sort(np.abs(apart))[:-_MOST_BREAKS].mean()
    for place in np.flatnonzero(np.abs(apart) > _BREAK * usual):
        after = apart[place : place + 1 + _YEARS * year].cumsum() / apart[place]
        before = apart[max(0, place - _YEARS * year) : place + 1][::-1].cumsum() / apart[place]
        found[known[place]] = min(after.min(), before.min()) > _KEPT
    return found if found.sum() <= _MOST_BREAKS else np.zeros_like(found)


def without_accidents(values: Array, in_logs: bool) -> Array:
    """Return a series that has no gaps with its few huge moves made usual ones.

    Misprints, changes of unit and crises say nothing of how the series usually moves.
    """
    changes = np.diff(np.log(values) if in_logs else values)
    apart = changes - np.median(changes)
    # A misprint is two moves.
    most = min(2 * _MOST_BREAKS, len(changes) // 5)
    usual = np.sort(np.abs(apart))[: len(changes) - most].mean()
    is_huge = np.abs(apart) > _BREAK * usual
    if not usual or is_huge.sum() > most:
        return values
    shifts = np.append(0, np.cumsum(apart * is_huge))
    return values * np.exp(-shifts) if in_logs else values - shifts
