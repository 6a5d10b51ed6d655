"""Series that are cut off from the others, wholly or in part."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sktensorvar._interfaces.component import Component, Notes, Stage
from sktensorvar._interfaces.record import Plain
from sktensorvar._interfaces.roles import Covariance, MeanTerm
from sktensorvar._interfaces.traits import Traits
from sktensorvar._model.fitted import FittedModel
from sktensorvar._model.phrases import listed
from sktensorvar._posterior.draws import Draws
from sktensorvar._tables.labels import Labels


@dataclass(frozen=True)
class ExogenousBlock(Component):
    """The restriction that no other series moves the marked `series`, at once or with a lag.

    A_p[i, j] = H[i, j] = 0 for each marked i and unmarked j, as in the small open economy of
    Cushman and Zha (1997). Each component holds its own such coefficients at zero.
    """

    series: Plain

    stage = Stage.RESTRICTIONS

    def declare(self, traits: Traits) -> Traits:
        return replace(traits, exogenous=np.array(self.series, bool))

    def structure(self, labels: Labels) -> dict[str, Any]:
        return {"block_exogenous": labels.series[list(self.series)].tolist()}

    def findings(self, model: FittedModel) -> Notes:
        names = model.sample.labels.series[list(self.series)]
        return Notes([f"Never moved by the other series: {listed(names)}."])


@dataclass(frozen=True)
class FixedSeries(Component):
    """The restriction that the marked `series` stay at their means and move no other series.

    It is for series that are constant, perhaps after differencing. The sampler needs some variance,
    so it sees faint noise in their place, and the coefficients drawn for them are discarded.
    """

    series: Plain

    stage = Stage.RESTRICTIONS

    def declare(self, traits: Traits) -> Traits:
        return replace(traits, fixed=np.array(self.series, bool))

    def finish(self, draws: Draws) -> None:
        for component in draws.components:
            if isinstance(component, MeanTerm | Covariance):
                component.isolate(draws, draws.traits.fixed)


@dataclass(frozen=True)
class MutedSeries(Component):
    """A tighter prior on the lagged effects between some series and the others.

    `sway` (N,) multiplies the prior standard deviations of each series' effects on the others, and
    `openness` (N,) those of the others' effects on it.
    """

    sway: Plain
    openness: Plain

    stage = Stage.RESTRICTIONS

    def declare(self, traits: Traits) -> Traits:
        return replace(traits, sway=np.array(self.sway), openness=np.array(self.openness))
