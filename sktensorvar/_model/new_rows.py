"""The one way to take in rows that the fit has not seen: for history, predict, score and news.

The parameters learn nothing from such rows. Their missing values, outliers and variances are drawn
as the sampler draws them.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sktensorvar._constraints import Constraints
from sktensorvar._jumps import CRISIS, DECAYS
from sktensorvar._kernels.density import GuidedDensity, carry_volatility
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.process import VARProcess
from sktensorvar._model.shadows import draw_shadows, expecting, lift_offs_in
from sktensorvar._model.unknowns import NewJumps, NewOutliers, UnknownCells
from sktensorvar._sampler.crises import crowded
from sktensorvar._sampler.robust import SUSPECT
from sktensorvar._typing import Array, Mask

# Missing values, outliers and variances are drawn in turn, so that each can tell on the others.
_ROUNDS = 5
# A shock within this many standard deviations has under one chance in 100 of being an outlier.
_ORDINARY = 3.0
# A drawn gap answers for its memories this far on. Later rows take those from the round before.
_LONGEST_REACH = 36


@dataclass(frozen=True)
class NewRows:
    """`values` (M, N) has NaN for missing ones. `constraints` may reach back before its rows.

    `sides` and `carry` say which values stand at a limit, as the sampler's `Assumptions` do.
    """

    values: Array
    exog: Array
    constraints: Constraints = field(default_factory=Constraints)
    sides: Array | None = None
    carry: Array | None = None

    def __len__(self) -> int:
        return len(self.values)

    def between(self, first: int, stop: int) -> "NewRows":
        ending = Constraints(rule for rule in self.constraints if first <= rule.rows[-1] < stop)
        rows, sides = slice(first, stop), None if self.sides is None else self.sides[first:stop]
        return NewRows(
            self.values[rows], self.exog[rows], ending.shifted(-first), sides, self.carry
        )


def take_in(process: VARProcess, rows: NewRows, stream: Stream) -> VARProcess:
    """The process as it stands after these rows."""
    unknown = np.isnan(rows.values).any(axis=1)
    # Nothing is drawn in rows before the first gap, unless they may have outliers.
    n_certain = int(np.argmax(np.append(unknown, True))) * (process.outliers is None)
    return _draw(process, rows, stream, n_certain)[0] if len(rows) else process


def expected_if_ordinary(average: VARProcess, rows: NewRows) -> Array | None:
    """(M, N): the rows with their gaps at their means, or None if one of their shocks is large.

    Without a large one there is no outlier to find, and `average`, which is the process at its
    mean parameters, gives those means in closed form.
    """
    variances = np.exp(average.volatility[:, None, :, 0]).repeat(len(rows), axis=1)
    outliers = average.later_outliers(len(rows))
    table = regress(average, rows, outliers, variances, np.empty((0, *rows.values.shape)))[0]
    shocks = average.shocks(table, average.inputs(rows.exog, outliers))
    return table[0, -len(rows) :] if (abs(shocks) <= _ORDINARY * variances**0.5).all() else None


def regress(
    process: VARProcess, rows: NewRows, outliers: Array | None, variances: Array, weights: Array
) -> tuple[Array, Array]:
    """Each draw's recent and new rows, with the gaps at their means given outliers and variances.

    Also the covariance of sums of the new rows with `weights` (J, M, N), added up over the draws.
    """
    (table, unknowns, targets), total = _laid_out(process, rows, 0, len(rows)), np.zeros(1)
    sums = np.ascontiguousarray(weights[:, np.isnan(rows.values)])
    if unknowns is None:
        return table, total
    for part, batch in process.batches(_numbers(process, rows)):
        given = batch.inputs(rows.exog, outliers), variances[part], targets[part]
        cells = table[part, -batch.n_lags - len(rows) :]
        total = total + unknowns.regress(sums, batch, cells, *given)
    return table, total


class Expected(NamedTuple):
    """The means of what `take_in` draws. Each is (M, N), and `jumps` is (5, M, N)."""

    values: Array
    outliers: Array
    log_variances: Array
    jumps: Array


def expected(process: VARProcess, rows: NewRows, stream: Stream) -> Expected:
    after, variances = _draw(process, rows, stream, 0)
    outliers = np.zeros_like(variances) if after.outliers is None else after.outliers
    values, outliers = (part[:, -len(rows) :].mean(axis=0) for part in (after.recent, outliers))
    sizes = None if after.jumps is None else after.jumps.sizes
    jumps = np.zeros((len(DECAYS), *values.shape)) if sizes is None else sizes.mean(axis=0)
    return Expected(values, outliers, np.log(variances).mean(axis=0), jumps)


def _numbers(process: VARProcess, rows: NewRows) -> int:
    """What a batch holds for each draw: the rows' lags, and any memories written out as lags."""
    unrolled = (process.reach(len(rows)) - process.n_lags) * process.n_series**2
    return process.n_lags * rows.values.size + unrolled


