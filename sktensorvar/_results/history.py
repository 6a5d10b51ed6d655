"""Moving each draw through rows that were observed since the fit."""

import numpy as np

from sktensorvar._kernels.density import GuidedDensity, carry_volatility
from sktensorvar._kernels.streams import Stream
from sktensorvar._results.draws import Draws
from sktensorvar._results.unknowns import Unknowns, residuals_of
from sktensorvar._typing import Array

# Missing values and variances are drawn in turn, so that an outlier beside a gap can tell.
_ROUNDS = 5


def carry_through(
    stream: Stream, draws: Draws, start: Array, history: Array, exog: Array
) -> tuple[Array, Array]:
    """The law of the log variances after `history`, and the rows from `start` on, completed.

    Parameters
    ----------
    start : (D or 1, P, N)
    history : (M, N)
        With NaN for missing values.
    exog : (M, K)
    """
    law, unknown = draws.volatility_law(), np.isnan(history)
    if not len(history):
        return law, start
    recent = np.empty(
        (len(draws) if unknown.any() else len(start), start.shape[1] + len(history), draws.n_series)
    )
    recent[:, : draws.n_lags], recent[:, draws.n_lags :] = start, np.nan_to_num(history)
    # Rows before the first gap need only be passed once.
    first = int(np.argmax(unknown.any(axis=1))) if unknown.any() else len(history)
    for part, batch in draws.batches((draws.n_lags + 4) * history.size):
        table = recent[part] if len(recent) > 1 else recent
        coef, inputs = batch.coef(), batch.inputs(exog)
        shocks = _shocks(batch, table[:, : draws.n_lags + first], coef, inputs[:, :first])
        carry_volatility(stream, law[part], shocks, batch.degrees())
        if unknown.any():
            unknowns = Unknowns(unknown[first:], draws.n_lags)
            _complete(stream, batch, unknowns, table[:, first:], inputs[:, first:], law[part])
    return law, recent


def _shocks(batch: Draws, table: Array, coef: Array, inputs: Array) -> Array:
    return residuals_of(table, coef, inputs) @ batch.contemporaneous().transpose(0, 2, 1)


def _complete(
    stream: Stream, batch: Draws, unknowns: Unknowns, table: Array, inputs: Array, law: Array
) -> None:
    """Fill `table` and carry `law` through it, both in place."""
    coef, H, degrees, before = batch.coef(), batch.contemporaneous(), batch.degrees(), law.copy()
    guide, no_spillover = GuidedDensity(stream, batch.n_series, 1), np.zeros(law.shape[:2])
    variances = np.exp(law[:, None, :, 0]).repeat(inputs.shape[1], axis=1)
    for _ in range(_ROUNDS):
        unknowns.redraw(stream, table, coef, H, inputs, variances)
        law[:] = before
        for row, shocks in enumerate(_shocks(batch, table, coef, inputs).transpose(1, 0, 2).copy()):
            drawn = guide.draw_log_variances(shocks, no_spillover, law, degrees)[0]
            variances[:, row] = np.exp(drawn[:, 0])
            carry_volatility(stream, law, shocks[:, None], degrees)
