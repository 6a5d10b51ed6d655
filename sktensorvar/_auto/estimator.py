"""The estimator for people who bring raw levels and want a forecast of them."""

import warnings
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from sktensorvar import _parameters as rules
from sktensorvar._auto.fitted import AutoFit
from sktensorvar._auto.members import RECENT, WHOLE, choose_lags, choose_models, first_recent_row
from sktensorvar._auto.recipe import Recipe
from sktensorvar._auto.report import report
from sktensorvar._data.code_choice import column_keys
from sktensorvar._data.codes import require_defined
from sktensorvar._data.exog import Layout
from sktensorvar._data.labels import Labels
from sktensorvar._data.request import Request
from sktensorvar._data.sample import Sample
from sktensorvar._data.spacing import moved_to_ends, slow_columns
from sktensorvar._data.table import Table, read_table
from sktensorvar._estimators.base import BaseVAR, fit_without_cautions
from sktensorvar._estimators.cautions import require_series_for, wandering
from sktensorvar._estimators.forecaster import Forecaster, adopt, answer, fit_of, means_of
from sktensorvar._estimators.one_step import first_position
from sktensorvar._estimators.pool import ForecastPool, PoolFit
from sktensorvar._forecasting.forecast import Forecast
from sktensorvar._news.quantities import Lens
from sktensorvar._posterior.imputation import Imputation
from sktensorvar._posterior.summary import Summary
from sktensorvar._typing import Array, RandomState, TableLike

_SHARED = (
    "lags",
    "aggregates",
    "exog",
    "n_draws",
    "n_burn",
    "n_jobs",
    "warm_start",
    "random_state",
    "verbose",
)


