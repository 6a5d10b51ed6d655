"""A Tensor VAR read as a factor model: its loadings, and the paths of its factors."""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from sktensorvar._charts import heat_maps, path_charts
from sktensorvar._charts.path_charts import Periods
from sktensorvar._parameters import choice, interval_tails
from sktensorvar._posterior.draws import Draws
from sktensorvar._posterior.matching import MARGINS, match_margins, refine_match
from sktensorvar._tables.sample import Sample
from sktensorvar._tables.scaling import Scaling
from sktensorvar._typing import Array, Figure, TableLike


class FactorModel:
    """A Tensor VAR read as a factor model, with one factor for each rank-one term of its tensor.

    The factors get the same order, scale and sign in every draw, and the `count` most important are
    kept. The loadings are for standardised series.
    """

    def __init__(
        self, draws: Draws, sample: Sample, scaling: Scaling, count: int, pivot: str, refine: bool
    ) -> None:
        self.sample = sample
        self.names = pd.Index([f"factor {r + 1}" for r in range(count)], name="factor")
        standard = Scaling.of(sample.targets, centre=True, scale=True)
        self.sd = standard.scale
        self._lags = standard.to_working(sample.lag_matrix)
        self._lags -= self._lags.mean(axis=0)

        margins = match_margins(_of_commonest_rank(draws), pivot)
        response, predictor, temporal = refine_match(margins) if refine else margins
        units = (scaling.scale / self.sd)[:, None]
        self.margins = [response * units, predictor / units, temporal]
        self._normalise()
        # The median, because columns that cancel each other can be briefly huge.
        importance = np.median((self.margins[0] ** 2).mean(axis=1), axis=0)
        kept = np.argsort(-importance)[:count]
        self.importance = importance[kept]
        self.margins = [margin[:, :, kept] for margin in self.margins]
        self._choose_signs(standard.to_working(sample.targets))

    def paths(self, column: int) -> Array:
        """Return the draws (D, T) of one factor's value in each period. `column` is its index."""
        _, predictor, temporal = (margin[:, :, column] for margin in self.margins)
        weights = temporal[:, :, None] * predictor[:, None]
        return weights.reshape(len(weights), -1) @ self._lags.T

    def table(self, values: Array, rows: pd.Index) -> TableLike:
        if self.sample.labels.columns is None:
            return values.copy()
        return pd.DataFrame(values, index=rows, columns=self.names, copy=True)

    def _normalise(self) -> None:
        """Rescale each draw so that lag weights have length one and factors have variance one."""
        response, predictor, temporal = self.margins
        lengths = np.linalg.norm(temporal, axis=1, keepdims=True)
        spreads = np.transpose([self.paths(r).std(axis=1) for r in range(temporal.shape[2])])
        spreads = spreads[:, None]
        self.margins = [response * spreads, predictor * lengths / spreads, temporal / lengths]

    def _choose_signs(self, targets: Array) -> None:
        """Choose the signs of each column's margins, which the data leave open.

        One flip makes the factor's largest lag weight positive. Another makes the factor move with
        the series in `targets` that it is most strongly correlated with.
        """
        means = np.transpose([self.paths(r).mean(axis=0) for r in range(len(self.names))])
        correlations = targets.T @ (means / means.std(axis=0)) / len(targets)
        factor, lag = _sign_of_largest(correlations), _sign_of_largest(self.margins[2].mean(axis=0))
        self.mean_paths, self.correlations = means * factor, correlations * factor
        for margin, signs in zip(self.margins, [factor, factor * lag, lag], strict=True):
            margin *= signs


def _of_commonest_rank(draws: Draws) -> list[Array]:
    ranks = draws.stored["response"].any(axis=1).sum(axis=1)
    rank = np.bincount(ranks).argmax()
    return [draws.stored[name][ranks == rank, :, :rank] for name in MARGINS]


def _sign_of_largest(table: Array) -> Array:
    return np.where(table.max(axis=0) >= -table.min(axis=0), 1.0, -1.0)


