"""Moving each draw through rows that were observed since the fit."""

from collections.abc import Sequence

import numpy as np

from sktensorvar._forecasting.unknowns import NewOutliers, Unknowns, residuals_of
from sktensorvar._kernels.density import GuidedDensity, carry_volatility
from sktensorvar._kernels.streams import Stream
from sktensorvar._posterior.draws import Draws
from sktensorvar._restrictions import Restriction, from_row, on_cells
from sktensorvar._sampler.yardsticks import SUSPECT
from sktensorvar._typing import Array, Mask

# Missing values, outliers and variances are drawn in turn, so that each can tell on the others.
_ROUNDS = 5


def carry_through(
    stream: Stream,
    draws: Draws,
    start: Array,
    history: Array,
    exog: Array,
    outlier_scales: Array | None,
    restrictions: Sequence[Restriction],
) -> tuple[Array, Array, Array | None]:
    """What a forecast needs after `history`.

    That is the law of the log variances, the completed rows from `start` on, and the outliers of
    the last rows if the model has any.

    Parameters
    ----------
    start : (D or 1, P or more, N)
    history : (M, N)
        With NaN for missing values.
    exog : (M, K)
    outlier_scales : (N,) or None
    restrictions : sequence of Restriction
        By the rows of `history`. They may reach back into `start`.
    """
    law, unknown, outliers = draws.volatility_law(), np.isnan(history), draws.last_outliers()
    if not len(history):
        return law, start, outliers
    recent = np.empty(
        (len(draws) if unknown.any() else len(start), start.shape[1] + len(history), draws.n_series)
    )
    recent[:, : start.shape[1]], recent[:, start.shape[1] :] = start, np.nan_to_num(history)
    # Rows before the first doubt need only be passed once.
    first = int(np.argmax(unknown.any(axis=1))) if unknown.any() else len(history)
    finder = None
    if outliers is not None and outlier_scales is not None:
        first, finder = 0, NewOutliers(np.where(unknown, 0, outlier_scales), outliers.shape[1])
        outliers = np.pad(outliers, [(0, 0), (0, len(history)), (0, 0)])
    cells = np.pad(unknown, [(start.shape[1], 0), (0, 0)])
    matrix, targets = on_cells(from_row(restrictions, -start.shape[1]), recent, cells)
    unknowns = Unknowns(unknown[first:], draws.n_lags, matrix) if unknown.any() else None
    for part, batch in draws.batches((draws.n_lags + 4) * history.size):
        table = (recent[part] if len(recent) > 1 else recent)[:, -draws.n_lags - len(history) :]
        coef, inputs = batch.coef(), batch.inputs(exog)
        shocks = _shocks(batch, table[:, : draws.n_lags + first], coef, inputs[:, :first])
        carry_volatility(stream, law[part], shocks, batch.degrees())
        if first < len(history):
            own = None if outliers is None else outliers[part]
            if own is not None and outlier_scales is not None:
                _start_outliers(batch, table, unknown, inputs, own, law[part], outlier_scales)
            rows = table[:, first:], inputs[:, first:], own
            _complete(stream, batch, unknowns, finder, *rows, law[part], targets[part])
    return law, recent, None if outliers is None else outliers[:, len(history) :]


def jumps(fitted_coef: Array, outliers: Array) -> Array:
    """What outliers (D, P + S, N) add to the last S rows: themselves, less the lags' echo."""
    return residuals_of(outliers, fitted_coef, np.zeros(1))


def _shocks(batch: Draws, table: Array, coef: Array, inputs: Array) -> Array:
    return residuals_of(table, coef, inputs) @ batch.contemporaneous().transpose(0, 2, 1)


def _start_outliers(
    batch: Draws,
    table: Array,
    unknown: Mask,
    inputs: Array,
    outliers: Array,
    law: Array,
    scales: Array,
) -> None:
    """Row by row, far-off cells start as outliers and gaps at their means, both in place.

    A gap would otherwise take the blame for an outlier beside it, and keep it.
    """
    coef, fitted_coef, n_past = batch.coef(), batch.fitted_coef(), outliers.shape[1] - len(unknown)
    sizes = np.sqrt(np.vecdot(batch.impact() ** 2, np.exp(law[:, None, :, 0])))
    limits = SUSPECT * np.maximum(sizes, scales)
    for row, gaps in enumerate(unknown):
        rows, own = table[:, row : row + batch.n_lags + 1], outliers[:, row : row + n_past + 1]
        means = inputs[:, row, None] + jumps(fitted_coef, own)
        errors = residuals_of(rows, coef, means)[:, 0]
        own[:, -1] = np.where(~gaps & (np.abs(errors) > limits), errors, 0)
        if gaps.any():
            rows[:, -1, gaps] -= errors[:, gaps]


def _complete(
    stream: Stream,
    batch: Draws,
    unknowns: Unknowns | None,
    finder: NewOutliers | None,
    table: Array,
    inputs: Array,
    outliers: Array | None,
    law: Array,
    targets: Array,
) -> None:
    """Fill `table`, find its `outliers` and carry `law` through it, all in place."""
    coef, H, degrees, before = batch.coef(), batch.contemporaneous(), batch.degrees(), law.copy()
    guide, no_spillover = GuidedDensity(stream, batch.n_series, 1), np.zeros(law.shape[:2])
    variances = np.exp(law[:, None, :, 0]).repeat(inputs.shape[1], axis=1)
    fitted_coef = batch.fitted_coef()
    means = inputs if outliers is None else inputs + jumps(fitted_coef, outliers)
    for _ in range(_ROUNDS):
        if unknowns is not None:
            unknowns.redraw(stream, table, coef, H, means, variances, targets=targets)
        if finder is not None and outliers is not None:
            residuals = residuals_of(table, coef, means)
            finder.redraw(stream, outliers, residuals, fitted_coef, H, variances)
            means = inputs + jumps(fitted_coef, outliers)
        law[:] = before
        for row, shocks in enumerate(_shocks(batch, table, coef, means).transpose(1, 0, 2).copy()):
            drawn = guide.draw_log_variances(shocks, no_spillover, law, degrees)[0]
            variances[:, row] = np.exp(drawn[:, 0])
            carry_volatility(stream, law, shocks[:, None], degrees)
