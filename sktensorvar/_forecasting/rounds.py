"""Why a forecast changed: the parts due to new data, to new conditions and to refitting."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sktensorvar._calendars.timeline import format_label
from sktensorvar._constraints import Constraints
from sktensorvar._forecasting.projecting import project
from sktensorvar._forecasting.projection import Projection, Source
from sktensorvar._model.fitted import FittedModel
from sktensorvar._news.decomposition import AtLimits, Moves, decompose
from sktensorvar._news.moments import DRAWS, DRAWS_FOR_MOVES
from sktensorvar._news.result import ASSUMPTIONS, NEW_FIT, REST, News, read_groups
from sktensorvar._news.targets import Target
from sktensorvar._news.vintages import Vintages
from sktensorvar._scenarios.conditions import steps_needed
from sktensorvar._scenarios.request import Request, read_request
from sktensorvar._tables.exog import NEEDS_VALUES
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.table import Table
from sktensorvar._tables.units import LEVEL, read_units
from sktensorvar._typing import Array, TableLike

# Limits matter to the news once this share of the paths is at one.
_SOME_PATHS = 0.02


class Change(NamedTuple):
    moves: Moves
    assumptions: float
    rest: float
    later_target: Target  # by the later forecast's rows and columns


def news_of(
    fit: FittedModel,
    later: Table | FittedModel,
    name: Hashable,
    period: Any,
    units: Any,
    groups: Any,
    conditions: tuple[TableLike, TableLike],
    exog: TableLike,
) -> News:
    """Explain how the forecast of series `name` in `period` changes with `later` data or a new fit.

    `conditions` is a pair: the conditions of the earlier forecast, and those of the later one.
    """
    sample, labels = fit.sample, fit.sample.labels
    series, grouped = labels.positions_of([name])[0], read_groups(groups, labels)
    usual = LEVEL if fit.transformation.is_identity else "percent"
    target = Target.of(
        sample, series, period, usual if units is None else read_units(units, labels)[series]
    )
    title = ", ".join(filter(None, [str(name), format_label(period), target.unit.caption]))
    if isinstance(later, Table):
        if exog is not None:
            raise ValueError(
                "exog is for a later model. Put future regressors in rows of the table."
            )
        vintages = Vintages.of(fit.table, later, labels, sample.layout, sample.aggregates)
        is_plain = units is None and all(each is None for each in conditions)
        if is_plain and _is_linear(fit, vintages, target):
            return News(title, decompose(fit, vintages, [target], Constraints(), DRAWS)[0], grouped)
    n_fitted = len(sample.series)
    reach = max(target.last + 1, n_fitted + steps_needed(conditions[0], labels, n_fitted))
    if isinstance(later, Table):
        second = _from_table(fit, vintages, reach, conditions[1], units)
    else:
        reach -= _start_of(later.sample.labels, len(later.sample.series), labels)
        second = _forecast(later, None, exog, reach, conditions[1], units)
    rows = _later_rows(fit, Request(1, sample.series[:0], sample.exog[:0]), _source(second)).new
    regressors = rows[n_fitted:, sample.layout.exog]
    first = _forecast(fit, None, regressors, target.last + 1, conditions[0], units)
    ((moves, assumptions, rest, _),) = changes(first, second, [target])
    others = {ASSUMPTIONS: assumptions} if any(each is not None for each in conditions) else {}
    others[REST if isinstance(later, Table) else NEW_FIT] = rest
    return News(title, moves, grouped, others)


def _is_linear(fit: FittedModel, vintages: Vintages, target: Target) -> bool:
    """Return whether the linear approximation of a model is close to its forecast of `target`."""
    limits, n_fitted = fit.transformation.limits, len(fit.sample.series)
    if target.series in fit.workings.series:
        return False
    if limits is None or np.isinf(limits.usual).all():
        return True
    regressors = vintages.new[n_fitted:, fit.sample.layout.exog]
    if regressors.shape[1] and len(regressors) < max(1, target.last + 1 - n_fitted):
        return True
    forecast = _forecast(fit, None, regressors, target.last + 1, None, None)
    return bool(np.max(_at_limits(forecast).shares) < _SOME_PATHS)


def _at_limits(forecast: Projection) -> AtLimits:
    tables = forecast.mean, np.asarray(_source(forecast).at_limit)
    return AtLimits(*(np.pad(table, [(len(forecast.observed), 0), (0, 0)]) for table in tables))


def changes(earlier: Projection, later: Projection, targets: Sequence[Target]) -> list[Change]:
    """Decompose the change from the `earlier` forecast to the `later` one, for each target.

    The targets refer to the rows and columns of the earlier fit. Both forecasts must be in levels,
    as their models produced them.
    """
    (fit, request, *_), source = _source(earlier), _source(later)
    labels, n_known = fit.sample.labels, len(earlier.observed)
    start = _start_of(later.labels, len(later.observed), labels)
    places = later.labels.series.get_indexer(labels.series)
    vintages = _later_rows(fit, request, source)
    held = request.stated.shifted(n_known)
    linear = decompose(fit, vintages, targets, held, DRAWS_FOR_MOVES, _at_limits(earlier))
    unchanged = later
    if request.stated or source.request.stated:
        kept = request.stated.shifted(n_known - start - len(later.observed))
        kept = kept.between(-len(later.observed), source.request.steps)
        kept = Constraints(rule._replace(series=places[rule.series]) for rule in kept)
        plain = replace(source.request, shocks=None)
        unchanged = project(source.fit, plain.assuming(kept, source.fit.sample))
    found = []
    for target, moves in zip(targets, linear, strict=True):
        moved = target._replace(series=int(places[target.series]), last=target.last - start)
        before = mean_of(earlier, target)
        middle, after = mean_of(unchanged, moved), mean_of(later, moved)
        rest = middle - before - moves.revisions - float(moves.releases["impact"].sum())
        found.append(Change(moves._replace(before=before), after - middle, rest, moved))
    return found


def mean_of(forecast: Projection, target: Target) -> float:
    """Return the mean forecast of one number, `target`, such as GDP growth in a given year."""
    step = target.last - len(forecast.observed)
    if target.length == 1 and not target.unit.lag and step >= 0:
        return float(forecast.mean[step, target.series])
    weights, offset = target.weights(forecast.aggregates)
    first = target.ends[1] + 1 - len(weights)
    paths = forecast.paths_from(first, [target.series])[..., 0]
    value, base = (
        paths[:, end + 1 - first - len(weights) :][:, : len(weights)] @ weights
        for end in target.ends
    )
    return float(target.unit.between(base + offset, value + offset).mean())


def _source(forecast: Projection) -> Source:
    assert forecast.source is not None
    return forecast.source


def _start_of(labels: Labels, n_rows: int, among: Labels) -> int:
    """Return the row of the earlier data at which the later data start, or 0 without dates.

    `labels` and `n_rows` describe the later data, and `among` labels the earlier data.
    """
    last = None if labels.index is None else labels.rows(n_rows - 1, n_rows)
    place = among.locate(last, "the later model")
    return 0 if place is None else place + 1 - n_rows


def _later_rows(fit: FittedModel, request: Request, later: Source) -> Vintages:
    """Return the data of an earlier and a later forecast, aligned so that they can be compared.

    The later table also holds the exogenous regressors of the periods that it forecasts.
    """
    sample, theirs = fit.sample, later.fit.sample
    values = _rows_of(later.fit, later.request)
    index = None if theirs.labels.index is None else theirs.labels.rows(0, len(values))
    table = Table("the later model's data", values, theirs.layout.columns, index)
    ours = sample.layout.columns
    if ours is not None and table.columns is not None and ours.isin(table.columns).all():
        table = table.part(slice(None), table.columns.get_indexer(ours).tolist())
    known = _rows_of(fit, request)[: len(sample.series) + len(request.history)]
    return Vintages.of(known, table, sample.labels, sample.layout, sample.aggregates)


def _rows_of(fit: FittedModel, request: Request) -> Array:
    layout = fit.sample.layout
    rows = np.full((len(request.exog), layout.width), np.nan)
    rows[: len(request.history), layout.series] = request.history
    rows[:, layout.exog] = request.exog
    return np.vstack([fit.table, rows])


def _from_table(
    fit: FittedModel, vintages: Vintages, reach: int, conditions: TableLike, units: Any
) -> Projection:
    """Return the forecast from the new vintage of the data, without refitting the parameters.

    Values that fill gaps in the fitted rows are treated as new observations.
    """
    layout, n_fitted = fit.sample.layout, len(fit.sample.series)
    old, new = vintages.old[:, layout.series], vintages.new[:, layout.series]
    n_known = max(n_fitted, 1 + int(np.flatnonzero(~np.isnan(new).all(axis=1))[-1]))
    filled = np.flatnonzero((np.isnan(old) & ~np.isnan(new))[:n_fitted].any(axis=1))
    history, exog = np.split(vintages.new[n_fitted:], [n_known - n_fitted])
    given = history, exog[:, layout.exog], reach, conditions, units
    return _forecast(fit.revised(new[:n_fitted]), *given, n_fitted - filled.min(initial=n_fitted))


def _forecast(
    fit: FittedModel,
    history: Array | None,
    exog: TableLike,
    reach: int,
    conditions: TableLike,
    units: Any,
    n_changed: int = 0,
) -> Projection:
    """Forecast far enough to cover all `conditions` and to extend the data to `reach` rows."""
    sample, labels = fit.sample, fit.sample.labels
    n_known = len(sample.series) + (0 if history is None else len(history))
    steps = max(1, reach - n_known, steps_needed(conditions, labels, n_known))
    if isinstance(exog, np.ndarray) and exog.ndim == 2:
        if exog.shape[1] and (len(exog) < steps or np.isnan(exog[:steps]).any()):
            last = format_label(labels.rows(0, n_known + steps)[-1])
            raise ValueError(f"news needs the regressors up to {last}. {NEEDS_VALUES}")
        exog = exog[:steps] if exog.shape[1] else None
    rows = None
    if history is not None:
        index = None if labels.index is None else labels.rows(len(sample.series), n_known)
        rows = Table("table", history, sample.layout.columns, index).as_given()
    request = read_request(sample, steps, rows, exog, conditions, None, units, fit.n_draws)
    return project(fit, replace(request, n_changed=n_changed))
