"""Splits the change in a forecast into data revisions and the news in each new release."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sktensorvar._calendars.timeline import format_label
from sktensorvar._constraints import Constraint, Constraints
from sktensorvar._links import Links
from sktensorvar._model.fitted import FittedModel
from sktensorvar._news.moments import extremes, moments
from sktensorvar._news.targets import Target
from sktensorvar._news.vintages import Vintages
from sktensorvar._scenarios.stated import is_open, open_cells
from sktensorvar._tables.aggregates import Aggregate
from sktensorvar._tables.exog import Layout
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.worked_out import Workings
from sktensorvar._threads import single_threaded_blas
from sktensorvar._transformation.differences import on_differences
from sktensorvar._transformation.requests import undifferenced_sums
from sktensorvar._typing import Array, Positions

# Only this many fitted rows are revisited. Earlier ones move a forecast only through the
# parameters, which are held fixed.
_WINDOW = 60
_FURTHEST_AHEAD = 600


class Moves(NamedTuple):
    """An earlier forecast, and how much data revisions and new releases each moved it.

    `releases` has a row for each newly released value.
    """

    before: float
    revisions: float
    releases: pd.DataFrame


class AtLimits(NamedTuple):
    """An earlier forecast's means, and shares of paths at a limit, from the first fitted row."""

    means: Array
    shares: Array


