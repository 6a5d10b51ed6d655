"""What AutoVAR chose, as plain data that can be printed, saved and compared."""

from collections.abc import Hashable, Mapping
from dataclasses import astuple, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._auto.code_choice import AUTO, choose_code, given_codes
from sktensorvar._auto.natural_floors import choose_limits
from sktensorvar._auto.odd_series import (
    breaks_in,
    closed_seasons,
    shows_a_new_unit,
    spliced,
    without_strays,
)
from sktensorvar._auto.seasons import estimate_seasons
from sktensorvar._auto.trends import has_trend
from sktensorvar._components.limits import with_limits
from sktensorvar._estimators.long_run_parameters import read_steady_states
from sktensorvar._interfaces.component import Component
from sktensorvar._tables.aggregates import aggregates_of_levels
from sktensorvar._tables.codes import CODES, require_defined
from sktensorvar._tables.exog import Layout
from sktensorvar._tables.identities import Identities
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.table import Table, column_keys
from sktensorvar._transformation.level_limits import Limits
from sktensorvar._transformation.seasonal_terms import Seasons, cycles_of
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array, Mask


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

    `names`, `codes`, `given` and `trends` have one entry for each column of the data. `exog` has
    the positions of the columns that are regressors.
    """

    names: list[Hashable] = field(default_factory=list)
    codes: list[int] = field(default_factory=list)
    given: list[bool] = field(default_factory=list)  # whether the user gave the code
    exog: list[int] = field(default_factory=list)
    bounds: list[list[float]] = field(default_factory=list)  # the series' lower ones, then upper
    aggregates: dict[Hashable, str] = field(default_factory=dict)
    moved: list[int] = field(default_factory=list)  # slower series, moved to their periods' ends
    members: tuple[MemberSpec, ...] = ()
    trends: list[bool] = field(default_factory=list)
    half_lives: list[float] = field(default_factory=list)
    steady_states: dict[Hashable, tuple[float, float]] = field(default_factory=dict)
    limits: list[Any] = field(default_factory=list)  # the fields of `Limits`
    identities: Identities = field(default_factory=Identities)

    @property
    def series(self) -> list[int]:
        return [k for k in range(len(self.names)) if k not in self.exog]

    @property
    def with_changes(self) -> list[int]:
        """The positions of the exogenous columns that enter both as levels and as changes."""
        differenced = any(CODES[self.codes[k]].order for k in self.series)
        return [k for k in self.exog if differenced and not self.given[k] and self.codes[k] == 1]

    def transformation(self, levels: Table, seasons: Seasons | None = None) -> Transformation:
        """Build the transformation that turns the user's levels into stationary series."""
        aggregates = aggregates_of_levels(self.aggregates, levels, self.codes)
        strays = tuple(k for k in self.series if CODES[self.codes[k]].logged and not self.given[k])
        whole = replace(Transformation.of(levels, self.codes, aggregates), stray_zeros=strays)
        plain = whole.split(self.series, self.exog, self.with_changes)
        if seasons is None:
            plain.require_recent_levels(plain.levels.values)
            closed = _closed(plain.levels)
            plain = replace(plain, seasons=replace(plain.seasons, closed=closed))
            seasons = estimate_seasons(plain)
        found = replace(plain, seasons=seasons, bounds=self.bounds / plain.counts)
        return with_limits(found, Limits(*map(np.array, self.limits))) if self.limits else found

    def with_limits(self, transformation: Transformation, named: list[int]) -> "ModelSpec":
        """Return a copy with the series' floors and ceilings chosen.

        `named` lists the series that the user gave bounds for. No floor is inferred for those.
        """
        others = ~np.isin(range(len(self.series)), named)
        found = choose_limits(transformation, others, np.take(self.trends, self.series))
        return replace(self, limits=[values.tolist() for values in astuple(found)])


