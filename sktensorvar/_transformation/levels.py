"""Converting a model's transformed series back to levels."""

import numpy as np

from sktensorvar._links import LARGEST_LEVEL
from sktensorvar._tables.aggregates import Aggregate, hide
from sktensorvar._tables.codes import CODES, undo_codes
from sktensorvar._transformation.differences import bridge
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array


def to_levels(transformation: Transformation, values: Array, known: Array) -> Array:
    """Convert `values` (…, rows, N) from logs or growth rates to levels, ignoring any bounds.

    `values` must include their seasonal terms. Each growth rate is compounded from the previous
    row's level, which is taken from `known` if observed. `known` starts one row before `values`.
    """
    compounded, levels = transformation.compounded, transformation.links.levels(values)
    last = np.full(compounded.sum(), np.nan)
    for row in range(values.shape[-2] if compounded.any() else 0):
        if row < known.shape[-2]:
            last = np.where(np.isnan(given := known[..., row, compounded]), last, given)
        with np.errstate(over="ignore"):
            last = np.clip(last * (1 + values[..., row, compounded]), -LARGEST_LEVEL, LARGEST_LEVEL)
        levels[..., row, compounded] = last
    return levels


def completed_levels(transformation: Transformation, values: Array, observed: Array) -> Array:
    """Return the last rows of the `observed` levels, with the gaps filled by the model's draws.

    The draws, `values` (…, rows, N), are levels, logs or growth rates, seasonal terms included.
    """
    count, hidden = values.shape[-2], hide(observed, transformation.aggregates)
    known = np.pad(hidden, [(1, 0), (0, 0)], constant_values=np.nan)[-count - 1 :]
    drawn = to_levels(transformation, values, known)
    for slow in (slow for slow in transformation.aggregates if transformation.logged[slow.series]):
        # New rows meet a published value as a mean of logs, which is a little off.
        path, rules = drawn[..., slow.series], slow.constraints(observed[-count:, slow.series])
        for rows, _, weights, value, *_ in (rule for rule in rules.between(0) if rule.value > 0):
            path[..., rows] *= value / (path[..., rows] @ weights)[..., None]
    np.clip(drawn, *transformation.bounds, out=drawn)
    np.copyto(drawn, known[1:], where=~np.isnan(known[1:]))
    return drawn


def integrated(
    transformation: Transformation, series: int, column: Array, stationary: Array, n_rows: int
) -> Array:
    """Fill the gaps in one series, `column`, by cumulating `stationary`, draws of its differences.

    Return the last `n_rows` of each draw. For a lower-frequency series, these are hidden values.
    """
    order = int(transformation.orders[series])
    if slow := transformation.undifferenced_aggregates.get(series):
        return slow.paths(column, stationary, order)[:, -n_rows:]
    return bridge(column, stationary, order, n_rows)


def missing_levels(transformation: Transformation, drawn: Array, first: int) -> Array:
    """Convert the sampler's draws of missing values, `drawn`, from the stationary scale to levels.

    The result has a row for each draw, and a column for each missing level from row `first` on.
    """
    observed, hidden = transformation.levels.values, transformation.undifferenced_aggregates
    values, terms = transformation.undifferenced(), transformation.seasons.at(len(observed))
    stationary = hide(transformation.stationary(), hidden.values())
    # The draws are of the last cells, since a model skips empty rows at the start.
    rows, columns = (
        axis[len(axis) - drawn.shape[1] :] for axis in np.nonzero(np.isnan(stationary))
    )
    unknown = np.isnan(hide(observed, hidden.values())[first:])
    owners, found = np.nonzero(unknown)[1], np.empty((len(drawn), unknown.sum()))
    for k in np.unique(owners).tolist():
        usual = drawn[:, columns == k].mean() if k in hidden else np.nanmean(stationary[:, k])
        changes = np.tile(np.nan_to_num(stationary[:, k], nan=float(usual)), (len(drawn), 1))
        changes[:, rows[columns == k]] = drawn[:, columns == k]
        paths = integrated(transformation, k, values[:, k], changes, len(observed)) + terms[:, k]
        filled = completed_levels(transformation.part([k]), paths[..., None], observed[:, [k]])
        found[:, owners == k] = filled[:, first:, 0][:, unknown[:, k]]
    return found


def undo_differences(transformation: Transformation, values: Array, start: int) -> Array:
    """Return the levels of stationary paths (…, rows, N) that begin at row `start`.

    Raise ValueError if the levels just before that row are missing.
    """
    names, fitted = transformation.labels.series, transformation.levels.values
    reach = 2 * max([1, *(slow.span for slow in transformation.aggregates)])
    known = np.pad(fitted, [(reach, values.shape[-2]), (0, 0)], constant_values=np.nan)
    known = known[start : start + reach + values.shape[-2]]

    def undo_slow(slow: Aggregate, code: int) -> None:
        k, rows = slow.series, slice(slow.from_row(start).phase, None, slow.span)
        if slow.spacing.strays(values[..., k].reshape(-1, values.shape[-2])[0], start).any():
            raise ValueError(
                f"{names.tolist()[k]!r} has a lower frequency, so its levels in these rows are "
                "hidden. Use forecast_levels, which draws them."
            )
        before, beside = np.split(known[reach - 2 * slow.span :][rows, [k]], [2])
        levels[..., rows, [k]] = undo_codes([code], before, values[..., rows, [k]], beside)

    with np.errstate(over="ignore", invalid="ignore"):
        levels = undo_codes(transformation.codes, known[reach - 2 : reach], values, known[reach:])
        for slow in transformation.aggregates:
            if CODES[code := transformation.codes[slow.series]].order:
                undo_slow(slow, code)
    unreached = np.isnan(levels[..., 0, :]) & ~np.isnan(values[..., 0, :])
    for cells, fault in [
        (np.isinf(levels), "overflow. Pass fewer steps, and check the codes"),
        (unreached, "are missing just before these rows. Use forecast_levels, which draws them"),
    ]:
        if cells.any():
            faulty = names[cells.reshape(-1, len(names)).any(axis=0)]
            raise ValueError(f"The levels of {faulty.tolist()} {fault}.")
    return levels
