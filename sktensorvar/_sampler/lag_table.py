"""Holds a chain's lagged values, and tells blocks when their copies of them are out of date."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sktensorvar._kernels.system import padded
from sktensorvar._typing import Array


class LagTable:
    """All lags of all series. A block that changes `values` must then call `mark_changed`.

    Attributes
    ----------
    values : (P, N, padded T)
        The last axis is padded with zeros to whole cache lines.
    matrix : (N·P, padded T)
        The same memory as `values`.
    compact : (P, N, padded T)
        A copy of `values` whose lags overlap in memory, so that it fits in the cache. To keep it up
        to date, use `follower`.
    """

    def __init__(self, lag_matrix: Array, n_series: int) -> None:
        self.compact = self.values = padded(lag_matrix.T.reshape(-1, n_series, len(lag_matrix)))
        n_lags, _, width = self.values.shape
        self.matrix = self.values.reshape(n_lags * n_series, width)
        self._table: Array | None = None
        self._version, self._copied = 0, -1
        if np.array_equal(lag_matrix[1:, n_series:], lag_matrix[:-1, :-n_series]):
            self._table = padded(np.zeros((n_series, n_lags - 1 + width)))
            windows = sliding_window_view(self._table, width, axis=1)
            self.compact = windows[:, n_lags - 1 :: -1].transpose(1, 0, 2)

    def mark_changed(self) -> None:
        self._version += 1

    def follower(self, reads_compact: bool = False) -> Callable[[], bool]:
        """Return a function that tells whether the lags have changed since it was last called.

        A block calls it before reading the lags, to learn whether to recompute what it derived from
        them. With `reads_compact`, the call also brings `compact` up to date.
        """
        seen = self._version

        def catch_up() -> bool:
            nonlocal seen
            if reads_compact and self._copied != self._version:
                self._copy()
            has_changed, seen = seen != self._version, self._version
            return has_changed

        catch_up()
        return catch_up

    def _copy(self) -> None:
        if self._table is not None:
            n_lags, _, width = self.values.shape
            self._table[:, : n_lags - 1] = self.values[:0:-1, :, 0].T
            self._table[:, n_lags - 1 : n_lags - 1 + width] = self.values[0]
        self._copied = self._version
