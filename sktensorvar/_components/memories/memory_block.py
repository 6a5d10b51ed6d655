"""The step of the sweep that draws the coefficients on the memories."""

from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
from scipy.sparse.linalg import lsqr

from sktensorvar._distributed_lags import built_up, gains_of, remember
from sktensorvar._interfaces.traits import PINNED
from sktensorvar._kernels.group_scale import GroupScale
from sktensorvar._kernels.lags import LagCoefficients
from sktensorvar._kernels.margins import Margins
from sktensorvar._kernels.regression import EquationRegression
from sktensorvar._kernels.system import padded
from sktensorvar._sampler.block import MOST_FOR_EVERY_SWEEP, MeanBlock, Schedule
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._sampler.priors import BLOCK_THRESHOLD
from sktensorvar._sampler.starts import before
from sktensorvar._typing import Array, Arrays

if TYPE_CHECKING:
    from sktensorvar._components.memories import Memories

# A memory is scaled so that it never exceeds this value.
_EXTREME = 4.0
# A memory that ends at more than this many times its usual size counts for less, the larger it is.
_UNPRECEDENTED = 14.0
# The memories limit the mixing of a chain with very few series, or with so many that other steps
# are thinned. Their update probability is then the first number over N, or else the second.
_FEW_SERIES, _PROBABILITY_IF_MANY = 2, 0.3
# During the burn-in, the memories catch up with the chain's jumps once in this many sweeps.
_ADAPT_EVERY = 100
_Kernel = TypeVar("_Kernel", LagCoefficients, Margins)


