"""Each draw's future, given that some of its cells take set values."""

import numpy as np
from scipy.linalg.lapack import dtrtri

from sktensorvar._forecasting.unknowns import Unknowns
from sktensorvar._kernels.paths import pass_through_lags
from sktensorvar._kernels.streams import Stream
from sktensorvar._typing import Array

# The variance left to a fixed cell, so that a mixture's formulas need no special case.
_FIXED_VARIANCE = 1e-200
# Measured: below these, correcting for the fixed cells is quicker than solving for the free ones.
_FEW_FIXED, _FEW_SHARE = 130, 0.25


class Scenario:
    """`conditions` is (S, N), with NaN for free cells. Methods change their (D, S, N) in place."""

    def __init__(self, stream: Stream, conditions: Array, n_lags: int) -> None:
        self._stream, self._conditions = stream, conditions
        self._free = np.isnan(conditions)
        self._steps, self._series = np.nonzero(~self._free)
        self.has_few_fixed = len(self._steps) <= min(_FEW_FIXED, _FEW_SHARE * conditions.size)
        # What `correct` holds for each draw.
        self.numbers = 3 * len(self._steps) * conditions.size * self.has_few_fixed
        self._unknowns = Unknowns(self._free, n_lags) if self._free.any() else None

    def solve(
        self,
        start: Array,
        parameters: tuple[Array, Array, Array],
        shock_variances: Array,
        results: tuple[Array, Array, Array],
    ) -> None:
        """Treat the free cells as missing values. `parameters` are the coef, H and inputs."""
        means, variances, paths = results
        self._fix(results)
        if self._unknowns is None:
            return
        table = np.concatenate([np.broadcast_to(start, (len(paths), *start.shape[1:])), paths], 1)
        moments = np.empty((len(paths), 2, self._free.sum()))
        self._unknowns.redraw(self._stream, table, *parameters, shock_variances, moments)
        paths[:] = table[:, start.shape[1] :]
        means[:, self._free], variances[:, self._free] = moments.transpose(1, 0, 2)

    def correct(
        self,
        coef: Array,
        responses: Array,
        shock_variances: Array,
        results: tuple[Array, Array, Array],
    ) -> None:
        """The same distribution, by regressing the unconditional future on the C fixed cells."""
        means, variances, paths = results
        n_draws, steps, n_series = means.shape
        delays = self._steps[:, None] - np.arange(steps)
        # (D, C, S·N): how each fixed cell depends on each standardised shock.
        sizes, rows = np.sqrt(shock_variances), responses[:, delays, self._series[:, None]]
        rows[:, delays < 0] = 0
        rows *= sizes[:, None]
        rows = rows.reshape(n_draws, len(delays), -1)
        factors = np.linalg.cholesky(rows @ rows.transpose(0, 2, 1))
        whitening = np.array([dtrtri(factor.T)[0] for factor in factors])

        # (D, S, N, C): the covariance of every cell with the whitened fixed ones.
        shocks = (rows.transpose(0, 2, 1) @ whitening).reshape(n_draws, steps, n_series, -1)
        covariances = (responses[:, :1] * sizes[:, :, None]) @ shocks
        pass_through_lags(coef, covariances)
        for values in (means, paths):
            misses = self._conditions[~self._free] - values[:, ~self._free]
            values += np.vecdot(covariances, (misses[:, None] @ whitening)[:, None])
        explained = np.vecdot(covariances, covariances)
        variances[:] = np.maximum(variances - explained, 1e-14 * variances)
        self._fix(results)

    def _fix(self, results: tuple[Array, Array, Array]) -> None:
        means, variances, paths = results
        means[:, ~self._free] = paths[:, ~self._free] = self._conditions[~self._free]
        variances[:, ~self._free] = _FIXED_VARIANCE
