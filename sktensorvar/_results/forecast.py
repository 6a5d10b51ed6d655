"""The forecast that users hold: the predictive distribution, with their labels and units."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sktensorvar._data.labels import Labels
from sktensorvar._data.scaling import Scaling
from sktensorvar._data.table import Table, read_table
from sktensorvar._data.timeline import format_label
from sktensorvar._parameters import BOOLEAN, PROBABILITY, integer, interval_tails
from sktensorvar._results.fan_chart import Fan, draw_fans
from sktensorvar._results.predictive import Predictive
from sktensorvar._typing import Array, TableLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Forecast:
    """The distribution of the next periods, as a fitted model's `forecast` returns it.

    It is a mixture with one normal distribution for each posterior draw, so it allows for future
    shocks, future volatility and uncertain parameters. Tables have one row per step and one
    column per series. They are DataFrames if the model was fitted on one, and arrays otherwise.

    Examples
    --------
    >>> from sktensorvar import OwnLagTensorVAR
    >>> from sktensorvar.datasets import load_us_macro
    >>> model = OwnLagTensorVAR(lags=2, n_burn=200, n_draws=200, random_state=0)
    >>> forecast = model.fit(load_us_macro()).forecast(4)
    >>> forecast.mean.index[0]
    Period('2009Q4', 'Q-DEC')
    >>> forecast.samples.shape
    (200, 4, 10)
    """

    def __init__(
        self, predictive: Predictive, observed: Array, labels: Labels, scaling: Scaling
    ) -> None:
        self._predictive = predictive
        self._observed = observed
        self._labels = labels
        self._scaling = scaling
        self._rows = labels.rows(len(observed), len(observed) + len(predictive.means))

    @property
    def mean(self) -> TableLike:
        """The predictive mean."""
        return self._table(self._scaling.to_user(self._predictive.means.mean(axis=1)))

    @property
    def median(self) -> TableLike:
        """The predictive median."""
        return self.quantile(0.5)

    @property
    def std(self) -> TableLike:
        """The predictive standard deviation."""
        return self._table(self._scaling.scale * np.sqrt(self._predictive.variance()))

    @property
    def samples(self) -> Array:
        """One simulated path of all series for each draw, as an array (draws, steps, N)."""
        return self._scaling.to_user(self._predictive.paths.transpose(1, 0, 2))

    def quantile(self, q: float | Sequence[float]) -> TableLike:
        """Return predictive quantiles.

        Parameters
        ----------
        q : float or sequence of floats
            Strictly between 0 and 1.

        Returns
        -------
        DataFrame or array of shape (steps, N)
            A sequence adds an outer index level to the DataFrame, or a first axis to the array.
        """
        if np.ndim(q) > 0 and np.size(q) > 0:
            probabilities = np.asarray(q).tolist()
            tables = [self.quantile(probability) for probability in probabilities]
            if self._labels.columns is None:
                return np.array(tables)
            return pd.concat(tables, keys=probabilities, names=["quantile"])
        PROBABILITY.check("q", q)
        return self._table(self._scaling.to_user(self._predictive.quantile(np.asarray(q).item())))

    def interval(self, level: float = 0.9) -> tuple[TableLike, TableLike]:
        """Return (lower, upper), the central interval that has probability `level`."""
        lower, upper = interval_tails(level)
        return self.quantile(lower), self.quantile(upper)

    def log_density(
        self, actual: TableLike, joint: bool = True, *, return_error: bool = False
    ) -> TableLike:
        """Return the log predictive density of outcomes, in the units of the data.

        Each row is scored by itself, given only what was known when the forecast was made.

        Parameters
        ----------
        actual : DataFrame or array of shape (n_rows, N)
            With dates, any of the periods forecast. Without, the first `n_rows` of them.
        joint : bool, default=True
            One value for all series together, or else one for each series.
        return_error : bool, default=False
            Also return the Monte Carlo standard errors. One above about 0.5 means that a few
            draws carry the estimate, which is then likely to be too low: keep more draws.

        Returns
        -------
        log_density : Series or array of shape (n_rows,), or a table (n_rows, N)
        error : of the same shape, if `return_error`
        """
        BOOLEAN.check("joint", joint)
        BOOLEAN.check("return_error", return_error)
        table, horizons = self._read_outcomes(actual)
        outcomes = self._scaling.to_working(table.values)
        rows, log_scale = self._rows[np.subtract(horizons, 1)], np.log(self._scaling.scale)
        if joint:
            values, errors = self._predictive.joint_log_density(horizons, outcomes)
            results = [values - log_scale.sum(), errors]
            if self._labels.columns is not None:
                results = [pd.Series(result, index=rows) for result in results]
        else:
            values, errors = self._predictive.marginal_log_density(horizons, outcomes)
            results = [self._labels.wrap(result, rows) for result in (values - log_scale, errors)]
        return tuple(results) if return_error else results[0]

    def to_frame(self, level: float = 0.9) -> pd.DataFrame:
        """Return a tidy table, with one row for each period and series.

        Its columns are `period`, `horizon`, `series`, `mean`, `median`, `std`, and the `lower`
        and `upper` ends of the interval that has probability `level`.
        """
        steps, series = len(self._rows), self._labels.series.to_flat_index()
        lower, upper = self.interval(level)
        figures = {
            "mean": self.mean,
            "median": self.median,
            "std": self.std,
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(
            {
                "period": self._rows.repeat(len(series)),
                "horizon": np.repeat(np.arange(1, steps + 1), len(series)),
                "series": series[np.tile(np.arange(len(series)), steps)],
                **{name: np.asarray(table).ravel() for name, table in figures.items()},
            }
        )

    def plot(
        self,
        series: Hashable | Sequence[Hashable] | None = None,
        *,
        levels: Sequence[float] = (0.5, 0.7, 0.9),
        n_history: int | None = None,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Draw a fan chart of each series after its recent history. Needs matplotlib.

        Parameters
        ----------
        series : name or list of names, optional
            The series to draw, by position if the data had no names. The default is all.
        levels : sequence of floats, default=(0.5, 0.7, 0.9)
            The probabilities of the bands.
        n_history : int, optional
            How many observed periods to show. The default is three times the steps, or 20 if
            that is more.
        ax : Axes or list of Axes, optional
            Where to draw, one for each series. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if n_history is None:
            n_history = max(20, 3 * len(self._rows))
        integer(1).check("n_history", n_history)
        observed = self._observed[-n_history:]
        stop = len(self._observed) + len(self._rows)
        rows = self._labels.rows(len(self._observed) - len(observed), stop)
        tails = {level: interval_tails(level) for level in np.atleast_1d(levels).tolist()}

        def quantile(probability: float, position: int) -> Array:
            working = self._predictive.quantile(probability, [position])
            return self._scaling.to_user(working)[:, position]

        fans = [
            Fan(
                title=str(self._labels.series[k]),
                observed=observed[:, k],
                median=quantile(0.5, k),
                bands={
                    level: (quantile(lower, k), quantile(upper, k))
                    for level, (lower, upper) in tails.items()
                },
            )
            for k in self._labels.positions_of(series)
        ]
        return draw_fans(fans, rows, ax)

    def __repr__(self) -> str:
        means = pd.DataFrame(self.mean, index=self._rows)
        return f"Forecast from {self._predictive.means.shape[1]} draws, with means\n{means!r}"

    def _table(self, values: Array) -> TableLike:
        return self._labels.wrap(values, self._rows)

    def _read_outcomes(self, actual: TableLike) -> tuple[Table, list[int]]:
        """The checked table, and the horizon of each of its rows."""
        table = read_table(actual, "actual", allow_vector=self._labels.n_series == 1)
        self._labels.require_series(table)
        timeline, dates = self._labels.timeline, table.dates
        if timeline is None or dates is None:
            horizons = np.arange(1, len(table) + 1)
        elif timeline.starts_after(dates, table.name):
            horizons = np.zeros(1, dtype=np.intp)
        else:
            horizons = timeline.positions(dates, table.name) - len(self._observed) + 1
        outside = (horizons < 1) | (horizons > len(self._rows))
        if outside.any():
            raise ValueError(
                f"actual has {table.row_name(int(np.argmax(outside)))}, which is outside the "
                f"{len(self._rows)} steps forecast, from {format_label(self._rows[0])} to "
                f"{format_label(self._rows[-1])}. Pass only those rows, or forecast more steps."
            )
        return table, horizons.tolist()