def _laid_out(
    process: VARProcess, rows: NewRows, n_certain: int, most_rows: int
) -> tuple[Array, UnknownCells | None, Array]:
    """The recent and the new rows, what draws their gaps, and the targets of its constraints."""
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
    """Also the shocks' variances in the rows after the first `n_certain`."""
    if rows.sides is not None and rows.carry is not None:
        process = expecting(process, lift_offs_in(rows.values, rows.sides, rows.carry), rows.exog)
    table, unknowns, targets = _laid_out(process, rows, n_certain, _LONGEST_REACH)
    unknown, jumps = np.isnan(rows.values), process.jumps
    finder: NewOutliers | NewJumps | None = None

    def of_each(values: Array) -> Array:
        return np.broadcast_to(values, (len(process), *values.shape[1:])).copy()

    if (outliers := process.later_outliers(len(rows))) is not None:
        outliers, units = of_each(outliers), np.asarray(process.outlier_scales)
        if jumps is None:
            finder = NewOutliers(np.where(unknown, 0, units), process.draws.n_lags)
        else:
            finder = NewJumps(jumps, units, unknown, process.draws.n_lags)
            sizes = np.zeros((len(process), len(DECAYS), *unknown.shape))
            jumps = replace(
                jumps, due=of_each(jumps.due), crisis=of_each(jumps.crisis), sizes=sizes
            )
    volatility = process.volatility.copy()
    after = replace(process, recent=table, volatility=volatility, outliers=outliers, jumps=jumps)
    after = after if process.excess is None else replace(after, excess=process.excess.copy())
    variances = np.empty((len(process), *unknown[n_certain:].shape))
    # A batch holds views of the state, which it changes in place.
    for part, batch in after.batches(_numbers(process, rows) + 4 * unknown.size):
        inputs, degrees = batch.inputs(rows.exog), batch.draws.degrees()
        certain = batch.recent[:, : process.recent.shape[1] + n_certain]
        shocks = batch.shocks(certain, inputs[:, :n_certain])
        carry_volatility(stream, batch.volatility, shocks, degrees)
        if n_certain < len(rows):
            found = _start_outliers(stream, batch, unknown, inputs)
            if isinstance(finder, NewJumps):
                finder.start(batch, *found)
            batch, given = batch.remembering(certain, n_certain), inputs[:, n_certain:]
            variances[part] = _alternate(
                stream, batch, unknowns, finder, rows, given, targets[part]
            )
            if isinstance(finder, NewJumps):
                finder.finish(batch)
    return after.remembering(table, len(rows)), variances


