"""Identification by external instruments, each correlated with one shock and with no other."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sktensorvar._calendars.timeline import format_label
from sktensorvar._structural.identification import Rotated
from sktensorvar._structural.shock_system import OutsideSampleError, ShockSystem
from sktensorvar._tables.order import is_default
from sktensorvar._tables.table import read_table
from sktensorvar._typing import Array

_FEWEST_PERIODS = 10
# Two shocks count as correlated if their median correlation exceeds _NEGLIGIBLE in size, and has
# the same sign in all but a share _DOUBT of the draws.
_NEGLIGIBLE, _DOUBT = 0.15, 0.0025


class Instrumented(Rotated):
    """Shocks identified by external instruments.

    A shock's impact is proportional to the covariance of the residuals with its instrument. Each
    draw weights the periods by a Bayesian bootstrap, which captures the sampling uncertainty of
    that covariance even under heteroskedasticity.
    """

    def __init__(self, system: ShockSystem, row: int, given: Any) -> None:
        super().__init__(system, row)
        if not isinstance(given, Mapping) or not given:
            raise ValueError(
                "instrument must be a dict from a series to the dated values that identify its "
                "shock, as {'rate': surprises}."
            )
        series = system.labels.positions_of(list(given), "The series in instrument")
        self.names, self.anchors = self.names[series], list(series)
        instruments = [_aligned(values, name, system) for name, values in given.items()]
        self.rotations = np.empty((*self.sizes.shape, len(series)))
        rng, mean = system.rotation_generator(), np.zeros(system.fit.sample.targets.shape)
        correlations = np.empty((len(self.sizes), len(series), len(series)))
        for part, batch in system.batches((system.fit.draws.n_lags + 3) * mean.size):
            residuals, H = system.residuals(batch), batch.contemporaneous
            mean += residuals.sum(axis=0) / len(system)
            impacts = []
            for column, (k, values) in enumerate(zip(series, instruments, strict=True)):
                weights = rng.exponential(size=residuals.shape[:2]) * ~np.isnan(values)
                values = np.nan_to_num(values)
                centred = values - (weights @ values / weights.sum(axis=1))[:, None]
                impact = ((weights * centred)[:, None] @ residuals)[:, 0]
                impact *= np.sign(impact[:, [k]])
                self.rotations[part, :, column] = np.vecdot(H, impact[:, None]) / self.sizes[part]
                impacts.append(impact)
            correlations[part] = _correlations(np.stack(impacts, axis=2), residuals)
        _require_distinct(correlations, list(given))
        self.rotations /= np.linalg.norm(self.rotations, axis=1, keepdims=True)
        self.first_stage_fs = {
            name: _first_stage_f(mean[:, k], values)
            for name, k, values in zip(given, series, instruments, strict=True)
        }


def _correlations(impacts: Array, residuals: Array) -> Array:
    """Return the sample correlations (D, K, K) between K identified shocks.

    The shocks are recovered from the `residuals`, given their `impacts` (D, N, K) on the series.
    """
    if impacts.shape[2] == 1:
        return np.ones((len(impacts), 1, 1))
    scales = residuals.std(axis=1, keepdims=True)
    residuals, impacts = residuals / scales, impacts / scales.mT
    products = impacts.mT @ np.linalg.pinv(residuals.mT @ residuals, hermitian=True) @ impacts
    sizes = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
    correlations: Array = products / sizes[:, None] / sizes[..., None]
    return correlations


def _require_distinct(correlations: Array, names: list[Any]) -> None:
    """Raise a ValueError if the shocks that two instruments identify are clearly correlated.

    Instruments may have correlated noise. But if one instrument moves with both shocks, the two
    shocks cannot be separated without a further restriction.
    """
    lower, middle, upper = np.quantile(correlations, [_DOUBT, 0.5, 1 - _DOUBT], axis=0)
    is_clear = (lower * upper > 0) & (np.abs(middle) > _NEGLIGIBLE)
    for first, second in np.argwhere(np.triu(is_clear, 1)):
        raise ValueError(
            f"The instruments of {names[first]!r} and {names[second]!r} find shocks that are "
            f"correlated, at {middle[first, second]:.2f}, so at least one of them moves with both. "
            "They cannot be told apart without a further restriction. Use only an instrument that "
            "you trust to move with one shock, or identify them by signs."
        )


def _aligned(given: Any, name: Any, system: ShockSystem) -> Array:
    """Return an instrument, centred and scaled, with a value or NaN for each row of residuals."""
    sample, subject = system.model.sample, f"The instrument of {name!r}"
    table, n_rows = read_table(given, subject, allow_vector=True), len(sample.series)
    if table.width != 1:
        raise ValueError(f"{subject} has {table.width} columns. Pass one series.")
    counts_rows = is_default(table.index) and not is_default(sample.labels.index)
    positions = None if counts_rows else sample.labels.place(table)
    if positions is None and len(table) != n_rows:
        raise ValueError(
            f"{subject} has {len(table)} rows and no labels like those of the {n_rows} fitted "
            "ones. Index it as they are, or give it a value or NaN for each."
        )
    positions = np.arange(n_rows) if positions is None else positions
    # Before its start, a late series has no residuals.
    first = n_rows - len(system.periods) + system.fit.draws.traits.starts.max()
    inside, values = (positions >= first) & (positions < n_rows), np.full(n_rows, np.nan)
    values[positions[inside]] = table.values[inside, 0]
    known = values[~np.isnan(values)]
    if len(known) < _FEWEST_PERIODS:
        start, end = map(format_label, sample.rows[[first, -1]])
        raise OutsideSampleError(
            f"{subject} does not overlap the sample enough: it runs from {table.row_name(0)} to "
            f"{table.row_name(len(table) - 1)}, and has {len(known)} values from {start} to {end}. "
            f"It needs {_FEWEST_PERIODS}."
        )
    if np.ptp(known) == 0:
        raise OutsideSampleError(
            f"{subject} is constant in the fitted periods, so it identifies no shock."
        )
    return (values[-len(system.periods) :] - known.mean()) / np.ptp(known)


def _first_stage_f(residuals: Array, values: Array) -> float:
    known = ~np.isnan(values)
    share = np.corrcoef(residuals[known], values[known])[0, 1] ** 2
    return float((known.sum() - 2) * share / max(1 - share, 1e-300))
