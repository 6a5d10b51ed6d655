"""What every estimator shares. A subclass adds its parameters and the blocks of its mean."""

import warnings
from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sktensorvar import _parameters as rules
from sktensorvar._data.sample import Sample, stack_lags
from sktensorvar._data.scaling import Scaling
from sktensorvar._data.table import Table, read_table
from sktensorvar._results.draws import Draws
from sktensorvar._results.forecast import Forecast
from sktensorvar._results.posterior import Posterior
from sktensorvar._results.predictive import Predictive
from sktensorvar._results.summary import Summary, summarise
from sktensorvar._sampler.block import Block, ChainState, Snapshot
from sktensorvar._sampler.chain import Chain, Plan, run_chains
from sktensorvar._sampler.covariance import CholeskyCovariance, OrderInvariantCovariance
from sktensorvar._sampler.mean import Intercept
from sktensorvar._sampler.volatility import ConstantVolatility, StochasticVolatility
from sktensorvar._typing import Array, RandomState, TableLike

_COVARIANCE_BLOCKS: dict[str, Callable[[ChainState], Block]] = {
    "cholesky": CholeskyCovariance,
    "order_invariant": OrderInvariantCovariance,
}
_VOLATILITY_BLOCKS: dict[str, Callable[[ChainState], Block]] = {
    "stochastic": StochasticVolatility,
    "constant": ConstantVolatility,
}
# As a share of the series' variance. Even a smooth series in levels has shocks far above this.
_COLLAPSED_VARIANCE = 1e-8


@dataclass(frozen=True)
class _Fit:
    """What `predict`, `forecast` and a warm start need, safe from a later `set_params`."""

    sample: Sample
    scaling: Scaling
    draws: Draws
    snapshots: list[Snapshot]
    structure: dict[str, Any]
    feature_columns: pd.Index | None
    vector_target: bool
    description: str

    @property
    def forecast_seed(self) -> int:
        # Where the first chain's generator ended is as good a seed as any, and new for each fit.
        return self.snapshots[0].generator["state"]["state"]