def _start_outliers(
    stream: Stream, batch: VARProcess, unknown: Mask, inputs: Array
) -> tuple[Array, Array, Mask]:
    """Row by row, far-off cells start as outliers and gaps at their means.

    A gap would otherwise take the blame for an outlier beside it, and keep it. With jumps, a row of
    many far-off cells starts as a crisis. Returns the crises, their moves, and the other outliers.
    """
    crises, (moves, found) = np.zeros(inputs.shape[:2]), np.zeros((2, *inputs.shape))
    if batch.outliers is None or batch.outlier_scales is None:
        return crises, moves, found != 0
    sizes = np.sqrt(np.vecdot(batch.impact**2, np.exp(batch.volatility[:, None, :, 0])))
    sizes, memories, jumps = np.maximum(sizes, batch.outlier_scales), batch.memories, batch.jumps
    for row, gaps in enumerate(unknown):
        so_far = slice(row + 1 - len(unknown) or None)
        table, outliers = batch.recent[:, so_far], batch.outliers[:, so_far]
        means = batch.with_outliers(inputs[:, row, None], outliers)
        errors = batch.residuals(table, means, memories)[:, 0]
        scores = np.where(gaps, 0, np.abs(errors) / sizes) * (jumps is None or jumps.periods > 0)
        found[:, row] = np.where(scores > SUSPECT, errors, 0)
        if jumps is not None and (hit := crowded(scores)).any():
            rng, seen = np.random.Generator(stream.bit_generator), ~gaps & (jumps.periods > 0)
            crises[hit, row], moves[hit, row] = jumps.crisis_of(errors[hit], seen, rng)
            found[hit, row], later = 0, len(unknown) - row - 1
            echo = jumps.shapes.echoes[CRISIS] * DECAYS[CRISIS] ** np.arange(later)[:, None]
            batch.outliers[:, outliers.shape[1] :] += moves[:, row, None] * echo
        outliers[:, -1] += found[:, row] + moves[:, row]
        if gaps.any():
            table[:, -1, gaps] += (moves[:, row] - errors)[:, gaps]
        if memories is not None:
            memories = batch.remember(table, 1, memories)[:, -1]
    return crises, moves, found != 0


def _alternate(
    stream: Stream,
    batch: VARProcess,
    unknowns: UnknownCells | None,
    finder: NewOutliers | NewJumps | None,
    rows: NewRows,
    inputs: Array,
    targets: Array,
) -> Array:
    """Returns the variances."""
    table = batch.recent[:, -batch.n_lags - inputs.shape[1] :]
    volatility, outliers, degrees = batch.volatility, batch.outliers, batch.draws.degrees()
    guide, no_spillover = GuidedDensity(stream, batch.n_series, 1), np.zeros(volatility.shape[:2])
    before, variances = volatility.copy(), np.exp(volatility[:, None, :, 0])
    variances = variances.repeat(inputs.shape[1], axis=1)
    means = inputs if outliers is None else batch.with_outliers(inputs, outliers)
    shifts, excess = np.zeros_like(means), None if batch.excess is None else batch.excess.copy()
    if isinstance(finder, NewJumps) and outliers is not None:
        finder.redraw(stream, batch, batch.residuals(table, means), variances)
        means = batch.with_outliers(inputs, outliers)
    for _ in range(_ROUNDS):
        if unknowns is not None:
            unknowns.redraw(stream, batch, table, means + shifts, variances, targets)
        if batch.excess is not None and rows.sides is not None and rows.carry is not None:
            batch.excess[:] = excess
            given = batch.residuals(table, means), variances, rows.sides, rows.carry
            shifts = draw_shadows(stream, batch, *given)
        if finder is not None and outliers is not None:
            finder.redraw(stream, batch, batch.residuals(table, means + shifts), variances)
            means = batch.with_outliers(inputs, outliers)
        volatility[:] = before
        all_shocks = batch.shocks(table, means + shifts).transpose(1, 0, 2).copy()
        for row, shocks in enumerate(all_shocks):
            drawn = guide.draw_log_variances(shocks, no_spillover, volatility, degrees)[0]
            variances[:, row] = np.exp(drawn[:, 0])
            carry_volatility(stream, volatility, shocks[:, None], degrees)
    return variances
