"""The methods that every fitted estimator has: predict, score, forecast, news, impute and save."""

import math
import os
from abc import ABCMeta, abstractmethod
from collections.abc import Hashable, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sktensorvar._estimators.saving import describe_model
from sktensorvar._estimators.structural import Fit, StructuralMixin
from sktensorvar._forecast import Forecast, make_forecast
from sktensorvar._forecasting.rounds import news_of
from sktensorvar._model.fitted import FittedModel
from sktensorvar._model.one_step import one_step_means
from sktensorvar._news.result import News
from sktensorvar._parameters import Rule
from sktensorvar._posterior.imputation import Imputation
from sktensorvar._posterior.summary import Summary
from sktensorvar._sampler.workers import Workers
from sktensorvar._scenarios.request import read_request
from sktensorvar._storage.archive import write_model_file
from sktensorvar._tables.aggregates import hide
from sktensorvar._tables.order import is_default, require_same_rows
from sktensorvar._tables.spacing import at_ends, moved_to_ends
from sktensorvar._tables.table import Table, read_table
from sktensorvar._typing import Array, TableLike

# A chain that is warm-started on a slightly longer sample gets this share of its burn-in.
_WARM_BURN = 0.1


class Forecaster(RegressorMixin, StructuralMixin[Fit], metaclass=ABCMeta):
    """The base class of all estimators. Their `fit` stores its result by calling `adopt`."""

    _rules: ClassVar[dict[str, Rule]]
    n_features_in_: int

    def predict(self, X: TableLike) -> TableLike:
        """Return the posterior mean of each row, given the rows before it.

        Parameters
        ----------
        X : DataFrame or array
            After `fit(X, y)`, a lag matrix. After `fit(X)`, rows of the series. Their labels give
            their dates, which may not leave a gap after the fitted data. Unlabelled rows are taken
            to follow the fitted data, unless they repeat fitted rows. Each new row gets the mean
            that `forecast` would give with the new rows before it as `history`.

        Returns
        -------
        DataFrame or array of shape (n_rows, N)
            NaN for the first P rows of the series, which have too few rows before them, and for
            new rows of a lag matrix that have gaps.
        """
        table, means = self._one_step_means(X)
        if table.index is None:
            return means[:, 0] if self._fit.vector_target else means
        frame = pd.DataFrame(means, index=table.index, columns=self._fit.sample.labels.columns)
        return frame.iloc[:, 0] if self._fit.vector_target else frame

    def score(self, X: TableLike, y: TableLike = None, sample_weight: TableLike = None) -> float:
        """Return the R² of `predict`, averaged over the series.

        Parameters
        ----------
        X : DataFrame or array
            As for `predict`. Rows that have no prediction, missing outcomes and series in
            `aggregates` are left out.
        y : DataFrame or array, optional
            The outcomes. After `fit(X)` the default is `X` itself.
        sample_weight : array of shape (n_rows,), optional
        """
        table, means = self._one_step_means(X)
        sample = self._fit.sample
        if y is None and not sample.holds_presample:
            raise ValueError("This model was fitted on a lag matrix, so call score(X, y).")
        outcomes = table if y is None else read_table(y, "y", allow_vector=True)
        outcomes = sample.layout.series_of(outcomes)
        sample.labels.require_series(outcomes, type(self).__name__)
        require_same_rows(outcomes, table, may_shift=not sample.holds_presample)
        weights = np.ones(len(means))
        if sample_weight is not None:
            given = read_table(sample_weight, "sample_weight", allow_vector=True)
            require_same_rows(given, outcomes)
            weights = given.values[:, 0]
        known = ~np.isnan(means + hide(outcomes.values, sample.aggregates))
        if not known.any():
            raise ValueError("No row of X has enough rows before it to be predicted. Pass more.")
        # An R² needs two outcomes, so a series with fewer is left out, unless none has two.
        scores = [
            r2_score(outcomes.values[rows, k], means[rows, k], sample_weight=weights[rows])
            for k, rows in enumerate(known.T)
            if rows.sum() >= min(2, known.sum(axis=0).max())
        ]
        return float(np.mean(scores))

    def forecast(
        self,
        steps: int,
        *,
        units: Any = None,
        history: TableLike = None,
        exog: TableLike = None,
        conditions: TableLike = None,
        conditions_std: TableLike = None,
        shocks: Hashable | Sequence[Hashable] | None = None,
        **identification: Any,
    ) -> Forecast:
        """Return the distribution of the next periods. One fit always gives the same forecast.

        Parameters
        ----------
        steps : int
            How many periods to forecast.
        units : str or dict, optional
            Of the result and of the conditions, as for `Forecast.in_units`. The default is levels.
        history : DataFrame or array of shape (n_rows, N + K), optional
            Rows observed since the fit, with NaN for missing values. The forecast starts after
            them, and the volatilities are carried through them. The other parameters learn nothing
            from them.
        exog : DataFrame, dict or array of shape (steps, K), optional
            The regressors in the periods forecast, if the model has any. A number holds throughout.
        conditions : DataFrame, dict or array of shape (steps, N), optional
            A scenario: future values, with NaN for those that are free. A DataFrame needs only
            the rows and columns that it fixes. A dict goes from a series to a number that holds
            throughout, a list that starts at the first step, or a dict by period. A period that
            spans several rows, such as "2027", fixes their mean, or in other `units` its growth.
            A period within the data may be fixed if its value is missing. Future volatilities are
            drawn given the scenario, and the other parameters learn nothing from it.
        conditions_std : number, or as `conditions`, optional
            Makes conditions soft: each is then a measurement with an error of this standard
            deviation, in the units of its condition. Those without one are exact.
        shocks : name or list of names, optional
            The shocks that bring the scenario about. All others keep their usual distribution.
        **identification
            How `shocks` are identified, in the arguments of `impulse_response`: `order`,
            `generalized`, `signs`, `narrative`, `instrument`, `n_rotations` and `date`.

        Returns
        -------
        Forecast

        Warns
        -----
        UserWarning
            If a scenario needs shocks far beyond those of the sample.
        """
        check_is_fitted(self)
        fit, history, n_changed = self._with_history(history)
        scenario = conditions, conditions_std, units
        request = read_request(fit.sample, steps, history, exog, *scenario, fit.n_draws)
        request = request.driven_by(shocks, identification, Workers.of(self))
        request = replace(request, n_changed=n_changed)
        # The model is copied, so that the forecast's report describes this fit even after a refit.
        return make_forecast(fit, request, units, copy(self).summary)

    def news(
        self,
        table: Any,
        series: Hashable,
        period: Any,
        *,
        units: Any = None,
        groups: Any = None,
        conditions: TableLike = None,
        earlier_conditions: TableLike = None,
        exog: TableLike = None,
    ) -> News:
        """Return how later data, a later fit or other assumptions move one forecast, and why.

        Nothing is refitted. New values are treated like the `history` of `forecast`, so an outlier
        gets little weight. If you pass `units`, conditions or a later model, the old and new
        forecasts are the means that `forecast` gives. Otherwise a close linear approximation of
        this model is used.

        Parameters
        ----------
        table : DataFrame, array or fitted model
            The later data: the fitted columns with any revisions and new values, and regressors
            that reach to `period`. Or a later model, fitted to such data.
        series : name or position
        period : label
            A row's label, or a period such as "2027Q1" for the mean of its rows. For a series in
            `aggregates`, such as quarterly GDP, a quarter means the value that will be published.
        units : str or dict, optional
            The units of the result and of any conditions, as for `forecast`. The default is levels,
            except that `AutoVAR` gives its result in "percent".
        groups : dict, optional
            Maps names to lists of series. The new values of a group share one line of the result.
        conditions, earlier_conditions : optional
            The assumptions of the later forecast and of this model's, as for `forecast`.
        exog : optional
            For a later model, its future regressors, as for `forecast`.

        Returns
        -------
        News
        """
        check_is_fitted(self)
        sample = self._fit.sample
        sample.require_true_lags()
        later: Table | FittedModel
        if isinstance(table, Forecaster):
            later = fit_of(table)
        else:
            later = read_table(table, "table", allow_vector=sample.layout.width == 1)
            later = self._as_fitted(later, 0)
        return news_of(
            self._fit, later, series, period, units, groups, (earlier_conditions, conditions), exog
        )

    def impute(self) -> Imputation:
        """Return the fitted table with its missing values filled in, and their uncertainty.

        Each value is estimated from all the data, before and after it. In an incomplete last row it
        is a nowcast.
        """
        check_is_fitted(self)
        return Imputation(self._fit.sample, self._fit.missing_values())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to a file that `sktensorvar.load` reads in any later release.

        The file holds the training data. It appears whole or not at all.
        """
        check_is_fitted(self)
        write_model_file(Path(path), describe_model(self))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = False
        tags.target_tags.multi_output = True
        return tags

    def _check_parameters(self) -> None:
        for name, rule in self._rules.items():
            if hasattr(self, name):
                rule.check(name, getattr(self, name))

    @abstractmethod
    def summary(self) -> Summary:
        """Return a readable report of the fit."""

    @abstractmethod
    def _fitted_attributes(self, fit: Fit) -> dict[str, Any]:
        """Return the public attributes of a fit, such as `coef_`, by name."""

    def _moved(self) -> list[int]:
        """Return the columns, such as quarterly ones, that `fit` moved to each period's end."""
        return []

    def _as_fitted(self, table: Table, first: int) -> Table:
        """Move values such as quarterly ones to their period's last row, as `fit` did.

        If the rows of `table` have no labels, they start at row `first` of the fitted data.
        """
        sample = self._fit.sample
        if not self._moved():
            return table
        table.require_columns(sample.layout.columns, sample.layout.width, "the model")
        places = None if is_default(table.index) else sample.labels.place(table)
        if places is not None and places[0] < 0:
            return moved_to_ends(table)[0]
        slow = {sample.layout.series[each.series]: each.spacing for each in sample.aggregates}
        spacings = {k: slow[k] for k in self._moved() if k in slow}
        return at_ends(table, spacings, first if places is None else int(places[0]), sample.labels)

    def _with_history(self, history: TableLike) -> tuple[FittedModel, TableLike, int]:
        """Split `history`, the rows observed since the fit, where it overlaps the fitted rows.

        They can overlap if `fit` added rows to put a quarterly value in its quarter's last month.
        Return the fit with the overlapping values written in, the rest of `history`, and the number
        of overlapping rows.
        """
        fit, sample = self._fit, self._fit.sample
        if not self._moved() or history is None or not len(history):
            return fit, history, 0
        n_fitted = len(sample.series)
        table = self._as_fitted(read_table(history, "history"), n_fitted)
        count = n_fitted - sample.labels.first_position(table, sample.with_exog)
        others = np.delete(sample.with_exog, self._moved(), axis=1)
        if not 0 < count < n_fitted or not np.isnan(others[-count:]).all():
            return fit, table.as_given(), 0
        series, given = sample.series.copy(), table.values[:count, sample.layout.series]
        np.copyto(series[-count:][: len(given)], given, where=~np.isnan(given))
        return fit.revised(series), table.take(slice(count, None)).as_given(), count

    def _one_step_means(self, X: TableLike) -> tuple[Table, Array]:
        check_is_fitted(self)
        one_series = self._fit.sample.holds_presample and self.n_features_in_ == 1
        table = read_table(X, "X", allow_vector=one_series)
        table.require_columns(self._fit.feature_columns, self.n_features_in_, type(self).__name__)
        moved = self._as_fitted(table, len(self._fit.sample.series)).take(slice(len(table)))
        return table, one_step_means(self._fit, moved)


def fit_of(model: Forecaster[Fit]) -> Fit:
    check_is_fitted(model)
    return model._fit


def adopt(model: Forecaster[Fit], fit: Fit) -> None:
    """Store `fit` and its public attributes on `model`.

    One assignment sets them all, so that Ctrl-C cannot leave a mix of two fits.
    """
    sample, names = fit.sample, fit.feature_columns
    width = sample.series.shape[1] if sample.holds_presample else sample.lag_matrix.shape[1]
    state = {name: value for name, value in vars(model).items() if name != "feature_names_in_"}
    if names is not None and all(isinstance(name, str) for name in names):
        state["feature_names_in_"] = np.asarray(names, dtype=object)
    state |= {"_fit": fit, "n_features_in_": width + sample.exog.shape[1]}
    model.__dict__ = state | model._fitted_attributes(fit)


def continue_warm(model: Forecaster) -> None:
    """Set the parameters with which the next fit continues this one, after a short burn-in."""
    for key, value in model.get_params().items():
        if key.endswith("warm_start"):
            model.set_params(**{key: True})
        elif key.endswith("n_burn"):
            model.set_params(**{key: math.ceil(_WARM_BURN * value)})