class AutoVAR(Forecaster):
    """Forecasts of series as they are published, with no settings needed.

    It chooses logs, differences, seasonal terms and lags from the training rows. It then pools a
    tensor VAR of the whole sample with a VAR of its last twenty years. Both have stochastic
    volatility, and keep outliers out of their lags. Every table that goes in or comes out is in
    levels, and `summary` says what was chosen.

    Parameters
    ----------
    lags : int, optional
        The default is 12 for months, 7 for days, 2 for years and otherwise 5, with at least eight
        rows for each lag. Up to 16 series, the tensor model then gets half as many again. With
        `aggregates` it gets four.
    codes : int, list or dict, optional
        FRED's transformation codes, as for `Stationarize`, for some or all columns. The rest are
        chosen. A file's own codes are not used, since their second differences forecast badly.
    bounds : dict, optional
        From series to (lower, upper), with None for no limit. No path crosses them.
    aggregates : dict, optional
        From series of a lower frequency to "mean", "sum" or "last", as for the other models. Other
        such series are found from their gaps and taken as means, and their values are moved to the
        last rows of their periods.
    exog : name, position or list of them, optional
        The columns of `X` that are regressors, and are not modelled.
    n_draws : int, default=2000
        Draws kept, half from each of the two models.
    n_burn : int, default=500
        Sweeps that each chain discards first.
    n_jobs : int or None, default=-1
        Whether the two models are fitted at once: -1 for yes, if there are two cores. Results
        never depend on it.
    warm_start : bool, default=False
        Whether `fit` continues the last fit's chains on a longer sample, with its codes and lags.
    random_state : int, RandomState or Generator, optional
    verbose : bool or "auto", default="auto"
        Whether to show progress bars, as for the other models.

    Attributes
    ----------
    codes_ : array of int
        One for each column of `X`.
    lags_ : int
        Of the model that has the most.
    model_ : ForecastPool
        Of the transformed series. Its `estimators_` are "whole" and "recent".
    n_features_in_ : int
    feature_names_in_ : array of str
        Only if the columns of `X` were named.

    Examples
    --------
    >>> from sktensorvar.datasets import load_us_macro
    >>> levels = load_us_macro(levels=True)[["realgdp", "unemp"]]
    >>> model = AutoVAR(n_burn=200, n_draws=400, random_state=0).fit(levels)
    >>> model.codes_.tolist(), model.lags_
    ([5, 2], 8)
    >>> float(model.forecast(4).median["realgdp"].iloc[0].round(-3))
    13000.0
    """

    _fit: AutoFit
    codes_: NDArray[np.intp]
    lags_: int
    model_: ForecastPool

    _rules: ClassVar[dict[str, rules.Rule]] = {name: BaseVAR._rules[name] for name in _SHARED}

    def __init__(
        self,
        lags: int | None = None,
        *,
        codes: Any = None,
        bounds: Any = None,
        aggregates: Any = None,
        exog: Any = None,
        n_draws: int = 2000,
        n_burn: int = 500,
        n_jobs: int | None = -1,
        warm_start: bool = False,
        random_state: RandomState = None,
        verbose: bool | str = "auto",
    ) -> None:
        self.lags = lags
        self.codes = codes
        self.bounds = bounds
        self.aggregates = aggregates
        self.exog = exog
        self.n_draws = n_draws
        self.n_burn = n_burn
        self.n_jobs = n_jobs
        self.warm_start = warm_start
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: TableLike, y: TableLike = None) -> Self:
        """Make the choices, and sample. If this fails, an earlier fit stays as it was.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, N + K)
            Levels, with one row per period, oldest first, and NaN for missing values.
        y : DataFrame or array, optional
            For scikit-learn's tools. `X` is then a lag matrix, as for the other models, and
            nothing is transformed.

        Returns
        -------
        self
        """
        table = read_table(X, "X", allow_vector=y is None)
        self._check_parameters()
        earlier = self._fit if self.warm_start and hasattr(self, "_fit") else None
        fit = (
            self._of_levels(table, earlier) if y is None else self._of_lag_matrix(table, y, earlier)
        )
        adopt(self, fit)
        return self

    def impute(self) -> Imputation:
        """Return the fitted levels with their missing values filled in, and their uncertainty."""
        check_is_fitted(self)
        sample, recipe = self._fit.sample, self._fit.recipe
        cells = fit_of(self._fit.pool).missing_values()
        if recipe is None:
            return Imputation(sample, cells)
        first = len(sample.series) - len(sample.table)
        return Imputation(sample, recipe.missing_levels(cells, first))

    def summary(self) -> Summary:
        """Return what was chosen for each series and why, the outliers found, and any warnings."""
        check_is_fitted(self)
        return report(self._fit)

    def _of_levels(self, levels: Table, earlier: AutoFit | None) -> AutoFit:
        layout, before = Layout.of(levels, self.exog), earlier.recipe if earlier else None
        if before:
            levels.require_columns(before.levels.columns, before.levels.width, "warm_start=True")
        names, kinds = column_keys(levels), dict({} if self.aggregates is None else self.aggregates)
        levels, moved = moved_to_ends(levels, [k for k, name in enumerate(names) if name in kinds])
        kinds = {names[k]: "mean" for k in slow_columns(levels) if k in layout.series} | kinds
        n_rows = int(np.sum(~np.isnan(levels.values[:, layout.series]).all(axis=1)))
        if self.lags:
            lags = dict.fromkeys([WHOLE, RECENT], self.lags)
        elif earlier:
            lags = {
                name: fit_of(own).sample.n_lags for name, own in earlier.pool.estimators_.items()
            }
        else:
            lags = choose_lags(Labels.of(levels).timeline, n_rows, len(layout.series), bool(kinds))
        # Faults of the levels themselves are told in their terms.
        Sample.from_series(levels, lags[WHOLE], self.exog, kinds)
        recipe = Recipe.of(levels, layout, self.codes, self.bounds, kinds, before)
        recipe = replace(recipe, moved=tuple(moved))
        table = recipe.transformed()
        sample = Sample.from_series(table, lags[WHOLE], recipe.model_exog)
        _warn_of_doubtful_codes(recipe, sample)
        if earlier and before:
            _require_same_codes(before, recipe)
            # A chain's state belongs to its rows, so the window keeps its start.
            first = len(before.levels) - len(fit_of(earlier.pool.estimators_[RECENT]).sample.series)
        else:
            first = first_recent_row(table, sample, lags[RECENT])
        recent = table.take(slice(first, None))
        data = {WHOLE: (table, None), RECENT: (recent, None)}
        return AutoFit(self._pool(sample, lags, recipe.model_exog or None, data, earlier), recipe)

    def _of_lag_matrix(self, X: Table, y: TableLike, earlier: AutoFit | None) -> AutoFit:
        require_series_for(self.aggregates)
        if self.codes is not None or self.bounds is not None:
            raise ValueError("codes and bounds need the series themselves. Call fit(levels).")
        targets = read_table(y, "y", allow_vector=True)
        sample = Sample.from_lag_matrix(X, targets, self.lags, self.exog)
        if wandering(sample).any():
            warnings.warn(
                "The series look non-stationary, and AutoVAR does not transform a lag matrix. "
                "Call fit(levels) with the series themselves.",
                stacklevel=3,
            )
        data = dict.fromkeys([WHOLE, RECENT], (X.as_given(), y))
        return AutoFit(
            self._pool(sample, dict.fromkeys(data, sample.n_lags), self.exog, data, earlier), None
        )

    def _pool(
        self,
        sample: Sample,
        lags: dict[str, int],
        exog: Any,
        data: dict[str, Any],
        earlier: AutoFit | None,
    ) -> ForecastPool:
        """It is put together here, because a pool's own `fit` gives all members the same rows."""
        models = choose_models(
            sample.labels.n_series,
            lags,
            rules.seed_sequence(self.random_state).generate_state(2).tolist(),
            self.n_draws,
            exog=exog,
            aggregates={sample.labels.series[own.series]: own.kind for own in sample.aggregates}
            or None,
            outliers=sample.has_true_lags,
            n_burn=self.n_burn,
            verbose=self.verbose,
        )
        pool = ForecastPool([(name, clone(model)) for name, model in models.items()])
        if earlier:
            models = {
                name: copy(earlier.pool.estimators_[name]).set_params(
                    **{**model.get_params(), "warm_start": True}
                )
                for name, model in models.items()
            }
        fitted = Parallel(n_jobs=self.n_jobs, prefer="threads")(
            delayed(fit_without_cautions)(model, *data[name]) for name, model in models.items()
        )
        fit = PoolFit(dict(zip(models, fitted, strict=True)), np.full(2, 0.5), np.empty((0, 2)))
        adopt(pool, fit)
        return pool

    def _fitted_attributes(self, fit: AutoFit) -> dict[str, Any]:
        codes = [1] * fit.sample.layout.width if fit.recipe is None else fit.recipe.codes
        lags = max(own.sample.n_lags for own, _ in fit_of(fit.pool).parts)
        return {"codes_": np.array(codes), "lags_": lags, "model_": fit.pool}

    def _answer(self, request: Request) -> Forecast:
        recipe, pool = self._fit.recipe, self._fit.pool
        if recipe is None:
            return answer(fit_of(pool), request)
        fitted = recipe.levels.values[:, recipe.layout.exog]
        exog = recipe.regressors(np.vstack([fitted, request.exog]))[len(fitted) :]
        return recipe.series.forecast_series(
            fit_of(pool), replace(request, exog=exog), recipe.layout
        )

    def _lens(self, later: Table) -> tuple[Any, Lens, Array, Table]:
        recipe, pool = self._fit.recipe, fit_of(self._fit.pool)
        if recipe is None:
            return pool, *super()._lens(later)[1:]
        later = moved_to_ends(later)[0] if recipe.moved else later
        return pool, recipe.lens(), recipe.levels.values, later

    def _means(self, table: Table, start: int | None = None) -> Array:
        recipe, pool = self._fit.recipe, self._fit.pool
        if recipe is None:
            return means_of(pool, table)
        start = first_position(self._fit.sample, recipe.layout.split(table)[0])
        if start < 0:
            raise ValueError(
                f"{table.name} starts at {table.row_name(0)}, before the fitted rows, where "
                "AutoVAR has no seasonal terms or outliers. Pass rows from the first fitted one on."
            )
        require_defined(table, recipe.codes)
        rows = np.vstack([recipe.levels.values[:start], table.values])
        means = means_of(pool, recipe.transformed(rows), 0)
        return recipe.levels_of_means(means, rows[:, recipe.layout.series])[start:]


def _warn_of_doubtful_codes(recipe: Recipe, sample: Sample) -> None:
    given = np.take(recipe.given, recipe.layout.series)
    known = ~np.isnan(recipe.series.levels.values)
    for doubtful, fault in [
        (
            wandering(sample) & given & np.isin(recipe.series.codes, [1, 4]),
            "look non-stationary under the codes given. Use code 2 or 5",
        ),
        (
            ~given & ((known[1:] & known[:-1]).sum(axis=0) < 3) & ~sample.hidden,
            "have too few values in consecutive rows to be differenced. Pass aggregates",
        ),
    ]:
        if doubtful.any():
            warnings.warn(
                f"The series {sample.labels.series[doubtful].tolist()} {fault}, or forecasts may "
                "be pulled towards the sample's mean.",
                stacklevel=4,
            )


def _require_same_codes(before: Recipe, now: Recipe) -> None:
    pairs = zip(before.codes, now.codes, before.given, now.given, strict=True)
    if any(old != new and (was_given or given) for old, new, was_given, given in pairs):
        raise ValueError(
            "warm_start=True cannot continue the last fit, because the codes changed. Set "
            "warm_start=False to start afresh."
        )
