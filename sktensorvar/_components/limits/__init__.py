"""Floors and ceilings: censored values in the fit, and paths that stop at their limits after it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sktensorvar._components.limits.future_limits import FutureLimits
from sktensorvar._components.limits.shadow_rows import NewShadows, given_lift_offs, lift_offs_in
from sktensorvar._forecasting.simulation import Outlook, Simulation
from sktensorvar._interfaces.component import Axes, Component, Notes, Stage
from sktensorvar._interfaces.record import Plain
from sktensorvar._interfaces.states import RowSampler, State
from sktensorvar._kernels.shadows import Shadows
from sktensorvar._model.fitted import FittedModel
from sktensorvar._model.new_rows import NewRows
from sktensorvar._model.phrases import listed
from sktensorvar._model.process import VARProcess
from sktensorvar._posterior.draws import Draws
from sktensorvar._posterior.estimates import Estimates
from sktensorvar._sampler.block import Block, Schedule
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._tables.units import format_figure
from sktensorvar._transformation.level_limits import Limits
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array, Arrays

# Rates that move together hold each other back, so each update draws them several times.
_PASSES = 4
_SEED_KEY = 0, 10


@dataclass(frozen=True)
class CensoredValues(Component):
    """Treats values at a floor or ceiling as censored, and estimates their shadow values.

    The shadow value is y + g, where y is observed, and y_t + g_t = m_t + φ g_{t−1} + e_t. Here m is
    the VAR's mean given the observed lags, e is the error, and `carry` (N,) has each series' φ.
    This restricts the censored and kinked VAR of Mavroeidis (2021). `cells` lists the censored
    values as (fitted row, series, −1 for a floor or 1 for a ceiling).
    """

    cells: Plain
    carry: Plain

    stage = Stage.CENSORED_VALUES

    def blocks(self, state: ChainState) -> list[Block]:
        rows, series, signs = np.array(self.cells, int).reshape(-1, 3).T
        if (rows >= state.n_rows).any():
            raise ValueError(
                "This model's censored values lie beyond the rows of X. It is a member of an "
                "AutoVAR, so fit that AutoVAR to the new rows."
            )
        sides = np.zeros(state.targets.shape)
        sides[rows, series] = signs
        return [ShadowBlock(state, sides, np.array(self.carry, float))]

    def draw_axes(self) -> dict[str, Axes]:
        return {"last_excess": ("series",)}


class ShadowBlock(Block):
    """Draws how far beyond its limit each censored value would have been.

    `sides` (T, N) is −1 for a value at its floor, 1 for one at its ceiling, and otherwise 0.
    """

    def __init__(self, state: ChainState, sides: Array, carry: Array) -> None:
        self._stream = state.stream
        self._schedule = Schedule(state, "excesses" not in state.variables)
        sides = np.where(state.unstarted[: state.n_rows], 0, sides).T.copy()
        excesses, known = np.zeros_like(sides), state.variables.get("excesses", sides[:, :0])
        excesses[:, : known.shape[1]] = known[:, : state.n_rows]
        self.excesses = state.replace("excesses", np.where(excesses * sides > 0, excesses, 0))
        state.residuals[:, : state.n_rows] += self.excesses
        state.residuals[:, 1 : state.n_rows] -= carry[:, None] * self.excesses[:, :-1]
        self._kernel = Shadows(state.system, sides, carry, self.excesses)
        # At a ragged end, the last known value says where the shadow stands.
        known_rows = ~state.blank[state.n_lags :]
        self._last = np.arange(state.n_series), -1 - np.argmax(known_rows[::-1], axis=0)

    def step(self) -> None:
        if self._schedule.is_due():
            self._kernel.step(self._stream, _PASSES)

    def draw(self) -> Arrays:
        return {"last_excess": self.excesses[self._last]}


@dataclass(frozen=True)
class LimitedPaths(Component):
    """Stops forecast paths at the series' floors and ceilings, and lets the other series respond.

    The shadow values follow the equation in `CensoredValues`. They start from their last fitted
    values, or at the limit if the fit did not estimate any.
    """

    stage = Stage.CENSORED_VALUES

    def state(
        self, estimates: Estimates, draws: Draws, transformation: Transformation, n_back: int
    ) -> "ShadowState":
        return ShadowState(draws.stored.get("last_excess", np.zeros((len(draws), draws.n_series))))

    def findings(self, model: FittedModel) -> Notes:
        transformation, names, found = model.transformation, model.sample.labels.series, []
        limits = transformation.limits
        assert limits is not None
        usual, hard = (ends[0] * transformation.counts for ends in (limits.usual, limits.hard))
        floors = [
            f"{names[k]} at {format_figure(usual[k])}"
            + f" (rarely as low as {format_figure(hard[k])})" * bool(hard[k] < usual[k])
            for k in np.flatnonzero(np.isfinite(hard) & np.isinf(transformation.bounds[0])).tolist()
        ]
        if floors:
            found.append(f"Natural floors, which bounds can move or take off: {listed(floors)}.")
        sides = transformation.censoring(transformation.undifferenced(), 0)[0]
        counts = np.nansum(np.abs(np.asarray(sides)), axis=0)
        if spells := [f"{names[k]} ({counts[k]:.0f})" for k in np.flatnonzero(counts).tolist()]:
            found.append(f"Periods at a limit, which count as censored: {listed(spells)}.")
        return Notes(found)


def with_limits(transformation: Transformation, limits: Limits) -> Transformation:
    """Return a copy of `transformation` that applies `limits` to new rows and to forecasts."""
    return replace(transformation, limits=limits, components=(LimitedPaths(),))


@dataclass(frozen=True)
class ShadowState(State):
    """How far beyond its limit each series' shadow value stands: `excess` is (D, N)."""

    excess: Array

    drawn = ("excess",)

    def before_rows(self, process: VARProcess, rows: NewRows) -> tuple[Self, RowSampler]:
        # A scenario's rows do not say where the limits are, so they leave the shadows unchanged.
        sides = np.full(rows.values.shape, np.nan) if rows.sides is None else rows.sides
        carry = np.zeros(process.n_series) if rows.carry is None else rows.carry
        lift_offs = lift_offs_in(rows.values, sides, carry)
        excess = given_lift_offs(process, self.excess, lift_offs, rows.exog)
        return replace(self, excess=excess.copy()), NewShadows(self, sides, carry)

    def in_forecast(self, simulation: Simulation, outlook: Outlook) -> Simulation:
        process, steps = simulation.process, len(simulation.exog)
        limits = FutureLimits.of(outlook, steps, self.excess, simulation.seeds(*_SEED_KEY))
        if limits is None:
            return simulation
        lift_offs = limits.lift_offs(process, simulation.constraints)
        excess = given_lift_offs(process, self.excess, lift_offs, simulation.exog)
        return replace(simulation, limits=replace(limits, excess=excess))
