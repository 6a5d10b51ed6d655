"""The burn-in's search for the factors of a tensor of fixed rank."""

import numpy as np

from sktensorvar._components.tensor.margin_block import MarginBlock
from sktensorvar._components.tensor.signals import lag_signals, signals
from sktensorvar._sampler.block import Block
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._typing import Array

_MOST_SPARE, _SHORTEST_SEARCH = 4, 200
# A restarted column gets `_TRIAL` sweeps to find a factor. Restarts end `_AFTER_RESTARTS` sweeps
# before the search does, since later ones leave the chains further apart.
_TRIAL, _AFTER_RESTARTS = 25, 600
# A restart picks among this many best lags, since the very best could fail every time.
_CANDIDATES = 3


class SpareColumns(Block):
    """Starts a tensor with extra columns, all shrunk equally, and later removes the weakest ones.

    This helps the burn-in to find all the factors, since a missed one can take thousands of sweeps
    to appear. A long burn-in also keeps restarting the weakest column, on a lagged value that helps
    to explain the residuals.
    """

    def __init__(self, state: ChainState, tensor: MarginBlock) -> None:
        n_burn = state.n_burn
        self._state, self._tensor, self._rank = state, tensor, tensor.rank
        searches = tensor.is_new and tensor.has_rivals and n_burn >= _SHORTEST_SEARCH
        self._last = n_burn // 2 * searches
        self._count = min(_MOST_SPARE, state.n_series - tensor.rank)
        latest = min(self._last - _AFTER_RESTARTS, self._last // 2) * (self._count > 0)
        self._restarts = range(3 * _TRIAL, latest + 1, _TRIAL)
        self._window = max(1, self._last // (10 if self._restarts else 20))
        self._signals: list[Array] = []
        self._sweep = 0

    def step(self) -> None:
        self._sweep += 1
        left, tensor = self._last - self._sweep, self._tensor
        if left < 0:
            return
        for _ in range(self._count if self._sweep == 1 else 0):
            tensor.add_column(small=True)
        if any(self._sweep + ahead in self._restarts for ahead in (0, 5, 10)):
            self._signals.append(signals(self._state, tensor))
        if self._sweep in self._restarts:
            self._remove_weakest()
            best = np.argsort(-lag_signals(self._state))[:_CANDIDATES]
            lag = int(best[int(self._state.stream.uniform() * len(best))])
            tensor.add_column(small=True, lag=lag)
        if left < (tensor.rank - self._rank) * self._window:
            if left % min(5, self._window) == 0:
                self._signals.append(signals(self._state, tensor))
            if left % self._window == 0:
                self._remove_weakest()
        tensor.level_columns(left > 0)

    def _remove_weakest(self) -> None:
        self._tensor.keep_columns(np.argsort(-np.median(self._signals, axis=0))[:-1], True)
        self._signals.clear()