def decompose(
    model: FittedModel,
    vintages: Vintages,
    targets: Sequence[Target],
    held: Constraints,
    n_draws: int,
    at_limits: AtLimits | None = None,
) -> list[Moves]:
    """Split the change in each forecast in `targets` into data revisions and new releases.

    `held` has the scenario's conditions, with rows counted from the first fitted row. The old and
    the new forecast both obey them. So if the scenario assumed a value that has since been
    released, the news is the released value minus the assumed one.

    The split is linear. Where limits held the earlier forecast, `at_limits` says what it expected,
    and a target responds only on the paths that were free.
    """
    old, new, published = _as_modelled(model, vintages)
    model = model.as_modelled
    sample, transformation = model.sample, model.transformation
    labels, layout, n_fitted = sample.labels, sample.layout, len(sample.series)
    for k in np.flatnonzero(transformation.compounded).tolist():
        column = transformation.levels.column_name(k)
        raise ValueError(f"{column} has code 7, and news needs another.")
    first = n_fitted - min(_WINDOW, _usable_rows(model))
    aggregates = transformation.undifferenced_aggregates
    shapes = [target.weights(aggregates.values()) for target in targets]
    for target, (weights, _) in zip(targets, shapes, strict=True):
        _require_in_window(target, len(weights), first, labels, n_fitted)
    # The values from before the window are constants, and later ones are not.
    fixed = np.where(np.arange(len(published))[:, None] < first, published, np.nan)
    held = model.workings.restated(held.shifted(-len(fixed)), fixed, len(fixed))
    held = held.shifted(len(fixed)).between(first)
    lasts = [*(target.last for target in targets), *(int(rule.rows[-1]) for rule in held)]
    # One more row is added, so that some cell is always unknown.
    padding = [(0, max(0, max(lasts) + 1 - len(new)) + 1), (0, 0)]
    old, new = (np.pad(table, padding, constant_values=np.nan) for table in (old, new))
    _fill_regressors(old, new, layout, labels, first)
    for table in (old, new):
        table[:, layout.series] = transformation.usable(table[:, layout.series])
    transformation.require_defined(transformation.labelled("table", new[:, layout.series]))
    earlier, model = model.given(old[:, layout.exog]), model.given(new[:, layout.exog])
    transformation = model.transformation

    # An ordinary series is treated as an aggregate over one row.
    releases_of = [aggregates.get(k, Aggregate(k, "last", 1, 0)) for k in range(labels.n_series)]
    # A value whose period starts before the window counts as a revision.
    reached = (
        np.arange(len(new))[:, None] + 1 - [len(slow.weights) for slow in releases_of] >= first
    )
    fresh, revised = (np.isnan(old) & ~np.isnan(new))[:, layout.series] & reached, new.copy()
    revised[:, layout.series] = np.where(fresh, np.nan, new[:, layout.series])
    (rows, columns), count = np.nonzero(fresh), 2 * len(targets)
    # The sums are each target's period and base period, and then the newly released values.
    parts, offsets = [], []
    for target, shape in zip(targets, shapes, strict=True):
        for end in target.ends:
            is_worked_out = target.series in model.workings.series
            given = target.series, end, shape[0]
            weights, offset = _of_hidden(model, *given, fixed, new) if is_worked_out else shape
            parts.append((target.series, end, weights))
            offsets.append(offset)
    parts += [(k, row, releases_of[k].weights) for row, k in np.argwhere(fresh).tolist()]
    sums = np.zeros((len(parts), len(new) - first + 1, labels.n_series))
    for table, (k, last, of_rows) in zip(sums, parts, strict=True):
        table[last + 2 - first - len(of_rows) : last + 2 - first, k] = of_rows
    old_terms, terms = (
        np.tensordot(sums[:count], each.transformation.seasons.at(len(new))[first - 1 :]) + offsets
        for each in (earlier, model)
    )

    with single_threaded_blas():
        found = [extremes(model, fit, new, fresh, first) for fit, _ in model.weighted_members]
        rises = np.array([each.rises for each in found])
        old_means = _given(earlier, old, first, sums[:count], 0 * rises, held, n_draws)[0]
        means, covariance, sums = _given(model, revised, first, sums, rises, held, n_draws)
    unknown = open_cells(new[:, layout.series], sample.aggregates)
    still_open = np.flatnonzero([is_open(rule, unknown) for rule in held.shifted(-len(new))])
    known = np.append(np.arange(count, len(parts)), len(parts) + still_open)
    gains = _regression(covariance, known)[:, :count]
    values = transformation.undifferenced(new[:, layout.series]) - [p.offset for p in releases_of]
    surprises, of_fresh = values[fresh] - means[count : len(parts)], gains[: len(rows)]
    levels, links = new[:, layout.series][fresh], transformation.links[columns]
    actual, shares = published[rows, columns], np.zeros((len(new), labels.n_series))
    if at_limits is not None:
        shares[: len(at_limits.shares)] = at_limits.shares[: len(new)]
        is_held = shares[fresh] > 0
        expected = levels.copy()
        expected[is_held] += at_limits.means[rows[is_held], columns[is_held]] - actual[is_held]
        surprises = np.where(is_held, links.of(levels) - links.of(expected), surprises)
    members = zip(found, model.weighted_members, strict=True)
    effects = np.sum([each.effects * share for each, (_, share) in members], axis=0)
    if effects.any():
        # A jump says nothing about other cells, so it counts only in the sums that include it.
        holds = np.tensordot(effects, on_differences(sums, transformation.orders), ((1, 2), (1, 2)))
        holds /= np.where(surprises == 0, np.inf, surprises)[:, None]
        of_fresh = of_fresh + holds[:, :count] - holds[:, known] @ gains
    before, middle = old_means[:count] + old_terms, means[:count] + terms
    after = middle + surprises @ of_fresh

    per_surprise = links.secants(links.of(levels) - surprises, links.of(levels))
    releases = pd.DataFrame(
        {
            "period": labels.rows(0, len(new))[rows].to_flat_index(),
            "series": labels.series[columns].to_flat_index(),
            "actual": actual,
            "expected": actual - per_surprise * surprises,
        }
    )
    moves = []
    for place, target in enumerate(targets):
        own, link = slice(2 * place, 2 * place + 2), transformation.links[[target.series]]
        if target.series in model.workings.series:
            link = Links(np.array([False]), link.ends)
        start, revision = (target.measure(each[own], link) for each in (before, middle))
        free = 1 - shares[target.last + 1 - target.length : target.last + 1, target.series].mean()
        # A value that has been released is what it is, whatever held it.
        free = 1 if fresh[target.last, target.series] else free
        weights = free * of_fresh[:, own] @ target.slopes(middle[own], after[own], link)
        frame = releases.assign(weight=weights / per_surprise, impact=weights * surprises)
        moves.append(Moves(start, free * (revision - start), frame))
    return moves


def _as_modelled(model: FittedModel, vintages: Vintages) -> tuple[Array, Array, Array]:
    """Return both vintages with the modelled series in them, and the later one as published."""
    series, whole = model.sample.layout.series, model.as_modelled.sample.layout
    tables = [np.pad(table, [(0, 0), (0, whole.width - table.shape[1])]) for table in vintages]
    for table in tables:
        table[:, whole.series] = model.modelled(table[:, series])
    return tables[0], tables[1], model.identities.with_discrepancies(vintages.new[:, series])


