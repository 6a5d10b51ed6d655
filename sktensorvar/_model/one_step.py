"""Computes the predictions behind `predict`: each row's mean, given the rows before it."""

from dataclasses import replace

import numpy as np

from sktensorvar._constraints import Constraints
from sktensorvar._distributed_lags import remember
from sktensorvar._kernels.streams import Stream
from sktensorvar._lags import stack_lags
from sktensorvar._model.censored_means import within_limits
from sktensorvar._model.fitted import MOST_REVISITED, FittedModel, FittedVAR
from sktensorvar._model.new_rows import NewRows, expected, expected_if_ordinary, take_in
from sktensorvar._model.process import VARProcess
from sktensorvar._tables.aggregates import hide, require_published
from sktensorvar._tables.exog import NEEDS_VALUES
from sktensorvar._tables.table import Table
from sktensorvar._threads import single_threaded_blas
from sktensorvar._transformation.levels import to_levels
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array

# Latent values are drawn again after every new row, so only in a few rows and with few draws. With
# many series a draw costs more, and each series matters less to a prediction, so there are fewer.
_ROWS_IN_DOUBT, _DRAWS, _DRAWS_IF_MANY, _MANY_SERIES = 3, 100, 20, 40
_SEED_KEY = 0, 6


def one_step_means(fit: FittedModel, X: Table) -> Array:
    """Return the one-step means of the rows of `X`, or NaN where too few rows come before one."""
    sample, transformation = fit.sample, fit.transformation
    members, weights = zip(fit.members[0], *(m for m in fit.members[1:] if m[1]), strict=True)
    if not sample.holds_presample:
        return np.tensordot(weights, [_of_lag_matrix(member, X) for member in members], 1)
    series, regressors = sample.layout.split(X)
    published, exog, first = _after_fitted_rows(fit, series, regressors)
    levels = fit.modelled(published)
    if not transformation.is_identity:
        transformation.require_defined(
            transformation.labelled(X.name, transformation.usable(levels))
        )
        transformation, exog = transformation.given(exog), transformation.exog(exog)
    given = transformation, levels, np.nan_to_num(exog), first
    means = [_of_member(member, *given) for member in members]
    # A member that was fitted to fewer rows takes its earlier means from the first member.
    pooled = np.tensordot(weights, np.where(np.isnan(means), means[0], means), 1)
    is_predicted = np.isfinite(means).sum(axis=(0, 2))[-len(X) :, None] > 0
    needed = regressors.with_values(np.where(is_predicted, regressors.values, 0))
    needed.require_complete(NEEDS_VALUES)
    pooled[np.isnan(exog).any(axis=1)] = np.nan
    known = np.vstack([np.full(levels.shape[1], np.nan), hide(levels, sample.aggregates)])
    found = to_levels(transformation, pooled + transformation.seasons.at(len(levels)), known)
    found[transformation.seasons.is_closed(len(found)) & ~np.isnan(found)] = 0
    found = np.clip(found, *transformation.bounds)
    found = fit.workings.one_step_means(found, fit.identities.with_discrepancies(published))
    return fit.identities.added_up(found[-len(X) :])


def _of_lag_matrix(fit: FittedVAR, X: Table) -> Array:
    sample, (coef, intercept, exog_coef) = fit.sample, fit.estimates.mean_coefficients
    lags = X.values[:, : coef.shape[1]]
    recalled = _of_memories_of_lags(fit, lags) if len(fit.draws.decays) else 0
    if np.array_equal(lags, sample.lag_matrix, equal_nan=True):
        lags = fit.estimates.cleaned.lag_matrix
    exog = X.values[:, np.add(sample.layout.exog, X.width - sample.layout.width).astype(int)]
    return lags @ coef.T + intercept + exog @ exog_coef.T + recalled


