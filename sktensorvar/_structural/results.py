"""The result classes for impulse responses, and for variance and historical decompositions."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sktensorvar._kernels.paths import add_up
from sktensorvar._model.process import VARProcess
from sktensorvar._parameters import NONE, integer, interval_tails
from sktensorvar._structural import shock_charts as charts
from sktensorvar._structural.effects import Effects, Names
from sktensorvar._structural.identification import Identification
from sktensorvar._structural.shock_system import ShockSystem
from sktensorvar._transformation.levels import completed_levels
from sktensorvar._typing import Array, Figure

_OTHER, _BASELINE = "(other)", "(baseline)"
# What a chart shows when the user does not choose: more would be too small to read.
_MOST_ACROSS, _MOST_PANELS, _MOST_STACKED = 5, 48, 6


class ImpulseResponse(Effects):
    """How each series responds to each shock, as a model's `impulse_response` returns it.

    You receive one, and never build one. `mean`, `median` and the ends of `interval` are arrays
    indexed (step from 0, response, shock), in the units of the data. `AutoVAR`'s are in percent for
    a series whose log it takes. `responses` and `shocks` label the last two axes.
    """

    _row_name = "step"

    def __init__(
        self, members: list[Identification], steps: int, of_one_unit: bool, cumulated: list[int]
    ) -> None:
        self._of_one_unit, self._cumulated = of_one_unit, cumulated
        first = members[0]
        if of_one_unit and None in first.anchors:
            name = first.names.tolist()[first.anchors.index(None)]
            raise ValueError(
                f"size='unit' needs a series that the shock {name!r} moves at once. Give it a sign "
                "on one."
            )
        super().__init__(members, pd.RangeIndex(steps + 1), first.names)

    def plot(
        self,
        responses: Names = None,
        shocks: Names = None,
        *,
        levels: tuple[float, ...] = (0.68, 0.9),
    ) -> "Figure":
        """Draw the median responses with their bands. Needs matplotlib.

        Parameters
        ----------
        responses, shocks : name or list of names, optional
            By default, the first five series and the first five shocks are drawn, or up to 48
            series if there is only one shock. The title says if any were left out.
        levels : sequence of floats, default=(0.68, 0.9)
            The probabilities of the bands.
        """
        rows, columns = self._response_positions(responses), self._positions(shocks)
        columns = columns[: _MOST_ACROSS if shocks is None else None]
        most = _MOST_PANELS if len(columns) == 1 else _MOST_ACROSS
        rows = rows[: most if responses is None else None]
        cut = (shocks is None and len(columns) < len(self.shocks)) or (
            responses is None and len(rows) < len(self.responses)
        )
        chosen = sorted(np.atleast_1d(levels).tolist())
        tails = [tail for level in chosen for tail in interval_tails(level)]
        return charts.draw_responses(
            self._quantiles([0.5, *tails], columns)[:, :, rows],
            [f"{self._title(k)}{', cumulated' * (k in self._cumulated)}" for k in rows],
            [str(self.shocks[k]) for k in columns],
            chosen,
            "one unit" if self._of_one_unit else "one standard deviation",
            charts.CUT * cut,
        )

    def _values(
        self, member: Identification, part: slice, batch: VARProcess, shocks: list[int]
    ) -> Array:
        scale, impact = member.system.scale, member.impact(part, batch)[..., shocks]
        if self._of_one_unit:
            anchors = np.array(member.anchors, np.intp)[shocks]
            impact /= np.abs(impact[:, anchors, range(len(shocks))] * scale[anchors])[:, None]
        responses = batch.responses(impact, len(self._rows))
        responses *= scale[:, None]
        if self._cumulated:
            add_up(responses, np.isin(range(len(scale)), self._cumulated).view(np.uint8))
        return responses


class _Decomposition(Effects):
    def _stacks(
        self, responses: Names, shocks: Names, values: Array, title: Callable[[int], str]
    ) -> tuple[list[charts.Stack], str]:
        """Return the data of a stacked bar chart for each series, and a note for the title.

        Each chart shows the chosen `shocks`, or by default the largest, and the sum of all others.
        The note is empty unless some series were left out.
        """
        rows = self._response_positions(responses)
        cut = responses is None and len(rows) > 2 * _MOST_STACKED
        rows = rows[: _MOST_STACKED if cut else None]
        sizes = np.abs(values[:, rows]).mean(axis=0)
        shares = (sizes / sizes.sum(axis=1, keepdims=True)).sum(axis=0)
        shares = shares[: len(self._members[0].names)]
        largest = sorted(np.argsort(-shares)[:_MOST_STACKED])
        chosen = largest if shocks is None else self._positions(shocks)
        chosen = [k for k in chosen if k < len(shares)]
        names = [str(self.shocks[k]) for k in chosen]
        parts, rest = values[..., chosen], np.delete(values, chosen, axis=2)
        stacks = [
            charts.Stack(
                title(k), names, parts[:, k], rest[:, k].sum(axis=1) if rest.size else None
            )
            for k in rows
        ]
        return stacks, charts.CUT * cut


class VarianceDecomposition(_Decomposition):
    """Each shock's share of the forecast error variance, as `variance_decomposition` returns it.

    You receive one, and never build one. Arrays are indexed (horizon − 1, response, shock), and
    `mean` sums to one over the shocks. Under restrictions or an instrument, the last shock is
    "(other)", which combines all the shocks that were not identified.
    """

    _row_name = "horizon"

    def __init__(self, members: list[Identification], steps: int) -> None:
        names, n_series = members[0].names, members[0].system.labels.n_series
        self._partial = len(names) < n_series
        # The total variances, filled in by the first pass over the draws, which covers all shocks.
        self._totals = {each: np.empty((len(each.system), steps, n_series)) for each in members}
        shocks = _with_extras(names, [_OTHER] * self._partial)
        super().__init__(members, pd.RangeIndex(1, steps + 1), shocks)

    def plot(self, responses: Names = None, shocks: Names = None) -> "Figure":
        """Draw the shocks' mean variance shares as stacked bars, by horizon. Needs matplotlib.

        Parameters
        ----------
        responses : name or list of names, optional
            The default is all, or the first six of more than twelve.
        shocks : name or list of names, optional
            The default is the six largest. The rest are drawn as one.
        """
        stacks = self._stacks(responses, shocks, self._mean, lambda k: str(self.responses[k]))
        return charts.draw_shares(*stacks)

    def _values(
        self, member: Identification, part: slice, batch: VARProcess, shocks: list[int]
    ) -> Array:
        impact = member.impact(part, batch)
        if len(shocks) < len(self.shocks) and not self._partial:
            return self._squares(batch, impact[..., shocks]) / self._totals[member][part, ..., None]
        squares = self._squares(batch, impact)
        if self._partial:
            whole = self._squares(batch, member.model_impact(part, batch)).sum(axis=3)
            rest = np.maximum(whole - squares.sum(axis=3), 0)
            squares = np.concatenate([squares, rest[..., None]], axis=3)
        self._totals[member][part] = squares.sum(axis=3)
        squares /= self._totals[member][part, ..., None]
        return squares if len(shocks) == len(self.shocks) else squares[..., shocks]

    def _squares(self, batch: VARProcess, impact: Array) -> Array:
        squares = batch.responses(impact, len(self._rows))
        squares *= squares
        add_up(squares, np.ones(batch.n_series, np.uint8))
        return squares


class HistoricalDecomposition(_Decomposition):
    """Each shock's contribution to each series, as `historical_decomposition` returns it.

    You receive one, and never build one. Arrays are indexed (period, response, shock), and `mean`
    sums to the data over the shocks. If `AutoVAR` takes the log of a series, the sum is 100 times
    that log, so each contribution is in percent.

    The last entry on the shock axis is "(baseline)". It is the path that the series would have
    taken without shocks, given the initial rows, the intercept, the regressors, and any seasonal
    terms and outliers. If some shocks were not identified, their sum comes before it as "(other)".
    """

    _row_name = "period"

    def __init__(self, members: list[Identification]) -> None:
        names, systems = members[0].names, [member.system for member in members]
        extras = [_OTHER] * (len(names) < systems[0].labels.n_series) + [_BASELINE]
        periods = min((system.periods for system in systems), key=len)
        self._levels = {member: _levels(member.system)[-len(periods) :] for member in members}
        super().__init__(members, periods, _with_extras(names, extras))

    @property
    def periods(self) -> pd.Index:
        """The periods that are decomposed, which label the first axis of the results."""
        return self._rows

    def plot(
        self, responses: Names = None, shocks: Names = None, *, n_periods: int | None = 60
    ) -> "Figure":
        """Draw the shocks' mean contributions as stacked bars, and their total as a line.

        The total is the series less its baseline. Needs matplotlib.

        Parameters
        ----------
        responses, shocks : name or list of names, optional
            By default, all series (or the first six of more than twelve) and the six largest
            shocks. The other shocks are drawn as one.
        n_periods : int or None, default=60
            How many of the latest periods to show.
        """
        (NONE | integer(1)).check("n_periods", n_periods)
        shown = slice(-(n_periods or 0), None)
        stacks, note = self._stacks(responses, shocks, self._mean[shown, :, :-1], self._title)
        return charts.draw_contributions(stacks, self._rows[shown], note)

    def _values(
        self, member: Identification, part: slice, batch: VARProcess, shocks: list[int]
    ) -> Array:
        system, recent = member.system, np.s_[:, -len(self._rows) :]
        residuals, named = system.residuals(batch), list(range(len(member.names)))
        chosen = [shock for shock in shocks if shock in named]
        sources = np.empty((*residuals.shape, len(shocks)))
        member.split(part, batch, residuals, chosen, sources[..., : len(chosen)])
        if len(self.shocks) - 2 in shocks[len(chosen) :]:
            parts = np.empty((*residuals.shape, len(named)))
            member.split(part, batch, residuals, named, parts)
            sources[..., len(chosen)] = residuals - parts.sum(axis=3)
        if has_baseline := shocks[-1] == len(self.shocks) - 1:
            sources[..., -1] = -residuals
        sources = np.ascontiguousarray(sources[recent])
        batch.pass_through_lags(sources)
        sources *= _scales(system, batch, residuals[recent], self._levels[member])[..., None]
        if has_baseline:
            # Each draw uses its own missing values, unless the series must be converted to levels.
            table = system.fit.scaling.to_user(system.tables(batch)[recent])
            is_plain = system.model.transformation.is_identity
            sources[..., -1] += table if is_plain else self._levels[member]
        return sources


def _with_extras(names: pd.Index, extras: list[str]) -> pd.Index:
    return pd.Index([*names, *extras], tupleize_cols=False) if extras else names


def _scales(system: ShockSystem, batch: VARProcess, residuals: Array, levels: Array) -> Array:
    """Return the factors that convert the shocks' contributions to the units of `levels`.

    A logged share's are in points, so they share out its distance from its baseline.
    """
    transformation = system.model.transformation
    if not (shares := np.flatnonzero(transformation.logged & ~system.in_percent)).size:
        return system.scale
    batch.pass_through_lags(totals := residuals[..., None].copy())
    links, scale = transformation.links[shares], system.fit.scaling.scale[shares]
    scales, values = system.scale + np.zeros_like(residuals), links.of(levels[:, shares])
    scales[..., shares] = scale * links.secants(values - scale * totals[:, :, shares, 0], values)
    return scales


def _levels(system: ShockSystem) -> Array:
    """Return the data in the units of the impulse responses, with gaps at their posterior means."""
    fit, transformation = system.fit, system.model.transformation
    process = fit.process(transformation, fit.estimates.mean_draw, reach=len(fit.sample.table))
    values = fit.units(transformation).to_user(process.recent[0, -len(system.periods) :])
    values += transformation.seasons.at(len(transformation.levels))[-len(values) :]
    levels = completed_levels(transformation, values, transformation.levels.values)
    signs, in_percent = np.sign(transformation.ends), system.in_percent
    levels[:, in_percent] = 100 * signs[in_percent] * np.log(np.abs(levels[:, in_percent]))
    for each in (each for each in system.model.workings if each.kind == "yoy"):
        index = np.append(each.starts, transformation.levels.values[:, each.series])
        index[-len(levels) :] = levels[:, each.series]
        levels[:, each.series] = (index[each.year :] - index[: -each.year])[-len(levels) :]
    return np.nan_to_num(levels)
