"""The lines of AutoVAR's summary on jumps and crises, with their dates and sizes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sktensorvar._components.jumps.jump_prior import CRISIS, FADES_QUICKLY, PASSES, STAYS
from sktensorvar._interfaces.component import Notes
from sktensorvar._model.fitted import FittedModel
from sktensorvar._model.phrases import (
    SHOWN,
    first_few,
    format_change,
    format_row,
    format_rows,
    listed,
)
from sktensorvar._typing import Array

_SHOWN_IN_A_CRISIS = 3
# A jump with a lower posterior probability than this is not reported.
_LIKELY = 0.5
# A series' jumps are not listed one by one if it expects one in this share of its periods.
_FREQUENT = 0.02
# The kind of a jump is uncertain in the last `_FRESH_ROWS` rows. One of `_EXTREME` typical shocks
# there dominates its series' forecast.
_FRESH_ROWS, _EXTREME = 3, 5.0
_HEADINGS = {
    STAYS: "Breaks, after which a level stayed",
    FADES_QUICKLY: "Jumps that faded",
    PASSES: "Outliers, which passed at once",
}


class Jump(NamedTuple):
    """A likely jump. `score` is its absolute `size`, in units of the series' typical shock."""

    score: float
    row: int
    series: int
    kind: int
    size: float


def jump_findings(fit: FittedModel, rates: Array) -> Notes:
    """Describe the likely jumps. `rates` (N,) are the chances of a jump in a future period."""
    jumps = _likely_jumps(fit)
    return Notes([*_paragraphs(fit, jumps, rates)], [*_extreme_end(fit, jumps, rates)])


def _paragraphs(fit: FittedModel, jumps: list[Jump], rates: Array) -> Iterator[str]:
    names = fit.sample.labels.series
    in_crises = [jump for jump in jumps if jump.kind == CRISIS]
    rows = np.unique([jump.row for jump in in_crises])
    for spell in np.split(rows, 1 + np.flatnonzero(np.diff(rows) > 2)) if len(rows) else ():
        largest = _largest_of_each_series([jump for jump in in_crises if jump.row in spell])
        yield (
            f"A crisis, in which the series moved together: {format_rows(fit, spell)}. Its largest "
            f"moves were {listed(_described(fit, jump) for jump in largest[:_SHOWN_IN_A_CRISIS])}."
        )
    for kind, heading in _HEADINGS.items():
        alike = [jump for jump in jumps if jump.kind == kind and rates[jump.series] < _FREQUENT]
        if alike:
            largest = sorted(alike[:SHOWN], key=lambda jump: jump.row)
            cells = [_described(fit, jump) for jump in largest]
            yield f"{heading}: {first_few(cells, len(alike))}."
    if frequent := [f"{names[k]} {rates[k]:.0%}" for k in np.flatnonzero(rates >= _FREQUENT)]:
        yield f"Frequent jumps, which are expected in this share of periods: {listed(frequent)}."


def _extreme_end(fit: FittedModel, jumps: list[Jump], rates: Array) -> Iterator[str]:
    first, is_rare = len(fit.sample.series) - _FRESH_ROWS, rates < _FREQUENT
    fresh = [jump for jump in jumps if jump.row >= first and jump.score > _EXTREME]
    fresh = [jump for jump in fresh if jump.kind == CRISIS or is_rare[jump.series]]
    if cells := [_described(fit, jump) for jump in _largest_of_each_series(fresh)]:
        yield (
            f"The last rows are extreme: {first_few(cells)}. It is too early to tell what will "
            "last, so the forecast mixes moves that pass, fade and stay, and should not be "
            "trusted far. Check those values, and give what you know as conditions."
        )


def _likely_jumps(fit: FittedModel) -> list[Jump]:
    """Return the jumps that have a high posterior probability, with the largest first.

    In a pool of models, they come from the first model, which was fitted to all the rows.
    """
    member = fit.members[0][0]
    sizes, chances = member.estimates.means["innovations"], member.estimates.means["jump_chances"]
    units, skipped = member.histories[0]["jump_units"], len(fit.sample.series) - sizes.shape[1]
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


def _most_seen(fit: FittedModel) -> Array:
    """Return the largest jump that the summary may report, for each row and series.

    A series at a floor or ceiling is reported to jump by no more than its observed change, since
    the rest of the jump moved only its shadow value.
    """
    values = fit.transformation.undifferenced()
    most = np.full(values.shape, np.inf)
    if (sides := fit.transformation.censoring(values, 0)[0]) is not None:
        moves = np.abs(np.diff(values, axis=0, prepend=np.nan))
        np.copyto(most, moves, where=(np.abs(sides) == 1) & ~np.isnan(moves))
    return np.where(fit.transformation.fixed, 0, most)


def _largest_of_each_series(jumps: list[Jump]) -> list[Jump]:
    return sorted({jump.series: jump for jump in sorted(jumps)}.values(), reverse=True)


def _described(fit: FittedModel, jump: Jump) -> str:
    name = fit.sample.labels.series[jump.series]
    return f"{name} {format_change(fit, jump.series, jump.size)} in {format_row(fit, jump.row)}"