class Loadings:
    """What each factor is made of and what it moves, as a tensor model's `loadings` returns it.

    Factor r is Σ_j,p predictor[j,r] · temporal[p,r] · y[t − p, j], less its mean, and adds
    response[i,r] times itself to series i. It has variance one, and its lag weights length one.
    Tables are posterior means in the units of the data, with one column for each factor.
    You receive one, and never build one.
    """

    def __init__(self, model: FactorModel) -> None:
        self._model = model

    @property
    def response(self) -> TableLike:
        """How far each series moves per standard deviation of each factor: a table (N, factors)."""
        return self._table("response", self.draws("response").mean(axis=0))

    @property
    def predictor(self) -> TableLike:
        """The weight of each series in each factor, as a table (N, factors)."""
        return self._table("predictor", self.draws("predictor").mean(axis=0))

    @property
    def temporal(self) -> TableLike:
        """The weight of each lag in each factor, as a table (P, factors)."""
        return self._table("temporal", self.draws("temporal").mean(axis=0))

    @property
    def importance(self) -> TableLike:
        """For each factor, the share of a series' variance that it explains, averaged over series.

        Factors are correlated, so the shares do not add up to what they explain together.
        """
        table = self._model.table(self._model.importance[None], pd.Index(["importance"]))
        return table.iloc[0] if isinstance(table, pd.DataFrame) else table[0]

    def draws(self, name: str) -> Array:
        """Return the draws of the loadings `name`: "response", "predictor" or "temporal".

        The shape is (D, N or P, factors), and the factors have the same order in every draw.
        """
        choice(*MARGINS).check("name", name)
        index, sd = MARGINS.index(name), self._model.sd[:, None]
        return self._model.margins[index] * (sd, 1 / sd, 1)[index]

    def interval(self, level: float = 0.9) -> tuple[Bunch, Bunch]:
        """Return (lower, upper), the loadings' credible intervals of probability `level`.

        Both `lower` and `upper` have the tables `response`, `predictor` and `temporal`.
        """
        lower, upper = Bunch(), Bunch()
        for name in MARGINS:
            limits = np.quantile(self.draws(name), interval_tails(level), axis=0)
            lower[name], upper[name] = (self._table(name, limit) for limit in limits)
        return lower, upper

    def plot(self, level: float = 0.9) -> "Figure":
        """Draw the loadings of standardised series as heat maps. Needs matplotlib.

        A dot marks each loading whose interval of probability `level` leaves out zero.
        """
        margins = self._model.margins
        limits = [np.quantile(margin, interval_tails(level), axis=0) for margin in margins]
        return heat_maps.draw_loadings(
            [margin.mean(axis=0) for margin in margins],
            [lower * upper > 0 for lower, upper in limits],
            self._model.sample.labels.series,
            level,
        )

    def __repr__(self) -> str:
        return f"Loadings, with responses\n{self.response!r}"

    def _table(self, name: str, values: Array) -> TableLike:
        lags = pd.RangeIndex(1, len(values) + 1, name="lag")
        series = self._model.sample.labels.series
        return self._model.table(values, lags if name == "temporal" else series)


class Factors:
    """The paths of the factors, as a tensor model's `factors` returns them.

    A factor's value in a period is built from the periods before it. Each draw of a path has mean
    zero and variance one. Tables have one column for each factor, the most important first.
    You receive one, and never build one.
    """

    def __init__(self, model: FactorModel) -> None:
        self._model = model
        self._rows = model.sample.target_rows

    @property
    def mean(self) -> TableLike:
        """The posterior mean of each factor in each period, as a table (T, factors)."""
        return self._model.table(self._model.mean_paths, self._rows)

    @property
    def correlations(self) -> TableLike:
        """The correlation of each series with each factor's mean path, as a table (N, factors).

        Each factor's sign is chosen so that its strongest correlation is positive.
        """
        return self._model.table(self._model.correlations, self._model.sample.labels.series)

    def interval(self, level: float = 0.9) -> tuple[TableLike, TableLike]:
        """Return (lower, upper), the credible band that has probability `level` in each period."""
        tails, model = interval_tails(level), self._model
        limits = [np.quantile(model.paths(r), tails, axis=0) for r in range(len(model.names))]
        lower, upper = np.transpose(limits, (1, 2, 0))
        return model.table(lower, self._rows), model.table(upper, self._rows)

    def plot(self, level: float = 0.9, *, shade: Periods = ()) -> "Figure":
        """Plot each factor over time, with its credible band. Needs matplotlib.

        Each panel's title names the series that are most correlated with the factor.

        Parameters
        ----------
        level : float, default=0.9
        shade : list of (first, last) periods, optional
            Spans to mark, such as recessions: [("2008Q1", "2009Q2")].
        """
        model, (lower, upper) = self._model, map(np.asarray, self.interval(level))
        series, paths = model.sample.labels.series, []
        for r, correlations in enumerate(model.correlations.T):
            strongest = np.argsort(-np.abs(correlations))[:3]
            title = f"Factor {r + 1}: " + ", ".join(
                f"{series[k]} {correlations[k]:+.2f}" for k in strongest
            )
            paths.append(path_charts.Path(title, model.mean_paths[:, r], lower[:, r], upper[:, r]))
        title = f"Factors, with {100 * level:g}% bands and their strongest correlations"
        return path_charts.draw_paths(paths, self._rows, shade, title)

    def __repr__(self) -> str:
        return f"Factors, with correlations\n{self.correlations!r}"
