"""The rules that choose a tensor's rank. They are not Gibbs steps, so they end in the burn-in."""

import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from sktensorvar._components.tensor.margin_block import MarginBlock
from sktensorvar._components.tensor.signals import signals
from sktensorvar._sampler.block import Block
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._typing import Array, Arrays

if TYPE_CHECKING:
    from sktensorvar._components.tensor import Tensor

_SIGNAL_WINDOW = 50
# A signal is kept every fifth sweep, so a median looks back 500 sweeps at most.
_SIGNALS_KEPT = 100
_SHARES_KEPT = 20


def _adaptation_period(start: int, n_burn: int) -> tuple[int, int]:
    """Return the first and last sweeps that may change the rank, both within the burn-in."""
    last = n_burn - min(100, n_burn // 10)
    return start if start < last else last // 2, last


class ThresholdRule(Block):
    """Adapts the rank by the rule of Luo and Griffin.

    A column is inactive when more than the share `gamma2` of its rank-one tensor is below `gamma1`
    in size. At sweep m, with probability exp(alpha0 + alpha1·m), inactive columns are removed, or
    one is added if there are none.

    With `adapt_window`, columns start with equal shrinkage and are judged over that many sweeps. A
    column then also stays if the weighted sum of squares that only it explains exceeds its number
    of parameters. This protects a real factor of a few series, whose coefficients are mostly tiny.
    """

    def __init__(self, term: "Tensor", state: ChainState, tensor: MarginBlock) -> None:
        self._term, self._state, self._tensor = term, state, tensor
        self._max_rank, window = term.ceiling(state.n_series), term.adapt_window
        self._first, self._last = _adaptation_period(term.adapt_start, state.n_burn)
        self._window = min(window, max(1, self._last // 8))
        # A new column takes a share of the others' factors, and they need time to settle again.
        self._settled = 2 * self._last // 3 if window else self._last
        self._levelled = 3 * self._first // 4 if window else 0
        self._shares: deque[Array] = deque(maxlen=_SHARES_KEPT)
        self._sweep, self._changed = 0, self._first - self._window

    def step(self) -> None:
        self._sweep += 1
        sweep, tensor = self._sweep, self._tensor
        if sweep <= self._levelled:
            tensor.level_columns(sweep < self._levelled)
        elif sweep <= self._last:
            tensor.walk_sizes()
        is_judging = self._window > 0 and self._changed < sweep < self._last
        if is_judging and sweep % math.ceil(self._window / 10) == 0:
            self._shares.append(np.sort(self._small_shares()))
        if sweep == self._last:
            self._adapt(may_add=False)
        elif self._changed + self._window <= sweep < self._last:
            probability = math.exp(min(self._term.alpha0 + self._term.alpha1 * sweep, 0))
            if self._state.stream.uniform() < probability:
                self._adapt(tensor.rank < self._max_rank and sweep + self._window < self._settled)

    def _small_shares(self) -> Array:
        shares = self._tensor.small_shares(self._term.gamma1)
        if self._window:
            shares[signals(self._state, self._tensor) > self._tensor.margins.shape[1]] = 0
        return shares

    def _adapt(self, may_add: bool) -> None:
        """Remove the tensor's inactive columns, or add a column if all are active and `may_add`.

        The number to remove comes from the columns' shares of tiny coefficients, as medians over
        recent sweeps. Columns can trade places, so each sweep's shares are sorted first.
        """
        shares = self._small_shares()
        usual = np.median([*self._shares, np.sort(shares)], axis=0)
        count = int(np.sum(usual <= self._term.gamma2))
        if count < len(shares):
            kept = np.sort(np.argsort(shares, kind="stable")[: max(1, count)])
            self._tensor.keep_columns(kept, keep_scales=bool(self._window))
        elif may_add:
            self._tensor.add_column()
        else:
            return
        self._changed = self._sweep
        self._shares.clear()


class ActiveColumns(Block):
    """Records which of the tensor's columns are active, and lets the others shrink in place.

    A column is active unless nearly all of its coefficients are tiny, as in `ThresholdRule`.
    """

    def __init__(self, term: "Tensor", tensor: MarginBlock) -> None:
        self._term, self._tensor = term, tensor

    def step(self) -> None:
        self._tensor.walk_sizes()

    def averaged(self) -> Arrays:
        active = self._tensor.small_shares(self._term.gamma1) <= self._term.gamma2
        return {"active": active.astype(np.float64)}


class SignalRule(Block):
    """Chooses the rank by removing the tensor's weak columns during the burn-in.

    A column is weak if the weighted sum of squares that only it explains, as a median over recent
    sweeps, is below its number of parameters. The weaker half of the weak columns is removed every
    50 sweeps, or more often in a short burn-in. The rule's last sweep removes all of them.
    """

    def __init__(self, state: ChainState, tensor: MarginBlock, start: int) -> None:
        self._state = state
        self._tensor = tensor
        self._first, self._last = _adaptation_period(start, state.n_burn)
        # A short burn-in still needs enough rounds to halve its way down.
        self._window = min(_SIGNAL_WINDOW, max(1, (self._last - self._first) // 8))
        self._signals: deque[Array] = deque(maxlen=_SIGNALS_KEPT)
        self._sweep = 0

    def step(self) -> None:
        self._sweep += 1
        if self._sweep <= self._last:
            self._tensor.walk_sizes()
        if not self._first - self._window < self._sweep <= self._last:
            return
        ends_window = (self._last - self._sweep) % self._window == 0
        # Signals are thinned, since those of neighbouring sweeps are much alike.
        if ends_window or self._sweep % 5 == 0:
            self._signals.append(signals(self._state, self._tensor))
        if ends_window and self._sweep >= self._first:
            self._remove_weak(np.median(self._signals, axis=0))

    def _remove_weak(self, medians: Array) -> None:
        weak = int(np.sum(medians < self._tensor.margins.shape[1]))
        count = min(weak if self._sweep == self._last else math.ceil(weak / 2), len(medians) - 1)
        if count:
            self._tensor.keep_columns(np.sort(np.argsort(medians)[count:]), keep_scales=True)
            self._signals.clear()
