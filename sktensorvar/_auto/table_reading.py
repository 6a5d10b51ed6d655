"""Reads all the columns of a table, given the user's kinds, codes, bounds and steady states."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sktensorvar._auto.kind_inference import as_published, certain, safest_kind
from sktensorvar._auto.kinds import KINDS
from sktensorvar._auto.odd_series import closed_seasons_of, without_strays
from sktensorvar._auto.readings import Reading, Series, chances_of_flows, read_column, whole_of
from sktensorvar._auto.spec import ModelSpec
from sktensorvar._auto.workings import sources_of_rates, working_of
from sktensorvar._estimators.long_run_parameters import read_steady_states
from sktensorvar._links import Links
from sktensorvar._tables.codes import CODES, require_defined
from sktensorvar._tables.exog import Layout
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.table import Table, column_keys
from sktensorvar._tables.worked_out import WorkedOut, Workings
from sktensorvar._typing import Array

# Below this chance of a trend, a steady state that lies among a series' levels is taken for one.
_CLEAR_TREND = 0.95


class Declared(NamedTuple):
    """What the user has said of a table's columns. `bounds` is (2, N), for the series alone."""

    kinds: Mapping[Hashable, str] | None
    codes: list[int | None]
    bounds: Array
    steady_state: Any


def read_columns(
    levels: Table, layout: Layout, declared: Declared, earlier: ModelSpec
) -> ModelSpec:
    """Choose each column's kind and transformation code, and the series that are worked out.

    A warm start keeps the choices of the last fit, `earlier`, but stops logging a series that has
    left the range of its log.
    """
    labels, names = Labels.of(levels), column_keys(levels)
    kinds = {labels.positions_of([k], "kinds")[0]: v for k, v in (declared.kinds or {}).items()}
    require_defined(levels.with_values(_usable(levels, layout, declared)), _or_one(declared.codes))
    spec = ModelSpec(names, given=[code is not None for code in declared.codes], exog=layout.exog)
    spec = replace(spec, bounds=declared.bounds.tolist())
    if earlier.names:
        spec = _continued(spec, levels, layout, declared, kinds, earlier)
    else:
        spec = _read(spec, levels, layout, declared, kinds)
    beliefs = read_steady_states(declared.steady_state, Labels.of(layout.split(levels)[0]))
    named = {names[k] for k in np.compress(~np.isnan(beliefs[0]), layout.series)}
    if earlier.names and named != earlier.steady_states.keys():
        raise _no_continuation("steady_state names other series")
    return _with_steady_states(spec, spec.modelled(levels), beliefs, kinds)


def _or_one(codes: list[int | None]) -> list[int]:
    return [code or 1 for code in codes]


def _usable(levels: Table, layout: Layout, declared: Declared) -> Array:
    """Return the table's values, with NaN for the zeros that mean "no data"."""
    values, closed = levels.values.copy(), closed_seasons_of(levels)
    if closed is not None:
        closed[:, layout.exog] = False
        values[np.resize(closed, values.shape)] = np.nan
    timeline = Labels.of(levels).timeline
    for k in (k for k in layout.series if declared.codes[k] is None):
        values[:, k] = without_strays(values[:, k], timeline.per_year if timeline else 4)
    return values


def _read(
    spec: ModelSpec, levels: Table, layout: Layout, declared: Declared, kinds: dict[int, str]
) -> ModelSpec:
    timeline, values = Labels.of(levels).timeline, _usable(levels, layout, declared)
    tops = dict(zip(layout.series, declared.bounds[1], strict=True))
    # The user's code or bounds are for the series as it is published.
    is_open = ~np.take(spec.given, layout.series) & np.isinf(declared.bounds).all(axis=0)
    may_be_rate = is_open & [kinds.get(k, "yoy") == "yoy" for k in layout.series]
    sources = sources_of_rates(levels.values[:, layout.series], may_be_rate, timeline)
    places, workings = {k: place for place, k in enumerate(layout.series)}, list[WorkedOut]()
    chances = {}
    for k, column in enumerate(values.T):
        series, place = Series.of(column, timeline), places.get(k)
        is_free = place is not None and bool(is_open[place])
        if place in sources and not series.is_slow:
            kinds = kinds | {k: "yoy"}
        chances[k] = certain(kinds[k]) if k in kinds else series.chances(is_free and bool(timeline))
        if place is not None and is_free and KINDS[kind := safest_kind(chances[k])].is_worked_out:
            found = working_of(levels.values[:, k], place, kind, timeline, levels.column_name(k))
            source, factor = sources.get(place, (None, found.factor))
            workings.append(found._replace(source=source, factor=factor))
        elif k in kinds:
            chances[k] = as_published(chances[k])
    spec = replace(spec, workings=Workings(workings))
    worked_out = {layout.series[each.series]: each.kind for each in workings}
    values = _usable(spec.modelled(levels), layout, declared) if workings else values
    readings, codes = [], []
    for k, (column, code) in enumerate(zip(values.T, declared.codes, strict=True)):
        series, top = Series.of(column, timeline), None
        if k in worked_out:
            chances[k] = chances_of_flows(series, worked_out[k])
        elif kinds.get(k) == "share":
            top = _declared_top(levels, k, tops.get(k, np.inf))
        is_dummy = k in layout.exog and len(np.unique(series.values)) <= 2
        reading, code = read_column(series, chances[k], code or (1 if is_dummy else None), top)
        if (
            k in layout.exog
            and not spec.given[k]
            and (reading.trend < 0.5 or reading.end != np.inf)
        ):
            # A scenario may well set a regressor to zero, so it gets a log only if it grows.
            reading, code = reading._replace(end=np.inf), code - 3 * CODES[code].logged
        readings.append(reading)
        codes.append(code)
    return replace(spec, readings=readings, codes=codes)


