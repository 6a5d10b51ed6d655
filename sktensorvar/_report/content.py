"""The content of a forecast report, as tables and charts that suit any file format."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktensorvar._calendars.timeline import format_label
from sktensorvar._charts.fan_chart import Fan
from sktensorvar._forecasting.derived import as_published_over, steps_to_end
from sktensorvar._forecasting.projection import Projection
from sktensorvar._forecasting.rounds import changes, mean_of
from sktensorvar._forecasting.scenario_effects import derived_from, in_units_of, minus
from sktensorvar._news.result import ASSUMPTIONS, NEW_FIT, REVISIONS
from sktensorvar._news.targets import Target
from sktensorvar._parameters import interval_tails
from sktensorvar._typing import Array

BAND, _BANDS = 0.9, (0.5, 0.9)
_PAST_COLUMNS, _PAST_ROWS, _YEARS_COMPARED = 2, 20, 3
_PERIODS = {"Q": "Quarterly", "Y": "Annual"}


class Row(NamedTuple):
    """One series' row in a table of a report.

    `values` has an entry for each column, as do any interval limits in `lower` and `upper`.
    """

    name: str
    caption: str
    values: Array
    decimals: int
    lower: Array | None = None
    upper: Array | None = None


class Sheet(NamedTuple):
    """A table of a report. Its first `n_past` columns are for periods before the forecast."""

    title: str
    columns: list[str]
    rows: list[Row]
    n_past: int = 0


class Chart(NamedTuple):
    fan: Fan
    beneath: Fan | None
    rows: pd.Index

    @property
    def is_assumed(self) -> bool:
        return bool(self.fan.fixed.any())


@dataclass(frozen=True)
class Section:
    """A section of a report, with its notes, tables and charts.

    `name` is a short label that the package chooses. The other fields may contain a user's text.
    """

    name: str
    title: str
    notes: list[str] = field(default_factory=list)
    sheets: list[Sheet] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    beneath: str = ""  # the name of the comparison forecast in the charts


class Content(NamedTuple):
    title: str
    warnings: list[str]
    sections: list[Section]


def content_of(
    baseline: Projection, scenarios: dict[str, Projection], previous: Projection | None
) -> Content:
    previous = previous and in_units_of(baseline, previous)
    scenarios = {name: in_units_of(baseline, each) for name, each in scenarios.items()}
    sections = [_forecast(baseline, previous)]
    warnings = list(baseline.cautions)
    for number, (name, scenario) in enumerate(scenarios.items(), 1):
        sections.append(_scenario(f"Scenario {number}", name, scenario, baseline))
        warnings += [
            f"In the scenario {name}: {text}"
            for text in scenario.cautions
            if text not in baseline.cautions
        ]
    if previous is not None:
        sections.append(changes_since(previous, baseline, scenarios))
    if baseline.source is not None and baseline.source.summary is not None:
        summary = baseline.source.summary()
        paragraphs = [text for text in summary.split("\n\n") if not text.startswith("Warning: ")]
        sections.append(Section("Model", "What the model chose", paragraphs))
        warnings += summary.warnings
    first, last = map(format_label, baseline.rows[[0, -1]])
    return Content(f"Forecast for {first} to {last}", warnings, sections)


def _forecast(baseline: Projection, previous: Projection | None) -> Section:
    views, count = _views(baseline), len(baseline.samples())
    note = (
        f"Figures are means of {count:,} paths, above the interval that holds {BAND:.0%} of them."
    )
    sheets, charts = _sheets(views, "", True), _charts(views, previous)
    return Section("Forecast", "Forecast", [note], sheets, charts, "Last round" * bool(previous))


def _views(forecast: Projection) -> dict[str, Projection]:
    """Return the forecast at each frequency that a report shows, keyed by the table's title.

    Monthly forecasts are shown by quarter and by year, and others at their own frequency and by
    year. A frequency is left out if the forecast has no dates or does not complete such a period. A
    monthly forecast that completes no quarter is shown by month.
    """
    labels, views = forecast.labels, {}
    per_year = 0 if labels.timeline is None else labels.timeline.per_year
    if per_year != 12:
        views[{4: "Quarterly", 1: "Annual"}.get(int(per_year), "By period")] = forecast
    for letter in ["Q"] * (per_year == 12) + ["Y"] * (per_year > 1):
        if steps_to_end(labels, len(forecast.observed), letter) <= len(forecast.rows):
            step = partial(_quietly_over, letter=letter)
            views[_PERIODS[letter]] = derived_from(forecast, step)
    return views or {"Monthly": forecast}


def _quietly_over(forecast: Projection, letter: str, warns: bool) -> Projection:
    return as_published_over(forecast, letter, False)


def _sheets(views: dict[str, Projection], suffix: str, has_past: bool) -> list[Sheet]:
    sheets = []
    for title, view in views.items():
        n_known, series = len(view.observed), list(range(view.labels.n_series))
        n_past = min(_PAST_COLUMNS, n_known) * has_past
        past = view.paths_from(n_known - n_past)[:, :n_past]
        means = np.vstack([past.mean(axis=0), view.mean])
        ends = [
            np.vstack(
                [np.quantile(past, q, axis=0), view.without_rounding(view.quantile(q, series))]
            )
            for q in interval_tails(BAND)
        ]
        is_certain = ends[1] - ends[0] <= 1e-7 * np.abs(means)
        lower, upper = np.where(is_certain, np.nan, ends)
        by_series = zip(view.labels.series, view.captions, means.T, lower.T, upper.T, strict=True)
        rows = [
            Row(str(name), caption, mean, _decimals(mean, high - low), low, high)
            for name, caption, mean, low, high in by_series
        ]
        columns = view.labels.rows(n_known - n_past, n_known + len(view.rows))
        sheets.append(Sheet(title + suffix, list(map(format_label, columns)), rows, n_past))
    return sheets


def _decimals(values: Array, widths: Array) -> int:
    """Return enough decimals to show a typical interval's width to two significant digits."""
    sizes = widths[widths > 0] if (widths > 0).any() else np.abs(values[np.abs(values) > 1e-9]) / 10
    return int(np.clip(1 - np.floor(np.log10(np.median(sizes))), 0, 8)) if len(sizes) else 1


