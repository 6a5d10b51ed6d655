"""The sampler's kernels for missing values and outliers, run on one stored draw after another."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from sktensorvar._kernels.gaps import Gaps
from sktensorvar._kernels.outliers import Outliers
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System, padded
from sktensorvar._model.process import VARProcess
from sktensorvar._sampler.outliers import OutlierPrior
from sktensorvar._typing import Array, Mask, Positions

# One cell can take the blame for another's jump, until its own turn comes again.
_PASSES = 4


class _Buffers:
    def __init__(self, shape: tuple[int, ...], n_lags: int, series: Positions) -> None:
        n_rows, n_series = shape
        self._series = series
        self._residuals, self._weights = padded(np.zeros((2, n_series, n_rows)))
        self._contemporaneous = np.eye(n_series)
        self._coef = np.zeros((n_lags, len(series), n_series))
        self._system = System(n_rows, self._residuals, self._weights, self._contemporaneous)

    def _load(self, residuals: Array, variances: Array, H: Array, coef: Array) -> None:
        n_rows, n_series = variances.shape
        self._residuals[:, :n_rows] = residuals.T
        self._weights[:, :n_rows] = 1 / variances.T
        self._contemporaneous[:] = H
        self._coef[:] = coef.T.reshape(-1, n_series, n_series)[:, self._series]


class UnknownCells(_Buffers):
    """Draws the cells that `unknown` (S, N) marks, in the rows after P that are all known.

    They meet any constraints M y = z, of which `matrix` is M. Each draw has its own `targets` z.
    `measured` (2, cells) has values that were seen with an error, and the precisions of those.
    """

    def __init__(
        self,
        unknown: Mask,
        n_lags: int,
        matrix: csr_array | None = None,
        measured: Array | None = None,
    ) -> None:
        super().__init__(unknown.shape, n_lags, np.flatnonzero(unknown.any(axis=0)))
        self._cells = np.pad(unknown, [(n_lags, 0), (0, 0)])
        self.size, self._values = int(unknown.sum()), np.zeros(unknown.sum())
        means, precisions = np.zeros((2, unknown.sum())) if measured is None else measured
        self._targets = np.zeros(0 if matrix is None else matrix.shape[0])
        sums = None if matrix is None else (matrix, self._targets)
        self._kernel = Gaps(
            self._system, self._cells, self._coef, self._values, means, precisions, sums
        )

    def redraw(
        self,
        stream: Stream,
        process: VARProcess,
        table: Array,
        inputs: Array,
        variances: Array,
        targets: Array | None = None,
        moments: Array | None = None,
    ) -> None:
        """Overwrite the cells in `table` (D, P + S, N), given the shocks' `variances` (D, S, N).

        `moments` (D, 2, cells) gets the means and variances that they were drawn from.
        """
        for d in self._each(process, table, inputs, variances, targets):
            self._kernel.step(stream)
            table[d][self._cells] = self._values
            if moments is not None:
                moments[d] = self._kernel.moments()

    def regress(self, sums: Array, process: VARProcess, table: Array, *given: Array) -> Array:
        """Overwrite the cells with their means, given the inputs, variances and targets.

        Returns the covariance of `sums` (J, cells), added up over the draws.
        """
        total = np.zeros((len(sums), len(sums)))
        for d in self._each(process, table, *given):
            whitened = sums.copy()
            table[d][self._cells] = self._kernel.regress(whitened)
            total += whitened @ whitened.T
        return total

    def _each(
        self,
        process: VARProcess,
        table: Array,
        inputs: Array,
        variances: Array,
        targets: Array | None,
    ) -> Iterator[int]:
        for d, residuals in enumerate(process.residuals(table, inputs)):
            self._load(residuals, variances[d], process.contemporaneous[d], process.coef[d])
            self._values[:] = table[d][self._cells]
            self._targets[:] = 0 if targets is None else targets[d]
            yield d


class NewOutliers(_Buffers):
    """Draws the outliers of S rows. `scales` (S, N) has their units, or zero for a missing cell."""

    def __init__(self, scales: Array, n_lags: int) -> None:
        super().__init__(scales.shape, n_lags, np.arange(scales.shape[1]))
        self._values, prior = np.zeros_like(scales), OutlierPrior()._asdict()
        self._kernel = Outliers(self._system, self._coef, self._values, scales, prior)

    def redraw(
        self,
        stream: Stream,
        process: VARProcess,
        outliers: Array,
        residuals: Array,
        variances: Array,
    ) -> None:
        """Overwrite the last S rows of `outliers` (D, rows, N), which `residuals` allow for."""
        for d, values in enumerate(outliers[:, -len(self._values) :]):
            self._load(
                residuals[d], variances[d], process.contemporaneous[d], process.fitted_coef[d]
            )
            self._values[:] = values
            for _ in range(_PASSES):
                self._kernel.step(stream)
            values[:] = self._values
