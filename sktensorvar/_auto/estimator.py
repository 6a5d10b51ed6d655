"""The AutoVAR estimator, which takes raw levels and forecasts them."""

import warnings
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from sktensorvar import _parameters as rules
from sktensorvar._auto.auto_summary import report
from sktensorvar._auto.code_choice import some_codes
from sktensorvar._auto.exact_sums import IDENTITIES, read_identities, with_exact_sums
from sktensorvar._auto.fitted_auto import FittedAuto
from sktensorvar._auto.kinds import DECLARED_KINDS
from sktensorvar._auto.long_run import choose_components, choose_half_lives
from sktensorvar._auto.members import (
    RECENT,
    WHOLE,
    build_member,
    choose_lags,
    choose_members,
    first_recent_row,
)
from sktensorvar._auto.spec import MemberSpec, ModelSpec
from sktensorvar._auto.table_reading import Declared, read_columns
from sktensorvar._components.satellites import satellite_names
from sktensorvar._estimators.base import BaseVAR, fit_without_advice
from sktensorvar._estimators.cautions import nonstationary, require_series_for
from sktensorvar._estimators.forecaster import Forecaster, adopt
from sktensorvar._estimators.long_run_parameters import read_exogenous
from sktensorvar._estimators.pool import FittedPool, ForecastPool
from sktensorvar._posterior.summary import Summary
from sktensorvar._tables.bounds import read_bounds
from sktensorvar._tables.exog import Layout
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.sample import Sample
from sktensorvar._tables.spacing import moved_to_ends, slow_columns
from sktensorvar._tables.table import Table, column_keys, read_table
from sktensorvar._typing import Array, Positions, RandomState, TableLike


