"""Draws or estimates missing values after the fit, by reusing the sampler's compiled code."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from sktensorvar._kernels.gaps import Gaps
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System, padded
from sktensorvar._model.process import VARProcess
from sktensorvar._typing import Array, Mask, Positions


class DrawBuffers:
    """Work arrays that pass one posterior draw at a time to the sampler's compiled code."""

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


class UnknownCells(DrawBuffers):
    """Draws the missing values in S rows of data that follow P known rows.

    `unknown` (S, N) marks the missing values y. Each affects `n_lags` later rows, which is more
    than P if the VAR has memories. If `matrix` is given, y obeys the constraints `matrix` @ y = z.
    `measured` may give a row of noisy measurements of y, and a row of their precisions.

    The methods take these arrays as `given`, each with the draws on its first axis: the data
    (D, P + S, N), the VAR's mean apart from the lags, the shocks' variances, and any z.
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
        self, stream: Stream, process: VARProcess, *given: Array, means: Array | None = None
    ) -> None:
        """Draw the missing values in place, and put their conditional means in `means` if given."""
        for d, table in self._each(process, *given):
            self._kernel.step(stream)
            table[self._unknown] = self._values
            if means is not None:
                means[d] = self._kernel.means()

    def variances(self, process: VARProcess, *given: Array) -> Array:
        """Return the conditional variance of each missing value, with a row for each draw."""
        return np.array([self._kernel.variances() for _ in self._each(process, *given)])

    def regress(self, sums: Array, process: VARProcess, *given: Array) -> Array:
        """Set the missing values to their conditional means, in place.

        Each row of `sums` has the weights of one weighted sum of the missing values. Return the
        conditional covariance matrix of those sums, added up over the draws.
        """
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


class FactoredCells(UnknownCells):
    """Computes the conditional means of missing values for many data sets, under one draw.

    Their precision matrix depends only on the draw, so it is factored once. `precisions` has the
    inverse variance of any noisy measurement of each missing value.
    """

    def __init__(self, unknown: Mask, n_lags: int, precisions: Array) -> None:
        self._measured = np.array([np.zeros_like(precisions), precisions])
        super().__init__(unknown, n_lags, None, self._measured)

    def factor(self, variances: Array, H: Array, coef: Array) -> None:
        self._load(np.zeros_like(variances), variances, H, coef)
        self._kernel.regress(np.empty((0, len(self._values))))

    def means(self, residuals: Array, seen: Array) -> Array:
        """Return the missing values' conditional means, given noisy measurements `seen` of them.

        `residuals` (S, N) are the VAR's residuals when the missing values are set to zero.
        """
        self._residuals[:, : len(residuals)], self._measured[0] = residuals.T, seen
        return self._kernel.regress_again()
