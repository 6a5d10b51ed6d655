"""Conditional forecasts, which take some future values, or weighted sums of them, as given."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sktensorvar._constraints import Constraints
from sktensorvar._forecasting.conditioning import FreeCellRegression, Regression
from sktensorvar._forecasting.future import Future
from sktensorvar._forecasting.needed_shocks import DrivingShocks
from sktensorvar._kernels.future_variances import restriction_covariances
from sktensorvar._kernels.paths import add_marginal_variances
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.unknowns import UnknownCells
from sktensorvar._typing import Array, Mask, Positions

# The variance left to a fixed cell, so that a mixture's formulas need no special case.
_FIXED_VARIANCE = 1e-200
# Measured: below these, correcting for the fixed cells is quicker than solving for the free ones.
_FEW_FIXED, _FEW_SHARE, _SHARE_WITH_MEMORIES = 130, 0.25, 0.35
# A scenario is large above _LARGE multiplications for each draw. Its batches are then kept small,
# so that each chain of volatilities continues through many draws.
_LARGE, _FEWEST_NUMBERS = 2e6, 10_000
# The mean of a logged series' levels is not linear, and takes several steps. A constraint is
# met once it is missed by less than this share of the largest value of its path.
_MOST_STEPS, _MET = 50, 1e-11
# A soft condition is tight if its standard deviation is below _TIGHT, in working units. Named
# shocks cannot meet a condition if they give less than a share _UNMET of its spread.
_TIGHT, _UNMET = 1.0, 1e-11


class Pull(NamedTuple):
    """A way to meet a scenario again after its paths are clipped at a limit, such as a zero rate.

    `move` takes the clipped paths and returns the adjustment to add to them.
    """

    unconditional: Array  # (D, S, N): the paths without the scenario
    move: Callable[[Array], Array]


class Outcome(NamedTuple):
    """Each draw's conditional `means` and one of its simulated `paths`, both (D, S, N)."""

    means: Array
    paths: Array
    pull: Pull | None = None
    is_solved: bool = False  # by solving for the free cells, not by correcting the paths


