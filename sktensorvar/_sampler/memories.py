"""The part of the mean that comes from slow sums of the past."""

from typing import Generic, TypeVar

import numpy as np
from scipy.sparse.linalg import lsqr

from sktensorvar._kernels.group_scale import GroupScale
from sktensorvar._kernels.lags import LagCoefficients
from sktensorvar._kernels.margins import Margins
from sktensorvar._kernels.regression import EquationRegression
from sktensorvar._kernels.system import padded
from sktensorvar._memories import built_up, gains_of, remember
from sktensorvar._sampler.assumptions import PINNED
from sktensorvar._sampler.block import (
    LONG_RUN_TURNS,
    MOST_FOR_EVERY_SWEEP,
    ChainState,
    MeanBlock,
    Turns,
)
from sktensorvar._sampler.priors import BLOCK_THRESHOLD
from sktensorvar._sampler.starts import before
from sktensorvar._typing import Array, Arrays

# The prior median of what one own memory adds to a series, or one column, or all other series'
# memories, as a share of its typical shock.
WIDTH = 0.05
# Macroeconomic panels have few long-run relations that their data can show.
RANK = 2
# A coefficient that has a prior mean has this share of it for its standard deviation.
SPREAD = 0.3
# No memory is more than this many times its size.
_EXTREME = 4.0
# After a fresh jump of over a quarter of this many usual sizes, a memory counts for less and less.
_JUMP = 56.0
# With few series the memories are what holds a chain back, so they get more turns.
_FEW_SERIES = 2
# So they do where other steps are thinned.
_TURNS_IF_MANY = 0.3
_Kernel = TypeVar("_Kernel", LagCoefficients, Margins)


class Memories(MeanBlock):
    """Each series' coefficients on its own memories, and then those across series.

    The second have low rank if `low_rank`, and are free otherwise. The own coefficients that
    have no prior mean share a learnt scale. So do the free ones, or the responses of each column.

    The kernels see each memory divided by its size. Memories hold any outliers, since they stand
    for levels. They are built once, from a plain fill of any gaps.
    """

    def __init__(self, state: ChainState, decays: Array, low_rank: bool) -> None:
        self._state, self._decays, self._scale = state, decays, GroupScale(state.system)
        share = np.clip(_FEW_SERIES / state.n_series, LONG_RUN_TURNS, 1)
        share = _TURNS_IF_MANY if state.n_series > MOST_FOR_EVERY_SWEEP else share
        self._turns = Turns(state, "memory_own" not in state.variables, share, thinning=0)
        table, self._firsts = plain_fill(state)
        raw = remember(table, decays)[state.n_lags :].transpose(1, 2, 0)
        whole, late = (built_up(decays, len(table), k * self._firsts) for k in (0, 1))
        self._sizes = sizes_of(raw, state) * np.sqrt(whole / late)
        self.regressors = padded(raw[..., :-1] / self._sizes[..., None])
        self._shock_sizes = np.sqrt(state.typical_variance)
        self._prior_mean = state.assumptions.memory.own_mean * self._sizes.T.copy()
        self._by_series = self.regressors.transpose(1, 0, 2)

        self.own = state.variable("memory_own", np.zeros(self._sizes.T.shape))
        self._is_learnt = self._prior_mean == 0
        self._own_precision = (SPREAD * np.where(self._is_learnt, 1, self._prior_mean)) ** -2
        self._own_kernel = EquationRegression(
            state.system, self._by_series, self.own, self._own_precision, "own memories"
        )
        kind = _LowRank if low_rank else _Free
        self.cross = kind(state, self.regressors, self._shock_sizes)
        self.shift_residuals(-1)
        self._least = [0.0] + [state.assumptions.memory.least_scale] * self.cross.n_groups
        self._widths = np.maximum(self._least, WIDTH)
        self.scales = state.variable("memory_scales", self._widths.copy())
        self._gains, self._drawn = gains_of(decays), self._coefficients()

    def step(self) -> None:
        if not self._turns.is_due():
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

    def _coefficients(self) -> Arrays:
        response, factors = self.cross.coefficients()
        return {
            "memory_decay": self._decays,
            "memory_own": (self.own + self._prior_mean).T / self._sizes,
            "memory_factors": factors / self._sizes.ravel(),
            **({} if response is None else {"memory_response": response}),
        }

    def long_run(self) -> Array:
        """(N, N): row j has what each equation gets in the end if series j stays at one."""
        factors = self._drawn["memory_factors"].reshape(-1, *self._sizes.shape)
        total = (self._gains[:, 0] @ factors).T
        if "memory_response" in self._drawn:
            total = total @ self._drawn["memory_response"].T
        return total + np.diag(self._gains[:, 0] @ self._drawn["memory_own"])

    def shift(self, change: Array) -> None:
        """Let the memories be those of the series less `change`. The residuals are left alone."""
        self.regressors -= (self._gains * change / self._sizes)[..., None]
        self.cross.is_stale = True

    def _own_part(self, coef: Array) -> Array:
        return (coef[:, None] @ self._by_series)[:, 0]

    def _rescale(self, group: int, coef: Array, precision: Array, part: Array) -> float:
        """Redraw a group's scale. Returns what its coefficients must be multiplied by."""
        scale, prior = self.scales[group], (self._widths[group], self._least[group])
        given = part, scale**2 * np.vdot(coef * precision, coef), coef.size, scale
        self.scales[group], factor = self._scale.step(self._state.stream, *given, *prior)
        return factor


