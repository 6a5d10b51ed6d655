"""From levels to stationary series, and back."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sktensorvar._data.aggregates import (
    AGGREGATES,
    Aggregate,
    aggregates_of_levels,
    require_published,
)
from sktensorvar._data.code_choice import read_codes
from sktensorvar._data.codes import CODES, apply_codes, require_defined, undo_codes
from sktensorvar._data.labels import Labels
from sktensorvar._data.order import require_series_order
from sktensorvar._data.table import Table, as_pandas, read_table
from sktensorvar._forecasting.forecast import Forecast
from sktensorvar._pipelines.summation import Summation
from sktensorvar._typing import Array, TableLike


class Stationarize(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Differences and logs, by the transformation codes of FRED-MD and FRED-QD.

    1 is the level, 2 its difference and 3 its second difference. 4, 5 and 6 are the same for the
    log. 7 is the difference of the growth rate x_t / x_{t−1} − 1.

    The output keeps every row, so differences start with NaN, which the models skip. The fitted
    levels are remembered: rows that follow them are differenced against them, and taken back to
    levels from them. Labels say where rows stand. Without any, rows follow the fitted ones unless
    they are among them.

    Parameters
    ----------
    codes : int, list, dict or "auto", optional
        One code for all columns, one for each in order, or one for each name. "auto", in place of
        all or of one, chooses from the fitted rows as `AutoVAR` does. The default is the table's
        `attrs["codes"]`, which `read_series` sets.
    aggregates : dict, optional
        As for the models, which may be given it instead. A series of a lower frequency is always
        differenced from period to period, and a DataFrame's `attrs` tell the model so.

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
        """Check the codes, and remember the levels `X`. `y` is unused."""
        table = read_table(X, "X", allow_vector=isinstance(as_pandas(X), pd.Series))
        own = getattr(X, "attrs", {}).get("codes")
        require_series_order(table)
        codes = read_codes(own if self.codes is None else self.codes, table)
        require_defined(table, codes)
        AGGREGATES.check("aggregates", self.aggregates)
        slow = aggregates_of_levels(self.aggregates, table, codes)
        # One row has no step to continue, and its date places nothing.
        labels = (
            Labels.of(table) if len(table) > 1 else Labels(table.width, table.columns, None, None)
        )
        self._levels, self._labels, self._slow = table, labels, slow
        self.codes_, self.n_features_in_ = np.array(codes), table.width
        self.__dict__.pop("feature_names_in_", None)
        if table.columns is not None and all(isinstance(name, str) for name in table.columns):
            self.feature_names_in_ = np.asarray(table.columns, dtype=object)
        return self

    def transform(self, X: TableLike) -> TableLike:
        """Return the stationary series, with NaN wherever a level that they need is unknown."""
        table = self._read(X)
        require_defined(table, self.codes_.tolist())
        start, fitted = self._labels.first_position(table, self._levels.values), summation_of(self)
        differenced = [own for own in self._slow if fitted.slow[own.series].order]
        require_published(table, differenced if start >= 0 else (), start)
        before = self._levels_at(start, -2 * max(fitted.spans), 0)
        values = apply_codes(fitted.codes, before, table.values, fitted.spans)
        sums = Summation.of(table, fitted.codes, self._slow).restrictions()
        return replace(table, values=values, restrictions=sums, slow=fitted.slow).as_given()

    def inverse_transform(self, X: TableLike | Forecast) -> TableLike | Forecast:
        """Return levels.

        Parameters
        ----------
        X : DataFrame, array or Forecast
            A table is one path. An array (draws, steps, N) holds paths that follow the fitted
            rows, as a forecast's `samples` does. A Forecast gives a Forecast of the levels. Never
            pass a table of quantiles: the sum of quantiles is not the quantile of the sum.
        """
        check_is_fitted(self)
        if isinstance(X, Forecast):
            return summation_of(self).redo(X)
        if np.asarray(as_pandas(X)).ndim == 3:
            n_draws, steps, width = np.shape(X)
            paths = self._read(np.reshape(X, (-1, width))).values.reshape(n_draws, steps, width)
            return self._undo(paths, len(self._levels))
        table = self._read(X)
        start = self._labels.first_position(table, summation_of(self).stationary())
        if not 0 <= start <= len(self._levels):
            raise self._labels.misplaced(table, len(self._levels))
        return table.with_values(self._undo(table.values, start)).as_given()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _read(self, X: TableLike) -> Table:
        check_is_fitted(self)
        table = read_table(X, "X", allow_vector=isinstance(as_pandas(X), pd.Series))
        self._labels.require_series(table, type(self).__name__)
        return table

    def _levels_at(self, position: int, first: int, stop: int) -> Array:
        """The fitted rows this far from `position`, with NaN for those that were not fitted."""
        rows = position + np.arange(first, stop)
        fitted = (position >= 0) & (rows >= 0) & (rows < len(self._levels))
        return np.where(fitted[:, None], self._levels.values[rows * fitted], np.nan)

    def _undo(self, values: Array, start: int) -> Array:
        before, known = self._levels_at(start, -2, 0), self._levels_at(start, 0, values.shape[-2])
        with np.errstate(over="ignore", invalid="ignore"):
            levels = undo_codes(self.codes_.tolist(), before, values, known)
            for own in self._slow:
                self._undo_slow(own, values, start, levels)
        first = np.isnan(levels[..., 0, :]) & ~np.isnan(values[..., 0, :])
        for cells, fault in [
            (np.isinf(levels), "overflow. Pass fewer steps, and check the codes"),
            (first, "are missing just before these rows. Use forecast_levels, which draws them"),
        ]:
            if cells.any():
                names = self._labels.series[cells.reshape(-1, len(self.codes_)).any(axis=0)]
                raise ValueError(f"The levels of {names.tolist()} {fault}.")
        return levels

    def _undo_slow(self, own: Aggregate, values: Array, start: int, levels: Array) -> None:
        k, code = own.series, int(self.codes_[own.series])
        if not CODES[code].order:
            return
        if own.spacing.strays(values[..., k].reshape(-1, values.shape[-2])[0], start).any():
            raise ValueError(
                f"{self._labels.series.tolist()[k]!r} has a lower frequency, so its levels in "
                "these rows are hidden. Use forecast_levels, which draws them."
            )
        rows = slice(own.from_row(start).phase, None, own.span)
        known = self._levels_at(start, -2 * own.span, values.shape[-2])[rows, [k]]
        levels[..., rows, [k]] = undo_codes([code], known[:2], values[..., rows, [k]], known[2:])


def summation_of(stationarize: Stationarize) -> Summation:
    check_is_fitted(stationarize)
    return Summation.of(stationarize._levels, stationarize.codes_.tolist(), stationarize._slow)
