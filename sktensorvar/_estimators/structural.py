"""The methods that ask a fitted model what its shocks do."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sktensorvar import _parameters as rules
from sktensorvar._estimators.fitted import Fit
from sktensorvar._structural.identification import Generalized, Identification, Recursive
from sktensorvar._structural.results import (
    HistoricalDecomposition,
    ImpulseResponse,
    VarianceDecomposition,
)
from sktensorvar._structural.signs import SignRestricted
from sktensorvar._structural.system import ShockSystem
from sktensorvar._threads import single_threaded_blas

_Names = Sequence[Hashable] | None
_Signs = Sequence[tuple[Any, ...]] | None


class StructuralMixin:
    _fit: Fit

    def impulse_response(
        self,
        steps: int,
        *,
        order: _Names = None,
        generalized: bool = False,
        signs: _Signs = None,
        n_rotations: int = 100,
        date: Any = None,
        size: str = "sd",
        cumulative: bool | Hashable | Sequence[Hashable] = False,
    ) -> ImpulseResponse:
        """Return each series' response to each shock, from its impact to `steps` periods later.

        Shocks are recursive, in the order of the columns, unless one of `order`, `generalized` and
        `signs` is given. One fit always gives the same result.

        Parameters
        ----------
        steps : int
        order : list of names, optional
            All series. Each reacts at once only to its own shock and to those before it. The axes
            of the result stay in the order of the columns.
        generalized : bool, default=False
            Whether to shock each series as if it came first. Such shocks are correlated.
        signs : list of (shock, series, "+" or "-"[, steps]), optional
            Names new shocks by the signs of their responses, before any cumulation: at step 0, or
            at the step or steps given. For example ("policy", "rate", "+", range(4)).
        n_rotations : int, default=100
            How many candidates to try against `signs`, for each posterior draw.
        date : label, optional
            The fitted period whose volatilities the shocks have. The default is the last.
        size : {"sd", "unit"}, default="sd"
            One standard deviation, or as much as moves the shock's own series by one unit at once.
            Under `signs`, that is the first series named for the shock.
        cumulative : bool, name or list of names, default=False
            Whether to add up the responses over time, or for which series. The sum of a
            difference's responses is the response of its level.

        Returns
        -------
        ImpulseResponse
        """
        rules.integer(0).check("steps", steps)
        rules.choice("sd", "unit").check("size", size)
        identification = self._identify(order, generalized, signs, n_rotations, date)
        labels = self._fit.sample.labels
        if isinstance(cumulative, bool | np.bool_):
            cumulated = labels.positions_of(None) if cumulative else []
        else:
            cumulated = labels.positions_of(cumulative, "cumulative")
        return ImpulseResponse(identification, int(steps), size == "unit", cumulated)

    def variance_decomposition(
        self,
        steps: int,
        *,
        order: _Names = None,
        generalized: bool = False,
        signs: _Signs = None,
        n_rotations: int = 100,
        date: Any = None,
    ) -> VarianceDecomposition:
        """Return each shock's share of the variance of forecasts 1 to `steps` periods ahead.

        The parameters are those of `impulse_response`. Volatilities are held as they were at
        `date`. Generalized shares overlap, and are scaled to sum to one.
        """
        rules.integer(1).check("steps", steps)
        return VarianceDecomposition(
            self._identify(order, generalized, signs, n_rotations, date), int(steps)
        )

    def historical_decomposition(
        self,
        *,
        order: _Names = None,
        signs: _Signs = None,
        n_rotations: int = 100,
        date: Any = None,
        max_draws: int | None = 200,
    ) -> HistoricalDecomposition:
        """Return what each shock has contributed to each series in each fitted period.

        Parameters
        ----------
        order, signs, n_rotations : as for `impulse_response`
        date : label, optional
            The period at whose volatilities `signs` are met. Recursive shocks need none.
        max_draws : int or None, default=200
            How many evenly spaced draws to use, or None for all. Each has T·N² cells.

        Returns
        -------
        HistoricalDecomposition
        """
        (rules.NONE | rules.integer(1)).check("max_draws", max_draws)
        identification = self._identify(order, False, signs, n_rotations, date)
        identification.thin(max_draws)
        return HistoricalDecomposition(identification)

    def _identify(
        self, order: _Names, generalized: bool, signs: _Signs, n_rotations: int, date: Any
    ) -> Identification:
        check_is_fitted(self)
        rules.BOOLEAN.check("generalized", generalized)
        rules.integer(1).check("n_rotations", n_rotations)
        given = {"order": order is not None, "generalized": generalized, "signs": signs is not None}
        if sum(given.values()) > 1:
            raise ValueError(
                f"{' and '.join(name for name in given if given[name])} contradict each other: "
                "each is a way to identify the shocks. Pass one."
            )
        fit = self._fit
        fit.sample.require_true_lags()
        system = ShockSystem(
            fit.draws,
            fit.estimates.completed,
            fit.estimates.drawn,
            fit.scaling,
            fit.exog_scaling,
            fit.means,
            fit.estimates.outliers,
            fit.seed,
            np.arange(len(fit.draws)),
        )
        row = system.row_of(date)
        if signs is None:
            return Generalized(system, row) if generalized else Recursive(system, row, order)
        with single_threaded_blas():
            return SignRestricted(system, row, signs, int(n_rotations))