def _of_hidden(
    model: FittedModel, series: int, last: int, weights: Array, fixed: Array, vintage: Array
) -> tuple[Array, float]:
    """Write a weighted sum of a worked-out series, up to the row `last`, as w @ x + c.

    Here x has the hidden series in the len(w) rows up to that one, in logs if it takes them. The
    published values in `fixed` are constants. Return (w, c), as the tangent at the `vintage`.
    """
    rule = Constraint.on_series(series, last + 1 - len(weights) - len(fixed), weights, 0)
    # Like a total, a rate beside its index has the news of its own equation.
    workings = Workings(each._replace(source=None) for each in model.workings)
    (rule,) = workings.restated(Constraints([rule]), fixed, len(fixed))
    rows, link = rule.rows + len(fixed), model.transformation.links[[series]]
    column = pd.Series(vintage[:, model.sample.layout.series[series]]).ffill().bfill()
    levels, found = column.to_numpy()[rows, None], np.zeros(last + 1 - rows[0])
    found[rows - rows[0]] = slopes = rule.weights * link.slopes(levels)[:, 0]
    return found, float(rule.weights @ levels[:, 0] - slopes @ link.of(levels)[:, 0] - rule.value)


def _given(
    model: FittedModel,
    vintage: Array,
    first: int,
    sums: Array,
    rises: Array,
    held: Constraints,
    n_draws: int,
) -> tuple[Array, Array, Array]:
    """Return the means of weighted sums of data values, given the scenario's conditions `held`.

    A condition is itself a weighted sum, so its weights are appended to those in `sums`. Return the
    conditional means, the unconditional covariance and the weights of this longer list of sums.
    """
    transformation, count = model.transformation, len(sums)
    values = transformation.undifferenced(vintage[:, model.sample.layout.series])
    rules = undifferenced_sums(transformation, held, values, 0)
    sums = np.pad(sums, [(0, len(rules)), (0, 0), (0, 0)])
    for table, rule in zip(sums[count:], rules, strict=True):
        table[rule.rows + 1 - first, rule.series] = rule.weights
    means, covariance = moments(model, vintage, first, sums, rises, n_draws)
    misses = np.array([rule.value for rule in rules]) - means[count:]
    return means + misses @ _regression(covariance, np.arange(count, len(sums))), covariance, sums


def _regression(covariance: Array, known: Positions) -> Array:
    """Regress every variable on those at the positions `known`, from their joint `covariance`.

    Return the slopes (known, all variables).
    """
    sizes = np.sqrt(np.diag(covariance)[known])
    scaled = covariance[known] / sizes[:, None]
    return np.linalg.lstsq(scaled[:, known] / sizes, scaled)[0] / sizes[:, None]


def _usable_rows(model: FittedModel) -> int:
    """Return how many of the last fitted rows have a label, and all their lags in every VAR."""
    samples = [fit.sample for fit, _ in model.weighted_members]
    counts = (min(len(sample.targets), len(sample.series) - sample.n_lags) for sample in samples)
    return min(counts) - int(model.transformation.orders.max())


def _require_in_window(
    target: Target, length: int, first: int, labels: Labels, n_fitted: int
) -> None:
    if target.ends[-1] + 1 - length < first - 1:
        raise ValueError(
            f"{target.label} depends on rows before "
            f"{format_label(labels.rows(first, first + 1)[0])}, which news does not revisit. Ask "
            "for a later period."
        )
    if target.last >= n_fitted + _FURTHEST_AHEAD:
        raise ValueError(
            f"{target.label} is over {_FURTHEST_AHEAD} rows ahead. Ask for an earlier period."
        )


def _fill_regressors(old: Array, new: Array, layout: Layout, labels: Labels, first: int) -> None:
    """Fill in the missing exogenous regressors of the `old` and `new` vintages, in place.

    The last row of `new` is padding, and repeats the row before. `old` fills its gaps from `new`.
    """
    new[-1, layout.exog] = new[-2, layout.exog]
    for row, k in np.argwhere(np.isnan(new[first:, layout.exog]))[:1]:
        raise ValueError(
            f"table lacks the regressor {layout.exog_names[k]!r} at "
            f"{format_label(labels.rows(0, len(new))[first + row])}. Give it rows up to the period "
            "asked for, with the regressors in them."
        )
    old[:, layout.exog] = np.where(np.isnan(old), new, old)[:, layout.exog]
