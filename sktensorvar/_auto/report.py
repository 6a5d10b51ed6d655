"""What AutoVAR chose, in plain words."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from sktensorvar._auto.fitted import AutoFit
from sktensorvar._auto.recipe import Recipe
from sktensorvar._data.code_choice import column_keys
from sktensorvar._data.spacing import period_name
from sktensorvar._data.timeline import format_label
from sktensorvar._estimators.forecaster import fit_of
from sktensorvar._posterior.summary import Summary, doubts_of_forecasts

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
_KINDS = {
    "OwnLagTensorVAR": "a tensor VAR of rank {0.rank} with own lags",
    "MinnesotaVAR": "a VAR with the Minnesota prior",
}
_ADJECTIVES = {"quarter": "Quarterly", "year": "Annual"}
_SUMMARIES = {"mean": "mean", "sum": "sum", "last": "last value"}
_PERIODS_SHOWN, _NAMES_SHOWN = 6, 4


def report(fit: AutoFit) -> Summary:
    sample, recipe = fit.sample, fit.recipe
    first, last = map(format_label, sample.rows[[0, -1]])
    paragraphs = [f"AutoVAR, fitted to {sample.labels.n_series} series from {first} to {last}."]
    if recipe is None:
        paragraphs.append("It was given a lag matrix, so no series was transformed.")
    else:
        paragraphs += [
            *_aggregates(fit, recipe),
            *_codes(recipe),
            *_seasons(recipe),
            *_bounds(recipe),
        ]
    if gaps := int(sample.missing[:, ~sample.hidden].sum()):
        paragraphs.append(f"Missing values: {gaps}, estimated with the model. See impute().")
    paragraphs += [_models(fit), *_outliers(fit)]
    warnings = list(_warnings(fit))
    paragraphs += [f"Warning: {warning}" for warning in warnings] or ["No warnings."]
    lines = [
        textwrap.fill(text, 88, break_long_words=False, break_on_hyphens=False)
        for text in paragraphs
    ]
    summary = Summary("\n\n".join(lines))
    summary.warnings = warnings
    return summary


def _listed(names: Any) -> str:
    return ", ".join(map(str, names))


def _codes(recipe: Recipe) -> Iterator[str]:
    names, groups = column_keys(recipe.levels), dict[tuple[int, bool], list[Any]]()
    for k in recipe.layout.series:
        groups.setdefault((recipe.codes[k], recipe.given[k]), []).append(names[k])
    for (code, given), own in sorted(groups.items()):
        reason = "as you asked" if given else f"because {_REASONS[code]}"
        yield f"{_MEANINGS[code]} (code {code}), {reason}: {_listed(own)}."
    regressors = [
        f"{names[k]} (code {recipe.codes[k]}{', and its change' * (k in recipe.with_changes)})"
        for k in recipe.layout.exog
    ]
    if regressors:
        yield f"Regressors: {_listed(regressors)}."


def _aggregates(fit: AutoFit, recipe: Recipe) -> Iterator[str]:
    names, groups = column_keys(recipe.levels), dict[tuple[str, str], list[Any]]()
    for own in recipe.aggregates:
        key = period_name(fit.sample.labels, own.span), own.kind
        groups.setdefault(key, []).append(names[own.series])
    for (period, kind), own_names in groups.items():
        yield (
            f"{_ADJECTIVES.get(period, 'Slower')} series, each taken as the {_SUMMARIES[kind]} of "
            f"a hidden one over its {period}: {_listed(own_names)}. aggregates sets that, and "
            "impute() has the hidden values."
        )
    if recipe.moved:
        yield f"Moved to the last rows of their periods: {_listed(names[k] for k in recipe.moved)}."


def _seasons(recipe: Recipe) -> Iterator[str]:
    seasons, names = recipe.seasons, np.array(column_keys(recipe.series.levels), dtype=object)
    if seasons.series.any():
        yield (
            f"Seasonal terms, because a pattern repeats every {seasons.period} periods: "
            f"{_listed(names[seasons.series])}."
        )


def _bounds(recipe: Recipe) -> Iterator[str]:
    limits = [
        " ".join(
            [
                str(name),
                *[f"from {low:g}"] * (low > -np.inf),
                *[f"up to {high:g}"] * (high < np.inf),
            ]
        )
        for name, low, high in zip(
            column_keys(recipe.series.levels), *recipe.bounds.tolist(), strict=True
        )
        if np.isfinite([low, high]).any()
    ]
    if limits:
        yield f"Bounds: {_listed(limits)}."


def _models(fit: AutoFit) -> str:
    parts = [
        f"{_KINDS[type(member).__name__].format(member)}, which has "
        f"{member.lags} lag{'s' * (member.lags > 1)} and learns from "
        f"{format_label(fit.sample.rows[-len(fit_of(member).sample.series)])} on"
        for member in fit.pool.estimators_.values()
    ]
    return (
        f"The forecast is an equal pool of {', and '.join(parts)}. In both, volatilities "
        "change over time."
    )


def _outliers(fit: AutoFit) -> Iterator[str]:
    """By the member that has all the rows."""
    chances = np.asarray(next(iter(fit.pool.estimators_.values())).posterior_.outlier_probability)
    likely, rows = chances > 0.5, fit.sample.rows[-len(chances) :]
    counts, names = likely.sum(axis=1), fit.sample.labels.series
    periods = []
    for row in sorted(np.lexsort([np.arange(len(counts)), counts])[-_PERIODS_SHOWN:]):
        own = (
            _listed(names[likely[row]]) if counts[row] <= _NAMES_SHOWN else f"{counts[row]} series"
        )
        periods += [f"{format_label(rows[row])} ({own})"] * bool(counts[row])
    if periods:
        among = ", most of all" * bool(np.count_nonzero(counts) > len(periods))
        yield (
            f"Outliers, which are not expected to carry on into later periods: {likely.sum()}"
            f"{among or ','} in {_listed(periods)}."
        )


def _warnings(fit: AutoFit) -> Iterator[str]:
    doubts = [
        doubts_of_forecasts(fit_of(member).estimates) for member in fit.pool.estimators_.values()
    ]
    unsettled, explosive = np.any(doubts, axis=0)
    if unsettled:
        yield (
            "The chains have not converged for several series, so another seed may move their "
            "forecasts. Raise n_draws and n_burn to steady them. model_.summary() has the details."
        )
    if explosive:
        yield "Many draws are explosive, so distant forecasts are unreliable. Check the codes."
