"""All that AutoVAR's fit leaves behind, and its part of a saved file."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sktensorvar._auto.spec import MemberSpec, ModelSpec
from sktensorvar._data.code_choice import column_keys
from sktensorvar._data.exog import Layout
from sktensorvar._data.sample import Sample
from sktensorvar._data.seasons import Seasons
from sktensorvar._data.table import Table
from sktensorvar._estimators.forecaster import fit_of
from sktensorvar._estimators.pool import ForecastPool
from sktensorvar._estimators.storage import (
    describe_fit,
    describe_levels,
    describe_model,
    require_sizes,
    restore_levels,
)
from sktensorvar._model.fitted import FittedModel, TransformedModel
from sktensorvar._storage.values import decode, encode
from sktensorvar._transformation.levels import missing_levels
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array


@dataclass(frozen=True)
class FittedAuto(TransformedModel):
    """After `fit(X, y)`, which hands the lag matrix to the pool as it is, `spec` has no columns."""

    pool: ForecastPool
    spec: ModelSpec

    doubts_jumps = True

    @classmethod
    def of_levels(
        cls, pool: ForecastPool, spec: ModelSpec, levels: Table, transformation: Transformation
    ) -> Self:
        inner, exog = fit_of(pool), [spec.columns[k].name for k in spec.exog]
        sample = Sample.from_series(levels, inner.sample.n_lags, exog, spec.aggregates)
        return cls(inner, sample, transformation, levels.columns, False, pool, spec)

    @classmethod
    def of_lag_matrix(cls, pool: ForecastPool) -> Self:
        inner, spec = fit_of(pool), ModelSpec((), (), _members_of(pool))
        given = inner.sample, inner.transformation, inner.feature_columns, inner.vector_target
        return cls(inner, *given, pool, spec)

    @property
    def of_responses(self) -> FittedModel:
        return self

    def missing_values(self) -> Array:
        drawn, first = super().missing_values(), len(self.sample.series) - len(self.sample.table)
        return missing_levels(self.transformation, drawn, first) if self.spec.columns else drawn


@describe_fit.register
def _(fit: FittedAuto) -> dict[str, Any]:
    saved, spec, seasons = {"pool": describe_model(fit.pool)}, fit.spec, fit.transformation.seasons
    if not spec.columns:
        return {**saved, "recipe": None}
    levels = Table("X", fit.table, fit.feature_columns, fit.sample.labels.index)
    columns = list(enumerate(spec.columns))
    recipe = {
        **describe_levels(levels, spec.codes),
        "exog": encode(list(spec.exog)),
        "given": [column.code_is_given for column in spec.columns],
        "seasons": [seasons.terms, seasons.period],
        "bounds": fit.transformation.bounds,
        "aggregates": [[k, column.aggregate] for k, column in columns if column.aggregate],
        "moved": [k for k, column in columns if column.moved],
    }
    return {**saved, "recipe": recipe}


def restore_auto(pool: ForecastPool, saved: dict[str, Any] | None) -> FittedAuto:
    if saved is None:
        return FittedAuto.of_lag_matrix(pool)
    levels, codes = restore_levels(saved)
    layout = Layout(levels.width, levels.columns, decode(saved["exog"]))
    seasons, n_series = Seasons(*saved["seasons"]), len(layout.series)
    require_sizes(n_series + len(layout.exog) == levels.width == len(saved["given"]), "columns")
    require_sizes(np.shape(saved["bounds"]) == (2, n_series), "bounds")
    n_terms = len(levels) + seasons.period if seasons.period > 1 else 1
    require_sizes(seasons.terms.shape == (n_terms, n_series), "seasonal terms")
    kinds = {column_keys(levels)[k]: kind for k, kind in saved.get("aggregates", []) if kind}
    choices = codes, saved["given"], saved["bounds"], kinds, saved.get("moved", [])
    spec = replace(ModelSpec.of(levels, layout, *choices), members=_members_of(pool))
    return FittedAuto.of_levels(pool, spec, levels, spec.transformation(levels, seasons))


def _members_of(pool: ForecastPool) -> tuple[MemberSpec, ...]:
    n_rows = len(fit_of(pool).sample.series)
    return tuple(
        MemberSpec(
            name,
            getattr(model, "rank", None),
            model.lags,
            n_rows - len(fit_of(model).sample.series),
        )
        for name, model in pool.estimators_.items()
    )
