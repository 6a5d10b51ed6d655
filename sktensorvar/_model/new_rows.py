"""Updates a process with rows that the fit has not seen, for history, predict, score and news.

The parameters learn nothing from such rows. Their missing values, their variances and each
component's latent values are drawn as the sampler draws them.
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
    """M rows of the series and their regressors, in the standardised units of the sampler.

    `values` (M, N) has NaN for missing values. `constraints` may involve earlier rows too. `sides`
    marks the values at a floor or a ceiling. `carry` is the share of a shadow value's distance from
    its limit that lasts into the next period.
    """

    values: Array
    exog: Array
    constraints: Constraints = field(default_factory=Constraints)
    sides: Array | None = None
    carry: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    def between(self, first: int, stop: int) -> "NewRows":
        """Return the rows from `first` to `stop`, with the constraints that end in them."""
        ending = Constraints(rule for rule in self.constraints if first <= rule.rows[-1] < stop)
        rows, sides = slice(first, stop), None if self.sides is None else self.sides[first:stop]
        return NewRows(
            self.values[rows], self.exog[rows], ending.shifted(-first), sides, self.carry
        )


def take_in(process: VARProcess, rows: NewRows, stream: Stream) -> VARProcess:
    """Return the process after these rows, with their missing and latent values drawn."""
    unknown = np.isnan(rows.values).any(axis=1)
    # Nothing is drawn in rows before the first gap, unless a component has latent values.
    n_certain = int(np.argmax(np.append(unknown, True))) * (not process.states)
    return _draw(process, rows, stream, n_certain)[0] if len(rows) else process


def expected_if_ordinary(average: VARProcess, rows: NewRows) -> Array | None:
    """Return `rows` with missing values at their conditional means, or None if a shock is large.

    `average` is the VAR at its posterior mean. A large shock may be an outlier, which takes
    sampling to find. Otherwise the means have a closed form.
    """
    variances = np.exp(average.volatility[:, None, :, 0]).repeat(len(rows), axis=1)
    irregular = average.later_irregular(len(rows))
    table = regress(average, rows, irregular, variances, np.empty((0, *rows.values.shape)))[0]
    shocks = average.shocks(table, average.inputs(rows.exog, irregular))
    return table[0, -len(rows) :] if (abs(shocks) <= _ORDINARY * variances**0.5).all() else None


def regress(
    process: VARProcess, rows: NewRows, irregular: Array | None, variances: Array, weights: Array
) -> tuple[Array, Array]:
    """Return each draw's recent and new rows, with missing values at their conditional means.

    `weights` (J, rows, N) defines J weighted sums of the new rows. The second result is their
    conditional covariance (J, J), added up over the draws.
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
    """Set up the sampling of the missing values in `rows`, skipping the first `n_certain` rows.

    Return a table of the recent and new rows, the sampler (None if nothing is missing), and the
    right-hand sides of the constraints. The sampler follows a value's effect through the memories
    for at most `most_rows` rows.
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
    """Draw the latent values in `rows`. Return the updated process and the shocks' variances.

    The first `n_certain` rows are taken as observed, and their variances are not returned.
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
    """Run a short Gibbs sampler on a batch's new rows, and return their shocks' variances."""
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
