"""The base class of the six VARs. It turns their parameters into components, and fits those."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sktensorvar import _parameters as rules
from sktensorvar._components.covariance import OrderInvariantCovariance, TriangularCovariance
from sktensorvar._components.error_correction import ErrorCorrection
from sktensorvar._components.free_lags.lag_priors import Flat
from sktensorvar._components.intercept import Intercept
from sktensorvar._components.isolated_series import ExogenousBlock
from sktensorvar._components.jumps import Jumps
from sktensorvar._components.jumps.jump_prior import OUTLIERS
from sktensorvar._components.memories import Memories
from sktensorvar._components.missing_values import MissingValues
from sktensorvar._components.regressors import OutsideRegressors
from sktensorvar._components.satellites import Satellites, satellite_names
from sktensorvar._components.satellites.choice import choose_satellites
from sktensorvar._components.satellites.near_identities import MOST_TERMS
from sktensorvar._components.steady_states import SteadyStates
from sktensorvar._components.tails import StudentTails
from sktensorvar._components.volatility import ConstantVolatility, StochasticVolatility
from sktensorvar._estimators.cautions import (
    require_independent,
    require_series_for,
    warn_of_collapse,
    warn_of_nonstationary,
    warn_of_slow_series,
)
from sktensorvar._estimators.forecaster import Forecaster, adopt
from sktensorvar._estimators.long_run_parameters import (
    MEMORY,
    STEADY_STATE,
    read_exogenous,
    read_half_lives,
    read_steady_states,
)
from sktensorvar._interfaces.component import Component, Components
from sktensorvar._interfaces.roles import Covariance
from sktensorvar._model.fitted import FittedVAR
from sktensorvar._posterior.draws import Draws
from sktensorvar._posterior.posterior import Posterior
from sktensorvar._posterior.stability import is_stable
from sktensorvar._posterior.summary import Summary, summarise
from sktensorvar._sampler.chain import Chain, Plan, run_chains
from sktensorvar._sampler.chain_state import Snapshot
from sktensorvar._sampler.priors import NormalGamma
from sktensorvar._sampler.starts import late_starts
from sktensorvar._tables.aggregates import AGGREGATES
from sktensorvar._tables.sample import Sample
from sktensorvar._tables.scaling import Scaling
from sktensorvar._tables.table import read_table
from sktensorvar._typing import Array, RandomState, TableLike

_COVARIANCES: dict[str, Covariance] = {
    "cholesky": TriangularCovariance(),
    "order_invariant": OrderInvariantCovariance(),
}
_VOLATILITIES = {"stochastic": StochasticVolatility, "constant": ConstantVolatility}
_TAILS: dict[str, list[Component]] = {"normal": [], "student_t": [StudentTails()]}
_COMPONENTS = rules.Rule(
    "a list of components",
    lambda value: (
        isinstance(value, list | tuple) and all(isinstance(each, Component) for each in value)
    ),
)
# The least own_lag_mean that counts as a prior for series in levels.
_NEAR_A_WALK = 0.8


@dataclass(eq=False, repr=False, kw_only=True)
class BaseVAR(Forecaster[FittedVAR]):
    """A Bayesian VAR made of components. The dataclass's fields are its parameters."""

    lags: int | None = field(default=None, kw_only=False)
    volatility: str = "stochastic"
    volatility_floor: float | None = 0.01
    covariance: str = "cholesky"
    errors: str = "normal"
    outliers: bool = False
    memory: Any = None
    steady_state: Any = None
    block_exogenous: Any = None
    satellites: Any = "auto"
    stable: bool = False
    exog: Any = None
    aggregates: Any = None
    components: Sequence[Component] = ()
    fit_intercept: bool = True
    standardize: bool = True
    n_draws: int = 2000
    n_burn: int = 2000
    thin: int = 1
    n_chains: int = 1
    n_jobs: int | None = None
    warm_start: bool = False
    random_state: RandomState = None
    verbose: bool | str = "auto"

    coef_: Array = field(init=False)
    intercept_: Array = field(init=False)
    memory_coef_: Array = field(init=False)
    exog_coef_: Array = field(init=False)
    satellites_: list[Any] = field(init=False)
    posterior_: Posterior = field(init=False)

    _rules: ClassVar[dict[str, rules.Rule]] = {
        "lags": rules.NONE | rules.integer(1),
        "n_draws": rules.integer(1),
        "n_burn": rules.integer(0),
        "thin": rules.integer(1),
        "n_chains": rules.integer(1),
        "n_jobs": rules.N_JOBS,
        "volatility": rules.choice(*_VOLATILITIES),
        "volatility_floor": rules.NONE
        | rules.number("a number from 0 to 1", lambda value: 0 <= value <= 1),
        "covariance": rules.choice(*_COVARIANCES),
        "errors": rules.choice(*_TAILS),
        "outliers": rules.BOOLEAN,
        "memory": MEMORY,
        "steady_state": STEADY_STATE,
        "block_exogenous": rules.COLUMNS,
        "satellites": rules.COLUMNS,
        "stable": rules.BOOLEAN,
        "exog": rules.COLUMNS,
        "aggregates": AGGREGATES,
        "components": _COMPONENTS,
        "fit_intercept": rules.BOOLEAN,
        "standardize": rules.BOOLEAN,
        "warm_start": rules.BOOLEAN,
        "random_state": rules.RANDOM_STATE,
        "verbose": rules.VERBOSE,
    }
    # The rank of the memories' effects across series, or 0 if they are free.
    _memory_rank: ClassVar[int] = 0
    # The prior of a satellite's equation, and its greatest number of terms, or None for all.
    _satellite_prior: ClassVar[NormalGamma | Flat] = NormalGamma()
    _most_terms: ClassVar[int | None] = MOST_TERMS
    # The parameters that shape a chain's state, so that a warm start cannot change them.
    _structural: ClassVar[tuple[str, ...]] = (
        "n_chains",
        "volatility",
        "covariance",
        "errors",
        "outliers",
        "fit_intercept",
        "standardize",
    )

    def fit(self, X: TableLike, y: TableLike = None) -> Self:
        """Sample the posterior. If this fails or is interrupted, an earlier fit stays as it was.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, N + K), or (n_rows, N·P + K) with `y`
            Without `y`, the series, with the oldest row first. With `y`, their lag matrix from
            `sktensorvar.preprocessing.make_lags`. K is the number of outside regressors in `exog`.
            NaN marks a missing value of a series, which is then drawn with the parameters.
            If `X` does not hold the lags of `y`, its rows with gaps are left out.
        y : DataFrame or array of shape (n_rows, N), optional
            The rows that a lag matrix explains.

        Returns
        -------
        self
        """
        return self._fit_data(X, y, warns=True)

    def _fit_data(self, X: TableLike, y: TableLike, warns: bool) -> Self:
        self._check_parameters()
        features = read_table(X, "X", allow_vector=y is None)
        if y is None:
            sample = Sample.from_series(features, self.lags, self.exog, self.aggregates)
            sample.require_at_ends(features)
            warn_of_slow_series(features, self.aggregates)
        else:
            require_series_for(self.aggregates)
            targets = read_table(y, "y", allow_vector=True)
            sample = Sample.from_lag_matrix(features, targets, self.lags, self.exog)
        components = self._components(sample)
        self._check_sample(sample.guessed)
        if warns and self._assumes_stationarity():
            warn_of_nonstationary(sample, can_centre_on_walks=hasattr(self, "own_lag_mean"))
        structure = self._structure(sample, components)
        earlier = self._fit if self.warm_start and hasattr(self, "_fit") else None
        if earlier is not None:
            self._require_continuation(sample, structure)

        # Centring the series would give an intercept to a model that should have none.
        centre = self.fit_intercept
        scaling = Scaling.of(sample.guessed.targets, centre=centre, scale=self.standardize)
        exog_scaling = Scaling.of_regressors(sample.exog, centre=centre)
        for component in components:
            scaling, exog_scaling = component.choose_units(sample, scaling, exog_scaling)
        components = Components(each.in_working_units(scaling) for each in components)
        exog = exog_scaling.to_working(sample.exog)
        components = components.updated(
            self._chosen_from_data(components, sample, scaling, exog, earlier)
        )
        try:
            chains = self._run_chains(components, sample, scaling, exog, earlier)
        except FloatingPointError:
            require_independent(sample.guessed)
            raise
        sizes = sample.labels.n_series, sample.n_lags
        fit = FittedVAR(
            sample,
            scaling,
            exog_scaling,
            Draws.pool([chain.draws for chain in chains], *sizes, components),
            structure,
            features.columns,
            vector_target=y is not None and np.asarray(y).ndim == 1,
            description=self._description(),
            bounded=self.volatility_floor is not None,
            snapshots=[chain.snapshot for chain in chains],
            means=[chain.means for chain in chains],
            histories=[chain.history for chain in chains],
        )
        if warns:
            warn_of_collapse(fit)
        adopt(self, fit)
        return self

    def summary(self) -> Summary:
        """Return a readable report of the fit: its convergence, any warnings, and what to try."""
        check_is_fitted(self)
        return summarise(self._fit.description, self._fit.estimates)

    @abstractmethod
    def _lag_terms(self) -> list[Component]:
        """Return the components whose sum is the lag coefficients."""

    def _components(self, sample: Sample) -> Components:
        """Return the components that the parameters ask for, in the units of the data."""
        found = [*self._lag_terms(), *_TAILS[self.errors], _COVARIANCES[self.covariance]]
        found.append(_VOLATILITIES[self.volatility](self.volatility_floor))
        steady, steady_std = read_steady_states(self.steady_state, sample.labels)
        if np.isfinite(steady_std).any():
            if not self.fit_intercept:
                raise ValueError("steady_state needs an intercept. Set fit_intercept=True.")
            found.append(SteadyStates(np.nan_to_num(steady), steady_std))
        elif self.fit_intercept:
            found.append(Intercept())
        if half_lives := read_half_lives(self.memory):
            found.append(Memories(half_lives, self._memory_rank))
        if (exogenous := read_exogenous(self.block_exogenous, sample.labels)).any():
            found.append(ExogenousBlock(exogenous))
        if sample.exog.size:
            found.append(OutsideRegressors())
        if self.outliers:
            found.append(Jumps(OUTLIERS))
        components = Components(found).updated(self.components)
        for component in components:
            if component.needs_true_lags and not sample.has_true_lags:
                raise ValueError(
                    f"{component.needs_true_lags} needs the columns of X to be the lags of y, with "
                    "the rows in order. Fit the series, or make_lags(Y, lags)."
                )
        return components

    def _chosen_from_data(
        self,
        others: Components,
        sample: Sample,
        scaling: Scaling,
        exog: Array,
        earlier: FittedVAR | None,
    ) -> list[Component]:
        """Return the components that depend on the data: missing values and satellites."""
        exogenous, found = others.traits(sample.labels.n_series).exogenous, list[Component]()
        starts = late_starts(sample.guessed.missing, sample.n_lags, exogenous)
        if sample.missing.any():
            # Series that start late must be ordered last, which only a triangular H allows.
            found.append(MissingValues(starts * others.of(Covariance)[0].is_triangular))
        given = self.satellites, sample, exog, starts, others
        if equations := choose_satellites(
            *given, most_terms=self._most_terms, earlier=earlier.draws if earlier else None
        ):
            found.append(Satellites(*equations, self._satellite_prior))
            table = scaling.to_working(sample.table)
            found += [
                each.with_satellites(equations, table, others)
                for each in others.of(ErrorCorrection)
            ]
        return found

    def _structure(self, sample: Sample, components: Components) -> dict[str, Any]:
        """Return the settings that a warm start may not change."""
        found = {name: getattr(self, name) for name in self._structural} | {"lags": sample.n_lags}
        found |= {"memory": [], "block_exogenous": [], "the use of steady_state": False}
        for component in components:
            found |= component.structure(sample.labels)
        return found

    def _assumes_stationarity(self) -> bool:
        return getattr(self, "own_lag_mean", 0) < _NEAR_A_WALK

    def _description(self) -> str:
        return (
            f"{type(self).__name__} with {'Student-t errors, ' * (self.errors == 'student_t')}"
            f"{'outliers, ' * bool(self.outliers)}"
            f"{self.volatility} volatility and {self.covariance} covariance, after a burn-in of "
            f"{self.n_burn}"
        )

    def _check_sample(self, sample: Sample) -> None:
        """Raise ValueError if the sample fails a requirement that only this kind of model has."""

    def _run_chains(
        self,
        components: Components,
        sample: Sample,
        scaling: Scaling,
        exog: Array,
        earlier: FittedVAR | None,
    ) -> list[Chain]:
        empty = Draws({}, sample.labels.n_series, sample.n_lags, components)
        plan = Plan(
            components,
            scaling.to_working(sample.guessed.lag_matrix),
            scaling.to_working(sample.guessed.targets),
            exog,
            scaling.constraints_to_working(sample.constraints.joined(sample.published)),
            sample.hidden,
            self.n_burn,
            self.n_draws,
            self.thin,
            partial(is_stable, empty) if self.stable else None,
        )
        origins: list[Snapshot] | list[np.random.SeedSequence] = (
            earlier.snapshots
            if earlier
            else rules.seed_sequence(self.random_state).spawn(self.n_chains)
        )
        return run_chains(plan, origins, self.n_jobs, self.verbose)

    def _require_continuation(self, sample: Sample, structure: dict[str, Any]) -> None:
        before = self._fit.sample
        then, now = (
            {**shape, "columns": data.labels.series.tolist(), "exog": data.layout.exog_names}
            for shape, data in [(self._fit.structure, before), (structure, sample)]
        )
        faults = [
            f"{name} changed from {value!r} to {now.get(name)!r}"
            for name, value in then.items()
            if value != now.get(name)
        ]
        # Empty leading rows count, so that a rolling window keeps its length.
        if len(sample.series) < len(before.series):
            faults.append("the sample is shorter than before")
        if faults:
            raise ValueError(
                f"warm_start=True cannot continue the last fit, because {' and '.join(faults)}. "
                "Set warm_start=False to start afresh."
            )

    def _fitted_attributes(self, fit: FittedVAR) -> dict[str, Any]:
        names = "coef_", "intercept_", "exog_coef_", "memory_coef_"
        means = map(np.copy, [*fit.estimates.mean_coefficients, fit.estimates.mean_memory_coef])
        return dict(zip(names, means, strict=True)) | {
            "satellites_": satellite_names(fit.estimates),
            "posterior_": Posterior(fit.estimates),
        }


def fit_without_advice(model: BaseVAR, X: TableLike, y: TableLike) -> BaseVAR:
    """Fit as `model.fit` does, but without the warnings that advise a user on its parameters."""
    return model._fit_data(X, y, warns=False)
