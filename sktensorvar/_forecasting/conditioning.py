"""The regressions that adjust simulated paths to meet a scenario's constraints."""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri

from sktensorvar._forecasting.future import Future
from sktensorvar._model.unknowns import FactoredCells
from sktensorvar._typing import Array, Mask


class Regression:
    """Adjusts simulated paths to meet a scenario, by regressing them on its C constraints.

    Each constraint is a weighted sum of future shocks, whose variances are `variances` (D, S, N).
    `rows` (D, C, S, N) has the weights on the shocks that may be adjusted, and `others` those on
    the remaining shocks. `factors` (D, C, C) are upper triangular roots of the constraints'
    covariance, counting only the adjustable shocks and the errors that soft conditions allow.
    """

    def __init__(
        self, future: Future, variances: Array, rows: Array, factors: Array, others: Array | None
    ) -> None:
        self._process, self._variances = future.process, variances
        self._rows = rows.reshape(*rows.shape[:2], -1)
        self._others = None if others is None else others.reshape(self._rows.shape)
        self._whitening = np.array([dtrtri(factor)[0] for factor in factors])

    def move(self, misses: Array) -> tuple[Array, Array]:
        """Return the change in the paths (D, S, N) that makes them meet the constraints.

        `misses` (D, C) is each constraint's required value less its current one. The second result
        is the misses times the inverse of the constraints' covariance.
        """
        whitened = misses[:, None] @ self._whitening
        solved = np.vecdot(self._whitening, whitened)
        if self._others is None:
            loadings = solved[:, None] @ self._rows
        else:
            # With few shocks the covariance can be nearly singular, and `solved` is inaccurate.
            loadings = whitened @ self._whitened_rows.mT
        return self._paths_of(loadings.mT)[..., 0], solved

    def change(self) -> Array:
        """Return the change (D, S, N) in the predictive variances that the constraints cause."""
        gains = self._paths_of(self._whitened_rows)
        change = -np.vecdot(gains, gains)
        if self._others is not None:
            offsets = self._whitening.mT @ self._others
            weighted = offsets * self._variances.reshape(len(offsets), 1, -1)
            spread = gains @ (weighted @ offsets.mT)[:, None]
            change += np.vecdot(gains, spread - 2 * self._paths_of(offsets.mT))
        return np.asarray(change)

    @cached_property
    def _whitened_rows(self) -> Array:
        return self._rows.mT @ self._whitening

    def _paths_of(self, loadings: Array) -> Array:
        """Return the covariance (D, S, N, sums) of each future value with weighted sums of shocks.

        Each column of `loadings` (D, S·N, sums) has the weights of one sum.
        """
        shocks = loadings.reshape(*self._variances.shape, -1) * self._variances[..., None]
        found = self._process.impact[:, None] @ shocks
        self._process.pass_through_lags(found)
        return found


class FreeCellRegression:
    """Adjusts simulated paths to meet a scenario, by regressing free values on those that it fixes.

    `free` (S, N) marks the future values that are not fixed exactly. A free value may have a soft
    (uncertain) condition, whose precision is in `precisions`.
    """

    def __init__(self, free: Mask, n_lags: int, precisions: Array) -> None:
        self._free, self._n_lags, self._precisions = free, n_lags, precisions
        self._of_draws: list[FactoredCells] = []
        self._future: Future | None = None

    def move(self, future: Future, variances: Array, misses: Array) -> Array:
        """Return the change (D, S, N) in the paths that makes them meet the scenario's conditions.

        `misses` (D, S, N) holds the values that the scenario requires, less the paths' values.
        """
        step = np.where(self._free, 0, misses)
        if not self._free.any():
            return step
        if future is not self._future:
            self._factor(future, variances)
        for d, residuals in enumerate(future.residuals(step) - self._at_rest):
            step[d, self._free] = self._of_draws[d].means(residuals, misses[d, self._free])
        return step

    def _factor(self, future: Future, variances: Array) -> None:
        self._future, process = future, future.process
        self._at_rest = future.residuals(np.zeros(variances.shape))
        while len(self._of_draws) < len(process):
            self._of_draws.append(FactoredCells(self._free, self._n_lags, self._precisions))
        for d, coef in enumerate(process.unrolled_coef(self._n_lags)):
            self._of_draws[d].factor(variances[d], process.contemporaneous[d], coef)
