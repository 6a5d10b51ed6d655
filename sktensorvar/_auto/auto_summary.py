"""Writes AutoVAR's summary: what it chose and found, where the series settle, and any warnings."""

import textwrap
from collections.abc import Hashable, Iterator

import numpy as np

from sktensorvar._auto import seasonal_findings as findings
from sktensorvar._auto.fitted_auto import FittedAuto
from sktensorvar._auto.settling import Settling, settling
from sktensorvar._auto.spec import MemberSpec, ModelSpec
from sktensorvar._calendars.timeline import format_label
from sktensorvar._interfaces.component import Components
from sktensorvar._model.phrases import listed
from sktensorvar._posterior.summary import Summary, doubts_of_forecasts
from sktensorvar._tables.identities import Identity
from sktensorvar._tables.spacing import period_name
from sktensorvar._tables.units import format_figure

_MEANINGS = {
    1: "Levels",
    2: "Changes",
    3: "Changes of changes",
    4: "Logs",
    5: "Growth rates, as changes of the log",
    6: "Changes of growth rates, in logs",
    7: "Changes of growth rates",
}
_REASONS = {
    1: "these return to their means",
    2: "these wander, and do not grow steadily",
    4: "these are positive, and return to their means",
    5: "these are positive, and grow or shrink over the years",
}
_PROPORTIONAL = "these are positive, and move in proportion to their levels"
_SETTLES = "steady_state says where these settle"
_ADJECTIVES = {"quarter": "Quarterly", "year": "Annual"}
_SUMMARIES = {"mean": "mean", "sum": "sum", "last": "last value"}


def report(fit: FittedAuto) -> Summary:
    sample, spec = fit.sample, fit.spec
    first, last = map(format_label, sample.rows[[0, -1]])
    count = sample.labels.n_series - fit.identities.n_discrepancies
    paragraphs = [f"AutoVAR, fitted to {count} series from {first} to {last}."]
    if not spec.names:
        paragraphs.append("It was given a lag matrix, so no series was transformed.")
    else:
        paragraphs += [*_aggregates(fit), *_codes(spec), *findings.irregular_series(fit)]
        paragraphs += [*findings.seasons(fit), *findings.calendar_effects(fit), *_bounds(spec)]
        paragraphs += _identities(fit)
    paragraphs.append(_models(fit))
    warnings = list(_warnings(fit))
    # Each kind of component is described once, however many members have it.
    components = Components()
    for member, _ in reversed(fit.members):
        components = components.updated(member.draws.components)
    for component in components.updated(fit.transformation.components):
        notes = component.findings(fit)
        paragraphs += notes.paragraphs
        warnings += notes.warnings
    if spec.names:
        paragraphs += _settling(fit, found := settling(fit))
        warnings += _leaving_history(fit, found)
    paragraphs += [f"Warning: {warning}" for warning in warnings] or ["No warnings."]
    wrapper = textwrap.TextWrapper(88, break_long_words=False, break_on_hyphens=False)
    summary = Summary("\n\n".join(map(wrapper.fill, paragraphs)))
    summary.warnings = warnings
    return summary


def _codes(spec: ModelSpec) -> Iterator[str]:
    groups = dict[tuple[int, str], list[Hashable]]()
    for k in spec.series:
        code, name = spec.codes[k], spec.names[k]
        if spec.given[k]:
            reason = "as you asked"
        elif code in (1, 4) and name in spec.steady_states:
            reason = f"because {_SETTLES}"
        elif code == 5 and not spec.trends[k]:
            reason = f"because {_PROPORTIONAL}"
        else:
            reason = f"because {_REASONS[code]}"
        groups.setdefault((code, reason), []).append(name)
    for (code, reason), names in sorted(groups.items()):
        yield f"{_MEANINGS[code]} (code {code}), {reason}: {listed(names)}."
    regressors = [
        f"{spec.names[k]} (code {spec.codes[k]}{', and its change' * (k in spec.with_changes)})"
        for k in spec.exog
    ]
    if regressors:
        yield f"Regressors: {listed(regressors)}."


def _aggregates(fit: FittedAuto) -> Iterator[str]:
    groups = dict[tuple[str, str], list[Hashable]]()
    for slow in fit.sample.aggregates:
        key = period_name(fit.sample.labels, slow.span), slow.kind
        groups.setdefault(key, []).append(fit.sample.labels.series[slow.series])
    for (period, kind), names in groups.items():
        yield (
            f"{_ADJECTIVES.get(period, 'Slower')} series, each taken as the {_SUMMARIES[kind]} of "
            f"a hidden one over its {period}: {listed(names)}. aggregates sets that, and "
            "impute() has the hidden values."
        )
    if moved := [fit.spec.names[k] for k in fit.spec.moved]:
        yield f"Moved to the last rows of their periods: {listed(moved)}."


