"""The interface that every fitted model offers to forecasts, news, shocks, reports and files."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._constraints import Constraints
from sktensorvar._distributed_lags import gains_of, remember
from sktensorvar._interfaces.states import IrregularPart, State
from sktensorvar._model.new_rows import NewRows
from sktensorvar._model.process import VARProcess
from sktensorvar._posterior.draws import Draws, evenly_spaced
from sktensorvar._posterior.estimates import Estimates
from sktensorvar._sampler.chain_state import Snapshot
from sktensorvar._tables.aggregates import hide, published_constraints
from sktensorvar._tables.identities import Identities
from sktensorvar._tables.sample import Sample
from sktensorvar._tables.scaling import Scaling
from sktensorvar._tables.worked_out import Workings
from sktensorvar._transformation.levels import integrated
from sktensorvar._transformation.transformation import RECENT_ROWS, Transformation
from sktensorvar._typing import Array, Arrays, Positions

# A process keeps a ragged edge longer than RECENT_ROWS, as far as its draws fit in this many cells.
_MOST_RECENT_NUMBERS = 20_000_000
# At most this many earlier rows are drawn again when a new value is informative about them.
MOST_REVISITED = 48


class FittedModel(ABC):
    """A fitted model, seen as a weighted pool of VARs. A single VAR is a pool of one.

    `sample` is the user's data, and `transformation` turns it into the series that the VARs
    explain, for example by taking logs. All VARs are fitted up to the last row. The first VAR uses
    every row, and the others may start later.
    """

    sample: Sample
    transformation: Transformation
    feature_columns: pd.Index | None
    vector_target: bool

    @property
    @abstractmethod
    def members(self) -> list[tuple["FittedVAR", float]]:
        """The VARs of the pool, each with its weight."""

    @property
    def identities(self) -> Identities:
        return Identities()

    @property
    def workings(self) -> Workings:
        return Workings()

    @property
    def as_modelled(self) -> "FittedModel":
        """The same model, with the series that the VARs explain as its data. See `modelled`."""
        return self

    def modelled(self, series: Array) -> Array:
        """Return the levels that the VARs explain, given the user's from the first fitted row on.

        For an inexact identity such as GDP = C + I + G, they include the discrepancy. In place of a
        series that is worked out from a hidden one, they have the hidden one.
        """
        return self.workings.hidden(self.identities.with_discrepancies(series))

    @property
    def table(self) -> Array:
        """The data that the model was fitted to, including the exogenous regressors."""
        table, regressors = self.sample.with_exog, self.transformation.regressors
        if regressors is not None:
            table[:, self.sample.layout.exog] = regressors.columns.levels.values
        return table

    @property
    def n_draws(self) -> int:
        return sum(len(member.draws) for member, _ in self.weighted_members)

    @property
    def weighted_members(self) -> list[tuple["FittedVAR", float]]:
        return [(member, weight) for member, weight in self.members if weight]

    @property
    def of_responses(self) -> "FittedModel":
        """The model in which to identify structural shocks, when a forecast scenario needs them."""
        return self

    def given(self, regressors: Array) -> "FittedModel":
        """Return the model, set to use new values of the exogenous `regressors`, in levels.

        This matters only if their effects were subtracted from the series before the VAR's fit.
        """
        return self

    def revised(self, series: Array) -> "FittedModel":
        """Return a model with the same posterior draws, and the revised `series` as its data."""
        levels = self.transformation.levels.with_values(series)
        sample = replace(self.sample, series=series)
        revised = replace(self.transformation, levels=levels)
        return TransformedModel(self, sample, revised, self.feature_columns, self.vector_target)

    def missing_values(self) -> Array:
        """Return pooled draws of the data's missing values, with one column for each value."""
        parts = [member.estimates.missing_values() for member, _ in self.members]
        kept = draws_by_weight(list(map(len, parts)), [weight for _, weight in self.members])
        # A member that was fitted to fewer rows takes its earlier cells from the first member.
        cells = parts[0][np.concatenate(kept) % len(parts[0])]
        blocks = np.split(cells, np.cumsum(list(map(len, kept)))[:-1])
        for block, part, chosen in zip(blocks, parts, kept, strict=True):
            count = min(part.shape[1], cells.shape[1])
            block[:, cells.shape[1] - count :] = part[chosen, part.shape[1] - count :]
        return cells


