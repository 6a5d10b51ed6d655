"""Irregular values: outliers, breaks and crises, all of which are jumps."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from sktensorvar._components.jumps.jump_block import JumpBlock
from sktensorvar._components.jumps.jump_findings import jump_findings
from sktensorvar._components.jumps.jump_prior import CRISIS, N_KINDS, JumpPrior
from sktensorvar._components.jumps.jump_state import JumpState
from sktensorvar._interfaces.component import Axes, Component, Notes, Stage
from sktensorvar._interfaces.record import Plain
from sktensorvar._interfaces.traits import Traits
from sktensorvar._model.fitted import FittedModel
from sktensorvar._posterior.draws import Draws
from sktensorvar._posterior.estimates import Estimates
from sktensorvar._sampler.block import Block
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._tables.scaling import Scaling
from sktensorvar._transformation.transformation import Transformation


@dataclass(frozen=True)
class Jumps(Component):
    """y = ỹ + o, where ỹ follows the VAR and the irregular part o is the sum of jumps' effects.

    A jump of one series passes at once, fades or stays, as in the intervention analysis of Box and
    Tiao (1975). An outlier is a jump that passes. A crisis is a jump of all series at once, with
    the usual covariance scaled up (Lenza and Primiceri 2022). o enters neither the lags nor, unless
    a series is `remembered`, the memories.

    Attributes
    ----------
    prior : JumpPrior
    differenced : (N,) of bool
        The series that are differences of a level. Their jumps are those of that level.
    widest : (N,)
        The cap on the standard deviation of each series' jump in a crisis.
    noises : (N,)
        The standard deviation of the shocks of a series that stands still between jumps, or zero.
    remembered : (N,) of bool
        The differenced series whose memories keep their jumps. A rate that has jumped to a high
        level is high, however it got there. A jump in new data is left out until the next fit,
        since it may be far larger than any that the fit has seen.
    """

    prior: JumpPrior = field(default_factory=JumpPrior)
    differenced: Plain = False
    widest: Plain = np.inf
    noises: Plain = 0.0
    remembered: Plain = False
    update_probability: float = 0.16

    stage = Stage.IRREGULAR_PART
    needs_true_lags = "outliers=True"

    def in_working_units(self, scaling: Scaling) -> Self:
        return replace(self, widest=self.widest / scaling.scale, noises=self.noises / scaling.scale)

    def declare(self, traits: Traits) -> Traits:
        noises = traits.noises + self.noises
        remembered = traits.remembered | np.logical_and(self.remembered, self.differenced)
        return replace(traits, has_irregular_part=True, noises=noises, remembered=remembered)

    def blocks(self, state: ChainState) -> list[Block]:
        return [JumpBlock(self, state)]

    def draw_axes(self) -> dict[str, Axes]:
        return {
            "last_irregular": ("lag", "series"),
            "jumps_due": (N_KINDS, "series"),
            "jump_counts": (CRISIS, "series"),
            "jump_spread": (2, "series"),
            "last_crisis": (1,),
        }

    def chain_axes(self) -> dict[str, Axes]:
        return {
            "irregular": ("row", "series"),
            "irregular_chance": ("period", "series"),
            "innovations": (N_KINDS, "period", "series"),
            "jump_chances": (N_KINDS, "period", "series"),
            "jump_units": ("series",),
            "jump_echoes": (N_KINDS, "series"),
            "jump_periods": ("series",),
            "crisis_covariances": (len(self.prior.crisis_scales), "series", "series"),
        }

    def state(
        self, estimates: Estimates, draws: Draws, transformation: Transformation, n_back: int
    ) -> JumpState:
        return JumpState.of(self.prior, estimates, draws, n_back)

    def findings(self, model: FittedModel) -> Notes:
        member = model.members[0][0]
        state = JumpState.of(self.prior, member.estimates, member.draws, 0)
        return jump_findings(model, state.rates(member.draws).mean(axis=0).sum(axis=0))
