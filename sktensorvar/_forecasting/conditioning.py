"""How the future of a batch of draws moves with the constraints of a scenario."""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri

from sktensorvar._forecasting.future import Future
from sktensorvar._model.unknowns import FactoredCells
from sktensorvar._typing import Array, Mask


class Regression:
    """Of the cells on C constraints, given the `variances` (D, S, N) of the shocks.

    `rows` (D, C, S, N) says how each constraint depends on the shocks that answer to it, and
    `others` on any that do not. The upper triangular `factors` (D, C, C) are those of the
    constraints' covariance, by the first of these and their own errors.
    """

    def __init__(
        self, future: Future, variances: Array, rows: Array, factors: Array, others: Array | None
    ) -> None:
        self._process, self._variances = future.process, variances
        self._rows = rows.reshape(*rows.shape[:2], -1)
        self._others = None if others is None else others.reshape(self._rows.shape)
        self._whitening = np.array([dtrtri(factor)[0] for factor in factors])

    def move(self, misses: Array) -> tuple[Array, Array]:
        """The step (D, S, N) that meets `misses` (D, C), and those over their covariance."""
        whitened = misses[:, None] @ self._whitening
        solved = np.vecdot(self._whitening, whitened)
        if self._others is None:
            loadings = solved[:, None] @ self._rows
        else:
            # Few shocks can be near to singular, and `solved` then has too much rounding.
            loadings = whitened @ self._whitened_rows.mT
        return self._paths_of(loadings.mT)[..., 0], solved

    def change(self) -> Array:
        """(D, S, N): what the constraints do to the variances of the cells."""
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
        """(D, S, N, K): each cell's covariance with K sums of shocks, by `loadings` (D, S·N, K)."""
        shocks = loadings.reshape(*self._variances.shape, -1) * self._variances[..., None]
        found = self._process.impact[:, None] @ shocks
        self._process.pass_through_lags(found)
        return found


class FreeCellRegression:
    """The same for many fixed cells, by the precision of the `free` ones (S, N).

    It serves one batch after another. `precisions` (free cells,) are those of soft conditions.
    """

    def __init__(self, free: Mask, n_lags: int, precisions: Array) -> None:
        self._free, self._n_lags, self._precisions = free, n_lags, precisions
        self._of_draws: list[FactoredCells] = []
        self._future: Future | None = None

    def move(self, future: Future, variances: Array, misses: Array) -> Array:
        """The step (D, S, N) that meets the `misses` of the cells, which have that shape too."""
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