class Scenario:
    """The C constraints of a conditional forecast, and the methods that draw paths to meet them.

    Each constraint sets one cell, or a weighted sum of cells, in the table (S, N) of centred and
    scaled future values. Those on single cells come first. A soft constraint allows a normal error.

    Attributes
    ----------
    slack, stops : (C,)
        Each constraint's error standard deviation, and the last step it involves (counted from 1).
    reach : (N,)
        The last step at which each series has an exact or nearly exact constraint, or else 0.
    tight : (S, N)
        Marks the cells that are constrained singly, up to each series' step in `reach`.
    products : float
        The approximate number of multiplications needed to meet the constraints in one draw.
    """

    stream: Stream
    _unknowns: UnknownCells | None
    _free_cells: FreeCellRegression

    def __init__(
        self,
        constraints: Constraints,
        shape: tuple[int, int],
        n_lags: int,
        drivers: DrivingShocks | None,
        exogenous: Mask | bool = False,
        has_memories: bool = False,
        is_paired: bool = False,
    ) -> None:
        self._drivers, self._exogenous = drivers, np.broadcast_to(exogenous, shape[1])
        self._n_lags = n_lags
        self.directions = drivers.directions if drivers else None
        self._cells, stds = constraints.cells(shape)
        self._free = np.isnan(self._cells)
        self._exact = ~self._free & (stds == 0)
        self._sums = [
            rule.divided_by(np.abs(rule.weights[rule.rows >= 0]).sum()) for rule in constraints.sums
        ]
        self._rules = rules = Constraints.of_cells(self._cells, stds).joined(self._sums)
        self.slack = np.array([rule.std for rule in rules])
        self.stops = np.array([rule.rows[-1] + 1 for rule in rules])
        self._lay_out(rules, shape[0])
        self._last_rows: tuple[Future, Array] | None = None
        self.reach = np.zeros(shape[1], dtype=np.intp)
        tight = self.stops * (self.slack < _TIGHT)
        np.maximum.at(self.reach, self.series, tight[self._owners])
        self.tight = ~self._free & (np.arange(shape[0])[:, None] < self.reach)
        count, size = len(rules), self._cells.size
        self._are_exogenous = np.array([self._exogenous[rule.series].all() for rule in rules])
        # Conditions on other series leave the shocks of an exogenous block alone.
        spares_block = self._exogenous.any() and not self._are_exogenous.all()
        self.spares_shocks = self.directions is not None or bool(spares_block)
        self._needs_rows = bool(self._sums) or self.spares_shocks
        self.has_few = count <= _FEW_FIXED or self._needs_rows
        self.corrects = self._needs_rows or count <= min(_FEW_FIXED, _FEW_SHARE * size)
        # With memories the free cells' precision is not banded, so solving for them costs more.
        self.corrects |= has_memories and count <= _SHARE_WITH_MEMORIES * size
        # Only a correction keeps the shocks of the unconditional paths.
        self.corrects |= is_paired
        n_free = int(np.sum(~self._exact))
        band = n_free * min(1, (1 + n_lags) / shape[0])
        self.products = max(1, count**2 * size if self.corrects else n_free * band**2)
        self.is_large = not self.has_few or count**2 * size > _LARGE
        # How many numbers are held in memory for each draw.
        self.numbers = 3 * count * size * (self.has_few or self.corrects)
        self.numbers = max(self.numbers, _FEWEST_NUMBERS * self.is_large)
        precisions = np.divide(1, stds**2, out=np.zeros(shape), where=stds > 0)
        self._measured = np.array([np.nan_to_num(self._cells), precisions])[:, ~self._exact].copy()

    def for_thread(self, stream: Stream) -> "Scenario":
        """Return a copy of the scenario with its own random stream and buffers."""
        twin, free = copy(self), ~self._exact
        twin.stream = stream
        given = free, self._n_lags, None, self._measured
        twin._unknowns = UnknownCells(*given) if free.any() else None
        twin._free_cells = FreeCellRegression(free, self._n_lags, self._measured[1])
        return twin

    def _lay_out(self, rules: Constraints, steps: int) -> None:
        """Store each constraint's weights on the S steps, in one row per series it involves."""
        strips = [
            (owner, k, np.bincount(rows[rows >= 0], (weights * (series == k))[rows >= 0], steps))
            for owner, (rows, series, weights, *_) in enumerate(rules)
            for k in set(series[rows >= 0].tolist())
        ]
        self._owners, self.series, self._weights = map(np.array, zip(*strips, strict=True))

    def _by_constraint(self, strips: Array) -> Array:
        """Add up the terms of each constraint along axis 1, where each series has its own term."""
        if len(self._owners) == len(self.slack):
            return strips
        return np.add.reduceat(strips, np.unique(self._owners, return_index=True)[1], axis=1)

    def meet(self, future: Future, variances: Array, shocks: Array) -> Outcome:
        """Return each draw's conditional mean and one path that meets the constraints.

        `shocks` (D, S, N) are unconditional shocks that were drawn with these `variances`.
        """
        if self.corrects:
            # Explosive responses can make the correction fail where solving still works.
            with suppress(np.linalg.LinAlgError):
                return self._correct(future, variances, shocks)
        return self._solve(future, variances, shocks)

    def variances(self, future: Future, of_shocks: Array, is_solved: bool) -> Array:
        """Return the variances (D, S, N) of the future values, given the constraints.

        `of_shocks` has the shocks' variances. `is_solved` says whether the paths were drawn by
        solving for the free cells or by correcting unconditional paths.
        """
        if not is_solved:
            # This comes first, so that the regression reuses the cached responses.
            free, responses = np.zeros(of_shocks.shape), future.responses(len(self._free))
            add_marginal_variances(responses, of_shocks[:, :, None].copy(), free[:, :, None])
            found = np.maximum(free + self._regression(future, of_shocks).change(), 1e-14 * free)
        else:
            found = np.empty(of_shocks.shape)
            if self._unknowns is not None:
                given = self._table(future), future.inputs, of_shocks
                found[:, ~self._exact] = self._unknowns.variances(future.process, *given)
        found[:, self._exact] = _FIXED_VARIANCE
        return found

    def _solve(self, future: Future, variances: Array, shocks: Array) -> Outcome:
        """Draw conditional paths by treating the unconstrained cells as missing values."""
        if self._needs_rows:
            raise FloatingPointError(
                "The conditions cannot be met, because some draws are explosive. Forecast "
                "fewer steps, or make the series stationary, as differences do."
            )
        table = self._table(future)
        paths = table[:, -len(self._free) :]
        means = paths.copy()
        if self._unknowns is not None:
            free_means = np.empty((len(paths), int(np.sum(~self._exact))))
            given = future.process, table, future.inputs, variances
            self._unknowns.redraw(self.stream, *given, means=free_means)
            means[:, ~self._exact] = free_means
        # A soft condition's cell is pulled back to where it was drawn, since that has its error.
        aims = paths.copy()

        def pull(changed: Array) -> Array:
            step = self._free_cells.move(future, variances, aims - changed)
            np.copyto(aims, changed + step, where=~self._exact)
            return step

        return Outcome(means, paths, Pull(future.paths(shocks), pull), is_solved=True)

    def _table(self, future: Future) -> Array:
        """Return the last rows of data, followed by a first guess at the future rows.

        The guess is the unconditional mean, except in cells that the scenario fixes exactly.
        """
        return future.process.after_recent(np.where(self._exact, self._cells, future.means))

    def _correct(self, future: Future, variances: Array, shocks: Array) -> Outcome:
        """Simulate paths without the constraints, then adjust them by regression to meet them."""
        regression, unconditional = self._regression(future, variances), future.paths(shocks)
        means, paths = future.means.copy(), unconditional.copy()
        noise = [[self.stream.normal() if std else 0 for std in self.slack] for _ in paths]
        errors = self.slack * np.array(noise)

        def move(values: Array, misses: Array) -> Array:
            """Adjust the paths `values` in place, to close their gaps `misses` to the constraints.

            Return the part of each gap that is left open, which is zero for an exact constraint.
            """
            step, solved = regression.move(misses)
            values += step
            return self.slack**2 * solved

        worst = np.full(len(paths), np.inf)
        for step in range(_MOST_STEPS):
            misses = self.misses(future, paths) - errors
            unmet = ~(np.abs(misses) <= _MET * (1 + np.abs(paths).max(axis=(1, 2)))[:, None])
            # A first move with huge shocks can leave a rounding error above the original miss.
            worst, before = np.abs(misses).max(axis=1), worst if step > 1 else np.inf
            if not (improves := unmet.any(axis=1) & (worst < before)).any():
                break
            errors += move(paths, misses * improves[:, None])
        if unmet.any() and not self._needs_rows:
            raise np.linalg.LinAlgError
        if unmet.any():
            paths[:] = self._rules.enforced(future.process.recent, paths)
        met = np.einsum("gs,dsg->dg", self._weights, (paths - means)[..., self.series])
        move(means, self._by_constraint(met) + errors)
        means[:, self._exact] = paths[:, self._exact] = self._cells[self._exact]

        def pull(changed: Array) -> Array:
            moves = np.zeros_like(changed)
            errors[:] += move(moves, self.misses(future, changed) - errors)
            return moves

        return Outcome(means, paths, Pull(unconditional, pull))

    def _regression(self, future: Future, variances: Array) -> Regression:
        """Return the regression of the future values on the constraints.

        If the user named the shocks that bring the scenario about, only those adjust. The others
        keep their unconditional distribution (Antolín-Díaz, Petrella and Rubio-Ramírez 2021).
        """
        whole, variances = self.rows(future), np.ascontiguousarray(variances)
        if not self.spares_shocks:
            factors = self._factors(whole, variances, self.stops)
            return Regression(future, variances, whole, factors, None)
        sizes = np.sqrt(variances)
        if self.directions is None:
            rows = self._sparing_exogenous(whole * sizes[:, None]) / sizes[:, None]
            # Shocks that a later condition on the block needs can enter every constraint.
            factors = self._factors(rows, variances, np.full_like(self.stops, self.stops.max()))
        else:
            directions = self.directions[future.part, None] / sizes[..., None]
            rows, factors = self._driven(whole * sizes[:, None], directions)
            rows /= sizes[:, None]
        return Regression(future, variances, rows, factors, whole - rows)

    def _factors(self, rows: Array, variances: Array, stops: Positions) -> Array:
        covariances = restriction_covariances(rows, variances, stops) + np.diag(self.slack**2)
        return np.asarray(np.linalg.cholesky(covariances.mT).mT)

    def _sparing_exogenous(self, rows: Array) -> Array:
        """Keep the exogenous series' shocks from adjusting to conditions on other series.

        `rows` holds each shock's effect on each constraint. It is changed in place and returned.
        """
        theirs = rows[..., self._exogenous]
        flat = theirs.reshape(*rows.shape[:2], -1)
        basis = np.linalg.qr(flat[:, self._are_exogenous].mT).Q
        rows[..., self._exogenous] = (flat @ basis @ basis.mT).reshape(theirs.shape)
        return rows

    def _driven(self, rows: Array, directions: Array) -> tuple[Array, Array]:
        """Let only the shocks that the user named adjust to meet the constraints.

        `rows` holds the effect of each of the VAR's shocks on each constraint. Return its
        projection on the named shocks' `directions`, and a triangular factor of the covariance that
        those shocks give the constraints. Raise a ValueError if they cannot meet an exact
        constraint.
        """
        basis = np.linalg.qr(directions).Q
        along = rows.transpose(0, 2, 1, 3) @ basis
        columns = along.mT.reshape(len(rows), -1, rows.shape[1])
        errors = np.broadcast_to(np.diag(self.slack), (len(rows), *[rows.shape[1]] * 2))
        # QR is used because forming the covariance would square a large condition number.
        factors = np.asarray(np.linalg.qr(np.concatenate([columns, errors], axis=1), mode="r"))
        lengths = np.linalg.norm(rows.reshape(*rows.shape[:2], -1), axis=2)
        unmet = (np.abs(factors.diagonal(0, 1, 2)) < _UNMET * lengths) & (self.slack == 0)
        if self._drivers is not None and unmet.any():
            first = int(np.argmax(unmet.any(axis=0)))
            name = self._drivers.series.tolist()[self.series[self._owners == first][0]]
            raise ValueError(
                f"The shocks {self._drivers.names.tolist()} cannot meet the condition on {name!r} "
                f"at step {self.stops[first]}. They do not move it by then, or other conditions "
                "need all of them. Name more shocks, drop conditions, or pass conditions_std."
            )
        return (along @ basis.mT).transpose(0, 2, 1, 3), factors

    @cached_property
    def _later_weights(self) -> Array:
        """The weights of the constraints on sums, shifted to line up with impulse responses.

        Entry [g, s, j] is the weight on step s + j, which is j periods after a shock at step s.
        There is one g for each series in each such constraint.
        """
        steps = len(self._free)
        padded = np.pad(self._weights[np.sum(~self._free) :], [(0, 0), (0, steps - 1)])
        return np.ascontiguousarray(sliding_window_view(padded, steps, axis=1))

    def rows(self, future: Future) -> Array:
        """Return the effect of each future shock on each constraint, as (D, constraints, S, N)."""
        if self._last_rows is None or self._last_rows[0] is not future:
            self._last_rows = future, self._by_constraint(self._strips(future))
        return self._last_rows[1]

    def _strips(self, future: Future) -> Array:
        (steps, n_series), responses = self._free.shape, future.responses(int(self.stops.max()))
        series, slots = np.unique(self.series, return_inverse=True)
        table = np.zeros((len(responses), len(series), steps + 1, n_series))
        table[:, :, : responses.shape[1]] = responses[:, :steps, series].swapaxes(1, 2)
        # A cell's strip is its series' responses, backwards, and then the table's row of zeros.
        n_cells = int(np.sum(~self._free))
        ages = self.stops[:n_cells, None] - 1 - np.arange(steps)
        places = slots[:n_cells, None] * (steps + 1) + np.where(ages < 0, steps, ages)
        of_cells = table.reshape(len(table), -1, n_series).take(places, axis=1)
        if not self._sums:
            return of_cells
        of_sums = self._later_weights @ table[:, :, :steps].take(slots[n_cells:], axis=1)
        return np.concatenate([of_cells, of_sums], axis=1)

    def misses(self, future: Future, paths: Array) -> Array:
        cells = self._cells[~self._free] - paths[:, ~self._free]
        sums = [rule.shortfall(future.process.recent, paths)[0] for rule in self._sums]
        return np.ascontiguousarray(np.column_stack([cells, *sums]))
