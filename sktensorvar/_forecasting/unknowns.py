"""What is unknown in rows after the fit, given the known cells and each draw."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sktensorvar._kernels.gaps import Gaps
from sktensorvar._kernels.outliers import Outliers
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System, padded
from sktensorvar._lags import stack_lags
from sktensorvar._sampler.outliers import OutlierPrior
from sktensorvar._typing import Array, Mask

_PASSES = 4


def residuals_of(table: Array, coef: Array, inputs: Array) -> Array:
    """(D, S, N), for a `table` (D or 1, P + S, N) and the rest of the mean in `inputs`."""
    n_lags = coef.shape[2] // coef.shape[1]
    lags = stack_lags(table, n_lags)[:, :-1]
    return table[:, n_lags:] - lags @ coef.transpose(0, 2, 1) - inputs


class _OneDraw:
    """The buffers of a sampler's kernel, to be filled with one draw after another."""

    def __init__(self, shape: tuple[int, ...], n_lags: int, series: NDArray[np.intp]) -> None:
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


class Unknowns(_OneDraw):
    """Draws missing values. `unknown` (S, N) marks them, in the rows after P that are all known.

    They meet any restrictions M y = z, of which `matrix` is M. Each draw has its own `targets` z.
    `measured` (2, cells) has values that were seen with an error, and the precisions of those.
    """

    def __init__(
        self, unknown: Mask, n_lags: int, matrix: Any = None, measured: Array | None = None
    ) -> None:
        super().__init__(unknown.shape, n_lags, np.flatnonzero(unknown.any(axis=0)))
        self._cells = np.pad(unknown, [(n_lags, 0), (0, 0)])
        self._values = np.zeros(unknown.sum())
        means, precisions = np.zeros((2, unknown.sum())) if measured is None else measured
        self._targets = np.zeros(0 if matrix is None else matrix.shape[0])
        sums = None if matrix is None else (matrix, self._targets)
        self._kernel = Gaps(
            self._system, self._cells, self._coef, self._values, means, precisions, sums
        )

    def redraw(
        self,
        stream: Stream,
        table: Array,
        coef: Array,
        contemporaneous: Array,
        inputs: Array,
        variances: Array,
        moments: Array | None = None,
        targets: Array | None = None,
    ) -> None:
        """Overwrite the cells in `table` (D, P + S, N), given the shocks' `variances` (D, S, N).

        `moments` (D, 2, cells) gets the means and variances that they were drawn from.
        """
        for d in self._each(table, coef, contemporaneous, inputs, variances, targets):
            self._kernel.step(stream)
            table[d][self._cells] = self._values
            if moments is not None:
                moments[d] = self._kernel.moments()

    def regress(self, sums: Array, table: Array, *given: Array) -> Array:
        """Overwrite the cells with their means, given the arguments of `redraw` and the targets.

        Returns the covariance of `sums` (J, cells), added up over the draws.
        """
        total = np.zeros((len(sums), len(sums)))
        for d in self._each(table, *given):
            whitened = sums.copy()
            table[d][self._cells] = self._kernel.regress(whitened)
            total += whitened @ whitened.T
        return total

    def _each(
        self, table: Array, coef: Array, H: Array, inputs: Array, variances: Array, targets: Any
    ) -> Iterator[int]:
        for d, residuals in enumerate(residuals_of(table, coef, inputs)):
            self._load(residuals, variances[d], H[d], coef[d])
            self._values[:] = table[d][self._cells]
            self._targets[:] = 0 if targets is None else targets[d]
            yield d


class NewOutliers(_OneDraw):
    """Draws the outliers of S rows. `scales` (S, N) has their units, or zero for a missing cell."""

    def __init__(self, scales: Array, n_lags: int) -> None:
        super().__init__(scales.shape, n_lags, np.arange(scales.shape[1]))
        self._values, prior = np.zeros_like(scales), OutlierPrior()._asdict()
        self._kernel = Outliers(self._system, self._coef, self._values, scales, prior)

    def redraw(
        self,
        stream: Stream,
        outliers: Array,
        residuals: Array,
        coef: Array,
        contemporaneous: Array,
        variances: Array,
    ) -> None:
        """Overwrite the last S rows of `outliers` (D, P + S, N), which `residuals` allow for."""
        for d, own in enumerate(outliers[:, len(self._coef) :]):
            self._load(residuals[d], variances[d], contemporaneous[d], coef[d])
            self._values[:] = own
            # One cell can take the blame for another's jump, until its own turn comes again.
            for _ in range(_PASSES):
                self._kernel.step(stream)
            own[:] = self._values
