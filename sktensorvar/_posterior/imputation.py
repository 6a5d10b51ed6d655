"""The fitted table with its missing values filled in."""

import numpy as np
import pandas as pd

from sktensorvar._parameters import interval_tails
from sktensorvar._tables.sample import Sample
from sktensorvar._typing import Array, TableLike


class Imputation:
    """The posterior of the missing values, as a fitted model's `impute` returns it.

    You receive one, and never build one. Its tables are shaped like the fitted data, and keep the
    observed values. Rows before the first value of any series stay NaN. A lower-frequency series
    is replaced by its hidden series.
    """

    def __init__(self, sample: Sample, draws: Array) -> None:
        self._sample, self._draws = sample, draws

    @property
    def mean(self) -> TableLike:
        """The fitted table, with the posterior mean in each missing cell."""
        return self._table(self._filled(self._draws.mean(axis=0)))

    @property
    def std(self) -> TableLike:
        """The posterior standard deviation of each value in the data, which is zero if observed."""
        spread = self._filled(self._draws.std(axis=0))
        return self._table(np.where(np.isnan(self._sample.series) | self._sample.hidden, spread, 0))

    @property
    def samples(self) -> Array:
        """One completed table for each draw, as an array (draws, rows, N)."""
        return np.array([self._filled(values) for values in self._draws])

    def interval(self, level: float = 0.9) -> tuple[TableLike, TableLike]:
        """Return (lower, upper), tables of each value's credible limits at probability `level`."""
        lower, upper = np.quantile(self._draws, interval_tails(level), axis=0)
        return self._table(self._filled(lower)), self._table(self._filled(upper))

    def to_frame(self, level: float = 0.9) -> pd.DataFrame:
        """Return a tidy table with a row per missing cell, and the same columns as a forecast's."""
        sample = self._sample
        # After fit(X, y), the first P rows have no labels.
        first = len(sample.series) - len(sample.table)
        rows, series = np.nonzero(sample.missing)
        shown = rows + first >= 0
        periods, names = sample.rows[rows[shown] + first], sample.labels.series[series[shown]]
        return tidy_cells(periods, names, self._draws[:, shown], level)

    def __repr__(self) -> str:
        return f"Imputation, with missing cells\n{self.to_frame()!r}"

    def _filled(self, values: Array) -> Array:
        return self._sample.filled(values).series

    def _table(self, values: Array) -> TableLike:
        return self._sample.labels.wrap(values, self._sample.rows)


def tidy_cells(periods: pd.Index, series: pd.Index, draws: Array, level: float) -> pd.DataFrame:
    """Return a tidy table of the mean, median, std and interval of each column of `draws`."""
    median, lower, upper = np.quantile(draws, [0.5, *interval_tails(level)], axis=0)
    return pd.DataFrame(
        {
            "period": periods.to_flat_index(),
            "series": series.to_flat_index(),
            "mean": draws.mean(axis=0),
            "median": median,
            "std": draws.std(axis=0),
            "lower": lower,
            "upper": upper,
        }
    )
