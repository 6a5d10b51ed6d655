"""The lag coefficients as a tensor of low rank."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import multimode
from typing import ClassVar

import numpy as np

from sktensorvar._components.tensor.factor_search import SpareColumns
from sktensorvar._components.tensor.margin_block import MarginBlock
from sktensorvar._components.tensor.margin_priors import (
    DoubleParetoPrior,
    MarginPrior,
    MultiplicativeGammaPrior,
    NormalMarginPrior,
)
from sktensorvar._components.tensor.rank_rules import ActiveColumns, SignalRule, ThresholdRule
from sktensorvar._interfaces.component import Axes, Notes
from sktensorvar._interfaces.roles import LagTerm
from sktensorvar._kernels.dense import add_tensors
from sktensorvar._posterior.draws import Draws
from sktensorvar._posterior.estimates import Estimates
from sktensorvar._posterior.matching import MARGINS
from sktensorvar._sampler.block import Block
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._tables.scaling import Scaling
from sktensorvar._typing import Array, Arrays

_PRIORS: dict[str, Callable[[ChainState, int, float], MarginPrior]] = {
    "mgp": MultiplicativeGammaPrior,
    "mdgdp": lambda state, rank, nu: DoubleParetoPrior(state, rank),
    "normal": lambda state, rank, nu: NormalMarginPrior(state, rank),
}
# The mean of the tensors is worked out from this many draws at a time, to bound memory.
_AVERAGED_AT_ONCE = 100


@dataclass(frozen=True)
class Tensor(LagTerm):
    """The lag coefficients A_p[i, j] = Σ_r B1[i,r] B2[j,r] B3[p,r] of Luo and Griffin.

    B1, B2 and B3 are the response, predictor and temporal margins. The fields set the rank and the
    margins' prior, and are the parameters of `TensorVARRegressor` that have the same names.
    """

    rank: int | str = "threshold"
    gamma1: float = 1e-3
    gamma2: float = 0.9
    max_rank: int | None = None
    alpha0: float = -1.0
    alpha1: float = -5e-4
    adapt_start: int = 200
    adapt_window: int = 100
    prior: str = "mgp"
    nu: float = 3.0
    interweave: bool = True

    public = MARGINS
    covers_dependent_series = True
    priors: ClassVar[tuple[str, ...]] = tuple(_PRIORS)

    def ceiling(self, n_series: int) -> int:
        """Return the largest rank allowed, which is also where the search for a rank starts."""
        return self.max_rank or max(1, math.ceil(5 * math.log(n_series)))

    def blocks(self, state: ChainState) -> list[Block]:
        rank = self.ceiling(state.n_series) if isinstance(self.rank, str) else self.rank
        tensor = MarginBlock(state, _PRIORS[self.prior](state, rank, self.nu), self.interweave)
        if self.rank == "threshold" and not tensor.prior.adapts_rank:
            return [tensor, ActiveColumns(self, tensor)]
        # A warm start keeps its rank: each short burn-in would end on a removal, and wear it down.
        if state.is_warm:
            return [tensor]
        # A rule comes first, so that an added column is drawn from the data before it is judged.
        if not isinstance(self.rank, str):
            return [SpareColumns(state, tensor), tensor]
        if self.rank == "signal":
            return [SignalRule(state, tensor, self.adapt_start), tensor]
        return [ThresholdRule(self, state, tensor), tensor]

    def draw_axes(self) -> dict[str, Axes]:
        rows = "series", "series", "lag"
        return {name: (row, "column") for name, row in zip(MARGINS, rows, strict=True)}

    def finish(self, draws: Draws) -> None:
        # A satellite's responses are unused draws from the prior, so it gets those passed on to it.
        draws.pass_on(draws.stored["response"])

    def add_coefficients(self, draws: Draws, coef: Array) -> None:
        add_tensors(coef, *(np.ascontiguousarray(draws.stored[name]) for name in MARGINS))

    def mean_coefficients(self, draws: Draws) -> Array:
        """Return the mean tensor. A sum of tensors is one tensor with all of their columns."""
        total = np.zeros((1, draws.n_series, draws.n_series * draws.n_lags))
        for first in range(0, len(draws), _AVERAGED_AT_ONCE):
            margins = (draws.stored[name][first : first + _AVERAGED_AT_ONCE] for name in MARGINS)
            joined = (np.hstack([*each])[None] for each in margins)
            add_tensors(total, *map(np.ascontiguousarray, joined))
        return total[0] / len(draws)

    def persistence(self, draws: Draws) -> Array:
        response, predictor, temporal = (draws.stored[name] for name in MARGINS)
        return np.vecdot(response * predictor, temporal.sum(axis=1, keepdims=True))

    def recursion(self, draws: Draws) -> Arrays:
        return {name: draws.stored[name] for name in MARGINS}

    def in_user_units(self, name: str, values: Array, scaling: Scaling) -> Array:
        scale = scaling.scale[:, None]
        if name == "temporal":
            return values
        return values * scale if name == "response" else values / scale

    def summary(self, estimates: Estimates) -> Notes:
        ranks, rank = chain_ranks(estimates), commonest_rank(estimates)
        if not isinstance(self.rank, str):
            return Notes([f"Rank {rank}, fixed"])
        ceiling, other_rule = self.ceiling(estimates.draws.n_series), "rank='signal' or "
        other_rule, warnings = other_rule * (self.rank != "signal"), []
        if rank == 1 < ceiling:
            warnings.append(
                "The rank has fallen to 1, so the series may share little, or the rule may have "
                f"been too harsh. Compare with {other_rule}a fixed rank such as rank=3."
            )
        if rank == ceiling > 1:
            warnings.append(
                f"The rank has stayed at its ceiling of {rank}, so the rule has not chosen it. Try "
                f"{other_rule}a higher max_rank."
            )
        if max(ranks) - min(ranks) > 1:
            warnings.append(
                f"The chains ended on ranks {ranks}. Forecasts pool them all, but to read the "
                f"factors, use {other_rule}a fixed rank."
            )
        return Notes([f"Rank {rank}, by the {self.rank} rule"], warnings)


def chain_ranks(estimates: Estimates) -> list[int]:
    """Return the tensor's final rank in each chain, not counting columns shrunk to near zero."""
    return [
        max(1, int((means["active"] > 0.5).sum()))
        if "active" in means
        else int(history["rank"][-1, 1])
        for means, history in zip(estimates.chain_means, estimates.histories, strict=True)
    ]


def commonest_rank(estimates: Estimates) -> int:
    return min(multimode(chain_ranks(estimates)))
