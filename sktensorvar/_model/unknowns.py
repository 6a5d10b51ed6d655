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

    A cell bears on `n_lags` later rows, which is more than P if the process has memories.

    They meet any constraints M y = z, of which `matrix` is M.
    `measured` (2, cells) has values that were seen with an error, and the precisions of those. The
    methods are `given` each draw's table (P + S, N), inputs, shocks' variances and any z.
    """

    def __init__(
        self, unknown: Mask, n_lags: int, matrix: csr_array | None, measured: Array | None = None
    ) -> None:
        super().__init__(unknown.shape, n_lags, np.flatnonzero(unknown.any(axis=0)))
        self._unknown, self._values = unknown, np.zeros(unknown.sum())
        means, precisions = np.zeros((2, unknown.sum())) if measured is None else measured
        self._targets = np.zeros(0 if matrix is None else matrix.shape[0])
        sums = None if matrix is None else (matrix, self._targets)
        cells = np.pad(unknown, [(n_lags, 0), (0, 0)])
        self._kernel = Gaps(self._system, cells, self._coef, self._values, means, precisions, sums)

    def redraw(
        self, stream: Stream, process: VARProcess, *given: Array, moments: Array | None = None
    ) -> None:
        """Overwrite the cells. `moments` (D, 2, cells) gets their means and variances."""
        for d, table in self._each(process, *given):
            self._kernel.step(stream)
            table[self._unknown] = self._values
            if moments is not None:
                moments[d] = self._kernel.moments()

    def regress(self, sums: Array, process: VARProcess, *given: Array) -> Array:
        """Set the cells to their means. Returns the covariance of `sums` (J, cells), added up."""
        total = np.zeros((len(sums), len(sums)))
        for _, table in self._each(process, *given):
            whitened = sums.copy()
            table[self._unknown] = self._kernel.regress(whitened)
            total += whitened @ whitened.T
        return total

    def _each(self, process: VARProcess, *given: Array) -> Iterator[tuple[int, Array]]:
        tables, inputs, variances, *targets = given
        coef, rows = process.unrolled_coef(len(self._coef)), tables[:, -len(self._unknown) :]
        for d, residuals in enumerate(process.residuals(tables, inputs)):
            self._load(residuals, variances[d], process.contemporaneous[d], coef[d])
            self._values[:] = rows[d][self._unknown]
            self._targets[:] = targets[0][d] if targets else 0
            yield d, rows[d]


class NewOutliers(_Buffers):
    """Draws the outliers of S rows. `scales` (S, N) has their units, or zero for a missing cell."""

    def __init__(self, scales: Array, n_lags: int) -> None:
        super().__init__(scales.shape, n_lags, np.arange(scales.shape[1]))
        self._values, prior = np.zeros_like(scales), OutlierPrior()._asdict()
        self._kernel = Outliers(self._system, self._coef, self._values, scales, prior)
        # A large model comes one draw at a time, and the kernel can then keep its products.
        self._only: VARProcess | None = None

    def redraw(self, stream: Stream, batch: VARProcess, residuals: Array, variances: Array) -> None:
        """Overwrite the last S rows of the batch's outliers, which `residuals` allow for."""
        for d, values in enumerate(np.asarray(batch.outliers)[:, -len(self._values) :]):
            self._load(residuals[d], variances[d], batch.contemporaneous[d], batch.fitted_coef[d])
            self._values[:] = values
            for turn in range(_PASSES):
                self._kernel.step(stream, reuse=turn > 0 or self._only is batch)
            values[:] = self._values
        self._only = batch if len(batch) == 1 else None
