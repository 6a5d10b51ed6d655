"""Brings a fitted VAR up to date with rows of data that arrived after the fit.

The parameters stay as they are. Only the new rows' missing values, shock variances and other latent
values, such as jumps, are drawn.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sktensorvar._constraints import Constraints
from sktensorvar._interfaces.states import RowSampler
from sktensorvar._kernels.guided_density import GuidedDensity, carry_volatility
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.process import VARProcess
from sktensorvar._model.unknowns import UnknownCells
from sktensorvar._typing import Array

# The latent values of new rows depend on each other, so each kind is drawn this many times.
_ROUNDS = 5
# A shock within this many standard deviations has under one chance in 100 of being an outlier.
_ORDINARY = 3.0
# When a missing value is drawn, its effect through the memories is counted for this many later
# rows. Rows beyond those see its value from the round before.
_LONGEST_REACH = 36


@dataclass(frozen=True)
class NewRows:
    """Rows of data that arrived after the fit, standardised like the fitted data.

    `values` (rows, N) has NaN for missing values. `constraints` are linear equations that the
    values must satisfy, such as a published quarterly average, and may involve earlier rows too.
    `sides` marks the values at a floor or a ceiling. `carry` is the share of a shadow value's
    distance from its limit that lasts into the next period.
    """

    values: Array
    exog: Array
    constraints: Constraints = field(default_factory=Constraints)
    sides: Array | None = None
    carry: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    def between(self, first: int, stop: int) -> "NewRows":
        """Return rows `first` to `stop` − 1, with the constraints whose last row is among them."""
        ending = Constraints(rule for rule in self.constraints if first <= rule.rows[-1] < stop)
        rows, sides = slice(first, stop), None if self.sides is None else self.sides[first:stop]
        return NewRows(
            self.values[rows], self.exog[rows], ending.shifted(-first), sides, self.carry
        )


def take_in(process: VARProcess, rows: NewRows, stream: Stream) -> VARProcess:
    """Advance the VAR's state through the new `rows`, drawing their missing and latent values."""
    unknown = np.isnan(rows.values).any(axis=1)
    # Nothing is drawn in rows before the first gap, unless a component has latent values.
    n_certain = int(np.argmax(np.append(unknown, True))) * (not process.states)
    return _draw(process, rows, stream, n_certain)[0] if len(rows) else process


def expected_if_ordinary(average: VARProcess, rows: NewRows) -> Array | None:
    """Fill in the missing values of `rows` with their conditional means, without sampling.

    `average` is the VAR at its posterior mean. Return None if a shock is large enough to be a
    possible jump, since the means then have no closed form.
    """
    variances = np.exp(average.volatility[:, None, :, 0]).repeat(len(rows), axis=1)
    irregular = average.later_irregular(len(rows))
    table = regress(average, rows, irregular, variances, np.empty((0, *rows.values.shape)))[0]
    shocks = average.shocks(table, average.inputs(rows.exog, irregular))
    return table[0, -len(rows) :] if (abs(shocks) <= _ORDINARY * variances**0.5).all() else None


def regress(
    process: VARProcess, rows: NewRows, irregular: Array | None, variances: Array, weights: Array
) -> tuple[Array, Array]:
    """Compute the conditional means of the missing values in `rows`, for each posterior draw.

    Return the VAR's last known rows followed by `rows`, with those means filled in. Also return the
    conditional covariance of J weighted sums of the new values, added up over the draws. `weights`
    (J, rows, N) defines the sums.
    """
    table, unknowns, targets = _laid_out(process, rows, 0, len(rows))
    sums, total = np.ascontiguousarray(weights[:, np.isnan(rows.values)]), np.zeros(1)
    if unknowns is None:
        return table, total
    for part, batch in process.batches(_numbers(process, rows)):
        given = batch.inputs(rows.exog, irregular), variances[part], targets[part]
        cells = table[part, -batch.n_lags - len(rows) :]
        total = total + unknowns.regress(sums, batch, cells, *given)
    return table, total


class Expected(NamedTuple):
    """The posterior means of the data, the jumps and the log variances in some new rows.

    Each is (rows, N), except the jumps' `innovations`, which are (kinds of jump, rows, N).
    """

    values: Array
    irregular: Array
    log_variances: Array
    innovations: Array


def expected(process: VARProcess, rows: NewRows, stream: Stream) -> Expected:
    """Sample the missing values, jumps and variances in `rows`, and average over the draws."""
    after, variances = _draw(process, rows, stream, 0)
    values, logs = after.recent[:, -len(rows) :].mean(axis=0), np.log(variances).mean(axis=0)
    if (part := after.irregular) is None:
        return Expected(values, np.zeros_like(values), logs, np.zeros((0, *values.shape)))
    irregular = part.values[:, -len(rows) :].mean(axis=0)
    return Expected(values, irregular, logs, part.innovations.mean(axis=0))


