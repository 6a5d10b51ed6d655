"""The step of the sweep that draws jumps and crises, and its start values."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sktensorvar._components.jumps.crises import CrisisCovariance, UnseenMoves, crowded
from sktensorvar._components.jumps.jump_prior import CRISIS
from sktensorvar._components.missing_values import MissingValueBlock
from sktensorvar._kernels import jump_draws as kernels
from sktensorvar._kernels.system import System, padded
from sktensorvar._lags import persistence
from sktensorvar._sampler.block import CUBIC, Block, Schedule, lag_coefficients
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._sampler.robust import SUSPECT, deviations_and_spreads
from sktensorvar._typing import Array, Arrays, Mask

if TYPE_CHECKING:
    from sktensorvar._components.jumps import Jumps

# The updates that consecutive crises, and the missing values among them, need at the start.
_SETTLING = 6
# If a series starts with this many jumps, they start as recurring ones.
_RECURRING = 4
# A crisis moves every series, but only a move of this many typical shocks counts as an outlier.
_NOTICEABLE = 3.0
_NAMES = "sizes", "classes", "crises", "counts", "spread"


class JumpBlock(Block):
    """Draws jumps and crises, and writes their effects on the series to `state.irregular`.

    The rest of the sampler works on the series with those effects removed. A missing value can
    take part in a crisis, but cannot jump on its own.
    """

    def __init__(self, term: "Jumps", state: ChainState) -> None:
        self._state, self._missing = state, state.find_block(MissingValueBlock)
        self._prior, (T, N), P = term.prior, state.targets.shape, state.n_lags
        self._is_still, self._suspects = state.traits.noises > 0, state.suspects[P:]
        self._slopes = (
            np.clip(persistence(state.unexplained[P:] - self._suspects), 0, 1) * ~self._is_still
        )
        self.shapes = term.prior.shapes(np.broadcast_to(term.differenced, N), self._slopes)
        reach = np.where(state.unstarted[:T] | state.traits.fixed, 0, 2.0 - state.blank[P:])
        self._units = np.sqrt(state.typical_variance)
        self._covariance = CrisisCovariance(term.prior, state, self._units, np.array(term.widest))
        self._given = {
            "units": self._units,
            "reach": reach,
            "periods": np.sum(reach > 1, axis=0).astype(float),
            **self.shapes.for_kernel(),
            **self._covariance.for_kernel,
        }
        self._unsettled = self._resume()
        self._schedule = Schedule(state, self._unsettled > 0, term.update_probability, CUBIC)
        self._own["values"] = self.values = state.irregular[P:]
        self._coef = lag_coefficients(state)
        given = self._own, self._given, self._prior.as_dict(), state.lags.values
        self._kernel = kernels.Jumps(state.system, self._coef, *given)
        self._kernel.withdraw()
        self._unseen = (
            None
            if self._missing is None
            else UnseenMoves(state, self._missing, self.shapes, self._covariance)
        )
        self._cached: tuple[Any, Any, Any] | None = None
        self._mark_changed()

    def step(self) -> None:
        self._covariance.adapt()
        if not self._schedule.is_due():
            return
        stream, own = self._state.stream, self._own
        self._coef[:] = lag_coefficients(self._state)
        # A crisis' moves of hidden series are settled first, or the volatility would absorb them.
        while self._unsettled and self._missing is not None and own["crises"].any():
            self._kernel.draw_crises(stream, np.flatnonzero(own["crises"][1:]))
            self._missing.redraw()
            self._unsettled -= 1
        self._unsettled = 0
        self._kernel.step(stream)
        self._kernel.learn(stream)
        if self._unseen is not None:
            self._unseen.redraw(own["crises"][1:], own["sizes"][CRISIS], self.values)
        self._mark_changed()

    def draw(self) -> Arrays:
        own = self._own
        return {
            "last_irregular": self.values[-self._state.n_lags :],
            "jumps_due": self._summaries()[0],
            "jump_counts": own["counts"],
            "jump_spread": own["spread"],
            "last_crisis": own["crises"][-1:],
        }

    def averaged(self) -> Arrays:
        _, by_kind, of_any_kind = self._summaries()
        return {
            "irregular": self._state.irregular,
            "irregular_chance": of_any_kind,
            "innovations": self._own["sizes"],
            "jump_chances": by_kind,
        }

    def history(self) -> Arrays:
        return {
            "jump_units": self._units,
            "jump_echoes": self.shapes.echoes,
            "jump_periods": self._given["periods"],
            "crisis_covariances": self._covariance.by_scale,
        }

    def _summaries(self) -> tuple[Array, Any, Any]:
        """Return the jumps' effects on the next row, and masks of jumps per kind and overall."""
        if self._cached is None:
            sizes = self._own["sizes"]
            is_irregular = sizes[:CRISIS].any(axis=0) | (
                abs(sizes[CRISIS]) > _NOTICEABLE * self._units
            )
            self._cached = self.shapes.due(sizes), sizes != 0, is_irregular
        return self._cached

    def _mark_changed(self) -> None:
        self._cached = None
        self._state.lags.mark_changed()

    def _resume(self) -> int:
        """Start from an earlier run's jumps, if any, and find start values for the remaining rows.

        Return the number of updates that the new start values need to settle.
        """
        state, (T, N) = self._state, self._state.targets.shape
        saved, own = state.variables, {"classes": np.zeros((T, N)), "crises": np.zeros(1 + T)}
        own["sizes"], own["counts"] = np.zeros((CRISIS + 1, T, N)), np.zeros((CRISIS, N))
        own["spread"] = np.outer([0, self._prior.least_width], self._units)
        known = len(saved.get("jump_classes", ()))
        # Other suspects mean other rows, as in a rolling window, to which old jumps are no guide.
        suspected = saved.get("suspects", self._suspects[:known])
        if known > T or not np.array_equal(suspected != 0, self._suspects[:known] != 0):
            known = 0
        if known:
            own["sizes"][:, :known], own["spread"][:] = saved["jump_sizes"], saved["jump_spread"]
            own["classes"][:known] = saved["jump_classes"]
            own["crises"][: 1 + known] = saved["jump_crises"]
            own["classes"] *= self._given["reach"] > 1
            own["sizes"][:CRISIS] *= self._given["reach"] > 1
        state.replace("suspects", self._suspects)
        self._own = {name: state.replace(f"jump_{name}", own[name]) for name in _NAMES}
        self._count()
        if known < T:
            self._find(max(0, known - state.n_lags))
        return _SETTLING * (known < T)

    def _start_recurring(self, far: Mask) -> None:
        """In series that rarely move, start the chain with a separate jump for each large move.

        Otherwise two moves in a row would be taken for one jump that fades, and no later step
        could undo that. The mask `far` marks the large moves.
        """
        own, table = self._own, self._state.table[self._state.n_lags :]
        moves = far & self._is_still & (far.sum(axis=0) >= _RECURRING)
        kinds = np.argmin(np.abs(self.shapes.echoes[:CRISIS]), axis=0)
        rows, series = np.nonzero(moves)
        own["sizes"][kinds[series], rows, series] = (table - np.median(table, axis=0))[moves]
        own["classes"][moves] = 1
        self._count()

    def _count(self) -> None:
        own = self._own
        own["counts"][:] = np.sum((own["sizes"][:CRISIS] != 0) & (own["classes"] == 1), axis=1)

    def _find(self, first: int) -> None:
        """Find start values for the jumps from row `first` on, from each series' AR(1) errors.

        An AR(1) is used since the VAR is not fitted yet. Without these start values, the chain
        would put large moves down to heavy tails or high volatility, and be slow to see them as
        jumps.
        """
        state, own, P = self._state, self._own, self._state.n_lags
        table = state.unexplained
        errors, spreads = deviations_and_spreads(table[P:] - self._slopes * table[P - 1 : -1])
        spreads = np.maximum(spreads * ~self._is_still, self._units)
        seen = (self._given["reach"] > 1) & ~state.missing[P:]
        far = (np.abs(errors) > SUSPECT * spreads) & seen
        far[:first] = False
        if not first and not own["classes"].any():
            self._start_recurring(far)
        crises = np.flatnonzero(crowded(np.abs(errors) / spreads * seen))
        system = System(len(errors), padded(errors.T), padded(spreads.T**-2), np.eye(far.shape[1]))
        reach = np.minimum(self._given["reach"], 1.0 + far)
        given = own | {"values": np.zeros_like(errors)}, self._given | {"reach": reach}
        kernel = kernels.Jumps(system, np.diag(self._slopes)[None], *given, self._prior.as_dict())
        kernel.withdraw()
        if own["counts"].any():
            kernel.learn(state.stream)
        for _ in range(_SETTLING):
            kernel.draw_crises(state.stream, crises[crises >= first])
        for _ in range(2):
            kernel.step(state.stream, crises=False)
        if not first:
            recurs = np.count_nonzero(own["classes"], axis=0) >= _RECURRING
            own["classes"][(own["classes"] > 0) & recurs] = 1
            self._count()
            kernel.learn(state.stream)