class _Cross(Generic[_Kernel]):
    _kernel: _Kernel
    is_stale = False

    def kernel(self) -> _Kernel:
        """Caught up with any shift of the memories."""
        if self.is_stale:
            self._kernel.refresh()
            self.is_stale = False
        return self._kernel


class _Free(_Cross[LagCoefficients]):
    """Every coefficient on another series' memories is free."""

    n_groups = 1

    def __init__(self, state: ChainState, regressors: Array, shock_sizes: Array) -> None:
        n_memories, n_series, width = regressors.shape
        self._stream, self._regressors = state.stream, regressors.reshape(-1, width)
        own = np.tile(np.eye(n_series, dtype=bool), n_memories)
        self._free = ~(own | state.assumptions.forbidden(n_memories))
        of_series, of_half_lives = _predictor_precisions(state, n_memories)
        pattern = np.outer(shock_sizes**-2, np.outer(of_half_lives, of_series))
        self._pattern = np.where(self._free, pattern, PINNED)
        self.coef = state.variable("memory_cross", np.zeros(own.shape))
        self._precision = self._pattern.copy()
        self._kernel = LagCoefficients(
            state.system, self._regressors, self.coef, self._precision, None, BLOCK_THRESHOLD
        )

    def step(self, scales: Array) -> list[tuple[Array, Array, Array]]:
        """Returns each group's coefficients, their precisions and their part of the mean."""
        np.divide(self._pattern, scales[0] ** 2, out=self._precision)
        self.kernel().step(self._stream)
        return [(self.coef, self._precision, self.coef @ self._regressors)]

    def coefficients(self) -> tuple[Array | None, Array]:
        return None, self.coef * self._free


class _LowRank(_Cross[Margins]):
    """A tensor over equations, series and half-lives."""

    def __init__(self, state: ChainState, regressors: Array, shock_sizes: Array) -> None:
        n_memories, n_series, _ = regressors.shape
        self._stream, self._n_series, self.n_groups = state.stream, n_series, RANK
        pattern = np.concatenate([shock_sizes**-2, *_predictor_precisions(state, n_memories)])
        pinned = state.assumptions.forbidden_margins(np.arange(RANK, dtype=float) % 2, n_memories)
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


def _predictor_precisions(state: ChainState, n_memories: int) -> tuple[Array, Array]:
    """For the series and the half-lives. Unweighted, a sum of all memories has unit variance."""
    prior = state.assumptions.memory
    return (
        np.full(state.n_series, state.n_series) / np.square(prior.series_weights),
        np.full(n_memories, n_memories) / np.square(prior.half_life_weights),
    )


def sizes_of(memories: Array, state: ChainState) -> Array:
    """(M, N): the root mean squares of `memories` (M, N, 1 + T), unless some are extreme.

    A coefficient that the data have seen at work only on small values must not meet a vast one.
    """
    squares = np.maximum(np.mean(memories**2, axis=2), np.max(memories**2, axis=2) / _EXTREME**2)
    least = 1e-3 * np.sqrt(state.target_variance)
    usual = np.maximum(np.median(np.abs(memories), axis=2), least)
    return np.maximum(np.sqrt(squares), np.maximum(memories[..., -1] ** 2 / (_JUMP * usual), least))


def plain_fill(state: ChainState) -> tuple[Array, Array]:
    """The table, with its gaps as near to their series' means as known sums allow.

    A guessed past is no memory, so each series is zero before the first row of which anything is
    known. Those rows are returned too.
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