def _of_memories_of_lags(fit: FittedVAR, lags: Array) -> Array:
    """Return the memories' term in the VAR's mean, for each row of the lag matrix `lags`.

    The rows must be consecutive, since a memory sums all the rows before it.
    """
    fitted, n_series = stack_lags(fit.sample.table, fit.draws.n_lags), fit.draws.n_series
    starts = np.flatnonzero(np.isclose(fitted, lags[0], 1e-6, 0, equal_nan=True).all(axis=1))
    if not (len(starts) and np.allclose(lags[1:, n_series:], lags[:-1, :-n_series], 1e-6, 0, True)):
        raise ValueError(
            "With memory, a row's mean needs all the rows before it. Pass rows of the lag matrix "
            "that are in order, and that start among the fitted ones or right after them."
        )
    start = 0 if len(lags) == len(fitted) - 1 and 0 in starts else starts[-1]
    rows = fit.scaling.to_working(lags[1:, :n_series])
    table, fitted_rows = np.full_like(fit.sample.table, np.nan), np.s_[fit.draws.n_lags + start :]
    count = min(len(rows), len(table[fitted_rows]))
    table[fitted_rows][:count] = rows[:count]
    rows[:count] = fit.estimates.to_remember(table)[fitted_rows][:count]
    memories = remember(np.nan_to_num(rows), fit.draws.decays, fit.estimates.memories[start])
    return _recalled(fit, memories)


def _recalled(fit: FittedVAR, memories: Array) -> Array:
    """Return what `memories` add to the VAR's mean in the data's units, at the posterior mean."""
    return fit.scaling.scale * fit.estimates.mean_draw.recall(memories[None])[0]


def _after_fitted_rows(
    fit: FittedModel, series: Table, regressors: Table
) -> tuple[Array, Array, int]:
    """Join the data passed to `predict` onto the data that the model was fitted to.

    Return the joined series, the joined regressors and the position of the first new row. Data that
    start before the fitted data are not joined to them, and all their rows count as new.
    """
    sample, transformation = fit.sample, fit.transformation
    start = sample.labels.first_position(series, sample.series)
    if start > len(sample.series):
        raise sample.labels.misplaced(series, len(sample.series))
    if start < 0 and not transformation.is_identity:
        raise ValueError(
            f"{series.name} starts at {series.row_name(0)}, before the fitted rows, where "
            "AutoVAR has no seasonal terms or jumps. Pass rows from the first fitted one on."
        )
    if start < 0:
        return hide(series.values, sample.aggregates), regressors.values, 0
    require_published(series, sample.aggregates, start)
    levels = np.vstack([sample.series[:start], series.values])
    fitted = sample.series[: len(levels)]
    overlap = levels[: len(fitted)]
    np.copyto(overlap, fitted, where=np.isnan(overlap))
    # A recent row counts as new if it has a value that the fit lacked.
    is_new = (np.isnan(fitted) & ~np.isnan(overlap)).any(axis=1)
    is_new[: max(len(sample.series) - MOST_REVISITED, 1)] = False
    earlier = fit.table[:start, sample.layout.exog]
    return levels, np.vstack([earlier, regressors.values]), int(np.argmax(np.append(is_new, True)))


def _of_member(
    fit: FittedVAR, transformation: Transformation, levels: Array, exog: Array, first: int
) -> Array:
    """Return the one-step means of the undifferenced series, according to one VAR of a pool.

    `levels` has the data. Its rows from `first` on were not part of the fit.
    """
    (coef, intercept, exog_coef), n_lags = fit.estimates.mean_coefficients, fit.draws.n_lags
    n_fitted, values = len(transformation.levels), transformation.undifferenced(levels)
    n_late, earliest = n_fitted - len(fit.sample.series), n_fitted - len(fit.sample.exog) + 2
    first = first and min(max(first, earliest), len(levels))
    stationary = transformation.stationary(levels)[n_late:first]
    revised = _revised(fit, stationary)
    revised = np.pad(revised, [(n_lags + n_late, 0), (0, 0)], constant_values=np.nan)
    lags = stack_lags(revised[: n_lags + first], n_lags)[:-1]
    changes = lags @ coef.T + intercept + exog[:first] @ exog_coef.T
    if len(fit.draws.decays) and len(stationary):
        n_skipped = len(fit.sample.series) - len(fit.sample.table)
        changes[n_late + n_skipped :] += _of_memories(fit, stationary[n_skipped:])
    irregular = fit.irregular_part(fit.draws)
    if irregular is not None:
        changes += _left_by_innovations(fit, n_fitted)[:first]
    means, known = np.full(values.shape, np.nan), hide(values, transformation.aggregates)
    means[:first] = _integrated_means(changes, known[:first], transformation)
    if first < len(values):
        with single_threaded_blas():
            later = _of_new_rows(fit, transformation, values, exog, first)
        means[len(values) - len(later) :] = later
    if irregular is not None:
        means += fit.scaling.scale * irregular.expected_from_new(fit.draws, 1)
    return within_limits(fit, transformation, means, values)


