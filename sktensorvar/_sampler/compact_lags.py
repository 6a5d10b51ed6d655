"""All lags of all series, as views of one table that is small enough to stay cached."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sktensorvar._kernels.system import padded
from sktensorvar._typing import Array


class CompactLags:
    """Both `whole` and `view` are (P, N, padded T), and are one array unless the lags are true.

    Blocks change `whole`. The view follows on `catch_up`, once it is said that it `is_stale`.
    """

    def __init__(self, lag_matrix: Array, n_series: int) -> None:
        self.view = self.whole = padded(lag_matrix.T.reshape(-1, n_series, len(lag_matrix)))
        self._table: Array | None = None
        self.is_stale = True
        if np.array_equal(lag_matrix[1:, n_series:], lag_matrix[:-1, :-n_series]):
            n_lags, _, width = self.whole.shape
            self._table = padded(np.zeros((n_series, n_lags - 1 + width)))
            windows = sliding_window_view(self._table, width, axis=1)
            self.view = windows[:, n_lags - 1 :: -1].transpose(1, 0, 2)
        self.catch_up()

    def catch_up(self) -> None:
        if self.is_stale and self._table is not None:
            n_lags, _, width = self.whole.shape
            self._table[:, : n_lags - 1] = self.whole[:0:-1, :, 0].T
            self._table[:, n_lags - 1 : n_lags - 1 + width] = self.whole[0]
        self.is_stale = False