def _declared_top(levels: Table, k: int, bound: float) -> float:
    column = levels.part(slice(None), [k])
    top = bound if np.isfinite(bound) else whole_of(column.values)
    if (outside := (column.values < 0) | (column.values > top)).any():
        name, row = column.first_cell(outside)
        raise ValueError(
            f"{name} is {column.values[outside][0]:g} at {row}, and a share lies between 0 and "
            f"{top:g}. Give it another kind, or give its whole as its upper bound."
        )
    return top


def _continued(
    spec: ModelSpec,
    levels: Table,
    layout: Layout,
    declared: Declared,
    kinds: dict[int, str],
    earlier: ModelSpec,
) -> ModelSpec:
    if any(kind != earlier.kinds[k] and not spec.given[k] for k, kind in kinds.items()):
        raise _no_continuation("the kinds changed")
    spec = replace(spec, readings=earlier.readings, workings=earlier.workings)
    values, codes = _usable(spec.modelled(levels), layout, declared), []
    for k, (column, given) in enumerate(zip(values.T, declared.codes, strict=True)):
        kept = earlier.codes[k]
        if (earlier.given[k] or given) and given != kept:
            raise _no_continuation("the codes changed")
        links = Links(np.array(CODES[kept].logged), np.array(earlier.readings[k].end))
        codes.append(kept - 3 * bool(links.excludes(column).any()))
    return replace(spec, codes=codes)


def _no_continuation(reason: str) -> ValueError:
    return ValueError(
        f"warm_start=True cannot continue the last fit, because {reason}. Set warm_start=False to "
        "start afresh."
    )


def _with_steady_states(
    spec: ModelSpec, levels: Table, given: Array, kinds: dict[int, str]
) -> ModelSpec:
    """Add the user's steady states to `spec`, and adapt those series' transformation codes.

    A level can settle only if it is not differenced, and growth in percent needs logs.
    """
    codes, readings, found = list(spec.codes), list(spec.readings), {}
    for k, (value, std) in zip(spec.series, given.T.tolist(), strict=True):
        if np.isnan(value):
            continue
        found[spec.names[k]], reading, column = (value, std), readings[k], levels.values[:, k]
        if reading.kind == "yoy":
            continue
        grows = KINDS[reading.kind].grows or (spec.given[k] and codes[k] in (3, 5, 6, 7))
        grows = grows and (k in kinds or not _is_a_level(value, column, reading))
        logged = CODES[codes[k]].logged
        codes[k] = 5 if grows else 1 + 3 * logged
        readings[k] = reading._replace(trend=float(grows))
        links = Links(np.array(logged or grows), np.array(reading.end))
        if spec.given[k] and codes[k] != spec.codes[k]:
            fault = f"needs code {codes[k]}, and it has code {spec.codes[k]}. Leave its code open"
        elif not logged and links.excludes(column).any():
            fault = "needs values of one sign. To give its level, make its kind 'balance'"
        elif grows and Labels.of(levels).timeline is None:
            fault = "needs dates. Give the table a PeriodIndex"
        elif value <= -100 if grows else links.excludes(np.array(value)):
            fault = f"cannot be {value:g}"
        else:
            continue
        raise ValueError(
            f"{levels.column_name(k)} has the kind {reading.kind!r}, and steady_state gives its "
            f"{'growth in percent a year' if grows else 'level'}. That {fault}."
        )
    return replace(spec, codes=codes, readings=readings, steady_states=found)


def _is_a_level(value: float, column: Array, reading: Reading) -> bool:
    """Return whether a steady state can only be meant as a level, whatever kind was inferred.

    Unemployment passes for an amount at times, and 4.2 must not then be read as its growth.
    """
    low, high = float(np.nanmin(column)), float(np.nanmax(column))
    return reading.trend < _CLEAR_TREND and low - abs(low) / 2 <= value <= high + abs(high)
