"""Writes AutoVAR's summary: what it chose and found, where the series settle, and any warnings."""

import textwrap
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from sktensorvar._auto import seasonal_findings as findings
from sktensorvar._auto.fitted_auto import FittedAuto
from sktensorvar._auto.kinds import KINDS
from sktensorvar._auto.series_table import series_table, settles_at
from sktensorvar._auto.settling import Settling, settling
from sktensorvar._auto.spec import MemberSpec, ModelSpec
from sktensorvar._calendars.timeline import format_label
from sktensorvar._interfaces.component import Components
from sktensorvar._model.phrases import listed
from sktensorvar._posterior.summary import Summary, doubts_of_forecasts
from sktensorvar._tables.identities import Identity
from sktensorvar._tables.spacing import period_name
from sktensorvar._tables.units import format_figure

# As a share of a series' range. One that ends near a record may well pass it by less.
_WELL_OUTSIDE = 0.5
_ADJECTIVES = {"quarter": "Quarterly", "year": "Annual"}
_SUMMARIES = {"mean": "mean", "sum": "sum", "last": "last value"}


def report(fit: FittedAuto) -> Summary:
    fit = fit.as_modelled
    sample, spec = fit.sample, fit.spec
    first, last = map(format_label, sample.rows[[0, -1]])
    count = sample.labels.n_series - fit.identities.n_discrepancies
    paragraphs = [f"AutoVAR, fitted to {count} series from {first} to {last}."]
    if not spec.names:
        paragraphs.append("It was given a lag matrix, so no series was transformed.")
    else:
        paragraphs += [*_kinds(fit), *_aggregates(fit), *_regressors(spec)]
        paragraphs += [*findings.irregular_series(fit)]
        paragraphs += [*findings.seasons(fit), *findings.calendar_effects(fit)]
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
    table = pd.DataFrame()
    if spec.names:
        table = series_table(fit, found := settling(fit))
        paragraphs.insert(1, _horizon(fit, found))
        warnings += _leaving_history(fit, found)
    paragraphs += [f"Warning: {warning}" for warning in warnings] or ["No warnings."]
    wrapper = textwrap.TextWrapper(88, break_long_words=False, break_on_hyphens=False)
    paragraphs = list(map(wrapper.fill, paragraphs))
    if spec.names:
        paragraphs.insert(1, table.rename_axis(None).to_string())
    summary = Summary("\n\n".join(paragraphs))
    summary.warnings, summary.series = warnings, table
    return summary


def _kinds(fit: FittedAuto) -> Iterator[str]:
    names, doubts = fit.sample.labels.series, []
    for name, reading in zip(names, fit.spec.of_series, strict=True):
        chances = dict(zip(KINDS, reading.chances, strict=True))
        if (likeliest := max(chances, key=chances.__getitem__)) != reading.kind:
            doubts.append(f"{name} ({likeliest}, {chances[likeliest]:.0%})")
    if doubts:
        yield (
            f"These are more like another kind, but were read in the way that risks less: "
            f"{listed(doubts)}. kinds says what they are."
        )
    rates = [
        f"{names[e.series]} of {names[e.source]}" for e in fit.workings if e.source is not None
    ]
    if rates:
        yield f"Rates over a year, which agree with their series on every path: {listed(rates)}."


def _regressors(spec: ModelSpec) -> Iterator[str]:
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
    terms = [f"{identity.constant:g}"] * bool(identity.constant) + terms
    return f"{names[identity.total]} = {' '.join(terms).removeprefix('+ ')}"


def _horizon(fit: FittedAuto, found: Settling) -> str:
    labels, n_rows = fit.sample.labels, len(fit.sample.series)
    when = f"in {format_label(labels.rows(n_rows, n_rows + found.steps)[-1])}"
    when = f"after {found.steps} periods" if labels.timeline is None else when
    return f"The last column has each series' level {when}, or its growth then if it trends."


def _leaving_history(fit: FittedAuto, found: Settling) -> Iterator[str]:
    """Warn of series whose long forecast lies well outside the range of their data."""
    margin = _WELL_OUTSIDE * (found.highest - found.lowest)
    leaves = (found.values < found.lowest - margin) | (found.values > found.highest + margin)
    leaves &= ~(fit.transformation.compounded | fit.transformation.fixed)
    if (limits := fit.transformation.limits) is not None:
        is_off_limits = (found.values != limits.usual * fit.transformation.counts).all(axis=0)
        leaves &= found.trends | is_off_limits
    cases = [
        f"{fit.sample.labels.series[k]} {settles_at(fit, found, k)}, against "
        f"{format_figure(found.lowest[k])} to "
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
