"""Converting conditions in any units to constraints on levels, and substituting known data."""

import numpy as np

from sktensorvar._constraints import Constraint, Constraints
from sktensorvar._tables.aggregates import Aggregate, hide
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.spacing import rows_per_year
from sktensorvar._tables.units import LEVEL, Unit
from sktensorvar._typing import Array, Mask, Positions


def in_levels(rule: Constraint, word: str, length: int, labels: Labels, last: float) -> Constraint:
    """Restate a condition on a change, such as year-on-year growth, as a constraint on levels.

    The constraint links the mean of a period of `length` rows to that of an earlier period, so it
    stays valid if the data are revised. `word` names the condition's units. `last`, the series'
    latest known level, serves only to convert the standard deviation of a percent change.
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

    For a quarterly series in monthly data, a month is unknown until its quarter is published.
    """
    cells, rows = np.isnan(observed), np.arange(len(observed))
    for slow in aggregates:
        published = np.append(observed[:, slow.series], [np.nan] * slow.span)
        cells[:, slow.series] = np.isnan(published[rows + (slow.phase - rows) % slow.span])
    return cells


def is_open(rule: Constraint, unknown: Mask) -> bool:
    """Return whether the condition `rule` is on a period that is not yet fully observed.

    `unknown` marks the missing values in the data, up to the row just before the forecast.
    """
    own = rule.weights > 0
    return rule.rows[-1] >= 0 or bool(unknown[rule.rows[own], rule.series[own]].any())


def settled(
    stated: Constraints, observed: Array, aggregates: tuple[Aggregate, ...], steps: int
) -> tuple[Constraints, Constraints]:
    """Split the conditions into those that involve forecast steps and those on gaps in the data.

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
    """Return values for some months of a quarterly series: each gets its quarter's published mean.

    Other frequencies are treated alike. `values` is returned instead if `rows` are not whole
    quarters, or if the series is not published as a plain sum or mean of its months.
    """
    ends = rows + (slow.phase - rows) % slow.span
    is_whole = len(rows) and len(rows) == slow.span * len(set(ends)) and ends[-1] < len(column)
    if not is_whole or len(slow.weights) != slow.span:
        return values
    means: Array = column[ends] / slow.weights.sum()
    return means


def _require_independent(constraints: Constraints, shape: tuple[int, ...]) -> None:
    """Raise ValueError if an exact condition on a mean or a change is already decided by others."""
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
