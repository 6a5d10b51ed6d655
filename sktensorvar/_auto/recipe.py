"""How a table of levels becomes the one that the models see, and how results get back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._data.aggregates import Aggregate, aggregates_of_levels, hide
from sktensorvar._data.bounds import read_bounds
from sktensorvar._data.code_choice import AUTO, choose_code, column_keys, given_codes
from sktensorvar._data.codes import CODES, apply_codes, require_defined, undo_codes
from sktensorvar._data.exog import Layout
from sktensorvar._data.labels import Labels
from sktensorvar._data.seasons import Seasons, cycles_of
from sktensorvar._data.table import Table
from sktensorvar._forecasting.integrated import bridge
from sktensorvar._forecasting.level_outlook import completed_levels
from sktensorvar._news.quantities import Lens
from sktensorvar._pipelines.summation import Summation
from sktensorvar._typing import Array


@dataclass(frozen=True)
class Recipe:
    """`codes` and `given` cover all columns of `levels`, and `seasons` and `bounds` its series."""

    levels: Table
    layout: Layout
    codes: list[int]
    given: list[bool]
    seasons: Seasons
    bounds: Array
    aggregates: tuple[Aggregate, ...] = ()  # among all columns
    moved: tuple[int, ...] = ()  # columns whose values were moved to the ends of their periods

    @classmethod
    def of(
        cls,
        levels: Table,
        layout: Layout,
        codes: Any,
        bounds: Any,
        kinds: Any,
        earlier: "Recipe | None",
    ) -> "Recipe":
        """It keeps the codes of an `earlier` one where the levels still allow them."""
        series = layout.split(levels)[0]
        cycles, given = cycles_of(Labels.of(series).timeline), _given(codes, levels)
        chosen = []
        for k, (code, column) in enumerate(zip(given, levels.values.T, strict=True)):
            if code is None and earlier and not earlier.given[k]:
                kept = earlier.codes[k]
                code = kept - 3 * (CODES[kept].logged and bool((column <= 0).any()))
            is_dummy = k in layout.exog and len(np.unique(column[~np.isnan(column)])) <= 2
            chosen.append(code or (1 if is_dummy else choose_code(column, cycles)))
        require_defined(levels, chosen)
        flags = [code is not None for code in given]
        none, limits = Seasons.none(series.width), read_bounds(bounds, series)
        aggregates = aggregates_of_levels(kinds, levels, chosen)
        recipe = cls(levels, layout, chosen, flags, none, limits, aggregates)
        recipe.series.require_recent_levels(series.values)
        regressors = recipe.regressors(levels.values[:, layout.exog])
        slow, own_codes = recipe.series.aggregates, recipe.series.codes
        seasons = Seasons.of(hide(series.values, slow), own_codes, regressors, cycles)
        for own in slow if cycles else ():
            seasons = seasons.with_slow(series.values, own_codes[own.series], own, cycles[-1])
        return replace(recipe, seasons=seasons)

    @cached_property
    def series(self) -> Summation:
        plain = Summation.of(self.levels, self.codes, self.aggregates).part(self.layout.series)
        return replace(plain, seasons=self.seasons, bounds=self.bounds, doubts_jumps=True)

    @cached_property
    def with_changes(self) -> list[int]:
        """The regressors whose changes enter too, so that they can shift a level and its growth."""
        differenced = any(CODES[self.codes[k]].order for k in self.layout.series)
        return [
            k for k in self.layout.exog if differenced and not self.given[k] and self.codes[k] == 1
        ]

    @property
    def model_exog(self) -> list[Any]:
        """The regressors of `transformed`, which follow its series."""
        if self.levels.columns is None:
            count = self.levels.width + len(self.with_changes)
            return list(range(len(self.layout.series), count))
        changes = [f"{self.levels.columns[k]} (change)" for k in self.with_changes]
        return self.layout.exog_names + changes

    def regressors(self, exog: Array) -> Array:
        """As the models take them, from rows that start with the first fitted one."""
        positions = self.layout.exog
        if not positions:
            return exog
        codes = [self.codes[k] for k in positions]
        names = None if self.levels.columns is None else self.levels.columns[positions]
        require_defined(
            Table("exog", exog, names, Labels.of(self.levels).rows(0, len(exog))), codes
        )
        values = np.hstack([exog, exog[:, [positions.index(k) for k in self.with_changes]]])
        codes += [2] * len(self.with_changes)
        return apply_codes(codes, np.full((2, len(codes)), np.nan), values)

    def transformed(self, rows: Array | None = None) -> Table:
        """The fitted table, or other `rows` that start where it does, which get no labels."""
        table = self.levels if rows is None else Table(self.levels.name, rows, None, None)
        series, exog = self.layout.split(table)
        values = np.hstack([self.series.stationary(series.values), self.regressors(exog.values)])
        columns = series.columns
        if columns is not None and self.layout.exog:
            columns = pd.Index([*columns, *self.model_exog], tupleize_cols=False)
        sums = replace(self.series, levels=series).restrictions()
        return Table(
            f"{table.name}, once transformed,", values, columns, table.index, sums, self.series.slow
        )

    def lens(self) -> Lens:
        series, codes = self.series, [CODES[code] for code in self.series.codes]
        for k in (k for k, code in enumerate(codes) if code.compounded):
            raise ValueError(f"{series.levels.column_name(k)} has code 7, and news needs another.")

        def sums(rows: Array) -> Array:
            index = Labels.of(self.levels).rows(0, len(rows))
            require_defined(Table("table", rows, self.levels.columns, index), self.codes)
            return series.sums(rows[:, self.layout.series])

        slow = tuple(replace(own, logged=codes[own.series].logged) for own in series.aggregates)
        orders, logged = [code.order for code in codes], [code.logged for code in codes]
        return Lens(self.transformed, sums, self.seasons.at, orders, logged, slow, in_growth=True)

    def levels_of_means(self, means: Array, levels: Array) -> Array:
        """Each row's mean as a level. A prediction stands in for a missing level before it."""
        codes, found = self.series.codes, np.empty_like(means)
        adjusted = self.seasons.added(hide(levels, self.series.aggregates), codes, -1)
        past = np.pad(adjusted, [(2, 0), (0, 0)], constant_values=np.nan)
        for row, mean in enumerate(means[:, None]):
            found[row] = undo_codes(codes, past[row : row + 2], mean, mean * np.nan)[0]
            np.copyto(past[row + 2], found[row], where=np.isnan(past[row + 2]))
        return np.clip(self.seasons.added(found, codes), *self.bounds)

    def missing_levels(self, drawn: Array, first: int) -> Array:
        """(D, cells) from row `first` on, given draws of the cells that the models lack."""
        series = self.series
        levels, stationary = series.levels.values, series.stationary()
        published, terms = series.sums(levels), self.seasons.at(len(levels))
        hidden = {own.series: own for own in series.aggregates}
        levels, stationary = (hide(own, hidden.values()) for own in (levels, stationary))
        # The models' draws are of the last cells, since they skip empty rows at the start.
        rows, columns = (
            own[len(own) - drawn.shape[1] :] for own in np.nonzero(np.isnan(stationary))
        )
        unknown = np.isnan(levels[first:])
        found = np.empty((len(drawn), unknown.sum()))
        for k in np.unique(np.nonzero(unknown)[1]).tolist():
            column, code = stationary[:, k], series.codes[k]
            usual = drawn[:, columns == k].mean() if k in hidden else np.nanmean(column)
            changes = np.tile(np.nan_to_num(column, nan=float(usual)), (len(drawn), 1))
            changes[:, rows[columns == k]] = drawn[:, columns == k]
            if k in hidden:
                own = replace(hidden[k], logged=CODES[code].logged)
                paths = own.paths(published[:, k], changes, CODES[code].order) + terms[:, k]
            else:
                paths = (
                    bridge(published[:, k], changes, CODES[code].order, len(levels)) + terms[:, k]
                )
            filled = completed_levels(paths[..., None], [code], levels[:, [k]], self.bounds[:, [k]])
            found[:, np.nonzero(unknown)[1] == k] = filled[:, first:, 0][:, unknown[:, k]]
        return found


def _given(codes: Any, levels: Table) -> list[int | None]:
    """A dict needs only some of the columns, and a list may have None for the others."""
    if isinstance(codes, Mapping | pd.Series):
        names = column_keys(levels)
        unknown = [name for name in dict(codes) if name not in names]
        if unknown:
            raise ValueError(f"codes has {unknown}, which are not among the columns {names}.")
        codes = [dict(codes).get(name) for name in names]
    if pd.api.types.is_list_like(codes):
        codes = [AUTO if code is None else code for code in codes]
    return given_codes(AUTO if codes is None else codes, levels)
