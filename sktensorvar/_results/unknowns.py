"""The unknown cells of rows after the fit, given the known ones and each draw."""

import numpy as np

from sktensorvar._kernels.gaps import Gaps
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System, padded
from sktensorvar._lags import stack_lags
from sktensorvar._typing import Array, Mask


def residuals_of(table: Array, coef: Array, inputs: Array) -> Array:
    """(D, S, N), for a `table` (D or 1, P + S, N) and the rest of the mean in `inputs`."""
    n_lags = coef.shape[2] // coef.shape[1]
    lags = stack_lags(table, n_lags)[:, :-1]
    return table[:, n_lags:] - lags @ coef.transpose(0, 2, 1) - inputs


class Unknowns:
    """Runs the sampler's kernel for missing values on one draw after another.

    `unknown` (S, N) marks the cells, in the rows after P that are all known.
    """

    def __init__(self, unknown: Mask, n_lags: int) -> None:
        n_rows, n_series = unknown.shape
        self._cells = np.vstack([np.zeros((n_lags, n_series), bool), unknown])
        self._series = np.flatnonzero(unknown.any(axis=0))
        self._residuals, self._weights = padded(np.zeros((2, n_series, n_rows)))
        self._contemporaneous = np.eye(n_series)
        self._coef = np.zeros((n_lags, len(self._series), n_series))
        self._values, no_prior = np.zeros((2, unknown.sum()))
        system = System(n_rows, self._residuals, self._weights, self._contemporaneous)
        self._kernel = Gaps(system, self._cells, self._coef, self._values, no_prior, no_prior)

    def redraw(
        self,
        stream: Stream,
        table: Array,
        coef: Array,
        contemporaneous: Array,
        inputs: Array,
        variances: Array,
        moments: Array | None = None,
    ) -> None:
        """Overwrite the cells in `table` (D, P + S, N), given the shocks' `variances` (D, S, N).

        `moments` (D, 2, cells) gets the means and variances that they were drawn from.
        """
        n_rows, n_series = variances.shape[1:]
        for d, residuals in enumerate(residuals_of(table, coef, inputs)):
            self._residuals[:, :n_rows] = residuals.T
            self._weights[:, :n_rows] = 1 / variances[d].T
            self._contemporaneous[:] = contemporaneous[d]
            self._coef[:] = coef[d].T.reshape(-1, n_series, n_series)[:, self._series]
            self._values[:] = table[d][self._cells]
            self._kernel.step(stream)
            table[d][self._cells] = self._values
            if moments is not None:
                moments[d] = self._kernel.moments()
