"""A forecast's move as revisions, and each new value's surprise times its weight."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import exprel

from sktensorvar._data.exog import Layout
from sktensorvar._data.labels import Labels
from sktensorvar._data.sample import Sample
from sktensorvar._data.timeline import format_label, span_of
from sktensorvar._news.moments import moments
from sktensorvar._news.quantities import Lens, Linear
from sktensorvar._news.result import News
from sktensorvar._news.vintages import Vintages
from sktensorvar._typing import Array, Mask

# Rows further back move a forecast only through the parameters, which stay as they are.
_WINDOW = 60
_FURTHEST_AHEAD = 600


def decompose(
    pool: Any, sample: Sample, lens: Lens, vintages: Vintages, name: Any, period: Any
) -> News:
    """`sample` is in the user's units, and `pool` is the models' fit."""
    labels, layout, n_fitted = sample.labels, sample.layout, len(sample.series)
    series = labels.positions_of([name])[0]
    weights, offset, ends = _target(lens, labels, series, period, n_fitted)
    # One more row, so that some cell is always unknown.
    vintages = vintages.extended(max(len(vintages.new), ends[0] + 1) + 1)
    first = n_fitted - min(_WINDOW, *(_usable_rows(own.sample) for own, _ in pool.parts))
    old, new = _with_regressors(vintages, layout, labels, first)

    fresh = np.isnan(old) & ~np.isnan(new)
    fresh[:first] = False
    revised = np.where(fresh, np.nan, new)
    cells, releases = _releases(lens, fresh[:, layout.series], lens.sums(revised), first)
    # A value that the window cannot reach counts as a revision.
    revised = new.copy()
    revised[cells[0], np.take(layout.series, cells[1])] = np.nan

    def targets(table: Array) -> list[Linear]:
        if ends[-1] + 1 - len(weights) < first - 1:
            raise _too_early(name, period, labels, first)
        found = [lens.linear(series, weights, end, lens.sums(table)) for end in ends]
        if min(own.first for own in found) < first - 1:
            raise _too_early(name, period, labels, first)
        terms = lens.terms(len(table))[:, series]
        extras = (offset + float(weights @ terms[end + 1 - len(weights) : end + 1]) for end in ends)
        return [
            own._replace(constant=own.constant + x) for own, x in zip(found, extras, strict=True)
        ]

    before = moments(pool, lens.to_model(old), first, targets(old))[0]
    means, covariance = moments(pool, lens.to_model(revised), first, targets(revised) + releases)
    count = len(ends)
    sizes = np.sqrt(np.diag(covariance)[count:])
    scaled = covariance[count:] / sizes[:, None]
    gains = np.linalg.lstsq(scaled[:, count:] / sizes, scaled[:, :count])[0] / sizes[:, None]
    surprises = lens.sums(new)[cells] - means[count:]
    middle, after = means[:count], means[:count] + surprises @ gains

    measure, slopes = _measure(lens, series, middle, after)
    actual, logged = new[:, layout.series][cells], np.take(lens.logged, cells[1]).astype(bool)
    per_surprise = np.where(logged, actual * exprel(-surprises * logged), 1)
    frame = pd.DataFrame(
        {
            "period": labels.rows(0, len(new))[cells[0]].to_flat_index(),
            "series": labels.series[cells[1]].to_flat_index(),
            "actual": actual,
            "expected": actual - per_surprise * surprises,
            "weight": gains @ slopes / per_surprise,
            "impact": gains @ slopes * surprises,
        }
    )
    title = f"{name}, {format_label(period)}{', percent growth' * lens.in_growth}"
    return News(title, measure(before), measure(middle) - measure(before), frame)


def _usable_rows(sample: Sample) -> int:
    """After a fit on a lag matrix, the first P rows have no labels."""
    return min(len(sample.targets), len(sample.series) - sample.n_lags)


def _target(
    lens: Lens, labels: Labels, series: int, period: Any, n_fitted: int
) -> tuple[Array, float, list[int]]:
    """Its weights and offset, its last row, and for growth that of the period before."""
    rows = labels.rows(0, n_fitted + _FURTHEST_AHEAD)
    try:
        start, stop = span_of(rows, period, period)
    except (TypeError, ValueError, KeyError):
        start = stop = 0
    if not start < stop < len(rows):
        raise ValueError(
            f"period must be a label such as {format_label(rows[n_fitted])!r}, or a longer period "
            f"that holds several, but period={period!r} was given."
        )
    own = lens.aggregate(series)
    if (stop - 1) % own.span == own.phase and stop - start in (1, own.span):
        weights, offset, length = own.weights, own.offset, own.span
    else:
        weights, offset, length = np.full(stop - start, 1 / (stop - start)), 0.0, stop - start
    return weights, offset, [stop - 1, stop - 1 - length][: 1 + lens.in_growth]


def _with_regressors(
    vintages: Vintages, layout: Layout, labels: Labels, first: int
) -> tuple[Array, Array]:
    """Regressors that the fit lacks are those of the later vintage, in both."""
    old, new = vintages.old.copy(), vintages.new.copy()
    new[-1, layout.exog] = new[-2, layout.exog]
    for row, k in np.argwhere(np.isnan(new[first:, layout.exog]))[:1]:
        raise ValueError(
            f"table lacks the regressor {layout.exog_names[k]!r} at "
            f"{format_label(labels.rows(0, len(new))[first + row])}. Give it rows up to the period "
            "asked for, with the regressors in them."
        )
    old[:, layout.exog] = np.where(np.isnan(old), new, old)[:, layout.exog]
    return old, new


def _releases(lens: Lens, fresh: Mask, sums: Array, first: int) -> tuple[Any, list[Linear]]:
    found = {}
    for row, k in np.argwhere(fresh).tolist():
        own = lens.aggregate(k)
        if row >= max(first, len(own.weights) - 1):
            quantity = lens.linear(k, own.weights, row, sums)
            if quantity.first >= first:
                found[row, k] = quantity._replace(constant=quantity.constant + own.offset)
    return tuple(np.reshape(list(found), (-1, 2)).astype(np.intp).T), list(found.values())


def _measure(lens: Lens, series: int, start: Array, end: Array) -> tuple[Any, Array]:
    """What is reported of the targets, and slopes that take it exactly from `start` to `end`."""
    if not lens.in_growth:
        return (lambda values: float(values[0])), np.ones(1)
    if lens.logged[series]:
        first, last = start[0] - start[1], end[0] - end[1]
        slope = 100 * np.exp(first) * exprel(last - first)
        return (lambda values: 100 * float(np.expm1(values[0] - values[1]))), slope * np.array(
            [1, -1]
        )
    slopes = 100 / end[1] * np.array([1, -start[0] / start[1]])
    return (lambda values: 100 * float(values[0] / values[1] - 1)), slopes


def _too_early(name: Any, period: Any, labels: Labels, first: int) -> ValueError:
    return ValueError(
        f"{name!r} in {format_label(period)} depends on rows before "
        f"{format_label(labels.rows(first, first + 1)[0])}, which news does not revisit. Ask for a "
        "later period, of a series that has recent values."
    )
