"""The step of the sweep that draws a tensor's margins, and the changes of its rank."""

import math

import numpy as np

from sktensorvar._components.tensor.margin_priors import MarginPrior
from sktensorvar._kernels.column_sizes import column_gram
from sktensorvar._kernels.margins import Margins
from sktensorvar._kernels.shears import Shears
from sktensorvar._sampler.block import CUBIC, GROUP_UNKNOWNS, LagBlock, MeanBlock, Schedule
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._typing import Array, Arrays, Positions

_START_SCALE, _LAG_SCALE = 0.1, 0.5
# The update probability of the columns' sizes. Unlike a count of sweeps, it lets a warm start
# continue exactly.
_WALK_CHANCE = 0.05
# With fewer series, factors do not compete for columns, and shears would only let rounding grow.
_FEWEST_FOR_RIVALS = 10
# An entry that must be zero is its prior's draw times this, so the prior's updates stay exact.
_NOTHING = 1e-30
# The overrelaxation of competing columns, which would otherwise mix slowly in what they share.
_RELAXATION = 0.7


class MarginBlock(LagBlock, MeanBlock):
    """Draws the tensor's margins and their prior. `margins` has a row for each rank-one term.

    If the terms are too many to draw at once, they are drawn in groups, each given the rest.
    Block-exogenous series must not depend on the others. So with such series, a term either uses
    only their lags (`kinds` is 1) or stays out of their equations (`kinds` is 0).
    """

    def __init__(self, state: ChainState, prior: MarginPrior, interweave: bool) -> None:
        self._state, self._lags_have_changed = state, state.lags.follower(reads_compact=True)
        self._interweave = interweave
        self.prior = prior
        self._sweeps, self._has_moved = 0, True
        # Whether `step` calls `walk_sizes`. It is off while all columns are shrunk alike.
        self.walks = True
        self.has_rivals = state.n_series >= _FEWEST_FOR_RIVALS
        self.is_new = "margins" not in state.variables
        self._schedule, self._is_stale = Schedule(state, self.is_new, thinning=CUBIC), False
        self._rank_changes: list[tuple[int, int]] = []
        self._has_zeros = bool(state.traits.exogenous.any())
        self._muting = np.r_[state.traits.openness, state.traits.sway, np.ones(state.n_lags)]
        self._has_units = self._has_zeros or bool((self._muting != 1).any())
        self.kinds: Array = np.arange(len(prior.precision), dtype=float) % 2
        if self._has_zeros:
            self.kinds = state.variable("column_kinds", self.kinds)
        start = _START_SCALE * self._from_prior(prior.precision) * self._units()
        self.margins = state.variable("margins", start)
        self._bind()

    @property
    def rank(self) -> int:
        return len(self.margins)

    def step(self) -> None:
        self._sweeps += 1
        self._has_moved = self._schedule.is_due()
        if not self._has_moved:
            return
        self._follow_prior()
        for group in self._current_groups():
            group.step(self._state.stream, self._interweave, _RELAXATION * self.has_rivals)
        self.prior.update(self.margins / self._units() if self._has_units else self.margins)
        if self.has_rivals:
            self._cross_between_factors()

    def _cross_between_factors(self) -> None:
        """Rescale, swap and mix the tensor's columns, which helps the chain to mix."""
        if self.walks and self._state.stream.uniform() < _WALK_CHANCE:
            self.walk_sizes()
            if (order := self.prior.swap_columns()) is not None:
                self.margins[:], self.kinds[:] = self.margins[order], self.kinds[order]
        if self.rank > 1:
            self._follow_prior()
            self._shears.step(self._state.stream)
            self._is_stale = True

    def draw(self) -> Arrays:
        n_series = self._state.n_series
        columns = (self.margins * (self._units() > _NOTHING) if self._has_zeros else self.margins).T
        return {
            "response": columns[:n_series],
            "predictor": columns[n_series : 2 * n_series],
            "temporal": columns[2 * n_series :],
        }

    def history(self) -> Arrays:
        return {"rank": np.array(self._rank_changes, dtype=np.float64)}

    def add_coefficients(self, series: Positions | slice, out: Array) -> None:
        n_series, columns = self._state.n_series, self.margins.T
        predictors = columns[n_series : 2 * n_series][series]
        out += (columns[2 * n_series :, None] * predictors) @ columns[:n_series].T

    def shift_residuals(self, sign: float) -> None:
        for group in self._current_groups():
            group.shift_residuals(sign)

    def factors(self) -> Array:
        return np.vstack([group.factor_paths() for group in self._current_groups()])

    def walk_sizes(self) -> None:
        """Rescale each column together with its prior variance, by a Metropolis step.

        Gibbs steps draw each given the other, so both change slowly. Without this step, unneeded
        columns would fit noise before they could shrink, and the rank would depend on start values.
        """
        if not self._has_moved:
            return
        state, factors = self._state, self.factors()
        loadings = self.margins[:, : state.n_series] @ state.contemporaneous.T
        weighted = state.weights * (state.contemporaneous @ state.residuals)
        gram = column_gram(factors, loadings, state.weights)
        sizes = self.prior.walk_sizes(gram, (loadings @ weighted * factors).sum(axis=1))
        by_group = np.array_split(sizes, len(self._groups))
        for group, of_group in zip(self._groups, by_group, strict=True):
            group.resize(of_group)

    def small_shares(self, threshold: float) -> Array:
        """Return the share of each column's rank-one tensor that is below `threshold` in size."""
        return np.concatenate([group.small_shares(threshold) for group in self._groups])

    def keep_columns(self, columns: Positions, keep_scales: bool = False) -> None:
        self.prior.keep_columns(columns, keep_scales)
        self._replace(self.margins[columns], self.kinds[columns])

    def level_columns(self, goes_on: bool) -> None:
        """Give all of the tensor's columns the same prior shrinkage.

        Pass `goes_on` if the next sweep will do so too, and `step` then skips its Metropolis move
        on the columns' sizes.
        """
        self.walks = not goes_on
        self.prior.level_columns()

    def add_column(self, small: bool = False, lag: int | None = None) -> None:
        """Raise the tensor's rank by one, and start the new column from the prior.

        If `lag` is given, the column instead starts by loading only on that one of the N·P lags.
        """
        self.prior.add_column()
        if small:
            self.prior.level_columns()
        column = self._from_prior(self.prior.precision[-1]) * (_START_SCALE if small else 1)
        # The prior's draw can be huge, and earlier groups would grow to cancel it before it was
        # drawn. That draw begins by drawing the response afresh, so it can start at zero.
        n_series = self._state.n_series
        column[:n_series] = 0
        if lag is not None:
            column[:] = 0
            column[[n_series + lag % n_series, 2 * n_series + lag // n_series]] = _LAG_SCALE
        kind = self._has_zeros and self._state.stream.uniform() < 0.5
        kinds = np.append(self.kinds, float(kind))
        self._replace(np.vstack([self.margins, column * self._units(kinds[-1:])]), kinds)

    def _units(self, kinds: Array | None = None) -> Array:
        kinds, state = self.kinds if kinds is None else kinds, self._state
        return np.where(state.traits.forbidden_margins(kinds, state.n_lags), _NOTHING, self._muting)

    def _follow_prior(self) -> None:
        if self._has_units:
            np.divide(self.prior.precision, self._units() ** 2, out=self._precision)

    def _current_groups(self) -> list[Margins]:
        """Return the samplers of the groups of columns, refreshed if lags or margins changed."""
        for group in self._groups if self._lags_have_changed() or self._is_stale else ():
            group.refresh()
        self._is_stale = False
        return self._groups

    def _from_prior(self, precision: Array) -> Array:
        normals = [self._state.stream.normal() for _ in range(precision.size)]
        return np.reshape(normals, precision.shape) / np.sqrt(precision)

    def _replace(self, margins: Array, kinds: Array) -> None:
        self.shift_residuals(1)
        self._schedule.insist()
        self.margins = self._state.replace("margins", margins)
        self.kinds = self._state.replace("column_kinds", kinds) if self._has_zeros else kinds
        self._bind()

    def _bind(self) -> None:
        state = self._state
        self._rank_changes.append((self._sweeps, self.rank))
        self._precision = self.prior.precision.copy() if self._has_units else self.prior.precision
        count = math.ceil(self.rank / _group_size(state))
        parts = np.array_split(self.margins, count), np.array_split(self._precision, count)
        self._groups = [
            Margins(state.system, state.lags.compact, margins, precision)
            for margins, precision in zip(*parts, strict=True)
        ]
        self._shears = Shears(state.system, state.lags.compact, self.margins, self._precision)
        self.shift_residuals(-1)


def _group_size(state: ChainState) -> int:
    """Return the number of columns that are drawn jointly."""
    return max(2, GROUP_UNKNOWNS // max(state.n_series, state.n_lags))
