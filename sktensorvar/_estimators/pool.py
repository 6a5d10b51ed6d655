"""ForecastPool, which combines several VARs' forecasts in a weighted mixture."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
from joblib import Parallel, delayed
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sktensorvar import _parameters as rules
from sktensorvar._estimators.base import BaseVAR
from sktensorvar._estimators.forecaster import Forecaster, adopt, fit_of
from sktensorvar._estimators.pool_scores import best_weights, fit_member
from sktensorvar._estimators.saving import describe_fit, describe_models
from sktensorvar._model.fitted import FittedModel, FittedVAR
from sktensorvar._posterior.summary import Summary
from sktensorvar._typing import Array, TableLike

_Members = Mapping[str, BaseVAR] | Sequence[BaseVAR | tuple[str, BaseVAR]]


class FittedPool(FittedModel):
    """A pool's fitted members and their weights.

    `log_scores` (periods, members) holds the scores that gave the weights. It has no rows if the
    weights were fixed.
    """

    def __init__(self, estimators: dict[str, BaseVAR], weights: Array, log_scores: Array) -> None:
        self.estimators, self.weights, self.log_scores = estimators, weights, log_scores
        first = self.members[0][0]
        self.sample, self.transformation = first.sample, first.transformation
        self.feature_columns, self.vector_target = first.feature_columns, first.vector_target

    @property
    def members(self) -> list[tuple[FittedVAR, float]]:
        return list(zip(map(fit_of, self.estimators.values()), self.weights.tolist(), strict=True))


@describe_fit.register
def _(fit: FittedPool) -> list[Any]:
    return [describe_models(fit.estimators), fit.weights, fit.log_scores]


@dataclass(eq=False, repr=False, kw_only=True)
class ForecastPool(Forecaster[FittedPool]):
    """A mixture of several models' predictive distributions.

    It fits, predicts, forecasts, gives responses and is saved as one model is, and can stand in a
    Pipeline, a search or `evaluate`. For loadings, ask one of `estimators_`.

    Parameters
    ----------
    estimators : dict, or list of models or of (name, model)
        This package's models, with the same `exog` and `aggregates`. A parameter of one is
        `name__parameter`.
    weights : "equal", "log_score" or list of numbers, default="equal"
        With "log_score", the weights that would have given the best one-step joint densities in
        the last `n_scored` periods. Each member is scored before it learns from those periods,
        which takes a second, warm fit.
    n_scored : int, default=20
        At most a third of the sample is used.
    n_jobs : int, optional
        How many members are fitted at once, or -1 for one per core. Results never depend on it.
    warm_start : bool, default=False
        Whether `fit` continues the members' chains, and their scores, on a sample that has
        grown or rolled on.

    Attributes
    ----------
    estimators_ : Bunch
        The fitted members, by name.
    weights_ : array of shape (n_members,)
    n_features_in_ : int
    feature_names_in_ : array of str
        Only if the columns of `X` were named.

    Examples
    --------
    >>> from sktensorvar import MinnesotaVAR, OwnLagTensorVAR
    >>> from sktensorvar.datasets import load_us_macro
    >>> short = {"lags": 2, "n_burn": 200, "n_draws": 200, "random_state": 0}
    >>> pool = ForecastPool([OwnLagTensorVAR(**short), MinnesotaVAR(**short)])
    >>> pool.fit(load_us_macro()).forecast(8).samples.shape
    (400, 8, 10)
    """

    estimators: _Members = field(kw_only=False)
    weights: Any = "equal"
    n_scored: int = 20
    n_jobs: int | None = None
    warm_start: bool = False

    estimators_: Bunch = field(init=False)
    weights_: Array = field(init=False)

    _rules: ClassVar[dict[str, rules.Rule]] = {
        "n_scored": rules.integer(1),
        "n_jobs": rules.N_JOBS,
        "warm_start": rules.BOOLEAN,
    }

    def fit(self, X: TableLike, y: TableLike = None) -> Self:
        """Fit a copy of each member, and weigh them. `X` and `y` are as for a member's `fit`."""
        templates, fixed = self._checked_members(), self._checked_weights()
        earlier = self._fit if self.warm_start and hasattr(self, "_fit") else None
        starts = list(earlier.estimators.values()) if earlier else [None] * len(templates)
        if earlier and list(map(type, starts)) != list(map(type, templates.values())):
            raise ValueError(
                "warm_start=True cannot continue the last fit, because the members changed."
            )
        n_scored = self.n_scored if fixed is None else 0
        results = Parallel(n_jobs=self.n_jobs, prefer="threads")(
            delayed(fit_member)(template, start, X, y, n_scored)
            for template, start in zip(templates.values(), starts, strict=True)
        )
        members = dict(zip(templates, (member for member, _ in results), strict=True))
        if len({tuple(fit_of(member).sample.layout.exog) for member in members.values()}) > 1:
            raise ValueError("The members of a pool must all have the same exog.")
        if len({fit_of(member).sample.aggregates for member in members.values()}) > 1:
            raise ValueError("The members of a pool must all have the same aggregates.")
        scores = np.transpose([scores for _, scores in results])
        scores = scores[~np.isnan(scores).any(axis=1)]
        if earlier and n_scored:
            scores = np.vstack([earlier.log_scores, scores])[-n_scored:]
        fit = FittedPool(members, best_weights(scores) if fixed is None else fixed, scores)
        adopt(self, fit)
        return self

    def summary(self) -> Summary:
        """Return the summaries of the pool's models, each headed by the model's name and weight."""
        check_is_fitted(self)
        reports = {name: member.summary() for name, member in self._fit.estimators.items()}
        weighted = zip(reports.items(), self._fit.weights, strict=True)
        summary = Summary(
            "\n\n".join(
                f"== {name}, with weight {weight:.2f} ==\n{text}"
                for (name, text), weight in weighted
            )
        )
        summary.warnings = [
            f"{name}: {warning}" for name, text in reports.items() for warning in text.warnings
        ]
        return summary

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the pool's parameters. With `deep`, add each member model and its parameters."""
        parameters = super().get_params(deep=False)
        for name, member in self._members().items() if deep else ():
            parameters[name] = member
            parameters |= {f"{name}__{key}": value for key, value in member.get_params().items()}
        return parameters

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters. Passing `name=model` replaces the member that has that name."""
        self.estimators = parameters.pop("estimators", self.estimators)
        members = self._members()
        if members.keys() & parameters.keys():
            self.estimators = [
                (name, parameters.pop(name, member)) for name, member in members.items()
            ]
        return super().set_params(**parameters)

    def _members(self) -> dict[str, BaseVAR]:
        """Return the members by name, or an empty dict if `estimators` is invalid.

        `get_params` calls this, and scikit-learn allows only `fit` to reject a parameter.
        """
        given = self.estimators
        entries = list(given.items()) if isinstance(given, Mapping) else given
        if not isinstance(entries, list | tuple):
            return {}
        members, seen = {}, Counter[str]()
        for entry in entries:
            kind = type(entry).__name__.lower()
            seen[kind] += 1
            is_pair = isinstance(entry, tuple | list) and len(entry) == 2
            name, member = entry if is_pair else (kind + f"-{seen[kind]}" * (seen[kind] > 1), entry)
            if not (isinstance(name, str) and isinstance(member, BaseVAR)) or name in members:
                return {}
            members[name] = member
        return members

    def _checked_members(self) -> dict[str, BaseVAR]:
        self._check_parameters()
        members = self._members()
        if not members or any("__" in name or name in self.get_params(False) for name in members):
            raise ValueError(
                "estimators must be this package's VARs, under different names that have no '__' "
                f"and are not the pool's parameters, but estimators={self.estimators!r} was given. "
                "To transform the data, put the whole pool at the end of a Pipeline."
            )
        return members

    def _checked_weights(self) -> Array | None:
        """Return the weights scaled to sum to one, or None if log scores are to choose them."""
        count = len(self._members())
        numbers = rules.Rule(
            f"{count} numbers of at least 0 that are not all 0",
            lambda value: (
                np.ndim(value) == 1
                and len(value) == count
                and all(map(rules.NON_NEGATIVE.accepts, value))
                and any(value)
            ),
        )
        (rules.choice("equal", "log_score") | numbers).check("weights", self.weights)
        if isinstance(self.weights, str):
            return np.full(count, 1 / count) if self.weights == "equal" else None
        return np.array(self.weights, dtype=np.float64) / np.sum(self.weights)

    def _fitted_attributes(self, fit: FittedPool) -> dict[str, Any]:
        return {"estimators_": Bunch(**fit.estimators), "weights_": fit.weights.copy()}