def _bounds(spec: ModelSpec) -> Iterator[str]:
    limits = [
        f"{spec.names[k]}{f' from {low:g}' * (low > -np.inf)}{f' up to {high:g}' * (high < np.inf)}"
        for k, low, high in zip(spec.series, *spec.bounds, strict=True)
        if np.isfinite([low, high]).any()
    ]
    if limits:
        yield f"Bounds: {listed(limits)}."


def _identities(fit: FittedAuto) -> Iterator[str]:
    names = fit.sample.labels.series.tolist()
    for is_declared, start in [(True, "Identities"), (False, "Exact sums in the data")]:
        sums = [
            _equation(each, names) for each in fit.identities if each.is_declared == is_declared
        ]
        if sums:
            yield f"{start}, which hold on every path: {'; '.join(sums)}."


def _equation(identity: Identity, names: list[Hashable]) -> str:
    terms = [
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):g} * ' * (abs(weight) != 1)}{names[k]}"
        for weight, k in sorted(
            zip(identity.weights, identity.parts, strict=True), key=lambda term: term[0] < 0
        )
    ]
    return f"{names[identity.total]} = {' '.join(terms).removeprefix('+ ')}"


def _settling(fit: FittedAuto, found: Settling) -> Iterator[str]:
    labels, n_rows = fit.sample.labels, len(fit.sample.series)
    when = f"By {format_label(labels.rows(n_rows, n_rows + found.steps)[-1])}"
    when = f"After {found.steps} periods" if labels.timeline is None else when
    described = np.array([_described(fit, found, k) for k in range(labels.n_series)])
    if found.trends.any():
        yield f"{when}, series that trend grow by: {listed(described[found.trends])}."
    settles = ~(found.trends | fit.transformation.compounded | fit.transformation.fixed)
    if settles.any():
        yield (
            f"{when}, series without a trend, which get no drift, settle at these levels: "
            f"{listed(described[settles])}."
        )


def _described(fit: FittedAuto, found: Settling, k: int) -> str:
    value, name = format_figure(found.values[k]), fit.sample.labels.series[k]
    if not found.trends[k]:
        return f"{name} {value}"
    unit = "period" if fit.sample.labels.timeline is None else "year"
    return f"{name} {value}{'%' * bool(fit.transformation.logged[k])} a {unit}"


def _leaving_history(fit: FittedAuto, found: Settling) -> Iterator[str]:
    """Warn of series whose long forecast lies outside the range of their data."""
    leaves = (found.values < found.lowest) | (found.values > found.highest)
    leaves &= ~(fit.transformation.compounded | fit.transformation.fixed)
    if (limits := fit.transformation.limits) is not None:
        is_off_limits = (found.values != limits.usual * fit.transformation.counts).all(axis=0)
        leaves &= found.trends | is_off_limits
    cases = [
        f"{_described(fit, found, k)}, against {format_figure(found.lowest[k])} to "
        f"{format_figure(found.highest[k])}"
        for k in np.flatnonzero(leaves).tolist()
    ]
    if cases:
        yield (
            f"The long forecast leaves all of history: {'; '.join(cases)}. Check that, and set "
            "steady_state or bounds if it is wrong."
        )


def _models(fit: FittedAuto) -> str:
    def described(member: MemberSpec) -> str:
        tensor = f"a tensor VAR of rank {member.rank} with own lags"
        return (
            f"{tensor if member.rank else 'a VAR with the Minnesota prior'}, which has "
            f"{member.lags} lag{'s' * (member.lags > 1)} and learns from "
            f"{format_label(fit.sample.rows[member.first_row])} on"
        )

    return (
        f"The forecast is an equal pool of {', and '.join(map(described, fit.spec.members))}. In "
        f"both, volatilities change over time{_memories(fit.spec)}."
    )


def _memories(spec: ModelSpec) -> str:
    half_lives = " and ".join(f"{periods:g}" for periods in spec.half_lives)
    return f", and levels are remembered with half-lives of {half_lives} periods" * bool(half_lives)


def _warnings(fit: FittedAuto) -> Iterator[str]:
    members = [(member.estimates, weight) for member, weight in fit.members]
    unsettled, explosive = doubts_of_forecasts(members)
    if unsettled:
        yield (
            "The chains have not converged for several series, so another seed may move their "
            "forecasts. Raise n_draws and n_burn to steady them. model_.summary() has the details."
        )
    if explosive:
        yield "Many draws are explosive, so distant forecasts are unreliable. See stable=True."
