"""The sampler's kernels for missing values, outliers and jumps, run on each stored draw in turn."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from sktensorvar._jumps import CRISIS_TRANSITIONS, DECAYS, JumpPrior
from sktensorvar._kernels.gaps import Gaps
from sktensorvar._kernels.jumps import Jumps
from sktensorvar._kernels.outliers import Outliers
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System, padded
from sktensorvar._model.jumps import JumpState
from sktensorvar._model.process import VARProcess
from sktensorvar._sampler.crises import crisis_precisions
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
        self, stream: Stream, process: VARProcess, *given: Array, means: Array | None = None
    ) -> None:
        """Overwrite the cells. `means` (D, cells) gets those of their distribution."""
        for d, table in self._each(process, *given):
            self._kernel.step(stream)
            table[self._unknown] = self._values
            if means is not None:
                means[d] = self._kernel.means()

    def variances(self, process: VARProcess, *given: Array) -> Array:
        """(D, cells)"""
        return np.array([self._kernel.variances() for _ in self._each(process, *given)])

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


class FactoredCells(UnknownCells):
    """One draw's means of the cells, for one set of residuals after another.

    `precisions` (cells,) are those of any values that were seen with an error.
    """

    def __init__(self, unknown: Mask, n_lags: int, precisions: Array) -> None:
        self._measured = np.array([np.zeros_like(precisions), precisions])
        super().__init__(unknown, n_lags, None, self._measured)

    def factor(self, variances: Array, H: Array, coef: Array) -> None:
        self._load(np.zeros_like(variances), variances, H, coef)
        self._kernel.regress(np.empty((0, len(self._values))))

    def means(self, residuals: Array, seen: Array) -> Array:
        """`residuals` (S, N) are those with the cells at zero."""
        self._residuals[:, : len(residuals)], self._measured[0] = residuals.T, seen
        return self._kernel.regress_again()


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


class NewJumps(_Buffers):
    """Draws the jumps and crises of S rows, whose missing cells are `unknown` (S, N)."""

    def __init__(self, jumps: JumpState, units: Array, unknown: Mask, n_lags: int) -> None:
        super().__init__(unknown.shape, n_lags, np.arange(unknown.shape[1]))
        (n_rows, n_series), self._reach = unknown.shape, (2.0 - unknown) * (jumps.periods > 0)
        shapes = {"values": unknown.shape, "classes": unknown.shape, "crises": 1 + n_rows}
        shapes |= {"sizes": (len(DECAYS), *unknown.shape), "spread": (2, n_series)}
        self._own = {name: np.zeros(shape) for name, shape in shapes.items()}
        self._own["counts"] = np.zeros_like(jumps.shapes.kind_shares)
        self._given = {
            "echoes": jumps.shapes.echoes,
            "decays": DECAYS,
            "shares": jumps.shapes.kind_shares,
            "units": units,
            "reach": self._reach.copy(),
            "periods": jumps.periods + n_rows,
            "transitions": CRISIS_TRANSITIONS,
            **crisis_precisions(jumps.covariances),
        }
        self._only: VARProcess | None = None
        self._kernel = Jumps(
            self._system, self._coef, self._own, self._given, JumpPrior()._asdict()
        )

    def start(self, batch: VARProcess, crises: Array, moves: Array, suspects: Mask) -> None:
        """With these `crises` (D, S) and their `moves` (D, S, N). The `suspects` jump first."""
        assert batch.jumps is not None
        assert batch.jumps.sizes is not None
        batch.jumps.sizes[:, -1] = moves
        self._suspects: Mask | None = suspects
        self._of_batch = {
            "values": np.asarray(batch.outliers)[:, -moves.shape[1] :],
            "sizes": batch.jumps.sizes,
            "classes": np.zeros_like(moves),
            "crises": np.column_stack([batch.jumps.crisis, crises]),
            "counts": batch.draws.stored["jump_counts"].copy(),
            "spread": batch.draws.stored["jump_spread"].copy(),
        }
        self._of_batch["values"][:] = batch.jumps.shapes.effects(batch.jumps.sizes, batch.jumps.due)

    def redraw(self, stream: Stream, batch: VARProcess, residuals: Array, variances: Array) -> None:
        """Overwrite the last S rows of the batch's outliers, which `residuals` allow for."""
        suspects, self._suspects, reach = self._suspects, None, self._given["reach"]
        for d in range(len(batch)):
            if suspects is not None and not suspects[d].any():
                continue
            self._load(residuals[d], variances[d], batch.contemporaneous[d], batch.fitted_coef[d])
            for name, values in self._of_batch.items():
                self._own[name][:] = values[d]
            reach[:] = self._reach if suspects is None else np.minimum(self._reach, 1 + suspects[d])
            self._kernel.step(stream, suspects is None, len(batch) == 1 and self._only is batch)
            self._only = batch
            for name, values in self._of_batch.items():
                values[d] = self._own[name]

    def finish(self, batch: VARProcess) -> None:
        """Bring the batch's state to the last of the rows."""
        assert batch.jumps is not None
        batch.jumps.due[:] = batch.jumps.shapes.due(self._of_batch["sizes"], batch.jumps.due)
        batch.jumps.crisis[:] = self._of_batch["crises"][:, -1]
