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

# The responses to more shocks would outgrow the cache.
_SHOCKS_AT_ONCE = 48
AnyState = TypeVar("AnyState", bound=State)


@dataclass(frozen=True)
class VARProcess:
    """D draws of a VAR in working units, and their state at the last known row.

    The draws may be of a VAR in differences. The process is then the VAR that they imply for the
    undifferenced series, which has up to two more lags and the same shocks.

    Attributes
    ----------
    draws : Draws
    orders, drift : (N,)
        A series of the draws is the difference of that order of one of the process, less its drift.
    recent : (D or 1, rows, N)
        The last rows, with their missing values drawn.
    volatility : (D, N, 5)
        As `Draws.volatility` has it.
    memories : (D or 1, M, N) or None
        The memories of the draws' series with their drift. Rows that are passed to a method must
        come right after them.
    states : tuple of State
        What components carry into later rows.
    """

    draws: Draws
    orders: Positions
    drift: Array
    recent: Array
    volatility: Array
    memories: Array | None = None
    states: tuple[State, ...] = ()

    @classmethod
    def of(cls, draws: Draws, recent: Array | None = None) -> Self:
        """Of the draws' own series. By default it starts from rest."""
        zeros = np.zeros(draws.n_series)
        recent = np.zeros((1, draws.n_lags, draws.n_series)) if recent is None else recent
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
        """Return a copy in which `new` replaces the state of the same class."""
        return replace(
            self,
            states=tuple(new if new and type(new) is type(old) else old for old in self.states),
        )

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
        """As `Draws.batches`."""
        extra_numbers += self.n_series**2 * int(self.orders.max())
        for part in self.draws.slices(extra_numbers, range(len(self))[share]):
            yield part, self.part(part)

    @cached_property
    def fitted_coef(self) -> Array:
        """(D, N, N·P), of the draws' own series."""
        return self.draws.coef()

    @cached_property
    def coef(self) -> Array:
        """(D, N, N·n_lags), without the memories."""
        return self._undifferenced(self.fitted_coef, self.n_lags)

    def reach(self, n_rows: int) -> int:
        """How many lags it takes to say how the first of these rows bears on the rest."""
        return max(self.n_lags, (n_rows - 1) * bool(len(self.draws.decays)))

    def unrolled_coef(self, n_lags: int) -> Array:
        """(D, N, N·n_lags), with the memories written out as that many lags."""
        if not len(decays := self.draws.decays):
            return self.coef
        of_memories = self.draws.memory_coef().reshape(len(self), self.n_series, len(decays), -1)
        coef = decays ** np.arange(1, n_lags + 1)[:, None] @ of_memories
        coef = coef.reshape(len(self), self.n_series, -1)
        coef[..., : self.fitted_coef.shape[2]] += self.fitted_coef
        return self._undifferenced(coef, n_lags)

    def _undifferenced(self, coef: Array, n_lags: int) -> Array:
        """I − Σ Ã_p Lᵖ = (I − Σ A_p Lᵖ) diag((1 − L)^order), up to this lag."""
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
        """The draws' own series with their drift, for all but the first rows of (…, rows, N)."""
        for order in range(self.orders.max()):
            table = table[..., 1:, :] - table[..., :-1, :] * (self.orders > order)
        return table

    def remember(
        self, table: Array, n_rows: int, start: Array | None = None, irregular: Array | None = None
    ) -> Array:
        """Return the memories (D, 1 + n_rows, M, N) before the table's last rows and after each.

        `start` replaces the process's own memories. `irregular`, which ends with the table, is left
        out of them.
        """
        start = self.memories if start is None else start
        rows = self.differences(table[:, table.shape[1] - n_rows - self.orders.max() :])
        rows = rows if irregular is None else rows - irregular[:, irregular.shape[1] - n_rows :]
        return remember(rows, self.draws.decays, 0.0 if start is None else start)

    def remembering(self, table: Array, n_rows: int, irregular: Array | None = None) -> Self:
        """Return a copy whose memories have taken in the table's last rows, less `irregular`."""
        if not (n_rows and len(self.draws.decays)):
            return self
        return replace(self, memories=self.remember(table, n_rows, None, irregular)[:, -1])

    @cached_property
    def contemporaneous(self) -> Array:
        return self.draws.contemporaneous()

    @cached_property
    def impact(self) -> Array:
        return self.draws.impact()

    def inputs(self, exog: Array, irregular: Array | None = None) -> Array:
        """Return all of the next rows' means (D, S, N) that is not from their lags or memories."""
        inputs = self.draws.inputs(exog, later=True)
        if self.drift.any():
            inputs += self.draws.holding(self.drift[None])[:, None]
        return inputs if irregular is None else self.add_irregular(inputs, irregular)

    def later_irregular(self, n_rows: int) -> Array | None:
        """Return the recent irregular part, followed by what it leaves in `n_rows` more rows."""
        if self.irregular is None:
            return None
        parts = self.irregular.values, self.irregular.still_to_come(n_rows)
        count = max(map(len, parts))
        return np.hstack([np.broadcast_to(part, (count, *part.shape[1:])) for part in parts])

    def add_irregular(self, inputs: Array, irregular: Array) -> Array:
        """Return the `inputs` (D, S, N) of S rows with an `irregular` part that ends with them.

        That part needs P + S rows or more. The lags and memories of a table would pass it on, so
        their effect on it is subtracted here.
        """
        irregular = irregular[:, -inputs.shape[1] - self.draws.n_lags :]
        if not irregular.any():
            return inputs
        own = irregular[:, self.draws.n_lags :]
        inputs = inputs + (own - self.draws.of_lags(irregular))
        if len(self.draws.decays) and own[:, :-1].any():
            inputs -= self.draws.recall(remember(own[:, :-1], self.draws.decays))
        return inputs

    def means(self, table: Array, inputs: Array, memories: Array | None = None) -> Array:
        """(D, S, N): of the last S rows of `table` (D or 1, rows, N), given those before each."""
        means = _of_lags(table[:, -inputs.shape[1] - self.n_lags :], self.coef) + inputs
        if len(self.draws.decays):
            means += self.draws.recall(self.remember(table, inputs.shape[1], memories)[:, :-1])
        return means

    def residuals(self, table: Array, inputs: Array, memories: Array | None = None) -> Array:
        return table[:, table.shape[1] - inputs.shape[1] :] - self.means(table, inputs, memories)

    def shocks(self, table: Array, inputs: Array) -> Array:
        return self.residuals(table, inputs) @ self.contemporaneous.mT

    def after_recent(self, rows: Array) -> Array:
        """(D, P + S, N): `rows` after those that they need as lags."""
        start = self.recent[:, -self.n_lags :]
        return np.concatenate([np.broadcast_to(start, (len(rows), *start.shape[1:])), rows], axis=1)

    def paths(self, inputs: Array, shocks: Array | None = None) -> Array:
        """(D, S, N): the next rows, or their means if there are no `shocks`."""
        inputs = inputs if shocks is None else inputs + shocks @ self.impact.mT
        if self.memories is not None:
            inputs = inputs + self.draws.recall(
                faded(self.memories, self.draws.decays, inputs.shape[1])
            )
        starts = [self.recent[:, -self.n_lags :]]
        for order in range(self.orders.max()):
            starts.append(starts[-1][:, 1:] - starts[-1][:, :-1] * (self.orders > order))
        paths = self.draws.paths(starts.pop(), inputs)
        for order, start in reversed(list(enumerate(starts))):
            paths = np.where(self.orders > order, start[:, -1:] + paths.cumsum(axis=1), paths)
        return paths

    def pass_through_lags(self, table: Array, is_blank: bool = False) -> None:
        """Turn K sequences of residuals (D, S, N, K) into the paths that they give from rest."""
        self.draws.pass_through_lags(table, 0, is_blank)
        for order in range(self.orders.max()):
            add_up(table, (self.orders > order).view(np.uint8))

    def responses(self, impact: Array, steps: int) -> Array:
        """(D, steps, N, K): what K shocks with this `impact` (D, N, K) do, at once and later."""
        table = np.empty((len(self), steps, *impact.shape[1:]))
        table[:, 0] = impact
        self.pass_through_lags(table, is_blank=True)
        return table

    def marginal_variances(self, *shock_variances: Array) -> Array:
        """(D, S, N) for each table of the shocks' variances, which has that shape too."""
        variances = np.stack(shock_variances, axis=2)
        totals: Array = np.zeros_like(variances, order="C")
        for first in range(0, self.n_series, _SHOCKS_AT_ONCE):
            strip = np.s_[..., first : first + _SHOCKS_AT_ONCE]
            responses = self.responses(self.impact[strip], totals.shape[1])
            add_marginal_variances(responses, variances[strip].copy(), totals)
        return np.moveaxis(totals, 2, 0)


def _of_lags(table: Array, coef: Array) -> Array:
    return stack_lags(table, coef.shape[2] // coef.shape[1])[:, :-1] @ coef.mT
