"""Each draw's future, given that some of its cells, or means of cells, take set values."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.lapack import dtrtri

from sktensorvar._data.request import Request
from sktensorvar._forecasting.dynamics import Dynamics
from sktensorvar._forecasting.strain import Drivers
from sktensorvar._forecasting.unknowns import Unknowns
from sktensorvar._kernels.future_variances import FutureVariances
from sktensorvar._kernels.streams import Stream
from sktensorvar._typing import Array

# The variance left to a fixed cell, so that a mixture's formulas need no special case.
_FIXED_VARIANCE = 1e-200
# Measured: below these, correcting for the fixed cells is quicker than solving for the free ones.
_FEW_FIXED, _FEW_SHARE = 130, 0.25
# Rounds of shocks and variances. Many fixed cells make a round dear, and leave less to find out.
_ROUNDS, _ROUNDS_IF_MANY, _MOVES_IF_MANY = 20, 3, 8
_FEWEST_ROUNDS, _PRODUCTS_PER_DRAW = 5, 4e7
# The mean of a logged series' levels is not linear, and is met by this many steps at most.
_MOST_STEPS = 50
# A soft condition is tight below this many working units. Named shocks that give less than the
# second share of a condition's spread cannot meet it.
_TIGHT, _UNMET = 1.0, 1e-11


class Scenario:
    """`results` are the means, variances and paths, each (D, S, N), and are changed in place."""

    def __init__(
        self, stream: Stream, request: Request, n_lags: int, drivers: Drivers | None
    ) -> None:
        self.stream, self._conditions, self._exact = stream, request.conditions, request.exact
        self._averages, self._free = request.averages, np.isnan(request.conditions)
        self._drivers, self.directions = drivers, drivers.directions if drivers else None
        steps, series = np.nonzero(~self._free)
        stds = np.broadcast_to(request.stds, self._free.shape)
        self._slack = np.append(stds[~self._free], [own.slack for own in self._averages])
        # (C, S): each restriction's weights on the steps of its series.
        self._weights = np.eye(request.steps)[
            np.append(steps, [0] * len(self._averages)).astype(int)
        ]
        for row, own in zip(self._weights[len(steps) :], self._averages, strict=True):
            row[:] = 0
            later = own.weights[-len(row[own.future]) :]
            row[own.future] = later / later.sum()
        self._last_rows: tuple[Dynamics, Array] | None = None
        self._series = np.array([*series, *(own.series for own in self._averages)], dtype=np.intp)
        self._stops = request.steps - (self._weights[:, ::-1] != 0).argmax(axis=1)
        # For each series, the steps up to the last that is held tightly.
        self._reach = np.zeros(request.conditions.shape[1], dtype=np.intp)
        np.maximum.at(self._reach, self._series, self._stops * (self._slack < _TIGHT))
        count, size = len(self._series), request.conditions.size
        self._needs_rows = bool(self._averages) or self.directions is not None
        self._has_few = count <= _FEW_FIXED or self._needs_rows
        self.corrects = self._needs_rows or count <= min(_FEW_FIXED, _FEW_SHARE * size)
        # What is held for each draw.
        self.numbers = 3 * count * size * self._has_few
        precisions = np.divide(1, stds**2, out=np.zeros(stds.shape), where=stds > 0)
        measured = np.ascontiguousarray(
            np.array([np.nan_to_num(self._conditions), precisions])[:, ~self._exact]
        )
        self._unknowns = (
            None if self._exact.all() else Unknowns(~self._exact, n_lags, None, measured)
        )

    def draw_variances(self, system: Dynamics, law: Array, most: Array) -> tuple[Array, Array]:
        """Of the shocks up to the last restriction (D, steps, N), and the log variances there.

        A series' own shocks have no ceiling while they must bring its path about.
        """
        steps = int(self._stops.max())
        most = np.where(np.arange(steps) < self._reach[:, None], np.inf, most[..., None])
        chain = FutureVariances(self.stream, law, system.draws.degrees(), most)
        if self._has_few:
            rows = np.ascontiguousarray(self._rows(system)[:, :, :steps])
            rows = rows.reshape(*rows.shape[:2], -1)
            misses = self._misses(system, system.paths())
            rounds = np.clip(
                _PRODUCTS_PER_DRAW / rows.shape[1] / rows[0].size, _FEWEST_ROUNDS, _ROUNDS
            )
            chain.given_restrictions(
                rows, misses, np.unique(self._series), int(rounds), self._slack, self._stops
            )
        else:
            self._alternate(system, chain, steps)
        return chain.variances().transpose(0, 2, 1), chain.last_log_variances()

    def solve(self, system: Dynamics, shock_variances: Array, results: tuple[Array, ...]) -> None:
        """Treat the free cells as missing values."""
        if self._needs_rows:
            raise FloatingPointError(
                "The conditions cannot be met, because some draws are explosive. Forecast "
                "fewer steps, or make the series stationary, as differences do."
            )
        means, variances, paths = results
        self._fix(results)
        moments = np.empty((len(paths), 2, int(np.sum(~self._exact))))
        paths[:] = self._fill(system, paths, shock_variances, moments)[:, -paths.shape[1] :]
        means[:, ~self._exact], variances[:, ~self._exact] = moments.transpose(1, 0, 2)

    def correct(
        self, system: Dynamics, shock_variances: Array, results: tuple[Array, ...], part: slice
    ) -> None:
        """The same distribution, by regressing the unconditional future on the C restrictions.

        With `directions`, only those shocks answer to the misses, and the others keep their
        distribution (Antolín-Díaz, Petrella and Rubio-Ramírez 2021).
        """
        means, variances, paths = results
        sizes = np.sqrt(shock_variances)
        rows, others = self._rows(system) * sizes[:, None], None
        if self.directions is None:
            flat = rows.reshape(*rows.shape[:2], -1)
            factors = np.linalg.cholesky(flat @ flat.mT + np.diag(self._slack**2)).mT
        else:
            whole = rows
            rows, factors = self._driven(whole, self.directions[part, None] / sizes[..., None])
            others = (whole - rows).reshape(*rows.shape[:2], -1)
        whitening = np.array([dtrtri(factor)[0] for factor in factors])

        def covariances_with(own: Array) -> Array:
            """(D, S, N, C): of every cell with the whitened restrictions."""
            shocks = (own.reshape(*own.shape[:2], -1).mT @ whitening).reshape(*means.shape, -1)
            found = (system.responses[:, :1] * sizes[:, :, None]) @ shocks
            system.draws.pass_through_lags(found)
            return found

        gains = covariances_with(rows)
        noise = [[self.stream.normal() if own else 0 for own in self._slack] for _ in paths]
        errors = self._slack * np.array(noise)

        def move(values: Array, misses: Array) -> Array:
            """Returns the part of the misses that is left to the errors of soft conditions."""
            whitened = misses[:, None] @ whitening
            values += np.vecdot(gains, whitened[:, None])
            return self._slack**2 * np.vecdot(whitening, whitened)

        for _ in range(_MOST_STEPS):
            errors += move(paths, misses := self._misses(system, paths) - errors)
            if not any(own.logged for own in self._averages) or np.abs(misses).max() < 1e-9:
                break
        met = np.einsum("cs,dsc->dc", self._weights, (paths - means)[..., self._series])
        move(means, met + errors)
        change = -np.vecdot(gains, gains)
        if others is not None:
            offsets = whitening.mT @ others
            change += np.vecdot(
                gains, gains @ (offsets @ offsets.mT)[:, None] - 2 * covariances_with(others)
            )
        variances[:] = np.maximum(variances + change, 1e-14 * variances)
        self._fix(results)

    def _driven(self, rows: Array, directions: Array) -> tuple[Array, Array]:
        """The part of `rows` along `directions` (D, S, N, K), and the factor of its covariance."""
        basis = np.linalg.qr(directions).Q
        along = rows.transpose(0, 2, 1, 3) @ basis
        columns = along.mT.reshape(len(rows), -1, rows.shape[1])
        errors = np.broadcast_to(np.diag(self._slack), (len(rows), *[rows.shape[1]] * 2))
        # A product would square a condition number that is often large.
        factors: Any = np.linalg.qr(np.concatenate([columns, errors], axis=1), mode="r")
        lengths = np.linalg.norm(rows.reshape(*rows.shape[:2], -1), axis=2)
        unmet = (np.abs(factors.diagonal(0, 1, 2)) < _UNMET * lengths) & (self._slack == 0)
        if self._drivers is not None and unmet.any():
            first = int(np.argmax(unmet.any(axis=0)))
            name = self._drivers.series.tolist()[self._series[first]]
            raise ValueError(
                f"The shocks {self._drivers.names.tolist()} cannot meet the condition on {name!r} "
                f"at step {self._stops[first]}. They do not move it by then, or other conditions "
                "need all of them. Name more shocks, drop conditions, or pass conditions_std."
            )
        return (along @ basis.mT).transpose(0, 2, 1, 3), factors

    @cached_property
    def _later_weights(self) -> Array:
        """(C, S, S): each restriction's weight on the step that is j after a shock's step s."""
        steps = len(self._free)
        padded = np.pad(self._weights, [(0, 0), (0, steps - 1)])
        return np.ascontiguousarray(sliding_window_view(padded, steps, axis=1))

    def _rows(self, system: Dynamics) -> Array:
        """(D, C, S, N): how each restriction depends on each shock."""
        if self._last_rows is None or self._last_rows[0] is not system:
            own = system.responses.transpose(0, 2, 1, 3)[:, self._series]
            self._last_rows = system, self._later_weights @ own
        return self._last_rows[1]

    def _misses(self, system: Dynamics, paths: Array) -> Array:
        cells = self._conditions[~self._free] - paths[:, ~self._free]
        means = [own.shortfall(system.recent, paths) for own in self._averages]
        return np.ascontiguousarray(np.column_stack([cells, *means]))

    def _alternate(self, system: Dynamics, chain: FutureVariances, steps: int) -> None:
        """At first, the fixed cells' own shocks take all the blame."""
        paths = np.where(self._free, system.paths(), self._conditions)
        tight = ~self._free & (np.arange(len(self._free))[:, None] < self._reach)
        for turn in range(_ROUNDS_IF_MANY):
            variances = chain.variances().transpose(0, 2, 1)
            variances = np.pad(variances, [(0, 0), (0, paths.shape[1] - steps), (0, 0)], "edge")
            if turn == 0:
                variances[:, tight] = 1e4 * variances.max(axis=(1, 2))[:, None]
            table = self._fill(system, paths, variances)
            shocks = system.shocks(table[:, system.draws.n_lags :])[:, :steps]
            chain.given_shocks(np.ascontiguousarray(shocks.transpose(0, 2, 1)), _MOVES_IF_MANY)

    def _fill(
        self, system: Dynamics, paths: Array, variances: Array, moments: Array | None = None
    ) -> Array:
        """(D, P + S, N), with the free cells redrawn."""
        start = np.broadcast_to(system.start, (len(paths), *system.start.shape[1:]))
        table = np.concatenate([start, paths], axis=1)
        if self._unknowns is not None:
            parameters = system.coef, system.draws.contemporaneous(), system.inputs
            self._unknowns.redraw(self.stream, table, *parameters, variances, moments)
        return table

    def _fix(self, results: tuple[Array, ...]) -> None:
        means, variances, paths = results
        means[:, self._exact] = paths[:, self._exact] = self._conditions[self._exact]
        variances[:, self._exact] = _FIXED_VARIANCE