@dataclass(frozen=True)
class TransformedModel(FittedModel):
    """Presents a model that was fitted to transformed data as a model of the original levels."""

    inner: FittedModel
    sample: Sample
    transformation: Transformation
    feature_columns: pd.Index | None
    vector_target: bool

    @property
    def members(self) -> list[tuple["FittedVAR", float]]:
        return self.inner.members

    @property
    def of_responses(self) -> FittedModel:
        return self.inner

    def given(self, regressors: Array) -> FittedModel:
        return replace(self, transformation=self.transformation.given(regressors))


def draws_by_weight(sizes: list[int], weights: list[float]) -> list[Positions]:
    """Choose draws from each VAR of a pool, in numbers proportional to the VARs' `weights`.

    `sizes` counts each VAR's draws. As many are chosen as possible without repeats, evenly spaced.
    """
    counts = np.round(np.divide(weights, np.max(np.divide(weights, sizes)))).astype(int)
    return list(map(evenly_spaced, sizes, counts))


@dataclass(frozen=True)
class FittedVAR(FittedModel):
    """The result of fitting one VAR. A later `set_params` on the estimator does not change it.

    `snapshots`, `means` and `histories` have one entry for each chain.
    """

    sample: Sample
    scaling: Scaling
    exog_scaling: Scaling
    draws: Draws
    structure: dict[str, Any]
    feature_columns: pd.Index | None
    vector_target: bool
    description: str
    bounded: bool  # whether future variances have a ceiling
    snapshots: list[Snapshot]
    means: list[Arrays]
    histories: list[Arrays]

    @property
    def members(self) -> list[tuple["FittedVAR", float]]:
        return [(self, 1.0)]

    @cached_property
    def transformation(self) -> Transformation:  # type: ignore[override]
        return Transformation.identity(self.sample)

    @cached_property
    def estimates(self) -> Estimates:
        given = self.sample, self.scaling, self.exog_scaling
        return Estimates(self.draws, self.means, self.histories, *given)

    def seeds(self, *key: int) -> np.random.SeedSequence:
        # The final state of the first chain's generator is reproducible, and differs between fits.
        return np.random.SeedSequence(self.snapshots[0].generator["state"]["state"], spawn_key=key)

    def _last_rows(self, draws: Draws, count: int, series: list[int]) -> Array:
        """Return the last `count` standardised rows of these `series`, with gaps drawn."""
        table, missing = self.estimates.completed.table[-count:, series], self.estimates.drawn
        rows, cells = self.scaling.part(series).to_working(table)[None], missing[-count:, series]
        if cells.any():
            numbers = (missing.cumsum() - 1).reshape(missing.shape)[-count:, series]
            rows = rows.repeat(len(draws), axis=0)
            rows[:, cells] = draws.missing()[:, numbers[cells]]
        return rows

    def units(self, transformation: Transformation) -> Scaling:
        """Return the centres and scales that standardise the undifferenced series."""
        stationary = self.scaling.followed_by(transformation.units)
        centre, differenced = stationary.centre.copy(), transformation.orders > 0
        centre[differenced] = np.nanmean(transformation.undifferenced()[:, differenced], axis=0)
        return replace(stationary, centre=centre)

    def process(
        self,
        transformation: Transformation,
        draws: Draws,
        n_back: int = 0,
        reach: int = 0,
        values: Array | None = None,
    ) -> VARProcess:
        """Return a `VARProcess` that is ready to forecast from `n_back` rows before the data's end.

        It holds at least `reach` rows of past data, taken from the revised series `values` if
        given. Volatilities move slowly, so they are always those of the last fitted row.
        """
        self.sample.require_true_lags()
        orders, stationary = transformation.orders, self.scaling.followed_by(transformation.units)
        units = self.units(transformation)
        values = transformation.undifferenced() if values is None else values
        count = min(max(reach, self._n_recent) + n_back, len(self.sample.table))
        n_rows = len(self.sample.table) + orders.max()
        whole = units.to_working(hide(values, transformation.aggregates))[-n_rows:]
        whole = np.pad(whole, [(n_rows - len(whole), 0), (0, 0)], constant_values=np.nan)
        known = whole[-count:]
        recent, incomplete = known[None], np.isnan(known).any(axis=0)
        if incomplete.any():
            drawn = self._last_rows(draws, count, list(range(len(orders))))
            recent = np.where(np.isnan(known), drawn.repeat(len(draws) // len(drawn), 0), known)
        for k in np.flatnonzero(incomplete & (transformation.logged | (orders > 0))).tolist():
            changes = self._last_rows(draws, len(self.sample.table), [k])
            changes = stationary.part([k]).to_user(changes)[..., 0]
            paths = integrated(transformation, k, values[:, k], changes, count)
            recent[..., k] = (paths - units.centre[k]) / units.scale[k]
        process = VARProcess(
            draws,
            orders,
            np.where(orders, stationary.centre / stationary.scale, 0),
            recent[:, : count - n_back],
            draws.volatility(),
            states=self.states(transformation, draws, n_back),
        )
        if not len(decays := draws.decays):
            return process
        # Only the recent rows have each draw's own missing values and irregular part.
        drift, n_drawn = process.drift, count - orders.max()
        earlier = self.estimates.to_remember(process.differences(whole) - drift)[:-n_drawn]
        start = remember(earlier, decays)[-1] + drift * gains_of(decays)
        unremembered = self.estimates.unremembered[None, : -n_back or None]
        memories = process.remember(process.recent, n_drawn - n_back, start[None], unremembered)
        if process.irregular is None:
            return replace(process, memories=memories[:, -1])
        own = process.irregular.values * ~draws.traits.remembered - unremembered[:, -draws.n_lags :]
        return replace(process, memories=memories[:, -1] - remember(own, decays)[:, -1])

    def states(
        self, transformation: Transformation, draws: Draws, n_back: int
    ) -> tuple[State, ...]:
        """Return the latent states, such as jumps, `n_back` rows before the last fitted row."""
        components = draws.components.updated(transformation.components)
        found = (each.state(self.estimates, draws, transformation, n_back) for each in components)
        return tuple(state for state in found if state is not None)

    def irregular_part(self, draws: Draws) -> IrregularPart | None:
        """Return the state of the jumps at the last fitted row, or None if the model has none."""
        states = self.states(self.transformation, draws, 0)
        return next((state for state in states if isinstance(state, IrregularPart)), None)

    def new_rows(self, transformation: Transformation, values: Array, exog: Array) -> NewRows:
        """Standardise the latest rows of the data, and return them as `NewRows`.

        `exog` has the exogenous regressors of just those rows. `values` has the undifferenced
        series over the whole span, from the first fitted row on.
        """
        first, units = len(values) - len(exog), self.units(transformation)
        slow = [each.from_row(first) for each in transformation.undifferenced_aggregates.values()]
        return NewRows(
            units.to_working(hide(values[first:], slow)),
            self.exog_scaling.to_working(exog),
            units.constraints_to_working(published_constraints(values[first:], slow)),
            *transformation.censoring(values, first),
        )

    def rows_to_revisit(self, history: Array, constraints: Constraints, least: int = 0) -> int:
        """Return how many of the last fitted rows need their missing values drawn again.

        Later data (`history`) and a forecast's `constraints` can shed light on those values, as a
        quarterly figure does on its months. The count is at least `least`, unless `MOST_REVISITED`
        or the length of the data caps it.
        """
        counts, told = [least], (np.isfinite(history).sum(axis=0) > 0) | (least > 0)
        for rule in constraints:
            rows = np.maximum(rule.rows + len(history), -len(self.sample.table))
            if self.sample.missing[rows[rows < 0], rule.series[rows < 0]].any():
                counts.append(-rows[0])
                told[rule.series] = True
        for slow in self.sample.aggregates:
            counts.append(told[slow.series] * (self._ragged[slow.series] + slow.span))
        return int(max(0, min(max(counts), MOST_REVISITED, len(self.sample.exog) - 2)))

    @cached_property
    def _ragged(self) -> Positions:
        """The number of missing values at the end of each series."""
        return np.argmax(~np.isnan(self.sample.series[::-1]), axis=0)

    @cached_property
    def _n_recent(self) -> int:
        """How many of the last rows a forecast needs to keep.

        They cover the lags, the missing values at the end of the data, and one more period of any
        low-frequency series, such as a quarter.
        """
        most = _MOST_RECENT_NUMBERS // (len(self.draws) * self.draws.n_series)
        ragged = min(int(self._ragged.max()), most)
        periods = (ragged + len(slow.weights) for slow in self.sample.aggregates)
        return max([RECENT_ROWS, self.draws.n_lags + 2, ragged, *periods])