def _numbers(process: VARProcess, rows: NewRows) -> int:
    """Return roughly how many array entries one draw needs for `rows`, to size the batches."""
    unrolled = (process.reach(len(rows)) - process.n_lags) * process.n_series**2
    return process.n_lags * rows.values.size + unrolled


def _laid_out(
    process: VARProcess, rows: NewRows, n_certain: int, most_rows: int
) -> tuple[Array, UnknownCells | None, Array]:
    """Prepare to draw the missing values in `rows`, whose first `n_certain` rows have none.

    Return the VAR's last known rows followed by `rows`, a sampler (None if nothing is missing), and
    the right-hand sides of the rows' linear constraints. To save time, the sampler counts a value's
    effect on later rows through the memories for at most `most_rows` rows.
    """
    unknown, (n_tables, n_recent, n_series) = np.isnan(rows.values), process.recent.shape
    table = np.empty((len(process) if unknown.any() else n_tables, n_recent + len(rows), n_series))
    table[:, :n_recent], table[:, n_recent:] = process.recent, np.nan_to_num(rows.values)
    cells = np.pad(unknown, [(n_recent, 0), (0, 0)])
    matrix, targets = rows.constraints.from_row(-n_recent).on_unknowns(table, cells)
    reach = process.reach(min(len(rows) - int(np.argmax(unknown.any(axis=1))), most_rows))
    unknowns = UnknownCells(unknown[n_certain:], reach, matrix) if unknown.any() else None
    return table, unknowns, targets


def _draw(
    process: VARProcess, rows: NewRows, stream: Stream, n_certain: int
) -> tuple[VARProcess, Array]:
    """Draw the unknowns in `rows`. Return the VAR advanced past them, and their shock variances.

    The first `n_certain` rows have nothing to draw, and are left out of the variances.
    """
    table, unknowns, targets = _laid_out(process, rows, n_certain, _LONGEST_REACH)
    started = [state.before_rows(process, rows) for state in process.states]
    states, samplers = tuple(state for state, _ in started), [sampler for _, sampler in started]
    after = replace(process, recent=table, volatility=process.volatility.copy(), states=states)
    variances = np.empty((len(process), *rows.values[n_certain:].shape))
    # A batch holds views of the state, which it changes in place.
    for part, batch in after.batches(_numbers(process, rows) + 4 * rows.values.size):
        inputs, degrees = batch.inputs(rows.exog), batch.draws.degrees()
        certain = batch.recent[:, : process.recent.shape[1] + n_certain]
        shocks = batch.shocks(certain, inputs[:, :n_certain])
        carry_volatility(stream, batch.volatility, shocks, degrees)
        if n_certain < len(rows):
            batch, given = batch.remembering(certain, n_certain), inputs[:, n_certain:]
            variances[part] = _alternate(stream, batch, unknowns, samplers, given, targets[part])
    irregular = None if after.irregular is None else after.irregular.values
    memories = process.remembering(table, len(rows), irregular).memories
    return replace(after, memories=memories), variances


def _alternate(
    stream: Stream,
    batch: VARProcess,
    unknowns: UnknownCells | None,
    samplers: list[RowSampler],
    inputs: Array,
    targets: Array,
) -> Array:
    """Draw new rows' unknowns in place by a few Gibbs sweeps, and return their shock variances."""
    table = batch.recent[:, -batch.n_lags - inputs.shape[1] :]
    volatility, degrees = batch.volatility, batch.draws.degrees()
    guide, no_spillover = GuidedDensity(stream, batch.n_series, 1), np.zeros(volatility.shape[:2])
    before, variances = volatility.copy(), np.exp(volatility[:, None, :, 0])
    variances = variances.repeat(inputs.shape[1], axis=1)
    shifts = [sampler.start(stream, batch, inputs, variances) for sampler in samplers]
    for _ in range(_ROUNDS):
        if unknowns is not None:
            unknowns.redraw(stream, batch, table, sum(shifts, inputs), variances, targets)
        for place, sampler in enumerate(samplers):
            residuals = batch.residuals(table, sum(shifts, inputs))
            shifts[place] = sampler.redraw(stream, batch, residuals, variances)
        volatility[:] = before
        all_shocks = batch.shocks(table, sum(shifts, inputs)).transpose(1, 0, 2).copy()
        for row, shocks in enumerate(all_shocks):
            drawn = guide.draw_log_variances(shocks, no_spillover, volatility, degrees)[0]
            variances[:, row] = np.exp(drawn[:, 0])
            carry_volatility(stream, volatility, shocks[:, None], degrees)
    return variances
