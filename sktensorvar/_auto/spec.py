"""What AutoVAR chose, as plain data that can be printed, saved and compared."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from sktensorvar._data.aggregates import aggregates_of_levels, hide
from sktensorvar._data.bounds import no_bounds, read_bounds
from sktensorvar._data.code_choice import AUTO, choose_code, column_keys, given_codes
from sktensorvar._data.codes import CODES, require_defined
from sktensorvar._data.exog import Layout
from sktensorvar._data.labels import Labels
from sktensorvar._data.seasons import Seasons, cycles_of
from sktensorvar._data.table import Table
from sktensorvar._transformation.transformation import Transformation


@dataclass(frozen=True)
class ColumnSpec:
    """`aggregate` is the kind of a slower series. `moved` says if its values changed their rows."""

    name: Hashable
    code: int
    code_is_given: bool
    bounds: tuple[float, float]
    aggregate: str | None
    moved: bool


@dataclass(frozen=True)
class MemberSpec:
    """One model of the pool: a tensor VAR of this `rank`, or without one a Minnesota VAR."""

    name: str
    rank: int | None
    lags: int
    first_row: int


@dataclass(frozen=True)
class ModelSpec:
    """`exog` has the positions of the regressors among `columns`."""

    columns: tuple[ColumnSpec, ...]
    exog: tuple[int, ...]
    members: tuple[MemberSpec, ...] = ()

    @classmethod
    def of(
        cls,
        levels: Table,
        layout: Layout,
        codes: list[int],
        given: list[bool],
        bounds: Any,
        kinds: Mapping[Any, str],
        moved: list[int],
    ) -> Self:
        """`bounds` (2, N) are those of the series."""
        limits, names = no_bounds(levels.width), column_keys(levels)
        limits[:, layout.series] = bounds
        parts = zip(names, codes, given, limits.T.tolist(), strict=True)
        columns = (
            ColumnSpec(name, int(code), bool(is_given), tuple(pair), kinds.get(name), k in moved)
            for k, (name, code, is_given, pair) in enumerate(parts)
        )
        return cls(tuple(columns), tuple(layout.exog))

    @property
    def codes(self) -> list[int]:
        return [column.code for column in self.columns]

    @property
    def series(self) -> list[ColumnSpec]:
        return [column for k, column in enumerate(self.columns) if k not in self.exog]

    @property
    def aggregates(self) -> dict[Hashable, str]:
        return {column.name: column.aggregate for column in self.columns if column.aggregate}

    @property
    def with_changes(self) -> list[int]:
        """The regressors whose changes enter too, so that they can shift a level and its growth."""
        if not any(CODES[column.code].order for column in self.series):
            return []
        return [k for k in self.exog if self.codes[k] == 1 and not self.columns[k].code_is_given]

    def transformation(self, levels: Table, seasons: Seasons | None = None) -> Transformation:
        """Without `seasons`, they are estimated."""
        slow = aggregates_of_levels(self.aggregates, levels, self.codes)
        bounds = np.transpose([column.bounds for column in self.columns])
        whole = replace(Transformation.of(levels, self.codes, slow), bounds=bounds)
        plain = whole.split(
            Layout(levels.width, levels.columns, list(self.exog)), self.with_changes
        )
        if seasons is None:
            plain.require_recent_levels(series := plain.levels.values)
            cycles, regressors = cycles_of(plain.labels.timeline), levels.values[:, list(self.exog)]
            seasons = Seasons.of(
                hide(series, plain.aggregates), plain.codes, plain.exog(regressors), cycles
            )
            for each in plain.aggregates if cycles else ():
                seasons = seasons.with_slow(series, plain.codes[each.series], each, cycles[-1])
        return replace(plain, seasons=seasons)


def choose_columns(
    levels: Table,
    layout: Layout,
    codes: Any,
    bounds: Any,
    kinds: Mapping[Any, str],
    moved: list[int],
    earlier: ModelSpec | None,
) -> ModelSpec:
    """It keeps the codes that an `earlier` one chose, where the levels still allow them."""
    series, chosen = layout.split(levels)[0], []
    cycles, given = cycles_of(Labels.of(series).timeline), _given(codes, levels)
    for k, (code, column) in enumerate(zip(given, levels.values.T, strict=True)):
        if code is None and earlier and not earlier.columns[k].code_is_given:
            kept = earlier.codes[k]
            code = kept - 3 * (CODES[kept].logged and bool((column <= 0).any()))
        is_dummy = k in layout.exog and len(np.unique(column[~np.isnan(column)])) <= 2
        chosen.append(code or (1 if is_dummy else choose_code(column, cycles)))
    require_defined(levels, chosen)
    flags = [code is not None for code in given]
    return ModelSpec.of(levels, layout, chosen, flags, read_bounds(bounds, series), kinds, moved)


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
