"""The public `Forecast` class: a predictive distribution with the user's labels and units."""

import os
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._charts.fan_chart import draw_fans
from sktensorvar._forecasting.assigned import assign, probability
from sktensorvar._forecasting.derived import SUMMARIES, growth, in_units, resample
from sktensorvar._forecasting.projecting import project
from sktensorvar._forecasting.projection import OTHER_BASELINE, Projection
from sktensorvar._forecasting.scenario_effects import derived_from, in_units_of, minus
from sktensorvar._model.fitted import FittedModel
from sktensorvar._parameters import BOOLEAN, PROBABILITY, choice, integer, interval_tails
from sktensorvar._posterior.imputation import tidy_cells
from sktensorvar._posterior.summary import Summary
from sktensorvar._report.writing import write_report
from sktensorvar._scenarios.request import Request
from sktensorvar._tables.units import read_units
from sktensorvar._typing import Array, Axes, Figure, TableLike


class Forecast:
    """The distribution of the next periods, as a fitted model's `forecast` returns it.

    You receive one, and never build one. It is a mixture with one normal distribution for each
    posterior draw, so it allows for future shocks, future volatility and uncertain parameters.
    Tables have one row per step and one column per series. They are DataFrames if the model was
    fitted on one, and arrays otherwise.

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

    def __init__(self, projection: Projection) -> None:
        self._projection, self._distribution = projection, projection.distribution
        self._labels, self._rows = projection.labels, projection.rows
        self._all, self._n_observed = self._labels.positions_of(None), len(projection.observed)

    @property
    def mean(self) -> TableLike:
        """The predictive mean."""
        return self._table(self._distribution.mean)

    @property
    def median(self) -> TableLike:
        """The predictive median."""
        return self.quantile(0.5)

    @property
    def std(self) -> TableLike:
        """The predictive standard deviation."""
        return self._labels.wrap(self._distribution.std() * ~self._projection.fixed, self._rows)

    @property
    def samples(self) -> Array:
        """One simulated path of all series for each draw, as an array (draws, steps, N)."""
        return self._projection.samples()

    @property
    def needed_shocks(self) -> pd.DataFrame | None:
        """The shocks that bring a scenario about, with a row per period and a column per shock.

        Each entry is a posterior median, in that shock's standard deviations over the fitted
        sample. The table is None if there are no conditions, and after `growth` or `resample`.
        """
        needed = self._projection.needed_shocks
        return needed and pd.DataFrame(needed.sizes, self._rows, needed.names, copy=True)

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
        return self._table(self._projection.quantile(np.asarray(q).item(), self._all))

    def interval(self, level: float = 0.9) -> tuple[TableLike, TableLike]:
        """Return (lower, upper), the central interval that has probability `level`."""
        lower, upper = interval_tails(level)
        return self.quantile(lower), self.quantile(upper)

    @property
    def units(self) -> dict[Hashable, str]:
        """A dict from each series to the name of its units, in the form that `in_units` accepts."""
        return dict(zip(self._labels.series.tolist(), self._projection.words, strict=True))

    def in_units(self, units: str | Mapping[Hashable, str] | None) -> "Forecast":
        """Return the forecast in other units, computed on each path from its levels.

        `resample` keeps the units and aggregates the levels. So the two methods can be called in
        either order to get, for example, the growth of annual means.

        Parameters
        ----------
        units : {"level", "change", "percent", "annualized", "yoy"}, or a dict of them by series
            "change" is the difference from the previous period, and "percent" is the percent change
            from it. "annualized" compounds that to a yearly rate. "yoy" is the percent change from
            a year earlier. A series that a dict omits is in levels.

        Returns
        -------
        Forecast
            It has no densities, unless it is the model's own forecast in levels.

        Examples
        --------
        >>> from sktensorvar import AutoVAR
        >>> from sktensorvar.datasets import load_us_macro
        >>> model = AutoVAR(n_burn=100, n_draws=200, random_state=0)
        >>> forecast = model.fit(load_us_macro(levels=True)[["cpi", "unemp"]]).forecast(5)
        >>> forecast.in_units({"cpi": "yoy"}).resample("Y").units
        {'cpi': 'yoy', 'unemp': 'level'}
        """
        return self._derived(in_units, words=read_units(units, self._labels))

    def growth(self, periods: int = 1, annualize: bool = False) -> "Forecast":
        """Return the forecast of percent changes, worked out on each path.

        Parameters
        ----------
        periods : int, default=1
            Each value is compared with the one this many periods before it, which may be data.
        annualize : bool, default=False
            Whether to compound the change to a whole year.

        Returns
        -------
        Forecast
            Without densities.

        Warns
        -----
        UserWarning
            For series that can be zero or negative. A change from zero is NaN.
        """
        return self._derived(growth, periods=periods, annualize=annualize)

    def resample(self, frequency: str, how: str = "mean") -> "Forecast":
        """Return the forecast aggregated to a lower frequency, worked out on each path.

        The result starts with the first period for which some series is incomplete, so it includes
        the nowcast, and part of that period may be observed. A last period that the steps do not
        complete is left out. Any `units` apply to the longer periods: "percent" with annual means
        gives the growth of one year's mean over the previous year's.

        Parameters
        ----------
        frequency : {"Y", "Q", "M"}
            Or a fiscal year by its last month, such as "Y-JUN".
        how : {"mean", "sum", "last"}, default="mean"

        Returns
        -------
        Forecast
            With a PeriodIndex, and without densities.
        """
        choice(*SUMMARIES).check("how", how)
        return self._derived(resample, frequency=frequency, how=how)

    def assign(self, /, **series: Any) -> "Forecast":
        """Return the forecast with further series at its end, worked out on each path.

        Parameters
        ----------
        **series : function, number or Series
            A function receives the forecast `f`, which includes any series assigned before it.
            `f.name` and `f["name"]` are DataFrames with a column for each path, and a row for each
            period of the data and the forecast. So they have arithmetic, `shift`, `diff` and
            `rolling`. A Series has values by period, which are the same on all paths. A name that
            already exists is replaced, as in pandas.

        Returns
        -------
        Forecast
            Without densities. The other series are as they were.

        Examples
        --------
        >>> from sktensorvar import MinnesotaVAR
        >>> from sktensorvar.datasets import load_us_macro
        >>> model = MinnesotaVAR(lags=2, n_burn=200, n_draws=200, random_state=0)
        >>> forecast = model.fit(load_us_macro()[["realgdp", "realcons"]]).forecast(4)
        >>> forecast.assign(gap=lambda f: f.realgdp - f.realcons).mean.columns.tolist()
        ['realgdp', 'realcons', 'gap']
        """
        forecast = self
        for name, definition in series.items():
            forecast = forecast._derived(assign, name=name, definition=definition)
        return forecast

    def probability(self, event: Callable[[Any], Any]) -> Any:
        """Return the share of the paths on which an event happens, in each period.

        Parameters
        ----------
        event : function
            It receives the forecast `f`, in which `f.name` and `f["name"]` are DataFrames with a
            row for each period and a column for each path. It returns True or False for each period
            and path. A comparison with a missing value is False.

        Returns
        -------
        Series or array of shape (steps,)
            Or one number, if `event` returns one value for each path.

        Examples
        --------
        >>> from sktensorvar import MinnesotaVAR
        >>> from sktensorvar.datasets import load_us_macro
        >>> model = MinnesotaVAR(lags=2, n_burn=200, n_draws=200, random_state=0)
        >>> forecast = model.fit(load_us_macro()[["realgdp", "unemp"]]).forecast(4)
        >>> forecast.probability(lambda f: (f.realgdp < 0) & (f.realgdp.shift() < 0)).shape
        (4,)
        """
        shares = probability(self._projection, event)
        is_plain = self._labels.columns is None or isinstance(shares, float)
        return shares if is_plain else pd.Series(shares, self._rows, name="probability")

    def minus(self, baseline: "Forecast") -> "Forecast":
        """Return the effect of this scenario: this forecast less a baseline, in this one's units.

        The mean of the effect is the difference of the two means. For its bands, both forecasts are
        simulated with the same draws, volatilities and random numbers, so that only the uncertainty
        about the effect remains.

        Parameters
        ----------
        baseline : Forecast
            From the same fit, and of the same periods. It may be a scenario too.

        Returns
        -------
        Forecast
            Its `in_units`, `resample` and `assign` give the effect on the derived series, such as
            the effect on annual growth.
        """
        if not isinstance(baseline, Forecast):
            raise ValueError("baseline must be a Forecast of the same series and periods.")
        return Forecast(minus(self._projection, baseline._projection))

    def report(
        self,
        path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
        *,
        scenarios: "Mapping[str, Forecast] | None" = None,
        previous: "Forecast | None" = None,
    ) -> None:
        """Write a report as a self-contained HTML page, or as a workbook of the same tables.

        The report has quarterly and annual tables in this forecast's units, fan charts, the
        specification that the model chose, and any warnings.

        Parameters
        ----------
        path : path, or a list of them
            Each ends in .html or .xlsx. A workbook needs openpyxl.
        scenarios : dict, optional
            From names to forecasts of the same fit and periods, to compare with this one.
        previous : Forecast, optional
            The previous round's forecast. The changes since then are decomposed as in `news`.
        """
        named = {} if scenarios is None else scenarios
        if not isinstance(named, Mapping) or not all(
            isinstance(each, Forecast) for each in named.values()
        ):
            raise ValueError("scenarios must be a dict from names to forecasts.")
        if not (previous is None or isinstance(previous, Forecast)):
            raise ValueError(
                "previous must be the last round's forecast, such as model.forecast(12)."
            )
        write_report(
            [Path(each) for each in ([path] if isinstance(path, str | os.PathLike) else path)],
            self._projection,
            {str(name): each._projection for name, each in named.items()},
            None if previous is None else previous._projection,
        )

    def log_density(
        self, actual: TableLike, joint: bool = True, *, return_error: bool = False
    ) -> TableLike:
        """Return the log predictive density of outcomes, in the units of the data.

        Each row is scored by itself, given only what was known when the forecast was made.
        Missing outcomes are skipped: a joint density is that of the rest. A series in `aggregates`
        is scored on its published values.

        Parameters
        ----------
        actual : DataFrame or array of shape (n_rows, N)
            The outcomes. Labelled rows may be for any of the forecast periods. Unlabelled rows are
            taken to be the first `n_rows` periods.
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
        self._projection.require_density()
        table, horizons = self._projection.read_outcomes(actual)
        rows, results = self._rows[np.subtract(horizons, 1)], list[TableLike]()
        if joint:
            results += self._projection.scored.joint(horizons, table.values, self._all)
            if self._labels.columns is not None:
                results = [pd.Series(result, index=rows) for result in results]
        else:
            results += self._projection.scored.marginal(horizons, table.values)
            results = [self._labels.wrap(result, rows) for result in results]
        return tuple(results) if return_error else results[0]

    def to_frame(self, level: float = 0.9) -> pd.DataFrame:
        """Return a tidy table, with one row for each period and series.

        Its columns are `period`, `horizon`, `series`, `mean`, `median`, `std`, and the `lower`
        and `upper` ends of the interval that has probability `level`.
        """
        steps, series = len(self._rows), self._labels.series.to_flat_index()
        figures = {"mean": self.mean, "median": self.median, "std": self.std}
        figures["lower"], figures["upper"] = self.interval(level)
        return pd.DataFrame(
            {
                "period": self._rows.repeat(len(series)),
                "horizon": np.repeat(np.arange(1, steps + 1), len(series)),
                "series": series[np.tile(np.arange(len(series)), steps)],
                **{name: np.asarray(table).ravel() for name, table in figures.items()},
            }
        )

    def nowcast(self, level: float = 0.9) -> pd.DataFrame:
        """Return estimates of the values that are missing at the end of the data.

        The table is like that of `to_frame`, and is empty if the last row of data was complete. If
        a series ends long before the others, only its latest missing values are estimated, with a
        warning. The model's `impute` estimates them all.
        """
        count = self._distribution.last_rows.n_rows
        if (cut := self._projection.ragged_rows > count).any():
            warnings.warn(
                f"{self._labels.series[cut].tolist()} end more than {count} rows early, and the "
                "nowcast has only those. The model's impute() has all.",
                stacklevel=2,
            )
        rows, series = np.nonzero(np.arange(count)[:, None] >= count - self._projection.ragged_rows)
        periods = self._labels.rows(self._n_observed - count, self._n_observed)[rows]
        drawn = np.vstack(
            [batch[:, rows, series] for batch in self._distribution.last_rows.batches()]
        )
        return tidy_cells(periods, self._labels.series[series], drawn, level)

    def plot(
        self,
        series: Hashable | Sequence[Hashable] | None = None,
        *,
        levels: Sequence[float] = (0.5, 0.7, 0.9),
        n_history: int | None = None,
        baseline: "Forecast | None" = None,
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
            that is more. For the result of `minus` it is 2.
        baseline : Forecast, optional
            Another forecast of these series, drawn beneath this one and in its units. Examples are
            the unconditional forecast under a scenario, and an earlier round's forecast.
        ax : Axes or list of Axes, optional
            Where to draw, one for each series. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if n_history is None:
            n_history = 2 if self._projection.sides else max(20, 3 * len(self._rows))
        integer(1).check("n_history", n_history)
        if not (baseline is None or isinstance(baseline, Forecast)):
            raise ValueError(OTHER_BASELINE)
        count, stop = min(n_history, self._n_observed), self._n_observed + len(self._rows)
        levels, positions = np.atleast_1d(levels).tolist(), self._labels.positions_of(series)
        fans = [self._projection.fan(k, count, levels) for k in positions]
        beneath = []
        if baseline is not None:
            other = in_units_of(self._projection, baseline._projection)
            beneath = [
                other.fan_beneath(self._projection, k, count, sorted(levels)[-1:])
                for k in positions
            ]
        return draw_fans(fans, beneath, self._labels.rows(self._n_observed - count, stop), ax)

    def __repr__(self) -> str:
        means = pd.DataFrame(self.mean, index=self._rows)
        needed = self._projection.needed_shocks
        note = "" if needed is None else f"\nIts largest shock is {needed.largest(self._rows)}."
        pairs = zip(self._labels.series, self._projection.captions, strict=True)
        units = "".join(f"\n{name}: {caption}" for name, caption in pairs if caption)
        return f"Forecast from {len(self.samples)} draws, with means\n{means!r}{units}{note}"

    def _derived(self, step: Callable[..., Projection], **arguments: Any) -> "Forecast":
        return Forecast(derived_from(self._projection, partial(step, **arguments)))

    def _table(self, values: Array) -> TableLike:
        return self._labels.wrap(self._projection.without_rounding(values), self._rows)


def make_forecast(
    fit: FittedModel,
    request: Request,
    units: Any = None,
    summary: Callable[[], Summary] | None = None,
) -> Forecast:
    return Forecast(project(fit, request, summary)).in_units(units)


def projection_of(forecast: Forecast) -> Projection:
    return forecast._projection
