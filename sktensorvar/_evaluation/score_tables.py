"""The results of an evaluation, as tables, tests and charts."""

import math
from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from sktensorvar._evaluation import score_charts as charts
from sktensorvar._evaluation.hypotheses import clark_west, diebold_mariano, mincer_zarnowitz
from sktensorvar._evaluation.runs import PER_SERIES, Scores
from sktensorvar._evaluation.study import Study
from sktensorvar._parameters import choice, integer
from sktensorvar._typing import Array, Figure

METRICS = ["msfe", "mae", "alpl", "crps"]
_ORIGIN = ["model", "horizon", "stop"]


class Evaluation:
    """The forecasts and scores that `evaluate` returns. It is not meant to be built directly.

    `msfe`, `mae` and `crps` are losses in the `units` that were scored, and their joint values are
    averages over the series. `alpl` is the average log predictive density, so higher is better,
    and its joint value is that of all series together. A score that a model lacks is NaN.
    Missing outcomes are skipped: a joint score is of the series that have one, and is NaN if an
    outside forecast lacks any of those. Two models are compared only where both have a score.
    """

    def __init__(self, cells: pd.DataFrame, joint: pd.DataFrame, study: Study) -> None:
        # In both tables, `stop` is the row after the origin, and `series` is a column number.
        self._cells = cells
        self._joint = joint
        self._labels, self._units = study.labels, study.units
        self._step = int(np.gcd.reduce(np.diff(np.unique(cells["stop"])))) or study.step
        self._series_of = {
            name: frozenset(series) for name, series in cells.groupby("model", sort=False)["series"]
        }

    @property
    def forecasts(self) -> pd.DataFrame:
        """A tidy table of the forecasts, with one row for each model, horizon, origin and series.

        `origin` is the last period observed and `period` is the one forecast. `mean` is the
        forecast and `actual` the outcome. The other columns are `log_density`, its Monte Carlo
        error `log_density_error`, `crps`, and `pit`, the forecast probability of a value below the
        outcome.
        """
        cells = self._cells
        return cells.assign(
            origin=self._rows[cells["stop"] - 1],
            period=self._rows[cells["stop"] + cells["horizon"] - 1],
            series=self._series[cells["series"]],
        )[["model", "origin", "horizon", "period", "series", "mean", "actual", *PER_SERIES[1:]]]

    def summary(self, relative_to: str | None = None) -> pd.DataFrame:
        """Return the scores of all series jointly, averaged over origins, by model and horizon.

        Models of different series have joint scores that cannot be compared. The table then has a
        column `n_series` to show it, and `by_series` is the one to use.

        Parameters
        ----------
        relative_to : str, optional
            The name of a benchmark model. Losses become ratios to the benchmark's, and `alpl` the
            difference from it. Models of a different set of series are left out.
        """
        scores = self._joint_scores()
        if relative_to is not None:
            scores = scores[scores["model"].isin(self._comparable_with(relative_to))]
        table = self._averages(scores, ["horizon"], relative_to)
        names = table.index.get_level_values("model")
        if len({self._series_of[name] for name in names}) > 1:
            table["n_series"] = [len(self._series_of[name]) for name in names]
        return _searchable(table)

    def by_series(self, relative_to: str | None = None) -> pd.DataFrame:
        """Return each series' scores, indexed by model, horizon and series.

        Parameters
        ----------
        relative_to : str, optional
            As for `summary`. Series that this model lacks are left out.
        """
        table = self._averages(self._cell_scores(), ["horizon", "series"], relative_to)
        table = table.reset_index("series")
        table["series"] = self._series[table["series"]]
        return _searchable(table.set_index("series", append=True))

    def by_origin(self) -> pd.DataFrame:
        """Return the joint scores that `summary` averages, indexed by model, horizon and origin.

        `alpl_error` is the Monte Carlo error of each log density.
        """
        scores = self._joint_scores()
        scores["origin"] = self._rows[scores["stop"] - 1]
        scores = scores.set_index(["model", "horizon", "origin"])
        return _searchable(scores[[*METRICS, "alpl_error"]])

    def compare(self, a: str, b: str, series: Hashable | None = None) -> pd.DataFrame:
        """Test whether two models forecast equally well, by Diebold and Mariano's test.

        The statistic has the small-sample correction of Harvey, Leybourne and Newbold.

        Parameters
        ----------
        a, b : str
        series : name, optional
            Compare the scores of one series. The default is the joint ones.

        Returns
        -------
        DataFrame
            Indexed by horizon and metric. `difference` is a's score less b's, and `better` names
            the model that it favours. `p_value` is two-sided, and NaN if origins are too few.
        """
        differences = self._differences(b, series)
        choice(*self._series_of).check("a", a)
        if a == b or a not in differences.index.unique("model"):
            raise ValueError(
                f"{a!r} and {b!r} must be two models of the same series. If they share only some, "
                "choose one with series=."
            )
        rows = {}
        for horizon, table in differences.loc[a].groupby("horizon"):
            for metric, values in table.dropna(axis=1, how="all").items():
                spaced = self._spaced(values.droplevel("horizon"))
                statistic, p_value = diebold_mariano(spaced, self._overlap(horizon))
                values = values.dropna()
                gain = values.mean() if metric == "alpl" else -values.mean()
                better = a if gain > 0 else b if gain < 0 else None
                rows[horizon, metric] = values.mean(), better, statistic, p_value, len(values)
        index = pd.MultiIndex.from_tuples(rows, names=["horizon", "metric"])
        columns = ["difference", "better", "statistic", "p_value", "n_origins"]
        return _searchable(pd.DataFrame(list(rows.values()), index=index, columns=columns))

    def clark_west(self, large: str, small: str, series: Hashable | None = None) -> pd.DataFrame:
        """Test whether a model forecasts better than one that it nests, by Clark and West's test.

        Estimating parameters that are in truth zero costs accuracy, so `compare` favours the small
        model. This test takes that cost out of the squared errors.

        Parameters
        ----------
        large, small : str
        series : name, optional
            The default is the average over the series that both have.

        Returns
        -------
        DataFrame
            Indexed by horizon. `gain` is the adjusted fall in `msfe`, and `p_value` is one-sided.
        """
        choice(*self._series_of).check("large", large)
        choice(*(name for name in self._series_of if name != large)).check("small", small)
        cells = self._cells[self._cells["series"].isin(self._labels.positions_of(series))]
        ours, theirs = (cells[cells["model"] == name] for name in (large, small))
        pairs = ours.merge(theirs, on=["horizon", "stop", "series", "actual"])
        values = ["actual", "mean_x", "mean_y"]
        pairs = pairs.dropna(subset=values)
        if pairs.empty:
            raise ValueError(f"{large!r} and {small!r} have no forecast of the same outcome.")
        rows = {}
        for horizon, table in pairs.groupby("horizon"):
            wide = table.pivot(index="stop", columns="series", values=values)
            actual, of_large, of_small = (self._spaced(wide[name]) for name in values)
            figures = clark_west(actual, of_large, of_small, self._overlap(horizon))
            rows[horizon] = *figures, len(wide)
        index = pd.Index(rows, name="horizon")
        return pd.DataFrame(rows.values(), index, ["gain", "statistic", "p_value", "n_origins"])

    def bias(self) -> pd.DataFrame:
        """Test whether forecast errors have a mean of zero, for each model, horizon and series.

        `mean_error` is the outcome less the forecast. The test allows for overlapping forecasts as
        `compare` does, and `p_value` is two-sided.
        """

        def test(actual: Array, mean: Array, overlap: int) -> tuple[float, ...]:
            return float(np.nanmean(actual - mean)), *diebold_mariano(actual - mean, overlap)

        return self._tested(test, ["mean_error"])

    def efficiency(self) -> pd.DataFrame:
        """Test forecast efficiency by Mincer and Zarnowitz's regression of outcomes on forecasts.

        There is one regression for each model, horizon and series. `p_value` is for the joint
        hypothesis of an `intercept` of 0 and a `slope` of 1. A slope below 1 means that the
        forecasts vary too much.
        """
        return self._tested(mincer_zarnowitz, ["intercept", "slope"])

    def plot(
        self,
        metric: str | None = None,
        *,
        relative_to: str | None = None,
        series: Hashable | None = None,
    ) -> "Figure":
        """Draw each model's cumulative gain over a benchmark, by horizon. Needs matplotlib.

        A line rises while its model beats the benchmark. A model is left out if it lacks the score,
        or if it forecasts other series than the benchmark does. If no other model is left, the
        benchmark's own cumulative score is drawn.

        Parameters
        ----------
        metric : {"alpl", "msfe", "mae", "crps"}, optional
            The default is "alpl", or "msfe" if the benchmark has no densities.
        relative_to : str, optional
            The benchmark. The default is the first model.
        series : name, optional
            Show the scores of one series. The default is the joint ones.
        """
        benchmark = next(iter(self._series_of)) if relative_to is None else relative_to
        differences = self._differences(benchmark, series)
        available = differences.loc[benchmark].dropna(axis=1, how="all").columns
        if metric is None:
            metric = "alpl" if "alpl" in available else "msfe"
        choice(*available).check("metric", metric)
        gains = differences[metric].drop(benchmark, level="model").dropna()
        gains *= 1 if metric == "alpl" else -1
        title = f"Cumulative gain in {charts.SCORE_NAMES[metric]} over {benchmark}"
        if gains.empty:
            gains = self._scores_of(series).loc[[benchmark], metric].dropna()
            title = f"Cumulative {charts.SCORE_NAMES[metric]}"
        if series is not None:
            caption = self._units[self._labels.positions_of(series)[0]].caption
            title += f": {series}" + f", {caption}" * bool(caption)
        return charts.draw_cumulative(gains, self._labels.rows(0, len(self._rows)), title)

    def plot_calibration(self, series: Hashable | None = None, *, bins: int = 10) -> "Figure":
        """Draw histograms of the outcomes' probability integral transforms. Needs matplotlib.

        Calibrated forecasts give a flat histogram. A U shape means that intervals are too narrow, a
        hump that they are too wide, and a slope that the forecasts are biased.

        Parameters
        ----------
        series : name or list of names, optional
            The default pools all series.
        bins : int, default=10
        """
        integer(2).check("bins", bins)
        cells = self._cells[self._cells["series"].isin(self._labels.positions_of(series))]
        cells = cells.dropna(subset="pit")
        if cells.empty:
            raise ValueError("No model gave a distribution for these series, only point forecasts.")
        return charts.draw_histograms(cells, bins)

    def __repr__(self) -> str:
        pairs = zip(self._series, self._units, strict=True)
        units = "".join(f"\n{name}: {unit.word}" for name, unit in pairs if unit.lag)
        return f"Evaluation, with joint scores\n{self.summary()!r}{units}"

    def _overlap(self, horizon: int) -> int:
        return math.ceil(horizon / self._step)

    def _spaced(self, by_stop: pd.Series | pd.DataFrame) -> Array:
        """Return a table indexed by origin as an array, with a row of NaN for any absent origin."""
        stops = range(by_stop.index.min(), by_stop.index.max() + 1, self._step)
        return np.asarray(by_stop.reindex(stops), float)

    def _tested(self, test: Callable[..., tuple[float, ...]], estimates: list[str]) -> pd.DataFrame:
        rows, keys = [], ["model", "horizon", "series"]
        cells = self._cells.dropna(subset=["actual", "mean"]).set_index("stop")
        for (name, horizon, k), table in cells.groupby(keys, sort=False):
            figures = test(*self._spaced(table[["actual", "mean"]]).T, self._overlap(horizon))
            rows.append((name, horizon, self._series[k], *figures, len(table)))
        columns = [*keys, *estimates, "statistic", "p_value", "n_origins"]
        return _searchable(pd.DataFrame(rows, columns=columns).set_index(keys))

    @property
    def _rows(self) -> pd.Index:
        if self._labels.index is not None:
            return self._labels.index.to_flat_index()
        return pd.RangeIndex((self._cells["stop"] + self._cells["horizon"]).max())

    @property
    def _series(self) -> pd.Index:
        return self._labels.series.to_flat_index()

    def _cell_scores(self) -> pd.DataFrame:
        errors = self._cells["actual"] - self._cells["mean"]
        return self._cells.assign(msfe=errors**2, mae=errors.abs(), alpl=self._cells["log_density"])

    def _joint_scores(self) -> pd.DataFrame:
        cells, names = self._cell_scores(), ["msfe", "mae", "crps"]
        groups = cells.groupby(_ORIGIN, sort=False)
        is_whole = groups[names].count().eq(groups["actual"].count(), axis=0)
        return self._joint.join(groups[names].mean().where(is_whole), on=_ORIGIN)

    def _scores_of(self, series: Hashable | None) -> pd.DataFrame:
        if series is None:
            return self._joint_scores().set_index(_ORIGIN)[METRICS]
        positions, cells = self._labels.positions_of(series), self._cell_scores()
        if len(positions) > 1:
            raise ValueError(f"series must be one name, but {series!r} was given.")
        return cells[cells["series"] == positions[0]].set_index(_ORIGIN)[METRICS]

    def _comparable_with(self, benchmark: str) -> list[str]:
        choice(*self._series_of).check("model", benchmark)
        return [
            name for name, series in self._series_of.items() if series == self._series_of[benchmark]
        ]

    def _differences(self, benchmark: str, series: Hashable | None) -> pd.DataFrame:
        """Return each model's scores less the benchmark's, wherever both have a score."""
        comparable, scores = self._comparable_with(benchmark), self._scores_of(series).reset_index()
        if series is None:
            scores = scores[scores["model"].isin(comparable)]
        if not (scores["model"] == benchmark).any():
            raise ValueError(f"Model {benchmark!r} does not forecast {series!r}. Choose another.")
        ours, theirs = _paired(scores, benchmark, ["horizon"])
        return ours - theirs

    def _averages(
        self, scores: pd.DataFrame, keys: list[str], benchmark: str | None
    ) -> pd.DataFrame:
        levels = ["model", *keys]
        if benchmark is None:
            groups = scores.groupby(levels, sort=False)[METRICS]
            return groups.mean().assign(n_origins=groups.count()["msfe"])
        choice(*self._series_of).check("relative_to", benchmark)
        ours, theirs = (
            part.groupby(levels, sort=False) for part in _paired(scores, benchmark, keys)
        )
        differences = ours["alpl"].mean() - theirs["alpl"].mean()
        return (ours.mean() / theirs.mean()).assign(
            alpl=differences, n_origins=ours.count()["msfe"]
        )


