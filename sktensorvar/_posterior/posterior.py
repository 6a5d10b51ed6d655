"""The `Posterior` class, through which users read, plot and export a model's draws."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from importlib.metadata import version
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sktensorvar._charts import heat_maps, path_charts
from sktensorvar._charts.path_charts import Periods
from sktensorvar._lags import lag_names
from sktensorvar._parameters import choice
from sktensorvar._posterior.estimates import Estimates
from sktensorvar._posterior.matching import MARGINS, match_margins, refine_match
from sktensorvar._tables.sample import Sample
from sktensorvar._typing import Array, Arrays, Figure, TableLike

if TYPE_CHECKING:
    from xarray import DataTree

# The axes of one draw, as they are exported. Any other parameter has one value for each series.
_DIMENSIONS = {
    "coef": ("series", "regressor"),
    "memory_coef": ("series", "memory"),
    "exog_coef": ("series", "exog"),
    "degrees": ("scale",),
    "contemporaneous": ("shock", "series"),
    "response": ("series", "column"),
    "predictor": ("series", "column"),
    "temporal": ("lag", "column"),
    "own_lag": ("lag", "series"),
}


class Posterior:
    """The draws of a fitted model, with its chains one after another.

    You receive one as the model's `posterior_`, and never build one.
    """

    def __init__(self, estimates: Estimates) -> None:
        self._estimates, self._draws, self._sample = estimates, estimates.draws, estimates.sample

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters that `draws` can return for this model."""
        present = {"memory_coef": len(self._draws.decays), "exog_coef": self._sample.exog.shape[1]}
        own = (name for component in self._draws.components for name in component.public)
        return ("coef", "intercept", "contemporaneous", *filter(present.get, present), *own)

    @property
    def n_chains(self) -> int:
        """The number of chains, which all have the same number of draws."""
        return self._estimates.n_chains

    @property
    def log_variance(self) -> TableLike:
        """The posterior mean of each shock's log variance: one row per fitted period."""
        values = self._estimates.scaling.log_variance_to_user(self._estimates.log_variance)
        return self._sample.labels.wrap(values, self._sample.target_rows)

    @property
    def outlier_probability(self) -> TableLike:
        """The probability that each value is an outlier. All are zero without `outliers=True`."""
        values = self._estimates.means.get("irregular_chance", np.zeros_like(self._sample.targets))
        return self._sample.labels.wrap(values, self._sample.target_rows)

    def draws(self, name: str) -> Array:
        """Return a new array of one parameter's draws, with the draws on the first axis.

        Parameters
        ----------
        name : str
            One of this posterior's `names`. For N series, P lags, rank R, M memories of each series
            and K outside regressors, one draw has this shape:

            - "coef": (N, N·P), laid out as `coef_`. With many series this is large.
            - "intercept": (N,).
            - "memory_coef": (N, N·M), laid out as `memory_coef_`.
            - "steady_state": (N,), if any was given.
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
        return self._estimates.in_user_units(name)

    def to_datatree(self, names: Sequence[str] | None = None) -> "DataTree":
        """Return the draws and the data in the layout that ArviZ reads. Needs xarray.

        The columns of a tensor's margins are given the same order and signs in every draw, so that
        they can be compared across draws and chains.

        Parameters
        ----------
        names : list of str, optional
            The parameters to export, named as in `draws`. By default, all are exported. With many
            series, leave out "coef", which is large.
        """
        names = self.names if names is None else [names] if isinstance(names, str) else names
        matched = self
        if set(names) & set(MARGINS) & set(self.names):
            margins = refine_match(match_margins([self._draws.stored[name] for name in MARGINS]))
            stored = self._draws.stored | dict(zip(MARGINS, margins, strict=True))
            matched = Posterior(replace(self._estimates, draws=self._draws.with_stored(stored)))
        return _datatree({name: matched.draws(name) for name in names}, self.n_chains, self._sample)

    def plot_coefficients(self, lags: int | Sequence[int] = 1) -> "Figure":
        """Draw the mean coefficients as a heat map for each of `lags`. Needs matplotlib.

        They are for standardised series, so that they can be compared.
        """
        chosen = np.atleast_1d(lags).tolist()
        for lag in chosen or [lags]:
            if lag not in range(1, self._draws.n_lags + 1):
                raise ValueError(f"lags must be from 1 to {self._draws.n_lags}, not {lags!r}.")
        coef = self._estimates.standardised_coefficients()
        tables = {f"Lag {lag}": coef[:, int(lag) - 1] for lag in chosen}
        return heat_maps.draw_coefficients(tables, self._sample.labels.series)

    def plot_own_lags(self) -> "Figure":
        """Plot the posterior mean of each series' coefficients on its own lags."""
        own_lags = np.einsum("ipi->ip", self._estimates.standardised_coefficients())
        return heat_maps.draw_own_lags(own_lags, self._sample.labels.series)

    def plot_volatility(
        self, series: Hashable | Sequence[Hashable] | None = None, *, shade: Periods = ()
    ) -> "Figure":
        """Plot each shock's standard deviation over time, from its posterior mean log variance.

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
        """Plot how the tensor's rank changed in each chain's burn-in. Needs matplotlib."""
        if "rank" not in self._estimates.histories[0]:
            raise ValueError("Only a tensor model has a rank.")
        return path_charts.draw_ranks([history["rank"] for history in self._estimates.histories])

    def __repr__(self) -> str:
        return f"<Posterior: {len(self._draws)} draws of {', '.join(self.names)}>"


def _datatree(draws: Arrays, n_chains: int, sample: Sample) -> "DataTree":
    try:
        from xarray import Dataset, DataTree
    except ImportError as error:
        raise ImportError("The export needs xarray. Install it: pip install -U xarray") from error

    series, lags = list(map(str, sample.labels.series)), range(1, sample.n_lags + 1)
    posterior = Dataset(
        {
            name: (
                ("chain", "draw", *_DIMENSIONS.get(name, ["series"])),
                values.reshape(n_chains, -1, *values.shape[1:]),
            )
            for name, values in draws.items()
        },
        attrs={
            "inference_library": "sktensorvar",
            "inference_library_version": version("sktensorvar"),
        },
    )
    regressors = lag_names(series, sample.n_lags)
    labels = {"series": series, "shock": series, "lag": list(lags), "regressor": regressors}
    labels.update(exog=list(map(str, sample.layout.exog_names)), scale=[*series, "(common)"])
    posterior = posterior.assign_coords(
        {name: labels.get(str(name), range(size)) for name, size in posterior.sizes.items()}
    )
    rows = sample.target_rows.to_flat_index()
    # netCDF can store timestamps, but not periods.
    rows = rows.to_timestamp() if isinstance(rows, pd.PeriodIndex) else rows
    observed = Dataset(
        {"y": (("period", "series"), sample.targets.copy())},
        coords={"period": rows.rename("period"), "series": series},
    )
    return DataTree.from_dict({"posterior": posterior, "observed_data": observed})
