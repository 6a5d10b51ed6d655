"""The result of AutoVAR's fit, and how it is saved and restored."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.utils import gen_batches

from sktensorvar._auto.kinds import KINDS
from sktensorvar._auto.readings import Reading
from sktensorvar._auto.spec import MemberSpec, ModelSpec
from sktensorvar._calendars.calendar import COLUMNS
from sktensorvar._estimators.forecaster import fit_of
from sktensorvar._estimators.pool import ForecastPool
from sktensorvar._estimators.saving import (
    describe_fit,
    describe_levels,
    describe_model,
    require_sizes,
    restore_levels,
)
from sktensorvar._model.fitted import FittedModel, TransformedModel
from sktensorvar._storage.values import decode, encode
from sktensorvar._tables.aggregates import hide
from sktensorvar._tables.exog import Layout
from sktensorvar._tables.identities import Identities, Identity
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.sample import Sample
from sktensorvar._tables.table import Table, column_keys
from sktensorvar._tables.worked_out import WorkedOut, Workings
from sktensorvar._transformation.levels import missing_levels
from sktensorvar._transformation.seasonal_terms import Seasons, TermErrors
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array

_BATCH_NUMBERS = 1_000_000


@dataclass(frozen=True)
class FittedAuto(TransformedModel):
    """The result of fitting AutoVAR: its pool of fitted VARs, and the choices that it made.

    `spec` holds those choices, such as each column's transformation. A lag matrix that is passed to
    `fit(X, y)` is used as it is, so `spec` then lists no columns.
    """

    pool: ForecastPool
    spec: ModelSpec
    modelled_sample: Sample

    @classmethod
    def of_levels(
        cls, pool: ForecastPool, spec: ModelSpec, levels: Table, transformation: Transformation
    ) -> Self:
        inner, exog = fit_of(pool), [spec.names[k] for k in spec.exog]
        n_lags, count = inner.sample.n_lags, spec.identities.n_discrepancies
        whole = Sample.from_series(spec.modelled(levels), n_lags, exog, spec.aggregates, True)
        if not count and not spec.workings:
            return cls(inner, whole, transformation, levels.columns, False, pool, spec, whole)
        given = levels.part(slice(None), list(range(levels.width - count)))
        kinds = {key: spec.aggregates[key] for key in column_keys(given) if key in spec.aggregates}
        sample = Sample.from_series(given, n_lags, exog, kinds, True)
        return cls(inner, sample, transformation, given.columns, False, pool, spec, whole)

    @classmethod
    def of_lag_matrix(cls, pool: ForecastPool) -> Self:
        inner, spec = fit_of(pool), ModelSpec(members=_members_of(pool))
        given = inner.sample, inner.transformation, inner.feature_columns, inner.vector_target
        return cls(inner, *given, pool, spec, inner.sample)

    @property
    def of_responses(self) -> FittedModel:
        return self

    @property
    def identities(self) -> Identities:
        return self.spec.identities

    @property
    def workings(self) -> Workings:
        return self.spec.workings

    @property
    def as_modelled(self) -> Self:
        return replace(self, sample=self.modelled_sample)

    def revised(self, series: Array) -> Self:
        modelled = self.modelled(series)
        return replace(
            self,
            sample=replace(self.sample, series=series),
            modelled_sample=replace(self.modelled_sample, series=modelled),
            transformation=super().revised(modelled).transformation,
        )

    def missing_values(self) -> Array:
        drawn = super().missing_values()
        if not self.spec.names:
            return drawn
        modelled, first = (
            self.modelled_sample.series,
            len(self.sample.series) - len(self.sample.table),
        )
        unknown = np.isnan(hide(modelled, self.sample.aggregates))[first:]
        drawn = missing_levels(self.transformation, drawn, first)
        if not self.identities and not self.workings:
            return drawn
        observed = hide(
            self.identities.with_discrepancies(self.sample.series), self.sample.aggregates
        )
        # Rows without gaps are left out, as far as the sums allow, since each draw gets a table.
        start, missing = int(np.argmax(unknown.any(axis=1))), self.sample.missing
        found = np.empty((len(drawn), missing.sum()))
        for part in gen_batches(len(drawn), max(1, _BATCH_NUMBERS // unknown[start:].size)):
            tables = np.tile(modelled[first + start :], (len(drawn[part]), 1, 1))
            tables[:, unknown[start:]] = drawn[part]
            tables = self.workings.published(tables, observed)
            found[part] = self.identities.added_up(tables, observed[first + start :])[
                :, missing[start:]
            ]
        return found


@describe_fit.register
def _(fit: FittedAuto) -> dict[str, Any]:
    saved, spec, seasons = {"pool": describe_model(fit.pool)}, fit.spec, fit.transformation.seasons
    if not spec.names:
        return {**saved, "recipe": None}
    layout = fit.sample.layout
    levels = Table("X", fit.table, layout.columns, fit.sample.labels.index)
    levels = fit.identities.widened(levels, layout.series)
    recipe = {
        **describe_levels(levels, spec.codes),
        "exog": encode(spec.exog),
        "given": spec.given,
        "seasons": [seasons.terms, seasons.period],
        "calendar": seasons.calendar,
        "effects": seasons.effects,
        "term_errors": seasons.errors and list(seasons.errors),
        "closed": None if seasons.closed is None else seasons.closed.astype(float),
        "bounds": np.array(spec.bounds),
        "aggregates": [[spec.names.index(name), kind] for name, kind in spec.aggregates.items()],
        "moved": spec.moved,
        "readings": [[*each[:2], np.array(each[2:])] for each in spec.readings],
        "half_lives": spec.half_lives,
        "steady_states": [
            [spec.names.index(name), *pair] for name, pair in spec.steady_states.items()
        ],
        "limits": list(map(np.array, spec.limits)),
        "identities": spec.identities,
        "workings": spec.workings,
    }
    return {**saved, "recipe": recipe}


def restore_auto(pool: ForecastPool, saved: dict[str, Any] | None) -> FittedAuto:
    if saved is None:
        return FittedAuto.of_lag_matrix(pool)
    levels, codes = restore_levels(saved)
    layout = Layout(levels.width, levels.columns, decode(saved["exog"]))
    n_series = len(layout.series)
    require_sizes(n_series + len(layout.exog) == levels.width == len(saved["given"]), "columns")
    require_sizes(np.shape(saved["bounds"]) == (2, n_series), "bounds")
    names, bounds = column_keys(levels), saved["bounds"].tolist()
    kinds = {names[k]: kind for k, kind in saved["aggregates"] if kind}
    choices = saved["given"], layout.exog, bounds, kinds, saved["moved"]
    steady = {names[k]: (value, std) for k, value, std in saved["steady_states"]}
    readings = [Reading(kind, chances, *rest.tolist()) for kind, chances, rest in saved["readings"]]
    limits = saved["limits"]
    shapes = [(2, n_series)] * 3 + [(n_series,)] * 3
    require_sizes(list(map(np.shape, limits)) == shapes, "limits")
    are_known = all(each.kind in KINDS and len(each.chances) == len(KINDS) for each in readings)
    require_sizes(len(readings) == levels.width and are_known, "kinds")
    long_run = readings, saved["half_lives"], steady, [part.tolist() for part in limits]
    identities = Identities(Identity(*each) for each in saved["identities"])
    for total, parts, weights, *_ in identities:
        are_series = {total, *parts} <= set(range(n_series))
        require_sizes(are_series and np.shape(weights) == (len(parts),), "identities")
    workings = Workings(
        WorkedOut(*each)._replace(starts=tuple(each[4])) for each in saved["workings"]
    )
    places = {k for each in workings for k in (each.series, each.source or 0)}
    require_sizes(places <= set(range(n_series)), "worked-out series")
    spec = ModelSpec(names, codes, *choices, _members_of(pool), *long_run, identities, workings)
    transformation = spec.transformation(levels, _restore_seasons(saved, levels, layout))
    transformation = transformation.given(levels.values[:, layout.exog])
    return FittedAuto.of_levels(pool, spec, levels, transformation)


def _restore_seasons(saved: dict[str, Any], levels: Table, layout: Layout) -> Seasons:
    """Rebuild a saved model's seasonal terms. The caller must attach the exogenous data."""
    (terms, period), n_series, n_exog = saved["seasons"], len(layout.series), len(layout.exog)
    calendar, timeline = saved["calendar"], Labels.of(levels).timeline
    effects, errors, closed = (saved[key] for key in ("effects", "term_errors", "closed"))
    n_terms = len(levels) + period if period > 1 or errors else 1
    require_sizes(terms.shape == (n_terms, n_series), "seasonal terms")
    require_sizes(not calendar or (timeline and set(calendar) <= COLUMNS.keys()), "calendar")
    require_sizes(closed is None or closed.shape[1:] == (n_series,), "closed seasons")
    seasons = Seasons(terms, period, closed=None if closed is None else closed > 0)
    if errors is None:
        return seasons
    shapes = [(n_series, period, period), (n_series,), (period, n_series)]
    shapes += [(len(calendar), n_series), (n_series,), (len(calendar) + n_exog, n_series)]
    require_sizes([np.shape(part) for part in (*errors, effects)] == shapes, "seasonal effects")
    regressors = np.zeros((1, n_exog)) if n_exog else None
    return Seasons(
        terms, period, timeline, calendar, regressors, effects, TermErrors(*errors), seasons.closed
    )


def _members_of(pool: ForecastPool) -> tuple[MemberSpec, ...]:
    counts = [len(member.sample.series) for member, _ in fit_of(pool).members]
    return tuple(
        MemberSpec(
            name, getattr(model, "rank", None), model.lags, counts[0] - count, model.components
        )
        for (name, model), count in zip(pool.estimators_.items(), counts, strict=True)
    )