def _left_by_innovations(fit: FittedVAR, n_fitted: int) -> Array:
    """Return the lingering effect of earlier rows' jumps on each fitted row."""
    means = fit.estimates.means
    left = means["irregular"][fit.draws.n_lags :] - means["innovations"].sum(axis=0)
    return np.pad(left * fit.scaling.scale, [(n_fitted - len(left), 0), (0, 0)])


def _of_memories(fit: FittedVAR, rows: Array) -> Array:
    """Return what the memories add to the means of `rows`, which begin at the first fitted row."""
    table = np.full_like(fit.sample.table, np.nan)
    table[: len(rows)] = fit.scaling.to_working(hide(rows, fit.sample.aggregates))
    return _recalled(fit, remember(fit.estimates.to_remember(table), fit.draws.decays)[: len(rows)])


def _revised(fit: FittedVAR, rows: Array) -> Array:
    """Remove outliers from `rows` and fill in their gaps, so that they can serve as lags.

    `rows` are the fitted data, perhaps revised since. Each value becomes the fit's outlier-free
    estimate, plus the revision times the probability that the original value was not an outlier.
    """
    chances, estimates = np.zeros_like(fit.sample.series), fit.estimates
    chances[-len(fit.sample.exog) :] = estimates.means.get("irregular_chance", 0)
    tables = fit.sample.series, estimates.cleaned.series, chances
    fitted, cleaned, chances = (table[: len(rows)] for table in tables)
    revised = np.where(np.isnan(fitted), rows, cleaned + (1 - chances) * (rows - fitted))
    return np.where(np.isnan(rows) | fit.sample.hidden, cleaned, revised)


def _integrated_means(changes: Array, known: Array, transformation: Transformation) -> Array:
    """Return the means of the undifferenced series, from the means of their `changes`.

    Where an earlier value is missing from `known`, its own mean takes its place.
    """
    once, twice = transformation.orders > 0, transformation.orders > 1
    past = np.pad(known, [(2, 0), (0, 0)], constant_values=np.nan)

    def added(changes: Array, earlier: Array, last: Array) -> Array:
        return changes + np.where(once, last, 0) + np.where(twice, last - earlier, 0)

    for row in np.flatnonzero(np.isnan(known[:, once]).any(axis=1)):
        mean = added(changes[row], past[row], past[row + 1])
        np.copyto(past[row + 2], mean, where=np.isnan(known[row]))
    return added(changes, past[:-2], past[1:-1])


def _of_new_rows(
    fit: FittedVAR, transformation: Transformation, values: Array, exog: Array, first: int
) -> Array:
    """Return the one-step means of the rows of `values` from `first` on, which were not fitted.

    If `first` is 0, no fitted rows come before them. The means then start after the first run of
    complete rows that is long enough to serve as lags.
    """
    units, n_fitted = fit.units(transformation), len(transformation.levels)
    n_back, n_again = n_fitted - first, fit.rows_to_revisit(values[n_fitted:], Constraints())
    n_again, mean_draw = max(0, n_again - n_back), fit.estimates.mean_draw
    if first:
        reach = mean_draw.n_lags + 2 + n_again
        fitted = np.vstack([values, transformation.undifferenced()[len(values) :]])[:n_fitted]
        average = fit.process(transformation, mean_draw, n_back, reach, fitted)
        if n_again:
            before = fit.process(transformation, mean_draw, n_back + n_again, reach, fitted)
            average = replace(average, memories=before.memories).with_state(before.irregular)
        irregular = (fit.estimates.irregular / units.scale)[None, : -n_back or None]
    else:
        average, n_again = fit.process(transformation, mean_draw), 0
        known = units.to_working(values)
        gaps = np.append(0, np.cumsum(np.isnan(known).any(axis=1)))
        starts = average.n_lags + np.flatnonzero(gaps[average.n_lags :] == gaps[: -average.n_lags])
        if (first := starts.min(initial=len(values))) == len(values):
            return values[:0]
        average = replace(average, recent=known[None, :first], memories=None)
        average = average.remembering(np.nan_to_num(average.recent), first)
        irregular = np.zeros_like(average.recent)
    rows = fit.new_rows(transformation, values, exog[first - n_again :])
    return units.to_user(_filter(fit, transformation, average, irregular, rows, n_again, n_back))


