"""The steps that turn a fitted model and a `Request` into a forecast, for every kind of model."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sktensorvar._constraints import Constraints
from sktensorvar._forecasting.distribution import PredictiveDistribution
from sktensorvar._forecasting.level_distribution import LevelDistribution
from sktensorvar._forecasting.mixture import NormalMixture
from sktensorvar._forecasting.needed_shocks import DrivingShocks, NeededShocks
from sktensorvar._forecasting.projection import Projection, Source
from sktensorvar._forecasting.recent_rows import RecentRows
from sktensorvar._forecasting.runaway import runaways, wild_levels
from sktensorvar._forecasting.simulation import Outlook, Simulation
from sktensorvar._forecasting.totals import AddedUp, request_of_parts, unbroken
from sktensorvar._forecasting.worked_out_paths import AsWorkedOut, request_of_hidden
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.fitted import FittedModel, FittedVAR
from sktensorvar._model.new_rows import NewRows, take_in
from sktensorvar._model.process import VARProcess
from sktensorvar._posterior.summary import Summary
from sktensorvar._scenarios.request import Request
from sktensorvar._scenarios.stated import open_cells
from sktensorvar._structural.identification import Identification
from sktensorvar._structural.scheme import Scheme
from sktensorvar._tables.aggregates import hide
from sktensorvar._tables.codes import CODES
from sktensorvar._tables.labels import Labels
from sktensorvar._threads import single_threaded_blas
from sktensorvar._transformation.requests import hard_limits, undifferenced_request
from sktensorvar._typing import Array, Mask

# The keys of the random streams for new rows and for the errors of seasonal terms.
_HISTORY_KEY, _TERMS_KEY = (0, 1), (0, 9)
# A volatility is high if this share of the sample had a lower one.
_HIGH = 0.9
# A variance is at most _USUAL_ROOM times the larger of its latest and its high value. The tighter
# _ROOM_PAST_THE_LIMIT applies where the standard deviation would exceed `widest_shocks`.
_USUAL_ROOM, _ROOM_PAST_THE_LIMIT = 25.0, 1.5


def project(
    fit: FittedModel, request: Request, summary: Callable[[], Summary] | None = None
) -> Projection:
    """Forecast from a fitted model, given the steps, new data and conditions in `request`.

    The conditions and the forecast are in the units of the user's data, not in logs or differences.
    """
    fit = fit.given(np.vstack([fit.table[:, fit.sample.layout.exog], request.exog]))
    sample, conditions = fit.sample, request.constraints.exact_cells(request.shape)
    observed = np.vstack([sample.series, request.history])
    identities, cautions = unbroken(fit.identities, sample, request.history)
    whole = request_of_parts(identities, sample, request) if identities else request
    published = fit.identities.with_discrepancies(observed)
    whole = request_of_hidden(fit.workings, published, whole) if fit.workings else whole
    distribution, mixture, needed = _distribution(fit.as_modelled, whole)
    names = fit.as_modelled.sample.labels.series
    # A forecast that is redone for `Forecast.minus` has had its warnings.
    if request.pairing is None and isinstance(distribution, LevelDistribution):
        cautions += wild_levels(distribution, names, fit.transformation.codes)
    elif request.pairing is None:
        cautions += runaways(mixture, names, observed)
    if fit.workings:
        distribution = AsWorkedOut(distribution, fit.workings, published)
    if identities:
        distribution = AddedUp(distribution, identities, hide(observed, sample.aggregates))
    for slow in sample.aggregates:
        observed[:, slow.series] = slow.smooth(observed[:, slow.series])
    variances = [part.shock_variances for part in mixture.densities]
    keeps_shocks = all(part.keeps_shocks for part in mixture.densities)
    projection = Projection(
        distribution,
        observed,
        sample.labels,
        sample.layout,
        conditions,
        needed,
        sample.aggregates,
        estimated=tuple(slow.series for slow in sample.aggregates),
        source=Source(fit, request, variances, summary, keeps_shocks, mixture.at_limit),
        assumed=tuple({k for rule in request.stated for k in rule.series.tolist()}),
    )
    cautions += () if needed is None else needed.cautions(projection.rows)
    return projection.warning_of(cautions, aloud=True, depth=4)


def _distribution(
    fit: FittedModel, request: Request
) -> tuple[PredictiveDistribution, NormalMixture, NeededShocks | None]:
    """Return the predictive distribution of the series in the user's units, and two by-products.

    These are the normal mixture from which it is derived, and the shocks that any scenario needs.
    """
    transformation = fit.transformation
    observed = np.vstack([fit.sample.series, request.history])
    hard = hard_limits(transformation, observed, request.constraints)
    bounds = Constraints.of_bounds(hard, request.steps)
    request = replace(request, constraints=request.constraints.joined(bounds))
    closed = transformation.seasons.is_closed(len(observed) + request.steps)[len(observed) :]
    closed &= np.isnan(request.constraints.exact_cells(request.shape))
    request = replace(request, constraints=request.constraints.joined(Constraints.of_zeros(closed)))
    mixture, needed = mixture_of(fit, request)
    if transformation.is_identity:
        return mixture, mixture, needed
    levels = LevelDistribution(mixture, transformation, observed, request.constraints)
    return levels, mixture, needed


def mixture_of(fit: FittedModel, request: Request) -> tuple[NormalMixture, NeededShocks | None]:
    """Forecast with each VAR that a model contains, and pool the results in one normal mixture.

    Differencing is undone and seasonal terms are added back, but logs remain. The second result is
    the shocks that a scenario needs, or None.
    """
    undifferenced, pairing = undifferenced_request(fit.transformation, request), request.pairing
    identification = None if request.shocks is None else request.identification
    if pairing:
        identification = pairing.identification
    members: list[tuple[FittedVAR, Identification | None, float]]
    if identification is None:
        members = [(member, None, weight) for member, weight in fit.weighted_members]
    else:
        shocks = Scheme(**identification).identify(fit.of_responses, request.workers)
        members = [(found.system.fit, found, weight) for found, weight in shocks]
    weights = [weight for *_, weight in members]
    variances = pairing.variances if pairing else [None] * len(members)
    parts = [
        _of_member(fit, member, request, undifferenced, found, given)
        for (member, found, _), given in zip(members, variances, strict=True)
    ]
    needed = [part for _, part in parts if part is not None]
    mixture = NormalMixture.pooled([part for part, _ in parts], weights)
    return mixture, NeededShocks.pooled(needed, weights) if needed and not pairing else None


def _of_member(
    fit: FittedModel,
    member: FittedVAR,
    in_levels: Request,
    request: Request,
    shocks: Identification | None,
    variances: Array | None,
) -> tuple[NormalMixture, NeededShocks | None]:
    """Simulate the forecast of `member`, one of the VARs that the model `fit` pools.

    The forecast's arguments come twice: `in_levels` has the user's units, and `request` has logs
    where the model takes them. `variances` are future shock variances to reuse, so that a scenario
    and its baseline share them.
    """
    transformation = fit.transformation
    units = member.units(transformation)
    rules = request.constraints.joined(request.late)
    n_back = member.rows_to_revisit(request.history, rules, request.n_changed)
    values = np.vstack([transformation.undifferenced(), request.history])
    process = member.process(transformation, member.draws, n_back, rules.reach)
    process = process if shocks is None else process.part(shocks.system.chosen)
    exog = np.vstack([member.sample.exog[len(member.sample.exog) - n_back :], request.exog])
    rows = member.new_rows(transformation, values, exog[: -request.steps])
    future_exog = member.exog_scaling.to_working(exog[-request.steps :])
    constraints = units.constraints_to_working(request.constraints)
    late = units.constraints_to_working(request.late)
    rows = replace(rows, constraints=rows.constraints.joined(_within(late, len(rows))))
    # Overflow is reported once, by the simulation.
    with single_threaded_blas(), np.errstate(over="ignore", invalid="ignore"):
        process = _after_history(member, process, rows, future_exog, constraints)
    process = _meeting(process, late, open_cells(values, transformation.aggregates))
    known = hide(values, transformation.aggregates)
    process, last_rows = _split_recent_rows(process, known, rules.reach)
    widest = np.array([CODES[code].widest_shock for code in transformation.codes]) / units.scale
    latest = process.volatility[..., 0]
    simulation = Simulation(
        process,
        last_rows,
        future_exog,
        constraints,
        member.seeds,
        _variance_ceiling(member, latest, widest) if member.bounded else np.inf,
        _driving_shocks(fit, member, request, shocks) if request.is_scenario else None,
        additions=_seasonal_errors(fit, member, process, request),
        is_paired=request.pairing is not None,
        variances=variances,
    )
    observed = np.vstack([fit.sample.series, in_levels.history])
    outlook = Outlook(transformation, units, observed, in_levels.constraints, widest)
    with single_threaded_blas():
        for state in process.states:
            simulation = state.in_forecast(simulation, outlook)
    terms = transformation.seasons.at(len(values) + request.steps) / units.scale
    return simulation.run(request.workers, units, terms)


def _within(late: Constraints, n_rows: int) -> Constraints:
    """Renumber conditions on past values, so that rows count from `n_rows` before the forecast."""
    for rule in (rule for rule in late if rule.rows[-1] < -n_rows):
        raise ValueError(
            f"conditions has {rule.label}, which is too far before the end of the data. Put its "
            "value in the table, and fit again."
        )
    return late.shifted(n_rows)


def _meeting(process: VARProcess, late: Constraints, unknown: Mask) -> VARProcess:
    """Adjust the draws of recent missing values so that they meet the user's conditions exactly.

    They may be slightly off, because a condition on a logged series was linearised to draw them.
    `process` holds the draws, `late` the conditions, and `unknown` marks the missing values.
    """
    recent = process.recent.copy() if late else process.recent
    for rule in late:
        if not (movable := unknown[rule.rows, rule.series]).any():
            raise ValueError(f"conditions has {rule.label}, whose parts are all in the data.")
        rule.meet_in(recent, movable)
    return replace(process, recent=recent)


def _split_recent_rows(
    process: VARProcess, values: Array, reach: int
) -> tuple[VARProcess, RecentRows]:
    """Return the VAR with only the past rows needed to simulate it, and the past rows to report.

    The rows to report go back to the earliest recent gap in the data, so that they cover nowcasts.
    """
    count, rows = max(process.n_lags + 1, reach), RecentRows.of(process.recent)
    if len(process.recent) > 1:
        ages = np.flatnonzero(np.isnan(values[::-1][: rows.n_rows]).any(axis=1))
        rows = rows.last(max(ages.max(initial=0) + 2, count))
    needed = rows.last(count)
    return replace(process, recent=needed.table(slice(None if needed.drawn.size else 1))), rows


def _seasonal_errors(
    fit: FittedModel, member: FittedVAR, process: VARProcess, request: Request
) -> Array | None:
    """Draw errors (D, S, N) that reflect the uncertainty of the estimated seasonal effects.

    They are differenced as often as each series is in the VAR.
    """
    sizes = len(request.history), request.steps, len(process)
    errors = fit.transformation.seasons.drawn_errors(*sizes, member.seeds(*_TERMS_KEY))
    if errors is None:
        return None
    errors = np.pad(errors, [(0, 0), (process.orders.max(), 0), (0, 0)])
    return process.differences(errors / member.units(fit.transformation).scale)


def _after_history(
    member: FittedVAR, process: VARProcess, rows: NewRows, exog: Array, constraints: Constraints
) -> VARProcess:
    """Bring the VAR's state up to date with `rows` observed since the fit, drawing missing values.

    A scenario may fix the mean of a year that has already begun. That year's missing values are
    then drawn given the mean, or else the future rows would have to make the whole adjustment.
    """
    after = take_in(process, rows, Stream(member.seeds(*_HISTORY_KEY)))
    gaps = np.pad(np.isnan(rows.values), [(process.recent.shape[1], len(exog)), (0, 0)])
    begun = Constraints(
        rule
        for rule in constraints.sums
        if not rule.std and gaps[rule.rows - len(exog), rule.series].any()
    )
    if not begun:
        return after
    stop = 1 + max(int(rule.rows[-1]) for rule in begun)
    longer = NewRows(
        np.vstack([rows.values, constraints.exact_cells((len(exog), process.n_series))[:stop]]),
        np.vstack([rows.exog, exog[:stop]]),
        rows.constraints.joined(begun.shifted(len(rows))),
    )
    revised = take_in(process, longer, Stream(member.seeds(*_HISTORY_KEY)))
    recent = revised.recent[:, :-stop]
    irregular = None if after.irregular is None else after.irregular.values
    memories = process.remembering(recent, len(rows), irregular).memories
    return replace(after, recent=recent, memories=memories)


def _driving_shocks(
    fit: FittedModel, member: FittedVAR, request: Request, shocks: Identification | None
) -> DrivingShocks:
    series, variances = fit.sample.labels.series, np.exp(member.estimates.log_variance)
    if shocks is None or request.shocks is None:
        return DrivingShocks(series, series, variances)
    named = Labels.of_names(shocks.names).positions_of(request.shocks, "shocks")
    with single_threaded_blas():
        directions = [
            batch.contemporaneous @ shocks.impact(part, batch)[..., named]
            for part, batch in shocks.system.batches(0)
        ]
    return DrivingShocks(shocks.names[named], series, variances, np.vstack(directions))


def _variance_ceiling(fit: FittedVAR, latest: Array, widest_shocks: Array) -> Array:
    """Return the ceiling (D, N) on each draw's future shock variances.

    Without a ceiling, the forecast level of a logged series would have no mean. The ceiling is a
    multiple of the `latest` variance (given as a log) or of a high past one. It is lowered towards
    `widest_shocks`, the standard deviations above which each series' levels could explode.
    """
    # An unrestricted H rescales the shocks, so the limits are divided by each shock's own impact.
    impacts = np.diag(fit.draws.part(np.arange(0, len(fit.draws), 50)).impact().mean(axis=0))
    high = np.quantile(fit.estimates.log_variance, _HIGH, axis=0)
    shared = np.exp(np.maximum(latest.mean(axis=0), high))
    tight = np.maximum((widest_shocks / impacts) ** 2, _ROOM_PAST_THE_LIMIT * shared)
    return np.minimum(_USUAL_ROOM * np.exp(np.maximum(latest, high)), tight)
