"""A VAR in differences as the VAR in levels, or log levels, that it implies.

That one has up to two more lags and the same shocks. So its forecasts are the sums of the paths of
the differences, and are mixtures of normals too.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sktensorvar._data.scaling import Scaling
from sktensorvar._kernels.paths import add_up
from sktensorvar._posterior.draws import Draws
from sktensorvar._typing import Array


@dataclass(frozen=True)
class Integration:
    """The model's series, once `units` is applied, are differences of `sums` of these `orders`.

    `sums` (rows, N) ends with the last fitted row, and has NaN for missing values. `widest_shocks`
    has the standard deviations beyond which a series' shocks would make its level wild.
    With `doubts_jumps`, the outliers of differenced series have an aftermath.
    """

    orders: NDArray[np.intp]
    sums: Array
    units: Scaling
    widest_shocks: Array
    doubts_jumps: bool


@dataclass(frozen=True)
class IntegratedDraws(Draws):
    """`n_lags` counts the extra lags. A working series is its sum's difference less `drift`."""

    orders: NDArray[np.intp]
    drift: Array

    def coef(self) -> Array:
        """I − Σ Ã_p Lᵖ = (I − Σ A_p Lᵖ) diag((1 − L)^order)."""
        coef = self._of_differences()
        polynomial = np.zeros((len(self), self.n_series, self.n_lags + 1, self.n_series))
        polynomial[:, :, 0] = -np.eye(self.n_series)
        polynomial[:, :, 1 : coef.shape[2] + 1] = coef
        for order in range(self.orders.max()):
            polynomial[:, :, 1:] -= polynomial[:, :, :-1] * (self.orders > order)
        return polynomial[:, :, 1:].reshape(len(self), self.n_series, -1).copy()

    def intercept(self) -> Array:
        rows, none = (
            np.tile(self.drift, (1, self._fitted.n_lags, 1)),
            np.zeros((len(self), 1, self.n_series)),
        )
        return super().intercept() + self.drift - self._fitted.paths(rows, none)[:, 0]

    def pass_through_lags(self, table: Array, first: int = 1) -> None:
        """For paths that start from rest, so with a `first` of 1."""
        self._fitted.pass_through_lags(table, first)
        for order in range(self.orders.max()):
            add_up(table, (self.orders > order).view(np.uint8))

    def paths(self, start: Array, inputs: Array) -> Array:
        rows = [start]
        for order in range(self.orders.max()):
            rows.append(rows[-1][:, 1:] - rows[-1][:, :-1] * (self.orders > order))
        paths = self._fitted.paths(rows.pop(), inputs)
        for order, before in reversed(list(enumerate(rows))):
            paths = np.where(self.orders > order, before[:, -1:] + paths.cumsum(axis=1), paths)
        return paths

    def fitted_coef(self) -> Array:
        return self._fitted.coef()

    @property
    def _fitted(self) -> Draws:
        return Draws(self.stored, self.n_series, self.n_lags - int(self.orders.max()))

    def _of_differences(self) -> Array:
        """(D, N, P, N)"""
        return self.fitted_coef().reshape(len(self), self.n_series, -1, self.n_series)


def bridge(sums: Array, differences: Array, order: int, n_rows: int) -> Array:
    """(D, n_rows): the last rows of one series' `sums`, with gaps filled from `differences`.

    `differences` (D, rows) ends where `sums` does. At a ragged end they are simply added up. In a
    hole they will not quite reach the next known value, and the miss is spread evenly.
    """
    count = min(len(sums), differences.shape[1] + order)
    anchors = [
        first
        for first in range(len(sums) - count, len(sums) - n_rows + 1)
        if not np.isnan(sums[first : first + order]).any()
    ]
    window = sums[max(anchors, default=len(sums) - count) :]
    operator, unknown = np.diff(np.eye(len(window)), order, axis=0), np.isnan(window)
    filled = np.tile(window, (len(differences), 1))
    targets = differences[:, -len(operator) :] - operator[:, ~unknown] @ window[~unknown]
    filled[:, unknown] = np.linalg.lstsq(operator[:, unknown], targets.T)[0].T
    return filled[:, -n_rows:]