def _filter(
    fit: FittedVAR,
    transformation: Transformation,
    average: VARProcess,
    fitted_irregular: Array,
    rows: NewRows,
    n_again: int,
    n_back: int,
) -> Array:
    """Predict each of `rows` in turn, re-estimating recent missing values and jumps after each.

    `average` is the VAR at its posterior mean. The first `n_again` rows were part of the fit. They
    are not predicted, but are included so that later rows can revise their estimates. `average` has
    them among its lags, but not yet in its memories or jumps. The fitted data end `n_back` rows
    after them.
    """
    n_recent, gaps = average.recent.shape[1] - n_again, np.isnan(rows.values)
    table = np.concatenate([average.recent, rows.values[None, n_again:]], axis=1)
    inputs, irregular, part = average.inputs(rows.exog), np.zeros_like(table), average.irregular
    innovations = np.zeros((0 if part is None else part.innovations.shape[1], *gaps.shape))
    if part is not None:
        irregular[:, : n_recent + n_again] = fitted_irregular[:, -n_recent - n_again :]
        fitted = fit.estimates.means["innovations"]
        innovations[:, :n_again] = fitted[:, -n_back - n_again :][:, :n_again]
    elif not gaps.any():
        return average.means(table, inputs)[0, n_again:]
    draws = fit.draws.thinned(_DRAWS if average.n_series <= _MANY_SERIES else _DRAWS_IF_MANY)
    volatility, states = draws.volatility(), fit.states(transformation, draws, 0)
    n_carried, stream = 0, Stream(fit.seeds(*_SEED_KEY))

    def average_before(row: int) -> VARProcess:
        past, so_far = np.s_[:, max(0, row - MOST_REVISITED) : n_recent + row], n_recent + row
        before = average.remembering(table[:, :so_far], row, irregular[:, :so_far])
        found = part and replace(part.after(innovations[:, :row]), values=irregular[past])
        return replace(before, recent=table[past]).with_state(found)

    def draws_before(row: int) -> VARProcess:
        before = average_before(row)
        of_draws = replace(before, draws=draws, volatility=volatility, states=states)
        return of_draws.with_state(before.irregular)

    means, ages = np.empty_like(rows.values), np.zeros(gaps.shape[1], int)
    for row in range(len(rows)):
        # A value is informative about the gap that it ends, and an aggregate about all its rows.
        periods = (len(rule.rows) for rule in rows.between(row, row + 1).constraints)
        reach = max(_ROWS_IN_DOUBT, ages[~gaps[row]].max(initial=0) + 1, *periods)
        first, ages = max(0, row + 1 - min(reach, MOST_REVISITED)), (ages + 1) * gaps[row]
        if row < n_again:
            continue
        so_far = np.s_[:, : n_recent + row + 1]
        before = average_before(row)
        if before.irregular is not None:
            irregular[0, n_recent + row] = before.irregular.still_to_come(1)[0, 0]
        with_irregular = average.add_irregular(inputs[:, [row]], irregular[so_far])
        means[row] = average.means(table[so_far], with_irregular, before.memories)[0, 0]
        window = rows.between(first, row + 1)
        cells = np.s_[0, n_recent + first : n_recent + row + 1]
        if row == len(rows) - 1 or (part is None and not gaps[first : row + 1].any()):
            continue
        before = average_before(first)
        if (values := expected_if_ordinary(before, window)) is not None:
            left = before.irregular.still_to_come(len(window)) if before.irregular else 0
            table[cells], irregular[cells], innovations[:, first : row + 1] = values, left, 0
            continue
        if first > n_carried:
            passed = take_in(draws_before(n_carried), rows.between(n_carried, first), stream)
            volatility, states, n_carried = passed.volatility, passed.states, first
        found = expected(draws_before(first), window, stream)
        table[cells], irregular[cells], _, innovations[:, first : row + 1] = found
    return means[n_again:]