class MemoryBlock(MeanBlock):
    """Draws each series' coefficients on its own memories, and then on those of other series.

    The memories are standardized, and are built from the series with the effects of jumps removed.
    So that all kept draws have the same regressors, the jumps used for this are frozen after the
    burn-in, and missing values are filled in only once.
    """

    def __init__(self, term: "Memories", state: ChainState) -> None:
        self._state, self._decays, self._scale = state, term.decays, GroupScale(state.system)
        probability = np.clip(_FEW_SERIES / state.n_series, term.update_probability, 1)
        probability = _PROBABILITY_IF_MANY if state.n_series > MOST_FOR_EVERY_SWEEP else probability
        self._schedule = Schedule(state, "memory_own" not in state.variables, probability, 0)
        table, self._firsts = plain_fill(state)
        self._is_cleaned, self._sweeps = ~(np.isnan(state.given) | state.traits.remembered), 0
        raw = self._memories_of(table)
        whole, late = (built_up(self._decays, len(table), k * self._firsts) for k in (0, 1))
        # The sizes include any jumps, so they are safe whichever moves a chain takes for jumps.
        self._sizes = sizes_of(raw, state) * np.sqrt(whole / late)
        if state.traits.has_irregular_part:
            saved = state.variables.get("memory_irregular", table[:0])[: len(table)]
            self._removed = state.replace("memory_irregular", state.suspects * self._is_cleaned)
            self._removed[: len(saved)] = saved
            raw = self._memories_of(table - self._removed)
        self.regressors = padded(raw[..., :-1] / self._sizes[..., None])
        self._shock_sizes = np.sqrt(state.typical_variance)
        self._prior_mean = np.array(term.own_means) * self._sizes.T.copy()
        self._by_series = self.regressors.transpose(1, 0, 2)

        self.own = state.variable("memory_own", np.zeros(self._sizes.T.shape))
        self._is_learnt = self._prior_mean == 0
        self._own_precision = (term.spread * np.where(self._is_learnt, 1, self._prior_mean)) ** -2
        self._own_kernel = EquationRegression(
            state.system, self._by_series, self.own, self._own_precision, "own memories"
        )
        kind = _LowRank if term.rank else _Free
        self.cross = kind(term, state, self.regressors, self._shock_sizes * state.traits.openness)
        self.shift_residuals(-1)
        self._least = [0.0] + [term.least_cross_scale] * self.cross.n_groups
        self._widths = np.maximum(self._least, term.width)
        self.scales = state.variable("memory_scales", self._widths.copy())
        self._gains, self._drawn = gains_of(self._decays), self._coefficients()

    def step(self) -> None:
        self._sweeps += 1
        is_adapting = self._state.traits.has_irregular_part and self._sweeps <= self._state.n_burn
        if is_adapting and self._sweeps % _ADAPT_EVERY == 1:
            self._follow_irregular_part()
        if not self._schedule.is_due():
            return
        stream, sizes = self._state.stream, self._shock_sizes[:, None]
        np.copyto(self._own_precision, (self.scales[0] * sizes) ** -2, where=self._is_learnt)
        self._own_kernel.step(stream)
        learnt, part = self._is_learnt, self._own_part(self.own * self._is_learnt)
        self.own[learnt] *= self._rescale(0, self.own[learnt], self._own_precision[learnt], part)
        for group, (coef, *rest) in enumerate(self.cross.step(self.scales[1:]), 1):
            coef *= self._rescale(group, coef, *rest)
        self._drawn = self._coefficients()

    def shift_residuals(self, sign: float) -> None:
        self._state.residuals += sign * self._own_part(self._prior_mean)
        self._own_kernel.shift_residuals(sign)
        self.cross.kernel().shift_residuals(sign)

    def draw(self) -> Arrays:
        return self._drawn

    def history(self) -> Arrays:
        return {"memory_firsts": self._firsts}

    def _memories_of(self, table: Array) -> Array:
        """Return the memories (half-lives, N, 1 + T) before each fitted row and after the last."""
        return remember(table, self._decays)[self._state.n_lags :].transpose(1, 2, 0)

    def _follow_irregular_part(self) -> None:
        change = self._state.irregular * self._is_cleaned - self._removed
        self._removed += change
        self.shift_residuals(1)
        memories = self._memories_of(change)[..., :-1] / self._sizes[..., None]
        self.regressors[..., : self._state.n_rows] -= memories
        self.cross.is_stale = True
        self.shift_residuals(-1)

    def _coefficients(self) -> Arrays:
        response, factors = self.cross.coefficients()
        return {
            "memory_own": (self.own + self._prior_mean).T / self._sizes,
            "memory_factors": factors / self._sizes.ravel(),
            **({} if response is None else {"memory_response": response}),
        }

    def slowest(self) -> Array:
        """Return the memories (N, T) that have the last half-life."""
        return self.regressors[-1, :, : self._state.n_rows] * self._sizes[-1, :, None]

    def long_run(self) -> Array:
        """Return the long-run effects through the memories: [j, i] is that of series j on i.

        It is the change in equation i's mean if series j is one unit higher for ever.
        """
        factors = self._drawn["memory_factors"].reshape(-1, *self._sizes.shape)
        total = (self._gains[:, 0] @ factors).T
        if "memory_response" in self._drawn:
            total = total @ self._drawn["memory_response"].T
        return total + np.diag(self._gains[:, 0] @ self._drawn["memory_own"])

    def shift(self, change: Array) -> None:
        """Update the memories, but not the residuals, when the series are lowered by `change`."""
        self.regressors -= (self._gains * change / self._sizes)[..., None]
        self.cross.is_stale = True

    def _own_part(self, coef: Array) -> Array:
        return (coef[:, None] @ self._by_series)[:, 0]

    def _rescale(self, group: int, coef: Array, precision: Array, part: Array) -> float:
        """Redraw the prior scale of a group of coefficients, and return a multiplier for them."""
        scale, prior = self.scales[group], (self._widths[group], self._least[group])
        given = part, scale**2 * np.vdot(coef * precision, coef), coef.size, scale
        self.scales[group], factor = self._scale.step(self._state.stream, *given, *prior)
        return factor


class _Cross(Generic[_Kernel]):
    _kernel: _Kernel
    is_stale = False

    def kernel(self) -> _Kernel:
        """Return the compiled sampler of the coefficients, refreshed if the memories changed."""
        if self.is_stale:
            self._kernel.refresh()
            self.is_stale = False
        return self._kernel


class _Free(_Cross[LagCoefficients]):
    """Draws the effects of memories across series, when every coefficient is free."""

    n_groups = 1

    def __init__(
        self, term: "Memories", state: ChainState, regressors: Array, shock_sizes: Array
    ) -> None:
        n_memories, n_series, width = regressors.shape
        self._stream, self._regressors = state.stream, regressors.reshape(-1, width)
        own = np.tile(np.eye(n_series, dtype=bool), n_memories)
        self._free = ~(own | state.traits.forbidden(n_memories))
        of_series, of_half_lives = _predictor_precisions(term, state.n_series)
        pattern = np.outer(shock_sizes**-2, np.outer(of_half_lives, of_series))
        self._pattern = np.where(self._free, pattern, PINNED)
        self.coef = state.variable("memory_cross", np.zeros(own.shape))
        self._precision = self._pattern.copy()
        self._kernel = LagCoefficients(
            state.system, self._regressors, self.coef, self._precision, None, BLOCK_THRESHOLD
        )

    def step(self, scales: Array) -> list[tuple[Array, Array, Array]]:
        """Draw the coefficients. Return them, their prior precisions and their fitted values."""
        np.divide(self._pattern, scales[0] ** 2, out=self._precision)
        self.kernel().step(self._stream)
        return [(self.coef, self._precision, self.coef @ self._regressors)]

    def coefficients(self) -> tuple[Array | None, Array]:
        return None, self.coef * self._free


