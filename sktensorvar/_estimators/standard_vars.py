"""The four standard VARs, whose coefficients are all free. They differ only in their priors."""

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sktensorvar import _parameters as rules
from sktensorvar._components.free_lags import FreeLags
from sktensorvar._components.free_lags.lag_priors import Flat, Horseshoe, Minnesota
from sktensorvar._estimators.base import BaseVAR
from sktensorvar._estimators.cautions import require_independent
from sktensorvar._estimators.docstrings import OWN_LAG_MEAN, document
from sktensorvar._interfaces.component import Component
from sktensorvar._sampler.priors import NormalGamma
from sktensorvar._tables.sample import Sample


@dataclass(eq=False, repr=False, kw_only=True)
class BaseStandardVAR(BaseVAR):
    """The parameters that the four standard VARs share."""

    own_lag_mean: float = 0.0

    _rules: ClassVar[dict[str, rules.Rule]] = {**BaseVAR._rules, "own_lag_mean": rules.REAL}
    _structural = (*BaseVAR._structural, "own_lag_mean")

    @abstractmethod
    def _prior(self) -> Flat | Minnesota | NormalGamma | Horseshoe:
        """Return the prior of the lag coefficients."""

    def _lag_terms(self) -> list[Component]:
        return [FreeLags(self._prior(), self.own_lag_mean)]


class MinnesotaVAR(BaseStandardVAR):
    """A Bayesian VAR that shrinks distant lags, and other series' lags, hardest.

    The amount of shrinkage is learnt from the data, separately for own lags and for the rest.
    """

    def _prior(self) -> Minnesota:
        return Minnesota(least_cross_variance=0) if self.volatility_floor is None else Minnesota()


class NormalGammaVAR(BaseStandardVAR):
    """A Bayesian VAR in which each coefficient has its own prior variance, from a gamma.

    The gamma's shape is learnt too, so the data decide how sparse the coefficients are.
    """

    def _prior(self) -> NormalGamma:
        # Given thousands of coefficients the shape moves slowly, so it starts near its usual value.
        return NormalGamma(start=(0.1, 200.0))


class HorseshoeVAR(BaseStandardVAR):
    """A Bayesian VAR that shrinks most coefficients to nearly zero, and spares a few large ones."""

    def _prior(self) -> Horseshoe:
        return Horseshoe()


class FlatVAR(BaseStandardVAR):
    """A Bayesian VAR without shrinkage of its lags: a benchmark for a few series.

    With constant volatility its coefficients are those of least squares.
    """

    _satellite_prior, _most_terms = Flat(), None

    def _prior(self) -> Flat:
        return Flat()

    def _assumes_stationarity(self) -> bool:
        return False

    def _check_sample(self, sample: Sample) -> None:
        n_rows = int((~np.isnan(sample.targets)).sum(axis=0).min())
        n_coefficients = sample.lag_matrix.shape[1]
        needed = n_coefficients + sample.exog.shape[1] + self.fit_intercept
        message = (
            f"rows for {sample.labels.n_series} series with lags={sample.n_lags}: it has {n_rows} "
            f"sample(s) to explain, and {needed} coefficients in each equation. Use fewer series "
            "or lags, or a model that shrinks, like MinnesotaVAR."
        )
        if n_rows < needed:
            raise ValueError(f"FlatVAR has too few {message}")
        # With a volatility floor, duplicate series would get arbitrary coefficients and no error.
        if self.volatility == "stochastic":
            require_independent(sample, left=1e-20)
        # The residuals can still be made exactly collinear, so the priors decide their covariance.
        if n_rows < needed + sample.labels.n_series:
            warnings.warn(f"FlatVAR is unreliable with so few {message}", stacklevel=4)


for _estimator in (MinnesotaVAR, NormalGammaVAR, HorseshoeVAR, FlatVAR):
    document(_estimator, OWN_LAG_MEAN)
