"""The lines of AutoVAR's summary on seasons, calendar effects and odd series."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sktensorvar._auto.fitted_auto import FittedAuto
from sktensorvar._calendars.calendar import group_of
from sktensorvar._model.phrases import first_few, format_change, format_row, format_rows, listed
from sktensorvar._transformation.still_series import rows_since_a_peg
from sktensorvar._typing import Array


def seasons(fit: FittedAuto) -> Iterator[str]:
    found, names = fit.transformation.seasons, fit.sample.labels.series
    last, series = found.terms[-found.period :], np.flatnonzero(found.terms.any(axis=0)).tolist()
    patterns = [f"{names[k]} ({_range(fit, k, last[:, k])})" for k in series]
    if patterns:
        yield (
            f"Seasonal terms, because a pattern repeats every {found.period} periods: "
            f"{listed(patterns)}."
        )
    n_rows = len(fit.sample.series)
    if found.errors is not None and (resets := found.errors.resets > 0).any():
        yield f"Prices that are set once a cycle, next in: {_next_periods(fit, resets)}."
    if found.closed is not None:
        closed = found.is_closed(n_rows + len(found.closed))[n_rows:]
        yield f"Zero in the same seasons of each cycle, next in: {_next_periods(fit, closed)}."


def calendar_effects(fit: FittedAuto) -> Iterator[str]:
    """Yield the summary's lines on how holidays, trading days and regressors move each series."""
    found, names = fit.transformation.seasons, fit.sample.labels.series
    if found.effects is None:
        return
    groups = np.array([group_of(name, fit.sample.labels.timeline) for name in found.calendar])
    columns, of_calendar = found.columns(len(fit.sample.series)), found.effects[: len(groups)]
    for k in np.flatnonzero(of_calendar.any(axis=0)).tolist():
        effects, parts = of_calendar[:, k], []
        for group in dict.fromkeys(groups[effects != 0]):
            if group in found.calendar:
                parts.append(f"{group} {format_change(fit, k, effects[groups == group].item())}")
            else:
                total = columns @ (effects * (groups == group))
                parts.append(f"{group} {_range(fit, k, total - total.mean())}")
        yield f"Calendar effects in {names[k]}: {listed(parts)}."
    for place, effects in zip(fit.spec.exog, found.effects[len(groups) :], strict=True):
        if parts := [
            f"{names[k]} {format_change(fit, k, effects[k])}"
            for k in np.flatnonzero(effects).tolist()
        ]:
            unit = "its log" if fit.spec.codes[place] in (4, 5, 6) else "it"
            yield (
                f"Estimated with the seasons, the effect of {fit.spec.names[place]} for each unit "
                f"of {unit}: {listed(parts)}."
            )


def irregular_series(fit: FittedAuto) -> Iterator[str]:
    transformation, names = fit.transformation, fit.sample.labels.series
    levels = transformation.levels.values
    strays = np.isnan(transformation.usable(levels)) & (levels == 0)
    strays &= ~transformation.seasons.is_closed(len(levels))
    cells = [f"{names[k]} in {format_row(fit, row)}" for row, k in np.argwhere(strays).tolist()]
    if cells:
        yield f"Stray zeros, which count as missing: {first_few(cells)}."
    pegs = []
    for k, column in enumerate(transformation.moves.T):
        rows = np.flatnonzero(~np.isnan(column))
        if count := rows_since_a_peg(column[rows]):
            row = rows[-count] + len(levels) - len(column)
            pegs.append(f"{names[k]} in {format_row(fit, row)}")
    if pegs:
        yield f"Pegs that were let go, and are taken to float from then on: {listed(pegs)}."
    fixed = transformation.fixed & ~transformation.seasons.terms.any(axis=0)
    if fixed.any():
        yield f"Constants and straight lines, which go on as they are: {listed(names[fixed])}."


def _range(fit: FittedAuto, series: int, changes: Array) -> str:
    low, high = (format_change(fit, series, end) for end in (changes.min(), changes.max()))
    return f"from {low} to {high}"


def _next_periods(fit: FittedAuto, cells: Any) -> str:
    """Return text that names each series and the next dates of its seasons marked in `cells`."""
    parts = []
    for k in np.flatnonzero(cells.any(axis=0)).tolist():
        rows = len(fit.sample.series) + np.flatnonzero(cells[:, k])
        spells = np.split(rows, 1 + np.flatnonzero(np.diff(rows) > 1))
        dates = listed(format_rows(fit, spell) for spell in spells)
        parts.append(f"{fit.sample.labels.series[k]} ({dates})")
    return listed(parts)