def _charts(views: dict[str, Projection], other: Projection | None) -> list[Chart]:
    title, view = next(iter(views.items()))
    beneath = other and _views(other).get(title)
    count = min(max(_PAST_ROWS, len(view.rows)), len(view.observed))
    rows = view.labels.rows(len(view.observed) - count, len(view.observed) + len(view.rows))
    charts = []
    for k, name in enumerate(view.labels.series.tolist()):
        has_it = beneath is not None and name in beneath.labels.series.tolist()
        under = beneath.fan_beneath(view, k, count, []) if beneath and has_it else None
        charts.append(Chart(view.fan(k, count, _BANDS), under, rows))
    return charts


def _scenario(name: str, title: str, scenario: Projection, baseline: Projection) -> Section:
    views, notes = _views(scenario), []
    if assumed := scenario.labels.series[sorted(scenario.assumed)].tolist():
        notes.append(f"It assumes values for {', '.join(map(str, assumed))}.")
    if (needed := scenario.needed_shocks) is not None:
        notes.append(f"The largest shock that it needs is {needed.largest(scenario.rows)}.")
    effects = _sheets(_views(minus(scenario, baseline)), ", less the forecast", False)
    sheets = [*_sheets(views, "", True), *effects]
    return Section(name, f"Scenario: {title}", notes, sheets, _charts(views, baseline), "Forecast")


def changes_since(
    previous: Projection, now: Projection, scenarios: dict[str, Projection]
) -> Section:
    """Return the report's section that decomposes the changes since the `previous` forecast.

    It covers up to the first three years that both forecasts reach. If they share no year, or the
    data are weekly or daily, it covers shorter periods.
    """
    section = Section("Changes", "What changed since the last round")
    earlier, later, *others = (
        each.in_levels or each for each in (previous, now, *scenarios.values())
    )
    if any(each.source is None or each.source.derivations for each in (earlier, later, *others)):
        return replace(section, notes=["Changes are split only between models' own forecasts."])
    if not (periods := _shared_periods(earlier, now)):
        return replace(section, notes=["The last round's forecast ends before this one begins."])
    assert earlier.source is not None
    names, known = earlier.labels.series.tolist(), later.labels.series.tolist()
    shared, sample = [k for k, name in enumerate(names) if name in known], earlier.source.fit.sample
    targets = [
        Target.of(sample, k, period, previous.words[k]) for period in periods for k in shared
    ]
    try:
        found = changes(earlier, later, targets)
    except ValueError as error:
        return replace(section, notes=[f"The changes could not be split. {error}"])
    columns = ["Last round", REVISIONS, "New data", ASSUMPTIONS, NEW_FIT, "This round"]
    columns += [text for name in scenarios for text in (f"{ASSUMPTIONS}: {name}", name)]
    shown = [k for k in range(len(columns)) if k != 3 or earlier.assumed or later.assumed]
    rows = []
    for target, (moves, assumptions, rest, moved) in zip(targets, found, strict=True):
        steps = [moves.revisions, moves.releases["impact"].sum(), assumptions, rest]
        ends = np.array([moves.before, moves.before + sum(steps)])
        means = [mean_of(each, moved) for each in others]
        values = np.array([ends[0], *steps, ends[1], *(v for m in means for v in (m - ends[1], m))])
        decimals = min(
            _decimals(values, np.abs(steps).max(keepdims=True)), _decimals(ends, np.zeros(1)) + 1
        )
        rows.append(Row(str(names[target.series]), target.unit.caption, values[shown], decimals))
    headings = [columns[k] for k in shown]
    sheets = [
        Sheet(format_label(period), headings, rows[place * len(shared) :][: len(shared)])
        for place, period in enumerate(periods)
    ]
    note = (
        "Revisions and new data are weighed by the last round's model. The new fit is all that is "
        "left, with the sampling error of both fits."
    )
    return replace(section, notes=[note], sheets=sheets)


def _shared_periods(earlier: Projection, now: Projection) -> list[Any]:
    n_rows = len(earlier.observed) + len(earlier.rows)
    # Years of weeks or days differ in length, and reach too far back.
    for view in reversed(_views(now).values()) if now.labels.row_frequency else [now]:
        spans = {period: earlier.labels.span(period) for period in view.rows[:_YEARS_COMPARED]}
        if periods := [period for period, span in spans.items() if span and span[1] <= n_rows]:
            return periods
    return []
