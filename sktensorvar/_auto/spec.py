"""What AutoVAR chose, as plain data that can be printed, saved and compared."""

from collections.abc import Hashable
from dataclasses import astuple, dataclass, field, replace
from typing import Any

import numpy as np

from sktensorvar._auto.kinds import KINDS
from sktensorvar._auto.limit_choice import choose_limits
from sktensorvar._auto.odd_series import closed_seasons_of
from sktensorvar._auto.readings import Reading
from sktensorvar._auto.seasons import estimate_seasons
from sktensorvar._components.limits import with_limits
from sktensorvar._interfaces.component import Component
from sktensorvar._tables.aggregates import aggregates_of_levels
from sktensorvar._tables.codes import CODES
from sktensorvar._tables.identities import Identities
from sktensorvar._tables.table import Table
from sktensorvar._tables.worked_out import Workings
from sktensorvar._transformation.level_limits import Limits
from sktensorvar._transformation.seasonal_terms import Seasons
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array


@dataclass(frozen=True)
class MemberSpec:
    """The settings of one of the two VARs whose forecasts AutoVAR pools.

    It is a tensor VAR, or a Minnesota VAR if `rank` is None, fitted to the rows from `first_row`
    on. `components` has its jumps, memories, steady states and limits.
    """

    name: str
    rank: int | None
    lags: int
    first_row: int
    components: tuple[Component, ...] = ()


@dataclass(frozen=True)
class ModelSpec:
    """The specification that AutoVAR chose, from which its models are built.

    `names`, `codes`, `given` and `readings` have one entry for each column of the data. `exog` has
    the positions of the columns that are regressors. For a series in `workings`, the code and the
    reading are those of the hidden series that is modelled in its place.
    """

    names: list[Hashable] = field(default_factory=list)
    codes: list[int] = field(default_factory=list)
    given: list[bool] = field(default_factory=list)  # whether the user gave the code
    exog: list[int] = field(default_factory=list)
    bounds: list[list[float]] = field(default_factory=list)  # the series' lower ones, then upper
    aggregates: dict[Hashable, str] = field(default_factory=dict)
    moved: list[int] = field(default_factory=list)  # slower series, moved to their periods' ends
    members: tuple[MemberSpec, ...] = ()
    readings: list[Reading] = field(default_factory=list)
    half_lives: list[float] = field(default_factory=list)
    steady_states: dict[Hashable, tuple[float, float]] = field(default_factory=dict)
    limits: list[Any] = field(default_factory=list)  # the fields of `Limits`
    identities: Identities = field(default_factory=Identities)
    workings: Workings = field(default_factory=Workings)

    @property
    def series(self) -> list[int]:
        return [k for k in range(len(self.names)) if k not in self.exog]

    @property
    def kinds(self) -> list[str]:
        """The kind of each column, as it is published."""
        worked_out = {self.series[each.series]: each.kind for each in self.workings}
        return [worked_out.get(k, reading.kind) for k, reading in enumerate(self.readings)]

    @property
    def of_series(self) -> list[Reading]:
        return [self.readings[k] for k in self.series]

    @property
    def trends(self) -> Array:
        """Each modelled series' chance of a trend."""
        return np.array([reading.trend for reading in self.of_series])

    def chances_that(self, attribute: str) -> Array:
        """Return each modelled series' chance of being of a kind that has this attribute."""
        return np.array([reading.chance_that(attribute) for reading in self.of_series])

    def modelled(self, levels: Table) -> Table:
        """Return the user's table with each worked-out series replaced by its hidden one."""
        values = levels.values.copy()
        values[:, self.series] = self.workings.hidden(values[:, self.series])
        return replace(levels, values=values)

    @property
    def with_changes(self) -> list[int]:
        """The positions of the exogenous columns that enter both as levels and as changes."""
        differenced = any(CODES[self.codes[k]].order for k in self.series)
        return [k for k in self.exog if differenced and not self.given[k] and self.codes[k] == 1]

    def transformation(self, levels: Table, seasons: Seasons | None = None) -> Transformation:
        """Build the transformation that turns the user's levels into stationary series."""
        levels = self.modelled(levels)
        aggregates = aggregates_of_levels(self.aggregates, levels, self.codes)
        strays = tuple(k for k in self.series if CODES[self.codes[k]].logged and not self.given[k])
        whole = replace(
            Transformation.of(levels, self.codes, aggregates),
            ends=np.array([reading.end for reading in self.readings]),
            stray_zeros=strays,
            shares=tuple(k for k in self.series if KINDS[self.readings[k].kind].has_top),
        )
        plain = whole.split(self.series, self.exog, self.with_changes)
        if seasons is None:
            plain.require_recent_levels(plain.levels.values)
            closed = closed_seasons_of(plain.levels)
            plain = replace(plain, seasons=replace(plain.seasons, closed=closed))
            seasons = estimate_seasons(plain)
        found = replace(plain, seasons=seasons, bounds=self.bounds / plain.counts)
        return with_limits(found, Limits(*map(np.array, self.limits))) if self.limits else found

    def with_limits(self, transformation: Transformation, named: list[int]) -> "ModelSpec":
        """Return a copy with the series' floors and ceilings chosen.

        `named` lists the series that the user gave bounds for. They get no others.
        """
        others = ~np.isin(range(len(self.series)), named)
        found = choose_limits(transformation, self.of_series, others)
        return replace(self, limits=[values.tolist() for values in astuple(found)])