@dataclass(eq=False, repr=False, kw_only=True)
class AutoVAR(Forecaster[FittedAuto]):
    """Forecasts of series as they are published, with no settings needed.

    It infers what kind of series each column is, and from that its logs, trend and limits. It also
    finds seasons and calendar effects. It then pools a tensor VAR of the whole sample with a VAR of
    its last twenty years. Both remember the series' levels, have stochastic volatility, and keep
    jumps and crises out of their lags. Every table that goes in or comes out is in levels, and
    `summary` says what was chosen.

    Parameters
    ----------
    lags : int, optional
        The default is 12 for months, 7 for days, 2 for years and otherwise 5, with at least eight
        rows for each lag. With `aggregates`, the tensor model gets at most four.
    kinds : dict, optional
        From series to "amount", "price", "rate", "share", "balance", "yoy", "year_to_date" or
        "cumulative". The kinds of the others are inferred. `codes` and `bounds` overrule a kind.
    codes : int, list or dict, optional
        FRED's transformation codes, as for `Stationarize`, for some or all columns. The rest are
        chosen. A file's own codes are not used, since their second differences forecast badly.
    bounds : dict, optional
        From series to (lower, upper), with None for no limit. No path crosses them, a spell at one
        counts as censored, and other series respond to the bounded value. A series that is not
        named gets the limits of its kind, which (None, None) takes off.
    steady_state : dict, optional
        From series to where it settles, or to a pair of that and its standard deviation. An amount
        or a price gives its growth in percent a year, and any other series its level.
    block_exogenous : name or list of names, optional
        Series that the others never move, at once or with a lag, as the world for a small country.
    identities : dict, optional
        From each total to its parts and their weights, as in {"GDP": {"C": 1, "I": 1, "M": -1}}.
        The sum then holds in levels on every path, and conditions may name the total. Any
        discrepancy in the data is forecast as a series of its own. Exact sums are found unasked.
    satellites : "auto", list of names or None, default="auto"
        Series that nearly repeat others, and get equations of their own, as in the other models.
    stable : bool, default=False
        Whether to keep only draws in which the transformed series have no explosive root.
    aggregates : dict, optional
        From series of a lower frequency to "mean", "sum" or "last", as for the other models. Other
        such series are found from their gaps and taken as means, and their values are moved to the
        last rows of their periods.
    exog : name, position or list of them, optional
        The columns of `X` that are regressors, and are not modelled.
    n_draws : int, default=2000
        Draws kept, half from each of the two models.
    n_burn : int, default=500
        Sweeps that each chain discards first.
    n_jobs : int or None, default=-1
        Whether the two models are fitted at once: -1 for yes, if there are two cores. Results
        never depend on it.
    warm_start : bool, default=False
        Whether `fit` continues the last fit's chains on a longer sample, with its codes and lags.
    random_state : int, RandomState or Generator, optional
    verbose : bool or "auto", default="auto"
        Whether to show progress bars, as for the other models.

    Attributes
    ----------
    kinds_ : dict
        From each column of `X` to its kind.
    codes_ : array of int
        One for each column of `X`.
    lags_ : int
        The larger of the two models' numbers of lags.
    model_ : ForecastPool
        Of the transformed series. Its `estimators_` are "whole" and "recent".
    satellites_ : list
        The series that the whole-sample model treats as satellites.
    n_features_in_ : int
    feature_names_in_ : array of str
        Only if the columns of `X` were named.

    Examples
    --------
    >>> from sktensorvar.datasets import load_us_macro
    >>> levels = load_us_macro(levels=True)[["realgdp", "unemp"]]
    >>> model = AutoVAR(n_burn=200, n_draws=400, random_state=0).fit(levels)
    >>> model.kinds_, model.codes_.tolist()
    ({'realgdp': 'amount', 'unemp': 'share'}, [5, 5])
    >>> float(model.forecast(4).median["realgdp"].iloc[0].round(-3))
    13000.0
    """

    lags: int | None = field(default=None, kw_only=False)
    kinds: Any = None
    codes: Any = None
    bounds: Any = None
    steady_state: Any = None
    block_exogenous: Any = None
    identities: Any = None
    satellites: Any = "auto"
    stable: bool = False
    aggregates: Any = None
    exog: Any = None
    n_draws: int = 2000
    n_burn: int = 500
    n_jobs: int | None = -1
    warm_start: bool = False
    random_state: RandomState = None
    verbose: bool | str = "auto"

    kinds_: dict[Any, str] = field(init=False)
    codes_: Positions = field(init=False)
    lags_: int = field(init=False)
    model_: ForecastPool = field(init=False)
    satellites_: list[Any] = field(init=False)

    _rules: ClassVar[dict[str, rules.Rule]] = BaseVAR._rules | {
        "identities": IDENTITIES,
        "kinds": DECLARED_KINDS,
    }

    def fit(self, X: TableLike, y: TableLike = None) -> Self:
        """Choose transformations and priors, and run MCMC. A failure leaves an earlier fit intact.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            Levels, with one row per period, oldest first, and NaN for missing values.
        y : DataFrame or array, optional
            For scikit-learn's tools. `X` is then a lag matrix, as for the other models, and
            nothing is transformed.

        Returns
        -------
        self
        """
        table = read_table(X, "X", allow_vector=y is None)
        self._check_parameters()
        earlier = self._fit if self.warm_start and hasattr(self, "_fit") else None
        fit = self._of_levels(table, earlier) if y is None else self._of_lags(table, y, earlier)
        adopt(self, fit)
        return self

    def summary(self) -> Summary:
        """Return a report of the fit's choices, each series' long-run forecast and any warnings."""
        check_is_fitted(self)
        return report(self._fit)

    def _of_levels(self, levels: Table, earlier: FittedAuto | None) -> FittedAuto:
        layout, before = Layout.of(levels, self.exog), earlier.spec if earlier else ModelSpec()
        if earlier and before.names:
            width = earlier.sample.layout.width
            levels.require_columns(earlier.feature_columns, width, "warm_start=True")
        names, slow = column_keys(levels), dict({} if self.aggregates is None else self.aggregates)
        levels, moved = moved_to_ends(levels, [k for k, name in enumerate(names) if name in slow])
        slow = {names[k]: "mean" for k in slow_columns(levels) if k in layout.series} | slow
        n_rows = int(np.sum(~np.isnan(levels.values[:, layout.series]).all(axis=1)))
        if self.lags:
            lags = dict.fromkeys([WHOLE, RECENT], self.lags)
        elif earlier:
            lags = {member.name: member.lags for member in before.members}
        else:
            lags = choose_lags(Labels.of(levels).timeline, n_rows, bool(slow))
        # The levels are checked untransformed, so that errors speak of the user's own data.
        given = Sample.from_series(levels, lags[WHOLE], self.exog, slow, may_be_constant=True)
        given.require_at_ends(levels)
        spec, levels = self._choose(levels, given, slow, before)
        spec = replace(spec, moved=list(moved))
        transformation = spec.transformation(levels)
        labels = transformation.labels
        named = labels.positions_of(list(self.bounds), "bounds") if self.bounds else []
        spec = spec.with_limits(transformation, named)
        spec = replace(spec, half_lives=choose_half_lives(labels.timeline))
        transformation = spec.transformation(levels, transformation.seasons)
        table = transformation.model_table(with_noise=True)
        exog = column_keys(table)[labels.n_series :] or None
        sample = Sample.from_series(table, lags[WHOLE], exog)
        _warn_of_doubtful_codes(spec, transformation.levels.values, sample)
        # A chain's state belongs to its rows, so a warm start keeps the start of the window.
        if before.names:
            first = before.members[1].first_row
        else:
            first = first_recent_row(transformation.model_table(), sample, lags[RECENT])
        members, data, exogenous = [], [], read_exogenous(self.block_exogenous, labels)
        for member in choose_members(labels.n_series, lags, first):
            data.append((rows := table.take(slice(member.first_row, None)), None))
            own = Sample.from_series(rows, member.lags, exog)
            components = choose_components(spec, transformation, own, member.rank, exogenous)
            members.append(replace(member, components=components))
        spec = replace(spec, members=tuple(members))
        settings = {
            "exog": exog,
            "satellites": self.satellites,
            "block_exogenous": labels.series[exogenous].tolist(),
        }
        pool = self._pool(sample, spec.members, settings, data, earlier)
        return FittedAuto.of_levels(pool, spec, levels, transformation)

    def _choose(
        self, levels: Table, given: Sample, slow: dict[Any, str], before: ModelSpec
    ) -> tuple[ModelSpec, Table]:
        """Choose the kinds, transformation codes, bounds and accounting identities.

        Also return `levels`, with a column added for the gap in each identity that is not exact.
        """
        declared, names = read_identities(self.identities, given), column_keys(levels)
        codes = [*some_codes(self.codes, levels), *[None] * declared.n_discrepancies]
        levels = declared.widened(levels, given.layout.series)
        if before.names and column_keys(levels) != before.names:
            raise ValueError(
                "warm_start=True cannot continue the last fit, because other identities have a "
                "discrepancy now. Set warm_start=False to start afresh."
            )
        layout = Layout(levels.width, levels.columns, given.layout.exog)
        totals = [names[layout.series[each.total]] for each in declared if each.has_discrepancy]
        of_totals = zip(column_keys(levels)[len(names) :], totals, strict=True)
        slow = slow | {name: slow[total] for name, total in of_totals if total in slow}
        bounds = read_bounds(self.bounds, layout.split(levels)[0])
        said = Declared(self.kinds, codes, bounds, self.steady_state)
        spec = read_columns(levels, layout, said, before)
        identities = with_exact_sums(declared, given, spec)
        if not before.names and (
            shares := [names[layout.series[k]] for k in identities.shares(given.series)]
        ):
            said = said._replace(kinds=dict.fromkeys(shares, "share") | dict(self.kinds or {}))
            spec = read_columns(levels, layout, said, before)
        return replace(spec, aggregates=slow, identities=identities), levels

    def _of_lags(self, X: Table, y: TableLike, earlier: FittedAuto | None) -> FittedAuto:
        require_series_for(self.aggregates)
        if self.codes is not None or self.bounds is not None:
            raise ValueError("codes and bounds need the series themselves. Call fit(levels).")
        for name in (name for name in ("kinds", "identities") if getattr(self, name)):
            raise ValueError(f"{name} need the series themselves. Call fit(levels).")
        targets = read_table(y, "y", allow_vector=True)
        sample = Sample.from_lag_matrix(X, targets, self.lags, self.exog)
        if nonstationary(sample).any():
            warnings.warn(
                "The series look non-stationary, and AutoVAR does not transform a lag matrix. "
                "Call fit(levels) with the series themselves.",
                stacklevel=3,
            )
        members = choose_members(targets.width, dict.fromkeys([WHOLE, RECENT], sample.n_lags), 0)
        data = [(X.as_given(), y)] * len(members)
        names = "exog", "steady_state", "block_exogenous", "satellites"
        settings = {name: getattr(self, name) for name in names}
        return FittedAuto.of_lag_matrix(self._pool(sample, members, settings, data, earlier))

    def _pool(
        self,
        sample: Sample,
        members: tuple[MemberSpec, ...],
        settings: dict[str, Any],
        data: Sequence[tuple[TableLike, TableLike]],
        earlier: FittedAuto | None,
    ) -> ForecastPool:
        """Fit and pool the two VARs, each on its own rows, which `ForecastPool.fit` cannot do."""
        seeds = rules.seed_sequence(self.random_state).generate_state(len(members)).tolist()
        kinds = {sample.labels.series[slow.series]: slow.kind for slow in sample.aggregates}
        shared: dict[str, Any] = settings | {"aggregates": kinds or None}
        shared["outliers"] = sample.has_true_lags
        shared |= {"n_burn": self.n_burn, "stable": self.stable, "verbose": self.verbose}
        sizes = len(sample.targets), sample.labels.n_series, self.n_draws / len(members)
        models = {}
        for member, seed in zip(members, seeds, strict=True):
            models[member.name] = build_member(member, *sizes, random_state=seed, **shared)
        pool = ForecastPool([(name, clone(model)) for name, model in models.items()])
        for name, last in earlier.pool.estimators_.items() if earlier else ():
            models[name] = copy(last).set_params(**models[name].get_params() | {"warm_start": True})
        fitted = Parallel(n_jobs=self.n_jobs, prefer="threads")(
            delayed(fit_without_advice)(model, *rows)
            for model, rows in zip(models.values(), data, strict=True)
        )
        estimators = dict(zip(models, fitted, strict=True))
        adopt(pool, FittedPool(estimators, np.full(2, 0.5), np.empty((0, 2))))
        return pool

    def _fitted_attributes(self, fit: FittedAuto) -> dict[str, Any]:
        width, whole = fit.sample.layout.width, fit.members[0][0].estimates
        return {
            "kinds_": dict(zip(fit.spec.names[:width], fit.spec.kinds, strict=False)),
            "codes_": np.array(fit.spec.codes[:width] or [1] * width),
            "lags_": max(member.lags for member in fit.spec.members),
            "model_": fit.pool,
            "satellites_": satellite_names(whole),
        }

    def _moved(self) -> list[int]:
        return self._fit.spec.moved


def _warn_of_doubtful_codes(spec: ModelSpec, levels: Array, sample: Sample) -> None:
    given, known = np.take(spec.given, spec.series), ~np.isnan(levels)
    for doubtful, fault in [
        (
            nonstationary(sample) & given & [spec.codes[k] in (1, 4) for k in spec.series],
            "look non-stationary under the codes given. Use code 2 or 5",
        ),
        (
            ~given & ((known[1:] & known[:-1]).sum(axis=0) < 3) & ~sample.hidden,
            "have too few values in consecutive rows to be differenced. Pass aggregates",
        ),
    ]:
        if doubtful.any():
            warnings.warn(
                f"The series {sample.labels.series[doubtful].tolist()} {fault}, or forecasts may "
                "be pulled towards the sample's mean.",
                stacklevel=4,
            )
