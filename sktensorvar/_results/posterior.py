"""A fitted model's draws, in the user's units."""

from collections.abc import Callable, Hashable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from sktensorvar._data.sample import Sample
from sktensorvar._data.scaling import Scaling
from sktensorvar._parameters import choice
from sktensorvar._results import heat_maps, path_charts
from sktensorvar._results.draws import Draws
from sktensorvar._results.export import build_datatree
from sktensorvar._results.matching import MARGINS, match_margins, refine_match
from sktensorvar._results.path_charts import Periods
from sktensorvar._threads import single_threaded_blas
from sktensorvar._typing import Array, Arrays, TableLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import DataTree

_IF_STORED: dict[str, Callable[[Array, Scaling], Array]] = {
    "response": lambda values, scaling: values * scaling.scale[:, None],
    "predictor": lambda values, scaling: values / scaling.scale[:, None],
    "temporal": lambda values, _: values,
    "own_lag": lambda values, _: values,
    "sv_mu": lambda values, scaling: scaling.log_variance_to_user(values),
    "sv_phi": lambda values, _: values,
    "sv_sigma": lambda values, _: values,
    "last_log_variance": lambda values, scaling: scaling.log_variance_to_user(values),
    "degrees": lambda values, _: values,
}


class Posterior:
    """The draws of a fitted model, with its chains one after another. See `posterior_`."""

    def __init__(
        self,
        draws: Draws,
        means: Arrays,
        histories: list[Arrays],
        sample: Sample,
        scaling: Scaling,
        exog_scaling: Scaling,
    ) -> None:
        self._histories = histories
        self._draws = draws
        self._means, self._log_variance = means, means["log_variance"]
        self._sample = sample
        self._scaling = scaling
        self._exog_scaling = exog_scaling

    @property
    def names(self) -> tuple[str, ...]:
        """What `draws` can return for this model."""
        optional = (name for name in ("exog_coef", *_IF_STORED) if name in self._draws.stored)
        return ("coef", "intercept", "contemporaneous", *optional)

    @property
    def n_chains(self) -> int:
        """How many chains of equal length the draws hold."""
        return len(self._histories)

    @property
    def log_variance(self) -> TableLike:
        """The posterior mean of each shock's log variance: one row per fitted period."""
        values = self._scaling.log_variance_to_user(self._log_variance)
        return self._sample.labels.wrap(values, self._sample.target_rows)

    @property
    def outlier_probability(self) -> TableLike:
        """How likely each value is to be an outlier. All are zero without `outliers=True`."""
        values = self._means.get("outlier_chance", np.zeros_like(self._log_variance))
        return self._sample.labels.wrap(values, self._sample.target_rows)

    def draws(self, name: str) -> Array:
        """Return a new array of one parameter's draws, with the draws on the first axis.

        Parameters
        ----------
        name : str
            One of `names`. For N series, P lags and rank R, one draw has this shape:

            - "coef": (N, N·P), laid out as `coef_`. With many series this is large.
            - "intercept": (N,).
            - "exog_coef": (N, K).
            - "contemporaneous": (N, N), the matrix H that makes residuals independent.
            - "response", "predictor": (N, R), and "temporal": (P, R). Only the sum of their
              products is identified, not the order, sign or size of a column.
            - "own_lag": (P, N).
            - "sv_mu", "sv_phi", "sv_sigma": (N,), the AR(1) of each log variance.
            - "last_log_variance": (N,), in the last fitted period.
            - "degrees": (N + 1,), the degrees of freedom of each Student-t shock, and then of the
              scale that they share.
        """
        choice(*self.names).check("name", name)
        out = np.empty((len(self._draws), *self._convert(name, self._first_batch()).shape[1:]))
        with single_threaded_blas():
            for part, batch in self._draws.batches():
                out[part] = self._convert(name, batch)
        return out

    def to_datatree(self, names: Sequence[str] | None = None) -> "DataTree":
        """Return the draws and the data in the layout that ArviZ reads. Needs xarray.

        The columns of the margins are matched across draws and chains.

        Parameters
        ----------
        names : list of str, optional
            The default is all of `names`. With many series, leave out "coef".
        """
        names = self.names if names is None else [names] if isinstance(names, str) else names
        draws = self
        if set(names) & set(MARGINS) & set(self.names):
            margins = refine_match(match_margins([self._draws.stored[name] for name in MARGINS]))
            stored = {**self._draws.stored, **dict(zip(MARGINS, margins, strict=True))}
            draws = copy(self)
            draws._draws = replace(self._draws, stored=stored)
        return build_datatree(
            {name: draws.draws(name) for name in names}, self.n_chains, self._sample
        )

    def plot_coefficients(self, lags: int | Sequence[int] = 1) -> "Figure":
        """Draw the mean coefficients as a heat map for each of `lags`. Needs matplotlib.

        They are for standardised series, so that they can be compared.
        """
        chosen = np.atleast_1d(lags).tolist()
        for lag in chosen or [lags]:
            if lag not in range(1, self._draws.n_lags + 1):
                raise ValueError(f"lags must be from 1 to {self._draws.n_lags}, not {lags!r}.")
        coef = self._standardised_coefficients()
        tables = {f"Lag {lag}": coef[:, int(lag) - 1] for lag in chosen}
        return heat_maps.draw_coefficients(tables, self._sample.labels.series)

    def plot_own_lags(self) -> "Figure":
        """Draw each series' mean coefficients on its own lags, whatever their source."""
        own = np.einsum("ipi->ip", self._standardised_coefficients())
        return heat_maps.draw_own_lags(own, self._sample.labels.series)

    def plot_volatility(
        self, series: Hashable | Sequence[Hashable] | None = None, *, shade: Periods = ()
    ) -> "Figure":
        """Draw the standard deviation of each shock over time, at its mean log variance.

        Parameters
        ----------
        series : name or list of names, optional
        shade : list of (first, last) periods, optional
            Spans to mark, such as recessions.
        """
        labels, sd = self._sample.labels, np.exp(np.asarray(self.log_variance) / 2)
        paths = [
            path_charts.Path(str(labels.series[k]), sd[:, k]) for k in labels.positions_of(series)
        ]
        title = "Standard deviation of each shock"
        return path_charts.draw_paths(paths, self._sample.target_rows, shade, title, from_zero=True)

    def plot_rank(self) -> "Figure":
        """Draw each chain's number of columns during the burn-in. Needs matplotlib."""
        if "rank" not in self._histories[0]:
            raise ValueError("Only a tensor model has a rank.")
        return path_charts.draw_ranks([history["rank"] for history in self._histories])

    def _standardised_coefficients(self) -> Array:
        """(N, P, N)"""
        sd = Scaling.of(self._sample.targets, centre=False, scale=True).scale
        coef = self._mean_coefficients[0].reshape(len(sd), -1, len(sd))
        return coef * sd / sd[:, None, None]

    @cached_property
    def _mean_coefficients(self) -> list[Array]:
        """The posterior means of the lag coefficients, the intercepts and those of regressors."""
        means: dict[str, Any] = dict.fromkeys(["coef", "intercept", "exog_coef"], 0)
        with single_threaded_blas():
            for _, batch in self._draws.batches():
                average, share = batch.average(), len(batch) / len(self._draws)
                for name in means:
                    means[name] += share * self._convert(name, average)[0]
        return list(means.values())

    @cached_property
    def _mean_whitening(self) -> Array:
        """Turns working residuals into shocks of variance one, at the mean parameters."""
        total = sum(batch.contemporaneous().sum(axis=0) for _, batch in self._draws.batches())
        return np.exp(-self._log_variance[-1, :, None] / 2) * total / len(self._draws)

    @cached_property
    def _completed(self) -> Sample:
        return self._sample.filled(self._missing_values().mean(axis=0))

    @cached_property
    def _outliers(self) -> Array:
        """Their means, for each cell of the sample's table."""
        values = self._means.get("outliers", np.zeros_like(self._log_variance))
        return np.pad(values * self._scaling.scale, [(self._draws.n_lags, 0), (0, 0)])

    @cached_property
    def _cleaned(self) -> Sample:
        """Completed, and without its outliers: what serves as lags."""
        sample = self._completed
        return sample.with_table(sample.table - self._outliers) if self._outliers.any() else sample

    def _missing_values(self) -> Array:
        series = np.nonzero(self._sample.missing)[1].tolist()
        return self._scaling.part(series).to_user(self._draws.missing())

    def _first_batch(self) -> Draws:
        return next(self._draws.batches())[1]

    def _convert(self, name: str, draws: Draws) -> Array:
        scaling, exog = self._scaling, self._exog_scaling
        if name == "intercept":
            centre = np.tile(scaling.centre / scaling.scale, draws.n_lags)
            at_zero = draws.inputs(-exog.centre[None] / exog.scale)[:, 0]
            return scaling.to_user(at_zero - draws.coef() @ centre)
        if name == "exog_coef":
            return draws.exog_coef() * scaling.scale[:, None] / exog.scale
        if name in ("coef", "contemporaneous"):
            return scaling.matrix_to_user(getattr(draws, name)())
        return _IF_STORED[name](draws.stored[name], scaling)

    def __repr__(self) -> str:
        return f"<Posterior: {len(self._draws)} draws of {', '.join(self.names)}>"
