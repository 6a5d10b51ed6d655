"""Series that nearly repeat others, and so get equations of their own."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sktensorvar._components.free_lags.lag_priors import Flat
from sktensorvar._components.satellites.near_identities import SatelliteTerms
from sktensorvar._components.satellites.satellite_block import SatelliteBlock
from sktensorvar._interfaces.component import Axes, Notes
from sktensorvar._interfaces.record import Plain
from sktensorvar._interfaces.roles import DependentSeries
from sktensorvar._interfaces.traits import Traits
from sktensorvar._kernels import paths
from sktensorvar._model.fitted import FittedModel
from sktensorvar._model.phrases import listed
from sktensorvar._posterior.draws import Draws
from sktensorvar._posterior.estimates import Estimates
from sktensorvar._sampler.block import Block
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._sampler.priors import NormalGamma
from sktensorvar._tables.sample import Sample
from sktensorvar._typing import Array, Arrays, Mask, Positions


@dataclass(frozen=True)
class Satellites(DependentSeries):
    """Regresses each satellite k on other series' current values y and on chosen lags x.

    In an ordinary VAR equation, a satellite's tiny shock would pin down the other equations'
    coefficients and stall the chain. So its equation is y_tk = c_k + β′y_t + γ′x_t + u_tk. The
    model is still a VAR, with −β in row k of H. `series` lists the satellites, `terms` lists their
    regressors, and `prior` is the prior of β and γ.
    """

    series: Plain
    terms: Plain
    prior: NormalGamma | Flat = field(default_factory=NormalGamma)
    # No other step depends on these equations, so they can be drawn seldom.
    update_probability: float = 0.2

    @cached_property
    def equations(self) -> SatelliteTerms:
        return SatelliteTerms(np.array(self.series, np.intp), np.array(self.terms, np.intp))

    def declare(self, traits: Traits) -> Traits:
        places = np.zeros_like(traits.satellites)
        places[self.equations.series] = 1 + np.arange(len(self.series))
        return replace(traits, satellites=places)

    def blocks(self, state: ChainState) -> list[Block]:
        block = SatelliteBlock(self, state)
        return [block.opening, block]

    def draw_axes(self) -> dict[str, Axes]:
        return {"satellite_coef": ("satellite", "term")}

    def axis_lengths(self, draws: Draws, sample: Sample) -> dict[str, int]:
        (series, terms), limit = self.equations, draws.n_series * (draws.n_lags + 1)
        count = np.count_nonzero(draws.traits.satellites)
        if not (len(terms) == count and series.min() >= 0 <= terms.min() <= terms.max() <= limit):
            raise ValueError("its satellites do not fit its series")
        return {"satellite": len(series), "term": terms.shape[1]}

    def isolate(self, draws: Draws, series: Mask) -> None:
        draws.stored["satellite_coef"][:, series[self.equations.terms % len(series)]] = 0

    def recursion(self, draws: Draws) -> paths.Satellites:
        coef = np.ascontiguousarray(draws.stored["satellite_coef"])
        return paths.Satellites(*self.equations, coef, draws.n_series)

    def contemporaneous_entries(self, draws: Draws) -> tuple[Positions, Positions, Array]:
        series, terms = self.equations
        is_current = terms < draws.n_series
        values = -draws.stored["satellite_coef"][:, is_current]
        return series[np.nonzero(is_current)[0]], terms[is_current], values

    def at_mean(self, draws: Draws) -> tuple[None, Arrays]:
        """Return no extra terms: the mean lag coefficients and H already include the satellites."""
        return None, {}

    def summary(self, estimates: Estimates) -> Notes:
        names = listed(satellite_names(estimates))
        return Notes([f"Satellites, which nearly repeat other series: {names}"])

    def findings(self, model: FittedModel) -> Notes:
        in_any = np.any([member.draws.traits.satellites for member, _ in model.members], axis=0)
        names = listed(model.sample.labels.series[in_any])
        return Notes([f"Satellites, which nearly repeat other series in either model: {names}."])


def satellite_names(estimates: Estimates) -> list[Any]:
    """Return the names of a fit's satellites, in the order of the columns."""
    return estimates.sample.labels.series[estimates.draws.traits.satellites > 0].tolist()
