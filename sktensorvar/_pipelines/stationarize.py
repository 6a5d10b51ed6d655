"""The Stationarize transformer, which converts levels to stationary series and back."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sktensorvar._auto.code_choice import read_codes
from sktensorvar._forecast import Forecast, make_forecast, projection_of
from sktensorvar._pipelines.in_levels import in_levels
from sktensorvar._tables.aggregates import (
    AGGREGATES,
    aggregates_of_levels,
    require_at_ends,
    require_published,
)
from sktensorvar._tables.codes import require_defined
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.order import require_series_order
from sktensorvar._tables.table import Table, as_pandas, read_table
from sktensorvar._transformation.levels import undo_differences
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import TableLike


class Stationarize(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Takes differences and logs, by the transformation codes of FRED-MD and FRED-QD.

    1 is the level, 2 its difference and 3 its second difference. 4, 5 and 6 are the same for the
    log. 7 is the difference of the growth rate x_t / x_{t−1} − 1.

    The output keeps every row, so differences start with NaN, which the models skip. `fit` stores
    the levels, so that later rows can be differenced and converted back to levels. The index says
    where new rows belong in time. Rows without an index are taken to come right after the fitted
    rows, unless they repeat some of those rows.

    Parameters
    ----------
    codes : int, list, dict or "auto", optional
        One code for all columns, one for each in order, or one for each name. "auto", in place of
        all or of one, chooses from the fitted rows as `AutoVAR` does. The default is the table's
        `attrs["codes"]`, which `read_series` sets.
    aggregates : dict, optional
        The lower-frequency series, as in the models' `aggregates`. Pass it here or to the model.
        Such a series is always differenced between its own periods, such as quarters, and an output
        DataFrame records that in its `attrs` for the model.

    Attributes
    ----------
    codes_ : array of shape (N,)
    n_features_in_ : int
    feature_names_in_ : array of str
        Only if the columns were named.

    See Also
    --------
    forecast_levels : The forecast of a pipeline, in levels.

    Examples
    --------
    >>> stationarize = Stationarize([2, 1])
    >>> stationarize.fit_transform([[10.0, 1.0], [11.0, 2.0], [13.0, 3.0]])
    array([[nan,  1.],
           [ 1.,  2.],
           [ 2.,  3.]])
    >>> stationarize.inverse_transform([[4.0, 7.0]])
    array([[17.,  7.]])
    """

    def __init__(self, codes: Any = None, *, aggregates: Any = None) -> None:
        self.codes = codes
        self.aggregates = aggregates

    def fit(self, X: TableLike, y: TableLike = None) -> Self:
        """Check each column's transformation code, and store the levels `X`. `y` is unused."""
        table = read_table(X, "X", allow_vector=isinstance(as_pandas(X), pd.Series))
        of_table = getattr(X, "attrs", {}).get("codes")
        require_series_order(table)
        codes = read_codes(of_table if self.codes is None else self.codes, table)
        require_defined(table, codes)
        AGGREGATES.check("aggregates", self.aggregates)
        slow = aggregates_of_levels(self.aggregates, table, codes)
        require_at_ends(table, {each.series: each.spacing for each in slow if each.kind})
        # A single date has no frequency, so later rows cannot be placed by their dates.
        labels = Labels.of(table) if len(table) > 1 else Labels(table.width, table.columns)
        self._transformation, self._labels = Transformation.of(table, codes, slow), labels
        self.codes_, self.n_features_in_ = np.array(codes), table.width
        self.__dict__.pop("feature_names_in_", None)
        if table.columns is not None and all(isinstance(name, str) for name in table.columns):
            self.feature_names_in_ = np.asarray(table.columns, dtype=object)
        return self

    def transform(self, X: TableLike) -> TableLike:
        """Return the stationary series, with NaN wherever a level that they need is unknown."""
        table, fitted = self._read(X), self._transformation
        require_defined(table, fitted.codes)
        start = self._labels.first_position(table, fitted.levels.values)
        differenced = [slow for slow in fitted.aggregates if fitted.orders[slow.series]]
        require_published(table, differenced if start >= 0 else (), start)
        before = np.full((max(start, 0), table.width), np.nan)
        before[: len(fitted.levels)] = fitted.levels.values[: len(before)]
        values = fitted.stationary(np.vstack([before, table.values]))[len(before) :]
        known = fitted.across_gaps(table.values)
        return replace(table, values=values, constraints=known, slow=fitted.slow).as_given()

    def inverse_transform(self, X: TableLike | Forecast) -> TableLike | Forecast:
        """Return levels.

        Parameters
        ----------
        X : DataFrame, array or Forecast
            A table is one path. An array (draws, steps, N) holds paths that follow the fitted
            rows, as a forecast's `samples` does. A Forecast gives a Forecast of the levels. Never
            pass a table of quantiles: the sum of quantiles is not the quantile of the sum.
        """
        fitted = transformation_of(self)
        if isinstance(X, Forecast):
            return _in_levels(X, fitted)
        if np.asarray(as_pandas(X)).ndim == 3:
            n_draws, steps, width = np.shape(X)
            paths = self._read(np.reshape(X, (-1, width))).values.reshape(n_draws, steps, width)
            return undo_differences(fitted, paths, len(fitted.levels))
        table = self._read(X)
        start = self._labels.first_position(table, fitted.stationary())
        if not 0 <= start <= len(fitted.levels):
            raise self._labels.misplaced(table, len(fitted.levels))
        return table.with_values(undo_differences(fitted, table.values, start)).as_given()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _read(self, X: TableLike) -> Table:
        check_is_fitted(self)
        table = read_table(X, "X", allow_vector=isinstance(as_pandas(X), pd.Series))
        self._labels.require_series(table, type(self).__name__)
        return table


def transformation_of(stationarize: Stationarize) -> Transformation:
    check_is_fitted(stationarize)
    return stationarize._transformation


def _in_levels(forecast: Forecast, transformation: Transformation) -> Forecast:
    """Convert a forecast of the stationary series to levels, keeping the same random draws."""
    source = projection_of(forecast).source
    if source is None or source.derivations or not source.fit.transformation.is_identity:
        raise ValueError("This forecast is in levels already.")
    fit, request = source.fit, source.request
    if len(request.history) or request.stated:
        raise ValueError(
            "A forecast with history or conditions cannot be taken to levels afterwards. Pass "
            "them, in levels, to forecast_levels."
        )
    model = in_levels(fit, transformation)
    # The request's regressors are transformed already.
    series_alone = replace(model.transformation, regressors=None)
    return make_forecast(replace(model, transformation=series_alone), request, None, source.summary)