def _searchable(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with the levels of its MultiIndex in order of first appearance.

    pandas then treats the index as sorted, so look-ups work without reordering the rows.
    """
    levels = [table.index.unique(name) for name in table.index.names]
    codes = [level.get_indexer(table.index.get_level_values(level.name)) for level in levels]
    return table.set_axis(pd.MultiIndex(levels, codes, names=table.index.names))


def _paired(scores: pd.DataFrame, benchmark: str, keys: list[str]) -> tuple[pd.DataFrame, ...]:
    """Return all models' scores and the benchmark's, as two tables aligned on shared origins."""
    on = [*keys, "stop"]
    theirs = scores[scores["model"] == benchmark].set_index(on)[METRICS]
    places = theirs.index.get_indexer(pd.MultiIndex.from_frame(scores[on]))
    ours = scores[places >= 0].set_index(["model", *on])[METRICS]
    theirs = theirs.iloc[places[places >= 0]].set_axis(ours.index)
    return ours.where(theirs.notna().to_numpy()), theirs.where(ours.notna().to_numpy())


def build_evaluation(scores: dict[str, list[Scores]], study: Study) -> Evaluation:
    cells, joint = [], []
    for name, origins in scores.items():
        origins = sorted(origins, key=lambda origin: origin["stop"])
        if len({tuple(origin["series"]) for origin in origins}) > 1:
            raise ValueError(f"Model {name!r} chose other series at some origins. Fix its choice.")
        for row, horizon in enumerate(study.horizons):
            if reached := [origin for origin in origins if row < len(origin["joint"])]:
                stops, series = np.array([o["stop"] for o in reached]), reached[0]["series"]
                figures = {
                    key: np.concatenate([o[key][row] for o in reached]) for key in PER_SERIES
                }
                figures["actual"] = study.outcomes[stops + horizon - 1][:, series].ravel()
                figures.update(stop=stops.repeat(len(series)), series=np.tile(series, len(stops)))
                cells.append(pd.DataFrame({"model": name, "horizon": horizon, **figures}))
                joint += [
                    (name, horizon, int(o["stop"]), o["joint"][row], o["joint_error"][row])
                    for o in reached
                ]
    return Evaluation(
        pd.concat(cells, ignore_index=True),
        pd.DataFrame(joint, columns=[*_ORIGIN, "alpl", "alpl_error"]),
        study,
    )