class _LowRank(_Cross[Margins]):
    """Draws the effects of memories across series, as a tensor of equations, series and decays."""

    def __init__(
        self, term: "Memories", state: ChainState, regressors: Array, shock_sizes: Array
    ) -> None:
        n_memories, n_series, _ = regressors.shape
        self._stream, self._n_series, self.n_groups = state.stream, n_series, term.rank
        pattern = np.concatenate([shock_sizes**-2, *_predictor_precisions(term, state.n_series)])
        pinned = state.traits.forbidden_margins(np.arange(term.rank, dtype=float) % 2, n_memories)
        self._pattern = np.where(pinned, PINNED, pattern)
        start = np.reshape([state.stream.normal() for _ in range(pinned.size)], pinned.shape)
        start[:, :n_series] = 0
        self.margins = state.variable("memory_margins", start / np.sqrt(self._pattern))
        self._precision, self._free = self._pattern.copy(), ~pinned
        self._kernel = Margins(state.system, regressors, self.margins, self._precision)

    def step(self, scales: Array) -> list[tuple[Array, Array, Array]]:
        responses = np.s_[:, : self._n_series]
        self._precision[responses] = self._pattern[responses] / scales[:, None] ** 2
        self.kernel().step(self._stream, True)
        parts = self.margins[responses][..., None] * self._kernel.factor_paths()[:, None]
        return list(zip(self.margins[responses], self._precision[responses], parts, strict=True))

    def coefficients(self) -> tuple[Array | None, Array]:
        margins, n = self.margins * self._free, self._n_series
        factors = margins[:, 2 * n :, None] * margins[:, None, n : 2 * n]
        return margins[:, :n].T, factors.reshape(len(margins), -1)


def _predictor_precisions(term: "Memories", n_series: int) -> tuple[Array, Array]:
    """Return two factors of the cross effects' prior precision: by series, and by half-life.

    They grow with the number of series and of half-lives, so that more memories do not add to the
    prior variance of their total effect.
    """
    n_memories = len(term.half_lives)
    return (
        np.full(n_series, n_series) / np.square(term.series_weights),
        np.full(n_memories, n_memories) / np.square(term.half_life_weights),
    )


def sizes_of(memories: Array, state: ChainState) -> Array:
    """Return the scale of each memory: its root mean square over time, or more.

    The scale is larger if a few values are extreme, since a coefficient that was learnt from small
    values must not be applied to a huge one.
    """
    squares = np.maximum(np.mean(memories**2, axis=2), np.max(memories**2, axis=2) / _EXTREME**2)
    least = 1e-3 * np.sqrt(state.target_variance)
    usual = np.maximum(np.median(np.abs(memories), axis=2), least)
    beyond = memories[..., -1] ** 2 / (_EXTREME * _UNPRECEDENTED * usual)
    return np.maximum(np.sqrt(squares), np.maximum(beyond, least))


def plain_fill(state: ChainState) -> tuple[Array, Array]:
    """Return the data with missing values filled in, and the row at which each series starts.

    A missing value gets its series' mean, adjusted by least squares to match observed aggregates
    such as quarterly totals. Rows before a series starts get zero, and so add nothing to its
    memories.
    """
    blank = np.isnan(state.given)
    table = np.where(blank, np.nanmean(state.given, axis=0), state.given)
    matrix, targets = state.constraints.on_unknowns(table, blank)
    if len(targets):
        table[blank] += lsqr(matrix, targets - matrix @ table[blank], atol=1e-10, btol=1e-10)[0]
    known = ~blank
    known[blank] = np.isin(range(blank.sum()), matrix.indices)
    firsts = np.argmax(known, axis=0)
    return np.where(before(firsts, len(table)), 0, table), firsts.astype(float)
