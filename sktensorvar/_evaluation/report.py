"""The results of an evaluation, as tables, tests and charts."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

from sktensorvar._data.labels import Labels
from sktensorvar._evaluation import charts
from sktensorvar._evaluation.diebold_mariano import diebold_mariano
from sktensorvar._evaluation.runs import PER_SERIES, Scores, Study
from sktensorvar._parameters import choice, integer
from sktensorvar._typing import Figure

METRICS = ["msfe", "mae", "alpl", "crps"]
_ORIGIN = ["model", "horizon", "stop"]


class Evaluation:
    """The forecasts and scores that `evaluate` returns. You receive one, and never build one.

    `msfe`, `mae` and `crps` are losses in the units of the data, and their joint values are
    averages over the series. `alpl` is the average log predictive density, so higher is better,
    and its joint value is that of all series together. A score that a model lacks is NaN.
    Missing outcomes are skipped: a joint score is of the series that have one.
    """

    def __init__(self, cells: pd.DataFrame, joint: pd.DataFrame, labels: Labels, step: int) -> None:
        # In both tables, `stop` is the row after the origin, and `series` is a column number.
        self._cells = cells
        self._joint = joint
        self._labels = labels
        self._step = step
        self._series_of = {
            name: frozenset(series) for name, series in cells.groupby("model", sort=False)["series"]
        }

    @property
    def forecasts(self) -> pd.DataFrame:
        """A tidy table, with one row for each model, horizon, origin and series.

        `origin` is the last period seen and `period` the one forecast. Beside `mean` and `actual`
        stand `log_density` with its Monte Carlo `log_density_error`, `crps`, and `pit`: the
        forecast probability of a value below the actual one.
        """
        cells = self._cells
        return cells.assign(
            origin=self._rows[cells["stop"] - 1],
            period=self._rows[cells["stop"] + cells["horizon"] - 1],
            series=self._series[cells["series"]],
        )[["model", "origin", "horizon", "period", "series", "mean", "actual", *PER_SERIES[1:]]]

    def summary(self, relative_to: str | None = None) -> pd.DataFrame:
        """Return the joint scores, indexed by model and horizon.

        Models of different series have joint scores that cannot be compared. The table then has a
        column `n_series` to show it, and `by_series` is the one to use.

        Parameters
        ----------
        relative_to : str, optional
            A model's name. Losses become ratios to its own, and `alpl` a difference. Models of
            other series than its own are left out.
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

        It has the small-sample correction of Harvey, Leybourne and Newbold.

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
                values = values.dropna()
                statistic, p_value = diebold_mariano(values.values, math.ceil(horizon / self._step))
                gain = values.mean() if metric == "alpl" else -values.mean()
                better = a if gain > 0 else b if gain < 0 else None
                rows[horizon, metric] = values.mean(), better, statistic, p_value, len(values)
        index = pd.MultiIndex.from_tuples(rows, names=["horizon", "metric"])
        columns = ["difference", "better", "statistic", "p_value", "n_origins"]
        return _searchable(pd.DataFrame(list(rows.values()), index=index, columns=columns))

    def plot(
        self,
        metric: str | None = None,
        *,
        relative_to: str | None = None,
        series: Hashable | None = None,
    ) -> "Figure":
        """Draw each model's cumulative gain over a benchmark, by horizon. Needs matplotlib.

        A line rises while its model does better. Models without the score, or of other series,
        are left out. A model that has no rival shows its own cumulative score.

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
        title += "" if series is None else f": {series}"
        return charts.draw_cumulative(gains, self._labels.rows(0, len(self._rows)), title)

    def plot_calibration(self, series: Hashable | None = None, *, bins: int = 10) -> "Figure":
        """Draw histograms of where outcomes fell in their forecasts. Needs matplotlib.

        Flat is right. A U means that intervals are too narrow, a hump too wide, and a slope bias.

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
        return f"Evaluation, with joint scores\n{self.summary()!r}"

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
        losses = self._cell_scores().groupby(_ORIGIN, sort=False)[["msfe", "mae", "crps"]].mean()
        return self._joint.join(losses, on=_ORIGIN)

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
        """Each model's scores less the benchmark's, where both have them."""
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
    """With its index's levels in order of appearance, pandas takes a table for sorted."""
    levels = [table.index.unique(name) for name in table.index.names]
    codes = [level.get_indexer(table.index.get_level_values(level.name)) for level in levels]
    return table.set_axis(pd.MultiIndex(levels, codes, names=table.index.names))


def _paired(scores: pd.DataFrame, benchmark: str, keys: list[str]) -> tuple[pd.DataFrame, ...]:
    """Every model's scores and the benchmark's, with one index, at the origins that they share."""
    on = [*keys, "stop"]
    theirs = scores[scores["model"] == benchmark].set_index(on)[METRICS]
    places = theirs.index.get_indexer(pd.MultiIndex.from_frame(scores[on]))
    ours = scores[places >= 0].set_index(["model", *on])[METRICS]
    return ours, theirs.iloc[places[places >= 0]].set_axis(ours.index)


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
                figures["actual"] = study.data.values[stops + horizon - 1][:, series].ravel()
                figures.update(stop=stops.repeat(len(series)), series=np.tile(series, len(stops)))
                cells.append(pd.DataFrame({"model": name, "horizon": horizon, **figures}))
                rows = [
                    (name, horizon, int(o["stop"]), o["joint"][row], o["joint_error"][row])
                    for o in reached
                ]
                joint += rows
    return Evaluation(
        pd.concat(cells, ignore_index=True),
        pd.DataFrame(joint, columns=[*_ORIGIN, "alpl", "alpl_error"]),
        Labels.of(study.data),
        study.step,
    )
