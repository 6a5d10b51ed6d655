"""Each draw's future, given that some of its cells, or means of cells, take set values."""

import numpy as np
from scipy.linalg.lapack import dtrtri

from sktensorvar._data.request import Request
from sktensorvar._forecasting.dynamics import Dynamics
from sktensorvar._forecasting.unknowns import Unknowns, residuals_of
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


class Scenario:
    """`results` are the means, variances and paths, each (D, S, N), and are changed in place."""

    def __init__(self, stream: Stream, request: Request, n_lags: int) -> None:
        self._stream, self._conditions = stream, request.conditions
        self._averages, self._free = request.averages, np.isnan(request.conditions)
        steps, series = np.nonzero(~self._free)
        # (C, S): each restriction's weights on the steps of its series.
        self._weights = np.eye(request.steps)[
            np.append(steps, [0] * len(self._averages)).astype(int)
        ]
        for row, own in zip(self._weights[len(steps) :], self._averages, strict=True):
            row[:] = 0
            later = own.weights[-len(row[own.future]) :]
            row[own.future] = later / later.sum()
        self._series = np.array([*series, *(own.series for own in self._averages)], dtype=np.intp)
        # For each series, the steps up to the last that is restricted.
        self._reach = np.zeros(request.conditions.shape[1], dtype=np.intp)
        np.maximum.at(self._reach, self._series, request.steps - self._weights[:, ::-1].argmax(1))
        count, size = len(self._series), request.conditions.size
        self._has_few = count <= _FEW_FIXED or bool(self._averages)
        self.corrects = bool(self._averages) or count <= min(_FEW_FIXED, _FEW_SHARE * size)
        # What is held for each draw.
        self.numbers = 3 * count * size * self._has_few
        self._unknowns = Unknowns(self._free, n_lags) if self._free.any() else None

    def draw_variances(self, system: Dynamics, law: Array, most: Array) -> tuple[Array, Array]:
        """Of the shocks up to the last restriction (D, steps, N), and the log variances there.

        A series' own shocks have no ceiling while they must bring its path about.
        """
        steps = int(self._reach.max())
        most = np.where(np.arange(steps) < self._reach[:, None], np.inf, most[..., None])
        chain = FutureVariances(self._stream, law, system.draws.degrees(), most)
        if self._has_few:
            rows = self._rows(system.responses)[:, :, :steps].transpose(0, 1, 3, 2)
            rows = np.ascontiguousarray(rows).reshape(*rows.shape[:2], -1)
            misses = self._misses(system, system.paths())
            rounds = np.clip(
                _PRODUCTS_PER_DRAW / rows.shape[1] / rows[0].size, _FEWEST_ROUNDS, _ROUNDS
            )
            chain.given_restrictions(rows, misses, np.unique(self._series), int(rounds))
        else:
            self._alternate(system, chain, steps)
        return chain.variances().transpose(0, 2, 1), chain.last_log_variances()

    def solve(self, system: Dynamics, shock_variances: Array, results: tuple[Array, ...]) -> None:
        """Treat the free cells as missing values."""
        if self._averages:
            raise FloatingPointError(
                "The means in conditions cannot be met, because some draws are explosive. Forecast "
                "fewer steps, or make the series stationary, as differences do."
            )
        means, variances, paths = results
        self._fix(results)
        moments = np.empty((len(paths), 2, self._free.sum()))
        paths[:] = self._fill(system, paths, shock_variances, moments)[:, -paths.shape[1] :]
        means[:, self._free], variances[:, self._free] = moments.transpose(1, 0, 2)

    def correct(self, system: Dynamics, shock_variances: Array, results: tuple[Array, ...]) -> None:
        """The same distribution, by regressing the unconditional future on the C restrictions."""
        means, variances, paths = results
        n_draws, steps, n_series = means.shape
        sizes = np.sqrt(shock_variances)
        rows = (self._rows(system.responses) * sizes[:, None]).reshape(
            n_draws, len(self._series), -1
        )
        factors = np.linalg.cholesky(rows @ rows.transpose(0, 2, 1))
        whitening = np.array([dtrtri(factor.T)[0] for factor in factors])

        # (D, S, N, C): the covariance of every cell with the whitened restrictions.
        shocks = (rows.transpose(0, 2, 1) @ whitening).reshape(n_draws, steps, n_series, -1)
        covariances = (system.responses[:, :1] * sizes[:, :, None]) @ shocks
        system.draws.pass_through_lags(covariances)

        def move(values: Array, misses: Array) -> None:
            values += np.vecdot(covariances, (misses[:, None] @ whitening)[:, None])

        for _ in range(_MOST_STEPS):
            move(paths, misses := self._misses(system, paths))
            if not any(own.logged for own in self._averages) or np.abs(misses).max() < 1e-9:
                break
        move(means, np.einsum("cs,dsc->dc", self._weights, (paths - means)[..., self._series]))
        explained = np.vecdot(covariances, covariances)
        variances[:] = np.maximum(variances - explained, 1e-14 * variances)
        self._fix(results)

    def _rows(self, responses: Array) -> Array:
        """(D, C, S, N): how each restriction depends on each shock."""
        steps = responses.shape[1]
        later = np.pad(self._weights, [(0, 0), (0, steps)])[
            :, np.add.outer(*[np.arange(steps)] * 2)
        ]
        return later @ responses[:, :, self._series].transpose(0, 2, 1, 3)

    def _misses(self, system: Dynamics, paths: Array) -> Array:
        cells = self._conditions[~self._free] - paths[:, ~self._free]
        means = [own.shortfall(system.recent, paths) for own in self._averages]
        return np.ascontiguousarray(np.column_stack([cells, *means]))

    def _alternate(self, system: Dynamics, chain: FutureVariances, steps: int) -> None:
        """At first, the fixed cells' own shocks take all the blame."""
        paths = np.where(self._free, system.paths(), self._conditions)
        whitening = system.draws.contemporaneous().transpose(0, 2, 1)
        for turn in range(_ROUNDS_IF_MANY):
            variances = chain.variances().transpose(0, 2, 1)
            variances = np.pad(variances, [(0, 0), (0, paths.shape[1] - steps), (0, 0)], "edge")
            if turn == 0:
                variances[:, ~self._free] = 1e4 * variances.max(axis=(1, 2))[:, None]
            table = self._fill(system, paths, variances)
            shocks = residuals_of(table, system.coef, system.inputs)[:, :steps] @ whitening
            chain.given_shocks(np.ascontiguousarray(shocks.transpose(0, 2, 1)), _MOVES_IF_MANY)

    def _fill(
        self, system: Dynamics, paths: Array, variances: Array, moments: Array | None = None
    ) -> Array:
        """(D, P + S, N), with the free cells redrawn."""
        start = np.broadcast_to(system.start, (len(paths), *system.start.shape[1:]))
        table = np.concatenate([start, paths], axis=1)
        if self._unknowns is not None:
            parameters = system.coef, system.draws.contemporaneous(), system.inputs
            self._unknowns.redraw(self._stream, table, *parameters, variances, moments)
        return table

    def _fix(self, results: tuple[Array, ...]) -> None:
        means, variances, paths = results
        means[:, ~self._free] = paths[:, ~self._free] = self._conditions[~self._free]
        variances[:, ~self._free] = _FIXED_VARIANCE
