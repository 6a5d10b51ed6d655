"""All that AutoVAR's fit leaves behind, and its part of a saved file."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sktensorvar._auto.recipe import Recipe
from sktensorvar._data.aggregates import read_aggregates
from sktensorvar._data.code_choice import column_keys
from sktensorvar._data.exog import Layout
from sktensorvar._data.sample import Sample
from sktensorvar._data.seasons import Seasons
from sktensorvar._estimators.forecaster import fit_of
from sktensorvar._estimators.pool import ForecastPool
from sktensorvar._estimators.storage import (
    describe_levels,
    describe_model,
    require_sizes,
    restore_levels,
)
from sktensorvar._storage.values import decode, encode


@dataclass(frozen=True)
class AutoFit:
    """`recipe` is None after `fit(X, y)`, which hands the lag matrix to the pool as it is."""

    pool: ForecastPool
    recipe: Recipe | None

    @cached_property
    def sample(self) -> Sample:
        """In levels."""
        inner = fit_of(self.pool).sample
        if self.recipe is None:
            return inner
        names, exog = column_keys(self.recipe.levels), self.recipe.layout.exog_names
        kinds = {names[own.series]: own.kind for own in self.recipe.aggregates}
        return Sample.from_series(self.recipe.levels, inner.n_lags, exog, kinds)

    @property
    def feature_columns(self) -> pd.Index | None:
        return (
            fit_of(self.pool).feature_columns if self.recipe is None else self.recipe.levels.columns
        )

    @property
    def vector_target(self) -> bool:
        return fit_of(self.pool).vector_target

    def project(self, *_: Any) -> NoReturn:
        raise ValueError(
            "AutoVAR takes levels, and differences them itself. Leave Stationarize out, and give "
            "any codes to AutoVAR."
        )

    def describe(self) -> dict[str, Any]:
        saved, recipe = {"pool": describe_model(self.pool), "recipe": None}, self.recipe
        if recipe is not None:
            saved["recipe"] = {
                **describe_levels(recipe.levels, recipe.codes),
                "exog": encode(recipe.layout.exog),
                "given": recipe.given,
                "seasons": [recipe.seasons.terms, recipe.seasons.period],
                "bounds": recipe.bounds,
                "aggregates": [[own.series, own.kind] for own in recipe.aggregates],
                "moved": list(recipe.moved),
            }
        return saved


def restore_recipe(saved: dict[str, Any] | None) -> Recipe | None:
    if saved is None:
        return None
    levels, codes = restore_levels(saved)
    layout = Layout(levels.width, levels.columns, decode(saved["exog"]))
    seasons, n_series = Seasons(*saved["seasons"]), len(layout.series)
    require_sizes(n_series + len(layout.exog) == levels.width == len(saved["given"]), "columns")
    require_sizes(np.shape(saved["bounds"]) == (2, n_series), "bounds")
    n_terms = len(levels) + seasons.period if seasons.period > 1 else 1
    require_sizes(seasons.terms.shape == (n_terms, n_series), "seasonal terms")
    kinds = {column_keys(levels)[k]: kind for k, kind in saved.get("aggregates", [])}
    slow = read_aggregates(kinds, levels, list(range(levels.width))), tuple(saved.get("moved", []))
    return Recipe(levels, layout, codes, saved["given"], seasons, saved["bounds"], *slow)
