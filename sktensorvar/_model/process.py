"""Posterior draws as linear Gaussian systems, which give paths, shocks and responses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from sktensorvar._distributed_lags import faded, remember
from sktensorvar._interfaces.states import IrregularPart, State, of_draws
from sktensorvar._kernels.paths import add_marginal_variances, add_up
from sktensorvar._lags import stack_lags
from sktensorvar._posterior.draws import Draws
from sktensorvar._typing import Array, Positions

# The responses to more shocks than this would not fit in the processor's cache.
_SHOCKS_AT_ONCE = 48
AnyState = TypeVar("AnyState", bound=State)


@dataclass(frozen=True)
class VARProcess:
    """D posterior draws of a VAR on standardised data, and their state at the last known row.

    If the VAR was fitted to differences, this class gives the VAR that it implies for the
    undifferenced series, which has up to two more lags and the same shocks.

    Attributes
    ----------
    draws : Draws
    orders, drift : (N,)
        The VAR was fitted to each series differenced `orders` times, minus its `drift`.
    recent : (D or 1, rows, N)
        The last known rows, with their missing values drawn.
    volatility : (D, N, 5)
        The state and parameters of each log variance, laid out as in `Draws.volatility`.
    memories : (D or 1, M, N) or None
        The memories of the differenced series, drift included, at M decay rates. Rows that are
        passed to a method must directly follow the last row that the memories include.
    states : tuple of State
        Other latent values that affect later rows, such as jumps that are still fading.
    """

    draws: Draws
    orders: Positions
    drift: Array
    recent: Array
    volatility: Array
    memories: Array | None = None
    states: tuple[State, ...] = ()

    @classmethod
    def of(cls, draws: Draws) -> Self:
        """Return the VAR of these `draws`, with no differencing undone and all lags set to zero."""
        zeros, recent = np.zeros(draws.n_series), np.zeros((1, draws.n_lags, draws.n_series))
        return cls(draws, zeros.astype(np.intp), zeros, recent, draws.volatility())

    def __len__(self) -> int:
        return len(self.draws)

    @property
    def n_series(self) -> int:
        return self.draws.n_series

    @cached_property
    def n_lags(self) -> int:
        return self.draws.n_lags + int(self.orders.max())

    @cached_property
    def irregular(self) -> IrregularPart | None:
        return next((state for state in self.states if isinstance(state, IrregularPart)), None)

    def state_like(self, other: AnyState) -> AnyState:
        return next(state for state in self.states if isinstance(state, type(other)))

    def with_state(self, new: State | None) -> Self:
        """Return a copy with `new` in place of the entry of `states` that has the same class."""
        states = tuple(new if new and type(new) is type(old) else old for old in self.states)
        return replace(self, states=states)

    def part(self, chosen: slice | Positions) -> Self:
        return replace(
            self,
            draws=self.draws.part(chosen),
            recent=of_draws(self.recent, chosen),
            volatility=self.volatility[chosen],
            memories=None if self.memories is None else of_draws(self.memories, chosen),
            states=tuple(state.part(chosen) for state in self.states),
        )

    def batches(
        self, extra_numbers: int, share: slice = slice(None)
    ) -> Iterator[tuple[slice, Self]]:
        """Split the draws into batches that fit in memory, and yield each one's slice and VAR."""
        extra_numbers += self.n_series**2 * int(self.orders.max())
        for part in self.draws.slices(extra_numbers, range(len(self))[share]):
            yield part, self.part(part)

    @cached_property
    def fitted_coef(self) -> Array:
        """The lag coefficients (D, N, N·P) of the differenced series, as they were fitted."""
        return self.draws.coef()

    @cached_property
    def coef(self) -> Array:
        """The lag coefficients (D, N, N·n_lags) of the undifferenced series, without memories."""
        return self._undifferenced(self.fitted_coef, self.n_lags)

    def reach(self, n_rows: int) -> int:
        """Return how many lags it takes to write the memories as plain lags, over `n_rows` rows."""
        return max(self.n_lags, (n_rows - 1) * bool(len(self.draws.decays)))

    def unrolled_coef(self, n_lags: int) -> Array:
        """Return the coefficients (D, N, N·n_lags), with any memories written out as lags."""
        if not len(decays := self.draws.decays):
            return self.coef
        of_memories = self.draws.memory_coef().reshape(len(self), self.n_series, len(decays), -1)
        coef = decays ** np.arange(1, n_lags + 1)[:, None] @ of_memories
        coef = coef.reshape(len(self), self.n_series, -1)
        coef[..., : self.fitted_coef.shape[2]] += self.fitted_coef
        return self._undifferenced(coef, n_lags)

    def _undifferenced(self, coef: Array, n_lags: int) -> Array:
        """Convert the coefficients A of the differences to `n_lags` coefficients Ã of the levels.

        They satisfy I − Σ Ã_p Lᵖ = (I − Σ A_p Lᵖ) diag((1 − L)^order).
        """
        if not self.orders.any():
            return coef
        shape = len(self), self.n_series, -1, self.n_series
        polynomial = np.zeros((*shape[:2], n_lags + 1, self.n_series))
        polynomial[:, :, 0] = -np.eye(self.n_series)
        polynomial[:, :, 1 : coef.shape[2] // self.n_series + 1] = coef.reshape(shape)
        for order in range(self.orders.max()):
            polynomial[:, :, 1:] -= polynomial[:, :, :-1] * (self.orders > order)
        return polynomial[:, :, 1:].reshape(shape[:3]).copy()

    def differences(self, table: Array) -> Array:
        """Difference each series of a table (…, rows, N) by its order, dropping the first rows."""
        for order in range(self.orders.max()):
            table = table[..., 1:, :] - table[..., :-1, :] * (self.orders > order)
        return table

    def remember(
        self, table: Array, n_rows: int, start: Array | None = None, irregular: Array | None = None
    ) -> Array:
        """Return the memories before the last `n_rows` rows of `table`, and after each of them.

        The result is (D, 1 + n_rows, M, N), for M decay rates. The memories begin at `start`, or
        else at their current values. Any jumps in `irregular` are first subtracted from the rows.
        """
        start = self.memories if start is None else start
        rows = self.differences(table[:, table.shape[1] - n_rows - self.orders.max() :])
        rows = rows if irregular is None else rows - irregular[:, irregular.shape[1] - n_rows :]
        return remember(rows, self.draws.decays, 0.0 if start is None else start)

    def remembering(self, table: Array, n_rows: int, irregular: Array | None = None) -> Self:
        """Return a copy with its memories updated by the last `n_rows` rows of `table`.

        Some kinds of jump do not enter the memories. `irregular`, the effect of all jumps on those
        rows, is used to take them out.
        """
        if not (n_rows and len(self.draws.decays)):
            return self
        if irregular is not None and self.irregular is not None:
            irregular = irregular[:, -n_rows:] - self.irregular.remembered_to_come(n_rows)
        return replace(self, memories=self.remember(table, n_rows, None, irregular)[:, -1])

    @cached_property
    def contemporaneous(self) -> Array:
        return self.draws.contemporaneous()

    @cached_property
    def impact(self) -> Array:
        return self.draws.impact()

    def inputs(self, exog: Array, irregular: Array | None = None) -> Array:
        """Return the next rows' means (D, S, N), leaving out the terms in lags and memories."""
        inputs = self.draws.inputs(exog, later=True)
        if self.drift.any():
            inputs += self.draws.holding(self.drift[None])[:, None]
        return inputs if irregular is None else self.add_irregular(inputs, irregular)

    def later_irregular(self, n_rows: int) -> Array | None:
        """Return past jumps' effect on the last known rows and the next `n_rows`, if modelled."""
        if self.irregular is None:
            return None
        parts = self.irregular.values, self.irregular.still_to_come(n_rows)
        count = max(map(len, parts))
        return np.hstack([np.broadcast_to(part, (count, *part.shape[1:])) for part in parts])

    def add_irregular(
        self, inputs: Array, irregular: Array, remembered: Array | float = 0.0
    ) -> Array:
        """Add the effect of jumps to `inputs` (D, S, N), the non-lag terms of the VAR's mean.

        A jump moves the data but does not propagate through the VAR. So it is added to its own row,
        and what it would pass on through lags and memories is subtracted from later rows.
        `irregular` has the jumps' effect on the S rows and on at least P rows before them.
        `remembered` is any part of that effect which should stay in the memories.
        """
        irregular = irregular[:, -inputs.shape[1] - self.draws.n_lags :]
        if not irregular.any():
            return inputs
        own = irregular[:, self.draws.n_lags :]
        inputs = inputs + (own - self.draws.of_lags(irregular))
        left_out = (own - remembered)[:, :-1]
        if len(self.draws.decays) and left_out.any():
            inputs -= self.draws.recall(remember(left_out, self.draws.decays))
        return inputs

    def means(self, table: Array, inputs: Array, memories: Array | None = None) -> Array:
        """Return the one-step means (D, S, N) of the last S rows of `table` (D or 1, rows, N)."""
        lags = stack_lags(table[:, -inputs.shape[1] - self.n_lags :], self.n_lags)[:, :-1]
        means = lags @ self.coef.mT + inputs
        if len(self.draws.decays):
            means += self.draws.recall(self.remember(table, inputs.shape[1], memories)[:, :-1])
        return means

    def residuals(self, table: Array, inputs: Array, memories: Array | None = None) -> Array:
        return table[:, table.shape[1] - inputs.shape[1] :] - self.means(table, inputs, memories)

    def shocks(self, table: Array, inputs: Array) -> Array:
        return self.residuals(table, inputs) @ self.contemporaneous.mT

    def after_recent(self, rows: Array) -> Array:
        """Prepend the last `n_lags` known rows to the future `rows` (D, S, N)."""
        start = self.recent[:, -self.n_lags :]
        return np.concatenate([np.broadcast_to(start, (len(rows), *start.shape[1:])), rows], axis=1)

    def paths(self, inputs: Array, shocks: Array | None = None) -> Array:
        """Return the next rows (D, S, N), or their means if there are no `shocks`."""
        inputs = inputs if shocks is None else inputs + shocks @ self.impact.mT
        if self.memories is not None:
            memories = faded(self.memories, self.draws.decays, inputs.shape[1])
            inputs = inputs + self.draws.recall(memories)
        starts = [self.recent[:, -self.n_lags :]]
        for order in range(self.orders.max()):
            starts.append(starts[-1][:, 1:] - starts[-1][:, :-1] * (self.orders > order))
        paths = self.draws.paths(starts.pop(), inputs)
        for order, start in reversed(list(enumerate(starts))):
            paths = np.where(self.orders > order, start[:, -1:] + paths.cumsum(axis=1), paths)
        return paths

    def pass_through_lags(self, table: Array, is_blank: bool = False) -> None:
        """Turn K sequences of residuals (D, S, N, K) into paths that start from zero, in place."""
        self.draws.pass_through_lags(table, 0, is_blank)
        for order in range(self.orders.max()):
            add_up(table, (self.orders > order).view(np.uint8))

    def responses(self, impact: Array, steps: int) -> Array:
        """Return the impulse responses (D, steps, N, K) to K shocks with an `impact` (D, N, K)."""
        table = np.empty((len(self), steps, *impact.shape[1:]))
        table[:, 0] = impact
        self.pass_through_lags(table, is_blank=True)
        return table

    def marginal_variances(self, *shock_variances: Array) -> Array:
        """Return forecast error variances (D, S, N) for each array of future shock variances."""
        variances = np.stack(shock_variances, axis=2)
        totals: Array = np.zeros_like(variances, order="C")
        for first in range(0, self.n_series, _SHOCKS_AT_ONCE):
            strip = np.s_[..., first : first + _SHOCKS_AT_ONCE]
            responses = self.responses(self.impact[strip], totals.shape[1])
            add_marginal_variances(responses, variances[strip].copy(), totals)
        return np.moveaxis(totals, 2, 0)