class BaseVAR(RegressorMixin, BaseEstimator, metaclass=ABCMeta):
    """A Bayesian VAR, sampled by a list of blocks."""

    lags: int | None
    n_draws: int
    n_burn: int
    thin: int
    n_chains: int
    n_jobs: int | None
    volatility: str
    covariance: str
    fit_intercept: bool
    standardize: bool
    warm_start: bool
    random_state: RandomState
    verbose: bool | str

    _fit: _Fit
    coef_: Array
    intercept_: Array
    posterior_: Posterior
    n_features_in_: int

    _rules: ClassVar[dict[str, rules.Rule]] = {
        "lags": rules.NONE | rules.integer(1),
        "n_draws": rules.integer(1),
        "n_burn": rules.integer(0),
        "thin": rules.integer(1),
        "n_chains": rules.integer(1),
        "n_jobs": rules.N_JOBS,
        "volatility": rules.choice(*_VOLATILITY_BLOCKS),
        "covariance": rules.choice(*_COVARIANCE_BLOCKS),
        "fit_intercept": rules.BOOLEAN,
        "standardize": rules.BOOLEAN,
        "warm_start": rules.BOOLEAN,
        "random_state": rules.RANDOM_STATE,
        "verbose": rules.VERBOSE,
    }
    # The parameters that shape a chain's state, so that a warm start cannot change them.
    _structural: ClassVar[tuple[str, ...]] = (
        "n_chains",
        "volatility",
        "covariance",
        "fit_intercept",
        "standardize",
    )

    def fit(self, X: TableLike, y: TableLike = None) -> Self:
        """Sample the posterior. If this fails or is interrupted, an earlier fit stays as it was.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, N), or (n_rows, N·P) with `y`
            Alone, the series: one row per period, oldest first. With `y`, their lag matrix, as
            `sktensorvar.preprocessing.make_lags` returns it.
        y : DataFrame or array of shape (n_rows, N), optional
            The rows that a lag matrix explains.

        Returns
        -------
        self
        """
        self._check_parameters()
        features = read_table(X, "X", allow_vector=y is None)
        if y is None:
            sample = Sample.from_series(features, self.lags)
        else:
            targets = read_table(y, "y", allow_vector=True)
            sample = Sample.from_lag_matrix(features, targets, self.lags)
        self._check_sample(sample)
        # Without an intercept, centring would bring one in by the back door.
        scaling = Scaling.of(sample.targets, centre=self.fit_intercept, scale=self.standardize)
        structure = {name: getattr(self, name) for name in self._structural}
        structure["lags"] = sample.n_lags

        chains = self._run_chains(sample, scaling, structure)
        fit = _Fit(
            sample,
            scaling,
            Draws.pool([chain.draws for chain in chains], sample.labels.n_series, sample.n_lags),
            [chain.snapshot for chain in chains],
            structure,
            features.columns,
            vector_target=y is not None and np.asarray(y).ndim == 1,
            description=self._description(),
        )
        attributes = self._fitted_attributes(fit, chains)
        _warn_of_collapse(chains, sample)
        # One assignment, so that Ctrl-C cannot leave half of one fit and half of another.
        self.__dict__ = {
            **{name: value for name, value in vars(self).items() if name != "feature_names_in_"},
            **attributes,
        }
        return self

    def predict(self, X: TableLike) -> TableLike:
        """Return the posterior mean of each row, given the rows before it.

        Parameters
        ----------
        X : DataFrame or array
            After `fit(X, y)`, a lag matrix. After `fit(X)`, rows of the series. Dates say where
            these stand, and may not leave a gap after the fitted data. Rows without dates follow
            the fitted data, unless they are that data.

        Returns
        -------
        DataFrame or array of shape (n_rows, N)
            NaN for the first P rows of the series, which have too few rows before them.
        """
        table, means = self._one_step_means(X)
        if table.index is None:
            return means[:, 0] if self._fit.vector_target else means
        frame = pd.DataFrame(means, index=table.index, columns=self._fit.sample.labels.columns)
        return frame.iloc[:, 0] if self._fit.vector_target else frame

    def score(self, X: TableLike, y: TableLike = None, sample_weight: TableLike = None) -> float:
        """Return the R² of `predict`, averaged over the series.

        Parameters
        ----------
        X : DataFrame or array
            As for `predict`. Rows that have no prediction are left out.
        y : DataFrame or array, optional
            The outcomes. After `fit(X)` the default is `X` itself.
        sample_weight : array of shape (n_rows,), optional
        """
        outcomes, means = self._one_step_means(X)
        if y is not None:
            outcomes = read_table(y, "y", allow_vector=True)
            self._fit.sample.labels.require_series(outcomes, type(self).__name__)
        elif not self._fit.sample.holds_presample:
            raise ValueError("This model was fitted on a lag matrix, so call score(X, y).")
        if len(outcomes) != len(means):
            raise ValueError(f"X has {len(means)} rows and y has {len(outcomes)}. Pass as many.")
        known = ~np.isnan(means[:, 0])
        if not known.any():
            raise ValueError("No row of X has enough rows before it to be predicted. Pass more.")
        weights = None if sample_weight is None else np.asarray(sample_weight)[known]
        return float(r2_score(outcomes.values[known], means[known], sample_weight=weights))

    def forecast(self, steps: int, *, history: TableLike = None) -> Forecast:
        """Return the distribution of the next periods. One fit always gives the same forecast.

        Parameters
        ----------
        steps : int
            How many periods to forecast.
        history : DataFrame or array of shape (n_rows, N), optional
            Rows observed since the fit. The forecast starts after them, and the volatilities are
            carried through them. The other parameters learn nothing from them.

        Returns
        -------
        Forecast
        """
        check_is_fitted(self)
        rules.integer(1).check("steps", steps)
        fit = self._fit
        new_rows = self._read_history(history)
        recent = fit.scaling.to_working(np.vstack([fit.sample.last_rows(), new_rows]))
        predictive = Predictive(fit.draws, recent, int(steps), fit.forecast_seed)
        observed = np.vstack([fit.sample.series, new_rows])
        return Forecast(predictive, observed, fit.sample.labels, fit.scaling)

    def summary(self) -> Summary:
        """Return a readable report of the fit: its convergence, any warnings, and what to try."""
        check_is_fitted(self)
        return summarise(self._fit.description, self.posterior_, getattr(self, "_ranks", None))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.target_tags.multi_output = True
        return tags

    @abstractmethod
    def _lag_blocks(self, state: ChainState, warm: bool) -> list[Block]:
        """The blocks that give the lag coefficients, in the order of a sweep."""

    def _blocks(self, state: ChainState, warm: bool) -> list[Block]:
        blocks = self._lag_blocks(state, warm)
        if self.fit_intercept:
            blocks.append(Intercept(state))
        blocks.append(_COVARIANCE_BLOCKS[self.covariance](state))
        blocks.append(_VOLATILITY_BLOCKS[self.volatility](state))
        return blocks

    def _description(self) -> str:
        return (
            f"{type(self).__name__} with {self.volatility} volatility and {self.covariance} "
            f"covariance, after a burn-in of {self.n_burn}"
        )

    def _check_parameters(self) -> None:
        for name, rule in self._rules.items():
            rule.check(name, getattr(self, name))

    def _check_sample(self, sample: Sample) -> None:
        """Raise ValueError if this model needs more of a sample than others do."""

    def _run_chains(
        self, sample: Sample, scaling: Scaling, structure: dict[str, Any]
    ) -> list[Chain]:
        warm = self.warm_start and hasattr(self, "_fit")
        if warm:
            self._require_continuation(sample, structure)
        # An unfitted twin, so that workers in other processes are not sent the earlier draws.
        twin = type(self)(**self.get_params())
        plan = Plan(
            partial(twin._blocks, warm=warm),
            scaling.to_working(sample.lag_matrix),
            scaling.to_working(sample.targets),
            self.n_burn,
            self.n_draws,
            self.thin,
        )
        starts: list[Snapshot] | list[np.random.SeedSequence] = (
            self._fit.snapshots
            if warm
            else rules.seed_sequence(self.random_state).spawn(self.n_chains)
        )
        return run_chains(plan, starts, self.n_jobs, self.verbose)

    def _require_continuation(self, sample: Sample, structure: dict[str, Any]) -> None:
        before = self._fit.sample
        then = {**self._fit.structure, "columns": before.labels.series.tolist()}
        now = {**structure, "columns": sample.labels.series.tolist()}
        faults = [
            f"{name} changed from {then[name]!r} to {value!r}"
            for name, value in now.items()
            if value != then[name]
        ]
        if len(sample.targets) < len(before.targets):
            faults.append("the sample is shorter than before")
        if faults:
            raise ValueError(
                f"warm_start=True cannot continue the last fit, because {' and '.join(faults)}. "
                "Set warm_start=False to start afresh."
            )

    def _fitted_attributes(self, fit: _Fit, chains: list[Chain]) -> dict[str, Any]:
        log_variance = np.mean([chain.means["log_variance"] for chain in chains], axis=0)
        histories = [chain.history for chain in chains]
        posterior = Posterior(fit.draws, log_variance, histories, fit.sample, fit.scaling)
        coef, intercept = posterior._mean_coefficients()
        features = fit.sample.series if fit.sample.holds_presample else fit.sample.lag_matrix
        attributes = {
            "_fit": fit,
            "posterior_": posterior,
            "coef_": coef,
            "intercept_": intercept,
            "n_features_in_": features.shape[1],
        }
        names = fit.feature_columns
        if names is not None and all(isinstance(name, str) for name in names):
            attributes["feature_names_in_"] = np.asarray(names, dtype=object)
        return attributes

    def _one_step_means(self, X: TableLike) -> tuple[Table, Array]:
        check_is_fitted(self)
        sample = self._fit.sample
        table = read_table(X, "X", allow_vector=sample.holds_presample and self.n_features_in_ == 1)
        table.require_columns(self._fit.feature_columns, self.n_features_in_, type(self).__name__)
        lag_matrix = self._lags_of(table) if sample.holds_presample else table.values
        return table, lag_matrix @ self.coef_.T + self.intercept_

    def _lags_of(self, table: Table) -> Array:
        """The lag matrix of rows of the series, with NaN for rows from before the fitted data."""
        sample = self._fit.sample
        start = sample.labels.first_position(table)
        if start is None:
            start = 0 if np.array_equal(table.values, sample.series) else len(sample.series)
        if start > len(sample.series):
            raise sample.labels.misplaced(table, len(sample.series))
        unknown = np.full((sample.n_lags, table.width), np.nan)
        before = np.vstack([unknown, sample.series[: max(start, 0)]])[-sample.n_lags :]
        return stack_lags(np.vstack([before, table.values]), sample.n_lags)[:-1]

    def _read_history(self, history: TableLike) -> Array:
        sample = self._fit.sample
        if history is None or np.shape(history)[:1] == (0,):
            return sample.series[:0]
        table = read_table(history, "history", allow_vector=sample.labels.n_series == 1)
        sample.labels.require_series(table)
        if sample.labels.first_position(table) not in (None, len(sample.series)):
            raise sample.labels.misplaced(table, len(sample.series))
        return table.values


def _warn_of_collapse(chains: list[Chain], sample: Sample) -> None:
    """Shocks of exactly zero have unbounded likelihood, and their variance sinks to its floor."""
    lowest = np.min([chain.means["log_variance"] for chain in chains], axis=(0, 1))
    floor = np.log(_COLLAPSED_VARIANCE * chains[0].shock_variance)
    collapsed = sample.labels.series[lowest < floor].tolist()
    if collapsed:
        warnings.warn(
            f"The shocks to {collapsed} have almost no variance in some periods, so intervals and "
            "densities are unreliable. If such a series repeats one value, use "
            "volatility='constant'. If it is a trend, or a combination of other series or their "
            "lags, drop it.",
            stacklevel=3,
        )
