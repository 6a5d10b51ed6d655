"""What AutoVAR found in the series, with dates and sizes: seasons, calendars, jumps and crises."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sktensorvar._auto.fitted import FittedAuto
from sktensorvar._data.calendar import group_of
from sktensorvar._data.irregular import rows_since_a_peg
from sktensorvar._data.timeline import format_label
from sktensorvar._data.units import format_figure
from sktensorvar._jumps import CRISIS, FADES_QUICKLY, PASSES, STAYS
from sktensorvar._model.jumps import JumpState
from sktensorvar._typing import Array, Positions

_SHOWN, _SHOWN_IN_A_CRISIS = 8, 3
# What has less than this chance is not reported.
_LIKELY = 0.5
# A series' jumps are a habit, and no news, if it expects one in this share of its periods.
_HABIT = 0.02
# The kind of a jump is in doubt in this many last rows. A jump of this many typical shocks then
# rules its series' forecast.
_FRESH_ROWS, _EXTREME = 3, 5.0
_HEADINGS = {
    STAYS: "Breaks, after which a level stayed",
    FADES_QUICKLY: "Jumps that faded",
    PASSES: "Outliers, which passed at once",
}


class Jump(NamedTuple):
    """`score` is its `size` in typical shocks. Both kinds that fade count as FADES_QUICKLY."""

    score: float
    row: int
    series: int
    kind: int
    size: float


def listed(items: Iterable[Any]) -> str:
    return ", ".join(map(str, items))


def seasons(fit: FittedAuto) -> Iterator[str]:
    found, names = fit.transformation.seasons, fit.sample.labels.series
    last, series = found.terms[-found.period :], np.flatnonzero(found.terms.any(axis=0)).tolist()
    if found.errors is None:
        patterns = names[series].tolist()
    else:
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
    """Those of single days or regressors have their size, and the rest their range."""
    found, names = fit.transformation.seasons, fit.sample.labels.series
    if found.effects is None:
        return
    groups = np.array([group_of(name, fit.sample.labels.timeline) for name in found.calendar])
    columns, of_calendar = found.columns(len(fit.sample.series)), found.effects[: len(groups)]
    for k in np.flatnonzero(of_calendar.any(axis=0)).tolist():
        effects, parts = of_calendar[:, k], []
        for group in dict.fromkeys(groups[effects != 0]):
            if group in found.calendar:
                parts.append(f"{group} {_size(fit, k, effects[groups == group].item())}")
            else:
                total = columns @ (effects * (groups == group))
                parts.append(f"{group} {_range(fit, k, total - total.mean())}")
        yield f"Calendar effects in {names[k]}: {listed(parts)}."
    for place, effects in zip(fit.spec.exog, found.effects[len(groups) :], strict=True):
        if parts := [
            f"{names[k]} {_size(fit, k, effects[k])}" for k in np.flatnonzero(effects).tolist()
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
    cells = [f"{names[k]} in {_date(fit, row)}" for row, k in np.argwhere(strays).tolist()]
    if cells:
        yield f"Stray zeros, which count as missing: {_first_few(cells)}."
    pegs = []
    for k, column in enumerate(transformation.moves.T) if fit.spec.trends else ():
        rows = np.flatnonzero(~np.isnan(column))
        if count := rows_since_a_peg(column[rows]):
            pegs.append(f"{names[k]} in {_date(fit, rows[-count] + len(levels) - len(column))}")
    if pegs:
        yield f"Pegs that were let go, and are taken to float from then on: {listed(pegs)}."
    fixed = transformation.fixed & ~transformation.seasons.terms.any(axis=0)
    if fit.spec.trends and fixed.any():
        yield f"Constants and straight lines, which go on as they are: {listed(names[fixed])}."


def jumps_and_crises(fit: FittedAuto) -> Iterator[str]:
    jumps, rates, names = _likely_jumps(fit), _rates(fit), fit.sample.labels.series
    in_crises = [jump for jump in jumps if jump.kind == CRISIS]
    rows = np.unique([jump.row for jump in in_crises])
    for spell in np.split(rows, 1 + np.flatnonzero(np.diff(rows) > 2)) if len(rows) else ():
        largest = _largest_of_each_series([jump for jump in in_crises if jump.row in spell])
        yield (
            f"A crisis, in which the series moved together: {_dates(fit, spell)}. Its largest "
            f"moves were {listed(_described(fit, jump) for jump in largest[:_SHOWN_IN_A_CRISIS])}."
        )
    for kind, heading in _HEADINGS.items():
        alike = [jump for jump in jumps if jump.kind == kind and rates[jump.series] < _HABIT]
        if alike:
            largest = sorted(alike[:_SHOWN], key=lambda jump: jump.row)
            cells = [_described(fit, jump) for jump in largest]
            yield f"{heading}: {_first_few(cells, len(alike))}."
    if habits := [f"{names[k]} {rates[k]:.0%}" for k in np.flatnonzero(rates >= _HABIT)]:
        yield f"Frequent jumps, which are expected in this share of periods: {listed(habits)}."


def extreme_end(fit: FittedAuto) -> Iterator[str]:
    first, is_rare = len(fit.sample.series) - _FRESH_ROWS, _rates(fit) < _HABIT
    fresh = [jump for jump in _likely_jumps(fit) if jump.row >= first and jump.score > _EXTREME]
    fresh = [jump for jump in fresh if jump.kind == CRISIS or is_rare[jump.series]]
    if cells := [_described(fit, jump) for jump in _largest_of_each_series(fresh)]:
        yield (
            f"The last rows are extreme: {_first_few(cells)}. It is too early to tell what will "
            "last, so the forecast mixes moves that pass, fade and stay, and should not be "
            "trusted far. Check those values, and give what you know as conditions."
        )


def _likely_jumps(fit: FittedAuto) -> list[Jump]:
    """By the member that has all the rows, the largest first."""
    member = fit.members[0][0]
    sizes, chances = member.estimates.means["jump_sizes"], member.estimates.means["jump_chances"]
    units, skipped = member.histories[0]["outlier_scales"], len(fit.sample.series) - sizes.shape[1]
    own = np.add.reduceat(chances[:CRISIS], [PASSES, FADES_QUICKLY, STAYS])
    kinds = np.take([PASSES, FADES_QUICKLY, STAYS], own.argmax(axis=0))
    found, most = [], _most_seen(fit)[skipped:] / member.scaling.scale
    for part, of_cells in [(slice(CRISIS), kinds), (slice(CRISIS, None), 0 * kinds + CRISIS)]:
        size, chance = sizes[part].sum(axis=0), chances[part].sum(axis=0)
        for row, k in np.argwhere((chance > _LIKELY) & (most > 0)).tolist():
            mean = np.clip(size[row, k] / chance[row, k], -most[row, k], most[row, k])
            where = skipped + row, k, of_cells[row, k]
            found.append(Jump(abs(mean) / units[k], *where, mean * member.scaling.scale[k]))
    return sorted(found, reverse=True)


def _most_seen(fit: FittedAuto) -> Array:
    """Of a jump in each cell. At a limit it is the shadow that jumps, further than the series."""
    values = fit.transformation.undifferenced()
    most = np.full(values.shape, np.inf)
    if (sides := fit.transformation.censoring(values, 0)[0]) is not None:
        moves = np.abs(np.diff(values, axis=0, prepend=np.nan))
        np.copyto(most, moves, where=(np.abs(sides) == 1) & ~np.isnan(moves))
    return np.where(fit.transformation.fixed, 0, most)


def _rates(fit: FittedAuto) -> Array:
    member = fit.members[0][0]
    state = JumpState.of(member.estimates, member.draws, 0)
    assert state is not None
    return state.rates(member.draws).mean(axis=0).sum(axis=0)


def _largest_of_each_series(jumps: list[Jump]) -> list[Jump]:
    return sorted({jump.series: jump for jump in sorted(jumps)}.values(), reverse=True)


def _described(fit: FittedAuto, jump: Jump) -> str:
    name = fit.sample.labels.series[jump.series]
    return f"{name} {_size(fit, jump.series, jump.size)} in {_date(fit, jump.row)}"


def _size(fit: FittedAuto, series: int, change: float) -> str:
    """In percent for a logged series, or as a factor if that would be hard to read."""
    if not fit.transformation.logged[series]:
        return format_figure(change, sign="+")
    if abs(change) > np.log(5):
        return f"{'times' if change > 0 else 'divided by'} {format_figure(np.exp(abs(change)))}"
    return f"{format_figure(100 * np.expm1(change), 2, '+')}%"


def _range(fit: FittedAuto, series: int, changes: Array) -> str:
    return f"from {_size(fit, series, changes.min())} to {_size(fit, series, changes.max())}"


def _date(fit: FittedAuto, row: int) -> str:
    label = format_label(fit.sample.labels.rows(row, row + 1)[0])
    return f"row {label}" if fit.sample.labels.timeline is None else label


def _dates(fit: FittedAuto, rows: Positions) -> str:
    return " to ".join(_date(fit, row) for row in np.unique(rows[[0, -1]]).tolist())


def _next_periods(fit: FittedAuto, cells: Any) -> str:
    """`cells` (period, N) marks rows of the next cycle."""
    parts = []
    for k in np.flatnonzero(cells.any(axis=0)).tolist():
        rows = len(fit.sample.series) + np.flatnonzero(cells[:, k])
        spells = np.split(rows, 1 + np.flatnonzero(np.diff(rows) > 1))
        parts.append(f"{fit.sample.labels.series[k]} ({listed(_dates(fit, s) for s in spells)})")
    return listed(parts)


def _first_few(items: list[str], count: int = 0) -> str:
    rest = max(count, len(items)) - _SHOWN
    return listed(items[:_SHOWN]) + f", and {rest} more" * (rest > 0)
