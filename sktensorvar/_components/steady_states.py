"""The intercepts of a VAR that is written around its steady states."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sktensorvar._components.error_correction import CorrectionBlock
from sktensorvar._components.intercept import Intercept
from sktensorvar._components.memories.memory_block import MemoryBlock
from sktensorvar._components.satellites.satellite_block import SatelliteBlock
from sktensorvar._interfaces.component import Axes, Component, Notes, Stage
from sktensorvar._interfaces.record import Plain
from sktensorvar._interfaces.roles import MeanTerm
from sktensorvar._interfaces.traits import PINNED, Traits
from sktensorvar._kernels import steady_means as kernels
from sktensorvar._lags import persistence
from sktensorvar._posterior.draws import Draws
from sktensorvar._posterior.estimates import Estimates
from sktensorvar._posterior.summary import describe_steady_states
from sktensorvar._sampler.block import Block, Schedule, lag_coefficients
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.sample import Sample
from sktensorvar._tables.scaling import Scaling
from sktensorvar._typing import Array, Arrays, Mask


@dataclass(frozen=True)
class SteadyStates(MeanTerm):
    """The VAR is that of y − μ, so its intercept follows from the steady states μ (Villani 2009).

    Each μ has a normal prior, given by `means` and `stds`. An infinite standard deviation means
    that nothing is known, and the prior then comes from the data.

    `targets` (2, N) has the means and standard deviations of new steady states that apply only to
    forecasts, with NaN for a series that has none. Fitting the past around a target that it never
    met would produce a unit root, and the forecast would then never reach the target. For the
    same reason, the lags of those series are cut back until they close at least the share
    `least_pull` of their distance from the targets in each period.
    """

    means: Plain
    stds: Plain
    targets: Plain = None
    least_pull: float = 0.0
    update_probability: float = 0.15

    stage = Stage.CONSTANTS
    public = ("steady_state",)

    def replaces(self, other: Component) -> bool:
        return isinstance(other, Intercept | SteadyStates)

    def choose_units(
        self, sample: Sample, series: Scaling, exog: Scaling
    ) -> tuple[Scaling, Scaling]:
        """Centre the series on their prior steady states, and dummies on their usual values."""
        is_given = np.isfinite(self.stds)
        series = replace(series, centre=np.where(is_given, self.means, series.centre))
        return series, exog.between_events(sample.exog) if is_given.any() else exog

    def in_working_units(self, scaling: Scaling) -> Self:
        targets = self.targets and [
            scaling.to_working(np.array(self.targets[0])),
            self.targets[1] / scaling.scale,
        ]
        return replace(self, means=0.0, stds=self.stds / scaling.scale, targets=targets)

    def declare(self, traits: Traits) -> Traits:
        return replace(traits, has_target=~np.isnan(self.targets[0])) if self.targets else traits

    def structure(self, labels: Labels) -> dict[str, Any]:
        return {"the use of steady_state": True}

    def blocks(self, state: ChainState) -> list[Block]:
        return [SteadyStateBlock(self, state)]

    def draw_axes(self) -> dict[str, Axes]:
        later = ["later_intercept"] if self.targets else []
        return dict.fromkeys(["steady_state", "intercept", *later], ("series",))

    def isolate(self, draws: Draws, series: Mask) -> None:
        for name in draws.stored.keys() & {"steady_state", "target"}:
            draws.stored[name][:, series] = 0

    def finish(self, draws: Draws) -> None:
        if self.targets and self.least_pull:
            chosen = np.flatnonzero(draws.traits.has_target)
            shape = len(chosen), draws.n_lags, draws.n_series
            sums = [
                batch.coef()[:, chosen].reshape(-1, *shape).sum(axis=2)
                for _, batch in draws.batches()
            ]
            roots = np.linalg.eigvals(np.vstack(sums)[..., chosen]).real.max(axis=1, keepdims=True)
            draws.first_own_lags()[:, chosen] -= np.maximum(roots - 1 + self.least_pull, 0)
        draws.stored["intercept"] = draws.holding(draws.stored["steady_state"])
        if self.targets:
            draws.stored["later_intercept"] = draws.holding(draws.stored.pop("target"))

    def in_user_units(self, name: str, values: Array, scaling: Scaling) -> Array:
        return scaling.to_user(values)

    def summary(self, estimates: Estimates) -> Notes:
        # The memories, if there are any, add this line themselves.
        return Notes([] if len(estimates.draws.decays) else [describe_steady_states(estimates)])


class SteadyStateBlock(Block):
    """Draws the steady states, `means`, and subtracts them from the sampler's data."""

    def __init__(self, term: SteadyStates, state: ChainState) -> None:
        self._state, self._targets = state, term.targets and np.array(term.targets)
        self._memories = state.find_block(MemoryBlock)
        self._corrections = state.find_block(CorrectionBlock)
        self._satellites = state.find_block(SatelliteBlock)
        is_new = "steady_states" not in state.variables
        self._schedule = Schedule(state, is_new, term.update_probability)
        self.means = state.variable("steady_states", np.zeros(state.n_series))
        variances = np.where(np.isfinite(term.stds), term.stds, open_widths(state)) ** 2
        self._identity, self._pull = np.eye(state.n_series), np.empty((state.n_series,) * 2)
        self._kernel = kernels.SteadyStates(
            state.system, self._pull, self.means, 1 / np.maximum(variances, 1 / PINNED)
        )
        state.residuals -= (self.means @ self._current_pull())[:, None]
        self._shift(self.means)

    def step(self) -> None:
        if self._schedule.is_due():
            before = self.means.copy()
            self._current_pull()
            self._kernel.step(self._state.stream)
            self._shift(self.means - before)

    def draw(self) -> Arrays:
        if (targets := self._targets) is None:
            return {"steady_state": self.means}
        later = targets[0] + targets[1] * [self._state.stream.normal() for _ in self.means]
        return {"steady_state": self.means, "target": np.where(np.isnan(later), self.means, later)}

    def _current_pull(self) -> Array:
        """Update and return the matrix G for which the intercepts are `steady_states @ G`.

        Its transpose is I − ΣA_p − L, for lag matrices A_p and the memories' long-run effects L.
        """
        coef = lag_coefficients(self._state)
        np.subtract(self._identity, coef.sum(axis=0), out=self._pull)
        if self._memories is not None:
            remembered = self._memories.long_run()
            if self._satellites is not None:
                self._satellites.follow(remembered)
            self._pull -= remembered
        if self._corrections is not None:
            self._pull -= self._corrections.long_run()
        return self._pull

    def _shift(self, change: Array) -> None:
        self._state.lags.values -= change[:, None]
        self._state.lags.mark_changed()
        for block in filter(None, [self._memories, self._corrections]):
            block.shift(change)


def open_widths(state: ChainState) -> Array:
    """Return the prior standard deviations of the steady states that the user did not give.

    A series' own standard deviation is wide enough, and a wider prior would favour unit roots. It
    is widened for a very persistent series, whose sample mean may be far from its steady state.
    """
    slowness = 0.1 / np.maximum(1 - persistence(state.targets), 1e-3)
    return np.sqrt(state.target_variance) * np.maximum(slowness, 1)
