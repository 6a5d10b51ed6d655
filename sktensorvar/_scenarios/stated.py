"""Converting conditions in any units to constraints on levels, and substituting known data."""

import numpy as np

from sktensorvar._constraints import Constraint, Constraints
from sktensorvar._tables.aggregates import Aggregate, hide
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.spacing import rows_per_year
from sktensorvar._tables.units import LEVEL, Unit
from sktensorvar._typing import Array, Mask, Positions


def in_levels(rule: Constraint, word: str, length: int, labels: Labels, last: float) -> Constraint:
    """Convert the condition `rule` from the units `word`, such as "yoy", to levels.

    The condition is on the mean of a period of `length` rows. A change becomes a constraint on that
    period and an earlier one, so it stays valid if the data are revised. `last`, the latest known
    level, is used only to convert the standard deviation of a percent change.
    """
    if word == LEVEL:
        return rule
    if length > 1 and labels.timeline is not None and not rows_per_year(labels):
        raise ValueError(
            f"conditions has a change for {rule.label}, and such periods differ in their numbers "
            "of rows. Give it for single rows, or in levels."
        )
    unit = Unit.of(word, None if labels.timeline is None else labels.timeline.per_year / length)
    factor, value, std = 1.0, rule.value, rule.std
    if unit.is_ratio:
        if value <= -100 or not last > 0:
            fault = (
                f"{value:g}%" if last > 0 else "a percent change of a level that is not positive"
            )
            raise ValueError(f"conditions gives {rule.label} {fault}. Check its units.")
        factor, value = (1 + value / 100) ** (1 / unit.power), 0.0
        std *= last * factor / (unit.power * (100 + rule.value))
    return rule._replace(
        rows=np.append(rule.rows - unit.lag * length, rule.rows),
        series=np.tile(rule.series, 2),
        weights=np.append(-factor * rule.weights, rule.weights),
        value=value,
        std=std,
    )


def open_cells(observed: Array, aggregates: tuple[Aggregate, ...]) -> Mask:
    """Return a mask of the cells of `observed` that are still unknown.

    For a lower-frequency series, these are all the rows of each period with no published value.
    """
    cells, rows = np.isnan(observed), np.arange(len(observed))
    for slow in aggregates:
        published = np.append(observed[:, slow.series], [np.nan] * slow.span)
        cells[:, slow.series] = np.isnan(published[rows + (slow.phase - rows) % slow.span])
    return cells


def is_open(rule: Constraint, unknown: Mask) -> bool:
    """Return whether the condition `rule` is on a period that is not yet fully observed.

    `unknown` marks the cells of the data that have no value yet. Its last row is row −1 of `rule`.
    """
    own = rule.weights > 0
    return rule.rows[-1] >= 0 or bool(unknown[rule.rows[own], rule.series[own]].any())


def settled(
    stated: Constraints, observed: Array, aggregates: tuple[Aggregate, ...], steps: int
) -> tuple[Constraints, Constraints]:
    """Return the conditions that reach into the future, and those on missing past values alone.

    A condition on a change becomes one on a level, if the level that it starts from has been
    observed or is fixed by another condition.
    """
    origin, found = len(observed), []
    known = np.pad(hide(observed, aggregates), [(0, steps), (0, 0)], constant_values=np.nan)
    for place in np.argsort([rule.rows[-1] for rule in stated], kind="stable").tolist():
        rule = stated[place]
        if rule.rows[0] < -origin:
            raise ValueError(f"conditions has {rule.label}, whose base is before the data.")
        own = rule.weights > 0
        rows = origin + rule.rows[~own]
        values = known[rows, rule.series[~own]]
        for slow in (slow for slow in aggregates if slow.series == rule.series[0]):
            values = _as_published(slow, observed[:, slow.series], rows, values)
        base = values @ rule.weights[~own]
        if not own.all() and np.isfinite(base):
            cells = {name: getattr(rule, name)[own] for name in ("rows", "series", "weights")}
            rule = rule._replace(**cells, value=rule.value - base)
        if rule.is_cell and not rule.std and rule.rows[0] >= 0:
            known[origin + rule.rows[0], rule.series[0]] = rule.value
        if rule.std and rule.rows[-1] < 0:
            raise ValueError(
                f"{rule.label} is in the rows of the data, where a condition must be exact. Give "
                "it no conditions_std."
            )
        found.append((place, rule))
    rules = [rule for _, rule in sorted(found, key=lambda pair: pair[0])]
    ahead = Constraints(rule for rule in rules if rule.rows[-1] >= 0)
    _require_independent(ahead, (steps, observed.shape[1]))
    return ahead, Constraints(rule for rule in rules if rule.rows[-1] < 0)


def _as_published(slow: Aggregate, column: Array, rows: Positions, values: Array) -> Array:
    """Return, for each of `rows`, the mean of its period that the series `slow` has published.

    If the rows do not form whole periods, or the published values are not plain sums or means of a
    period's rows, `values` is returned unchanged.
    """
    ends = rows + (slow.phase - rows) % slow.span
    is_whole = len(rows) and len(rows) == slow.span * len(set(ends)) and ends[-1] < len(column)
    if not is_whole or len(slow.weights) != slow.span:
        return values
    means: Array = column[ends] / slow.weights.sum()
    return means


def _require_independent(constraints: Constraints, shape: tuple[int, ...]) -> None:
    """Raise ValueError if an exact condition on a sum is already determined by the others."""
    free, rows = np.isnan(constraints.exact_cells(shape)), []
    for rule in (rule for rule in constraints.sums if not rule.std):
        ahead, weights = rule.rows >= 0, np.zeros(shape)
        weights[rule.rows[ahead], rule.series[ahead]] = np.sign(rule.weights[ahead])
        rows.append((weights * free).ravel())
        if np.linalg.matrix_rank(np.array(rows)) < len(rows):
            raise ValueError(
                f"conditions fixes the {'mean' if rule.is_mean else 'change'} of {rule.label}, "
                "which its other values decide already. Drop one of them."
            )
