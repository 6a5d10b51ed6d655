"""The estimators' structural methods: impulse responses, variance and historical decompositions."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sktensorvar import _parameters as rules
from sktensorvar._model.fitted import FittedModel
from sktensorvar._sampler.workers import Workers
from sktensorvar._structural.effects import equally_weighted
from sktensorvar._structural.identification import Identification
from sktensorvar._structural.results import (
    HistoricalDecomposition,
    ImpulseResponse,
    VarianceDecomposition,
)
from sktensorvar._structural.scheme import Scheme

Fit = TypeVar("Fit", bound=FittedModel)
_Names = Sequence[Hashable] | None
_Signs = Sequence[tuple[Any, ...]] | None
_Instruments = Mapping[Hashable, Any] | None


class StructuralMixin(BaseEstimator, Generic[Fit]):
    _fit: Fit

    def impulse_response(
        self,
        steps: int,
        *,
        order: _Names = None,
        generalized: bool = False,
        signs: _Signs = None,
        narrative: _Signs = None,
        instrument: _Instruments = None,
        n_rotations: int = 100,
        date: Any = None,
        size: str = "sd",
        cumulative: bool | Hashable | Sequence[Hashable] = False,
    ) -> ImpulseResponse:
        """Return each series' response to each shock, from its impact to `steps` periods later.

        Shocks are recursive, in the order of the columns, unless another way to identify them
        is given. One fit always gives the same result.

        `AutoVAR`'s responses are those of levels: in percent for a series whose log it takes, and
        in its own units for any other.

        Parameters
        ----------
        steps : int
        order : list of names, optional
            All series. Each reacts at once only to its own shock and to those before it. The axes
            of the result stay in the order of the columns.
        generalized : bool, default=False
            Whether to shock each series as if it came first. Such shocks are correlated.
        signs : list of (shock, series, "+", "-" or "0"[, steps]), optional
            Names new shocks by the signs of their responses, before `cumulative` adds them up:
            at step 0, or at the steps given. For example ("policy", "rate", "+", range(4)).
        narrative : list of (shock, period, "+" or "-"), optional
            The sign that a shock of `signs` had in a fitted period, or over a longer one.
        instrument : dict, optional
            Maps a series to an external instrument: a dated series that is correlated with its
            shock and no other, such as surprises at policy meetings. NaN marks missing periods.
        n_rotations : int, default=100
            How many candidates to try against `signs`, for each posterior draw.
        date : label, optional
            The fitted period whose volatilities the shocks have. The default is the last.
        size : {"sd", "unit"}, default="sd"
            One standard deviation, or as much as moves the shock's own series by one unit at once.
            Under `signs`, that is the first series named for the shock.
        cumulative : bool, name or list of names, default=False
            Whether to add up the responses over time, or for which series. The sum of a
            difference's responses is the response of its level, which `AutoVAR` gives without it.

        Returns
        -------
        ImpulseResponse
        """
        rules.integer(0).check("steps", steps)
        rules.choice("sd", "unit").check("size", size)
        scheme = Scheme(order, generalized, signs, narrative, instrument, n_rotations, date)
        members = self._identify(scheme)
        labels = self._fit.as_modelled.sample.labels
        if isinstance(cumulative, bool | np.bool_):
            cumulated = labels.positions_of(None) if cumulative else []
        else:
            cumulated = labels.positions_of(cumulative, "cumulative")
        return ImpulseResponse(members, int(steps), size == "unit", cumulated)

    def variance_decomposition(
        self,
        steps: int,
        *,
        order: _Names = None,
        generalized: bool = False,
        signs: _Signs = None,
        narrative: _Signs = None,
        instrument: _Instruments = None,
        n_rotations: int = 100,
        date: Any = None,
    ) -> VarianceDecomposition:
        """Return each shock's share of the variance of forecasts 1 to `steps` periods ahead.

        The parameters are those of `impulse_response`. Volatilities are held as they were at
        `date`. Generalized shares overlap, and are scaled to sum to one.
        """
        rules.integer(1).check("steps", steps)
        scheme = Scheme(order, generalized, signs, narrative, instrument, n_rotations, date)
        return VarianceDecomposition(self._identify(scheme), int(steps))

    def historical_decomposition(
        self,
        *,
        order: _Names = None,
        signs: _Signs = None,
        narrative: _Signs = None,
        instrument: _Instruments = None,
        n_rotations: int = 100,
        date: Any = None,
        max_draws: int | None = 200,
    ) -> HistoricalDecomposition:
        """Return what each shock has contributed to each series in each fitted period.

        Parameters
        ----------
        order, signs, narrative, instrument, n_rotations : as for `impulse_response`
        date : label, optional
            The period at whose volatilities shocks are identified. Recursive shocks need none.
        max_draws : int or None, default=200
            How many evenly spaced draws to use, or None for all. Each has T·N² cells.

        Returns
        -------
        HistoricalDecomposition
        """
        (rules.NONE | rules.integer(1)).check("max_draws", max_draws)
        scheme = Scheme(order, False, signs, narrative, instrument, n_rotations, date)
        return HistoricalDecomposition(self._identify(scheme, max_draws, in_all_periods=True))

    def _identify(
        self, scheme: Scheme, max_draws: int | None = None, in_all_periods: bool = False
    ) -> list[Identification]:
        check_is_fitted(self)
        members = scheme.identify(self._fit.as_modelled, Workers.of(self), in_all_periods)
        return equally_weighted(members, max_draws)