def choose_codes(
    levels: Table, layout: Layout, given: list[int | None], steady_state: Any, earlier: ModelSpec
) -> ModelSpec:
    """Choose each column's transformation code, and decide whether the column has a trend.

    The user's codes (`given`) and steady states are respected. A warm start keeps the codes of the
    last fit (`earlier`), but stops logging a series that is not positive any more.
    """
    timeline = Labels.of(levels).timeline
    cycles, chosen = cycles_of(timeline), []
    year, values, closed = cycles[0] if cycles else 1, levels.values.copy(), _closed(levels)
    if closed is not None:
        closed[:, layout.exog] = False
        values[np.resize(closed, values.shape)] = np.nan
    for k, (code, column) in enumerate(zip(given, values.T, strict=True)):
        is_open = code is None and k in layout.series
        if is_open:
            column[:] = without_strays(column, timeline.per_year if timeline else year)
        if code is None and earlier.codes and not earlier.given[k]:
            kept = earlier.codes[k]
            code = kept - 3 * (CODES[kept].logged and bool((column <= 0).any()))
        is_dummy = k in layout.exog and len(np.unique(column[~np.isnan(column)])) <= 2
        chosen.append(code or (1 if is_dummy else _code_of(column, cycles, is_open)))
        if earlier.codes and chosen[k] != earlier.codes[k] and (earlier.given[k] or given[k]):
            raise ValueError(
                "warm_start=True cannot continue the last fit, because the codes changed. Set "
                "warm_start=False to start afresh."
            )
    require_defined(levels.with_values(values), chosen)
    names = column_keys(levels)
    trends = [has_trend(*pair, year) for pair in zip(values.T, chosen, strict=True)]
    spec = ModelSpec(names, chosen, [code is not None for code in given], layout.exog)
    spec = replace(spec, trends=earlier.trends if earlier.codes else trends)
    beliefs = read_steady_states(steady_state, Labels.of(layout.split(levels)[0]))
    named = {names[k] for k in np.compress(~np.isnan(beliefs[0]), layout.series)}
    if earlier.codes and named != earlier.steady_states.keys():
        raise ValueError(
            "warm_start=True cannot continue the last fit, because steady_state names other "
            "series. Set warm_start=False to start afresh."
        )
    return _with_steady_states(spec, levels, beliefs)


def _closed(levels: Table) -> Mask | None:
    """Mark the seasons in which each series is always zero, or return None if there are none.

    Of the possible cycle lengths, the one with the largest share of such seasons is used.
    """
    found = [closed_seasons(levels.values, n) for n in cycles_of(Labels.of(levels).timeline)]
    best = max(found, key=np.mean, default=None)
    return best if best is not None and best.any() else None


def _code_of(column: Array, cycles: list[int], is_series: bool) -> int:
    """Choose a column's transformation code, allowing for pegs and breaks unless it is exogenous.

    A series that kept its first value for over half the sample counts as pegged, and is
    differenced, since it may never return to the peg. A series with breaks is tested for logs again
    with the breaks removed, since one large step would hide steady growth.
    """
    code, known = choose_code(column, cycles), column[~np.isnan(column)]
    if not is_series or not len(known):
        return code
    at_first = known == known[0]
    if at_first.mean() > 0.5 and at_first[: at_first.sum()].all():
        return 2
    year = cycles[0] if cycles else 1
    # Breaks are sought in the levels, since a rate that falls to near zero has one in its logs.
    if code == 2 and known.min() > 0 and breaks_in(np.diff(known), year).any():
        logs = np.log(column)
        joined = spliced(logs, year)
        if shows_a_new_unit(logs, joined) or CODES[choose_code(np.exp(joined), cycles)].logged:
            return 5
    return code


def _with_steady_states(spec: ModelSpec, levels: Table, given: Array) -> ModelSpec:
    """Add the user's steady states to `spec`, and adapt those series' transformation codes.

    A level can settle only if it is not differenced, and growth in percent needs logs.
    """
    codes, found = list(spec.codes), {}
    for k, (value, std) in zip(spec.series, given.T.tolist(), strict=True):
        if np.isnan(value):
            continue
        name, logged = levels.column_name(k), CODES[codes[k]].logged
        trends = spec.trends[k] or codes[k] in (3, 6, 7)
        codes[k], found[spec.names[k]] = 5 if trends else 1 + 3 * logged, (value, std)
        meaning = "its growth in percent a year" if trends else "its level"
        start = f"{name} {'trends' if trends else 'has no trend'}, so steady_state gives"
        if spec.given[k] and codes[k] != spec.codes[k]:
            fault = f"needs code {codes[k]}, and it has code {spec.codes[k]}. Leave its code open"
        elif trends and np.nanmin(levels.values[:, k]) <= 0:
            fault = "needs positive values. To give its level, pass code 1 for it"
        elif trends and Labels.of(levels).timeline is None:
            fault = "needs dates. Give the table a PeriodIndex"
        elif value <= (-100 if trends else 0 if logged else -np.inf):
            fault = f"cannot be {value:g}"
        else:
            continue
        raise ValueError(f"{start} {meaning}. That {fault}.")
    return replace(spec, codes=codes, steady_states=found)


def read_codes(codes: Any, levels: Table) -> list[int | None]:
    """Read AutoVAR's `codes`, and return one for each column, or None where it is to be chosen.

    A dict needs only some of the columns, and a list may have None for the others.
    """
    if isinstance(codes, Mapping | pd.Series):
        names = column_keys(levels)
        unknown = [name for name in dict(codes) if name not in names]
        if unknown:
            raise ValueError(f"codes has {unknown}, which are not among the columns {names}.")
        codes = [dict(codes).get(name) for name in names]
    if pd.api.types.is_list_like(codes):
        codes = [AUTO if code is None else code for code in codes]
    return given_codes(AUTO if codes is None else codes, levels)
