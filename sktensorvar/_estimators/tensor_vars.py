"""The Tensor VARs of Luo and Griffin."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from sklearn.utils.validation import check_is_fitted

from sktensorvar import _parameters as rules
from sktensorvar._components.memories import Memories
from sktensorvar._components.own_lags import OwnLags
from sktensorvar._components.tensor import Tensor, commonest_rank
from sktensorvar._estimators.base import BaseVAR
from sktensorvar._estimators.docstrings import OWN_LAG_MEAN, document
from sktensorvar._interfaces.component import Component
from sktensorvar._model.fitted import FittedVAR
from sktensorvar._posterior.factors import FactorModel, Factors, Loadings
from sktensorvar._posterior.matching import PIVOTS

_PARAMETERS = """\
    rank : int, "threshold" or "signal", default="threshold"
        A fixed rank, or a rule that adapts it during the burn-in. The paper's "threshold" judges a
        column by the size of its coefficients, and "signal" by how much of the data it explains.
    gamma1, gamma2 : float, default=1e-3 and 0.9
        The threshold rule drops a column when more than the share `gamma2` of its coefficients are
        below `gamma1` in size.
    max_rank : int, optional
        A rule's start value and ceiling. The default is ⌈5 ln N⌉.
    alpha0, alpha1 : float, default=-1.0 and -5e-4
        The threshold rule acts at sweep m with probability exp(alpha0 + alpha1·m).
    adapt_start : int, default=200
        The first sweep at which a rule may act, unless the burn-in is too short for that.
    adapt_window : int, default=100
        The threshold rule judges columns by this many sweeps, and spares one that explains more
        of the data than it has entries. 0 gives the paper's rule, which goes by one draw.
    prior : {"mgp", "mdgdp", "normal"}, default="mgp"
        The margins' prior. With "mdgdp" the threshold rule drops no column, and only sets `rank_`.
    nu : float, default=3.0
        The degrees of freedom of the "mgp" prior. Fewer give heavier tails.
    interweave : bool, default=True
        Whether to rescale the margins against each other, which helps them mix.
"""
_OWN_LAG_DECAY = """\
    own_lag_decay : float, default=0.0
        The prior standard deviation of own lag p is divided by p to this power. The paper has 0,
        and the Minnesota prior 1.
"""
_ATTRIBUTES = """\
    rank_ : int
        The commonest rank among the chains, and the lowest of those in a tie.
"""


@dataclass(eq=False, repr=False, kw_only=True)
class BaseTensorVAR(BaseVAR):
    """The parameters and methods that both tensor models share."""

    rank: int | str = Tensor.rank
    gamma1: float = Tensor.gamma1
    gamma2: float = Tensor.gamma2
    max_rank: int | None = Tensor.max_rank
    alpha0: float = Tensor.alpha0
    alpha1: float = Tensor.alpha1
    adapt_start: int = Tensor.adapt_start
    adapt_window: int = Tensor.adapt_window
    prior: str = Tensor.prior
    nu: float = Tensor.nu
    interweave: bool = Tensor.interweave

    rank_: int = field(init=False)

    _memory_rank = Memories.low_rank
    _rules: ClassVar[dict[str, rules.Rule]] = {
        **BaseVAR._rules,
        "rank": rules.choice("threshold", "signal") | rules.integer(1),
        "gamma1": rules.POSITIVE,
        "gamma2": rules.PROBABILITY,
        "max_rank": rules.NONE | rules.integer(1),
        "alpha0": rules.number("a number of at most 0", lambda value: value <= 0),
        "alpha1": rules.number("a number of at most 0", lambda value: value <= 0),
        "adapt_start": rules.integer(0),
        "adapt_window": rules.integer(0),
        "prior": rules.choice(*Tensor.priors),
        "nu": rules.POSITIVE,
        "interweave": rules.BOOLEAN,
    }
    _structural: ClassVar[tuple[str, ...]] = (
        *BaseVAR._structural,
        "rank",
        "gamma1",
        "gamma2",
        "max_rank",
        "prior",
    )

    def loadings(self, pivot: str = "temporal", *, refine: bool = True) -> Loadings:
        """Return the tensor's margins, which show what each factor is made of and what it moves.

        A factor is one column of each margin. Factors can swap places between draws, so they are
        matched across draws, and then ordered by importance. If chains end with different ranks,
        only those with the most common rank are used.

        Parameters
        ----------
        pivot : {"temporal", "response", "predictor", "stacked"}, default="temporal"
            The margin by which Luo and Griffin's method picks a typical draw, and matches the
            other draws to it.
        refine : bool, default=True
            Whether to match again, using all three margins. One margin cannot tell apart two
            factors that are alike in it, such as two that both use only the first lag.

        Returns
        -------
        Loadings
        """
        return Loadings(self._factor_model(pivot, refine))

    def factors(self, pivot: str = "temporal", *, refine: bool = True) -> Factors:
        """Return the factors over time: the few combinations of past values that drive all series.

        The parameters are those of `loadings`, which shows what each factor is made of.
        """
        return Factors(self._factor_model(pivot, refine))

    def _factor_model(self, pivot: str, refine: bool) -> FactorModel:
        check_is_fitted(self)
        rules.choice(*PIVOTS).check("pivot", pivot)
        rules.BOOLEAN.check("refine", refine)
        fit = self._fit
        return FactorModel(fit.draws, fit.estimates.cleaned, fit.scaling, self.rank_, pivot, refine)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if not isinstance(self.rank, str) and self.rank > (self.max_rank or self.rank):
            raise ValueError(
                f"rank={self.rank} is above max_rank={self.max_rank}. Leave max_rank out when the "
                "rank is fixed."
            )

    def _lag_terms(self) -> list[Component]:
        return [Tensor(**{name: getattr(self, name) for name in Tensor().as_dict()})]

    def _fitted_attributes(self, fit: FittedVAR) -> dict[str, Any]:
        return {**super()._fitted_attributes(fit), "rank_": commonest_rank(fit.estimates)}


class TensorVARRegressor(BaseTensorVAR):
    """A Bayesian VAR whose coefficients form a tensor of low rank.

    The coefficient of series i on series j at lag p is Σ_r B1[i,r] B2[j,r] B3[p,r], so a few
    factors of the past drive all series.
    """


@dataclass(eq=False, repr=False, kw_only=True)
class OwnLagTensorVAR(BaseTensorVAR):
    """A Tensor VAR in which each series also has free coefficients on its own lags.

    The tensor is then left with what the series have in common, which suits macroeconomic data.
    """

    own_lag_mean: float = 0.0
    own_lag_decay: float = 0.0

    _rules: ClassVar[dict[str, rules.Rule]] = {
        **BaseTensorVAR._rules,
        "own_lag_mean": rules.REAL,
        "own_lag_decay": rules.NON_NEGATIVE,
    }
    _structural = (*BaseTensorVAR._structural, "own_lag_mean", "own_lag_decay")

    def _lag_terms(self) -> list[Component]:
        return [*super()._lag_terms(), OwnLags(self.own_lag_mean, self.own_lag_decay)]


document(TensorVARRegressor, _PARAMETERS, _ATTRIBUTES)
document(OwnLagTensorVAR, _PARAMETERS + OWN_LAG_MEAN + _OWN_LAG_DECAY, _ATTRIBUTES)
