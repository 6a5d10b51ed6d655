"""Paths that stop at their limits, with other series responding to the values that they keep."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

from sktensorvar._components.limits.shadow_rows import LiftOff
from sktensorvar._constraints import Constraints
from sktensorvar._forecasting.scenario import Pull
from sktensorvar._forecasting.simulation import Outlook
from sktensorvar._kernels.shadows import hold_within
from sktensorvar._model.process import VARProcess
from sktensorvar._tables.table import last_known
from sktensorvar._transformation.level_limits import Limits
from sktensorvar._transformation.requests import hard_limits
from sktensorvar._typing import Array, Mask, Positions

# A path's floor lies between the usual and the hard one, at a uniform number to this power. So most
# floors are where the series has rested before, and one in 25 is more than half way down.
_RARITY = 16
# Limits and conditions are met alternately, until a pass moves no cell by this many working units.
_MOST_PASSES, _SETTLED = 30, 1e-4
_ROUNDING = 1e-11


@dataclass(frozen=True)
class FutureLimits:
    """The floors and ceilings that apply in a forecast, in the sampler's units.

    A series normally stops at its `usual` limit, and never passes its `hard` one. Both are (2, S,
    K) for the K limited `series`, with the floors first. Each simulated path stops a share `depths`
    (D,) of the way from the usual limit to the hard one. `excess` (D, N) is how far beyond the
    limits the shadow values start. `wander` (D, S, K) is added to the floors.
    """

    series: Positions
    usual: Array
    hard: Array
    depths: Array
    carry: Array
    held: Mask  # (S, N): the cells that conditions put at a limit
    excess: Array
    wander: Array

    @classmethod
    def of(
        cls, outlook: Outlook, steps: int, excess: Array, seeds: np.random.SeedSequence
    ) -> "FutureLimits | None":
        """Return the floors and ceilings for a forecast, or None if no series has one.

        If a floor was inferred from the data and the series ends at or below it, the series' last
        value becomes the floor. Values that a scenario fixes are exempt from the limits. But where
        it fixes a series exactly at a limit, the shadow value may lie beyond that limit.
        """
        transformation, units, observed, rules, _ = outlook
        limits = transformation.limits
        assert limits is not None
        hard = hard_limits(transformation, observed, rules)
        series = np.flatnonzero(np.isfinite(hard).any(axis=0) & ~transformation.compounded)
        if not len(series):
            return None
        last, sides = last_known(observed) / transformation.counts, np.array([[-1], [1]])
        has_passed = (last - limits.usual) * sides > 0
        is_there = ((limits.sides(last) == sides) | has_passed) & np.isinf(transformation.bounds)
        usual = np.where(is_there, last, limits.usual)
        both = np.array([np.clip(usual, *hard), hard])[:, :, None].repeat(steps, axis=2)
        # No shock could meet a mean that is beyond where the series rests.
        for k, rows, mean in rules.sums.means():
            both[0, 0, rows, k] = np.clip(mean, hard[0, k], both[0, 0, rows, k])
            both[0, 1, rows, k] = np.clip(mean, both[0, 1, rows, k], hard[1, k])
        room = np.subtract(both[0], both[1], where=np.isfinite(both[0]), out=np.zeros_like(both[0]))
        elapsed = np.arange(1, steps + 1)[:, None] / limits.rows_to_give_way
        both[1] = both[0] - room * np.minimum(elapsed, 1)
        fixed = rules.exact_cells((steps, len(last)))
        held = np.where(limits.sides(fixed) == sides[:, None], fixed, np.inf * sides[:, None])
        both = np.where(np.isnan(fixed), both, held)
        both = transformation.links.of(both)
        both -= transformation.seasons.at(len(observed) + steps)[-steps:]
        golden = (np.sqrt(5) - 1) / 2
        depths = (golden * np.arange(len(excess)) % 1) ** _RARITY
        usual, hard = units.part(series.tolist()).to_working(both[..., series])
        is_held = np.isfinite(held[0]) | np.isfinite(held[1])
        is_free = is_there[0] & ~np.isin(
            range(len(last)), [rule.series[0] for rule in rules.equalities]
        )
        wander = _wander(limits, observed, series, is_free[series], (len(excess), steps), seeds)
        return cls(
            series,
            usual,
            hard,
            depths,
            limits.carry[series],
            is_held,
            excess,
            wander / units.scale[series],
        )

    def lift_offs(self, process: VARProcess, rules: Constraints) -> list[LiftOff]:
        """Find when, and at what value, a scenario first takes each series off its current limit.

        `rules` are the scenario's constraints. One on a sum over several rows is treated as a
        single value in the middle of those rows.
        """
        sides, found = np.sign(self.excess.sum(axis=0)), []
        recent = process.recent.mean(axis=0, keepdims=True)
        resting = recent[:, -1:].repeat(len(self.held), axis=1)
        waiting = set(self.series[(self.carry > 0) & (sides[self.series] != 0)].tolist())
        for rule in sorted(rules.equalities, key=lambda rule: rule.rows[-1]):
            k, rows = int(rule.series[0]), rule.rows[rule.rows >= 0]
            if k not in waiting or (rule.series != k).any() or self.held[rows, k].all():
                continue
            miss, parts = (np.ravel(each) for each in rule.shortfall(recent, resting))
            parts = np.abs(parts) * (parts * miss * sides[k] < -_ROUNDING) * ~self.held[rows, k]
            if parts.any():
                rise, row = abs(miss[0]) / parts.sum(), round(np.average(rows, weights=parts))
                std = rule.std / np.abs(rule.weights[rule.rows >= 0]).sum() / parts.sum()
                value = resting[0, 0, k] - sides[k] * rise
                found.append(LiftOff(k, row, value, std, norm.pdf(rise, 0, std) if std else 0))
                waiting.remove(k)
        return found

    def hold(
        self, process: VARProcess, part: slice, paths: Array, pull: Pull | None
    ) -> tuple[Array, Array] | None:
        """Return what to add to `paths` (D, S, N) to keep them within their floors and ceilings.

        Also return how far beyond those limits the shadow values lie. Return None if no path
        touches a limit.
        """
        finite, chosen = np.isfinite(self.usual), self.series
        room = np.subtract(self.hard, self.usual, where=finite, out=np.zeros_like(self.usual))
        depths = self.depths[part, None, None]
        limits = np.ascontiguousarray(self.usual[:, None] + room[:, None] * depths)
        limits[0] += self.wander[part]
        start, values = np.ascontiguousarray(self.excess[part, chosen]), paths[..., chosen]
        if not (start.any() or (values <= limits[0]).any() or (values >= limits[1]).any()):
            return None
        responses, is_known = np.zeros((*values.shape, len(chosen))), np.zeros(len(chosen), bool)

        def within_limits(free: Array) -> tuple[Array, Array]:
            # Few series meet their limits, so responses are worked out for those alone.
            while True:
                found = hold_within(free, responses, limits, start, self.carry)
                if not (new := found[0].any(axis=(0, 1)) & ~is_known).any():
                    return found
                impact, is_known[new] = np.eye(process.n_series)[None, :, chosen[new]], True
                responses[..., new] = process.responses(impact, paths.shape[1])[:, :, chosen]

        moves, step, excesses = np.zeros((3, *paths.shape))
        if pull is not None and self.held.any():
            # A shadow can hold its series at the limit, so held cells start without shocks.
            moves += pull.move(paths - self.held * (pull.unconditional - paths))
        for _ in range(_MOST_PASSES):
            free, shifts = np.ascontiguousarray((paths + moves)[..., chosen]), np.zeros_like(moves)
            shifts[..., chosen], excesses[..., chosen] = within_limits(free)
            process.pass_through_lags(shifts[..., None])
            if pull is None:
                break
            moves += (step := pull.move(paths + moves + shifts))
            if np.abs(step).max() < _SETTLED:
                break
        # A limited value is put just past its bound, so that clipping gives the exact bound.
        moves += np.where(excesses, _ROUNDING * np.sign(excesses) - step, 0)
        return moves + shifts, excesses


def _wander(
    limits: Limits,
    observed: Array,
    series: Positions,
    rests: Mask,
    shape: tuple[int, int],
    seeds: np.random.SeedSequence,
) -> Array:
    """Draw the paths (D, S, K) of the floors of the `series`, as changes from their last values.

    A rate that `rests` is not still. It moves as it has in its latest rows at the floor, and stays
    in the band in which it counts as being there.
    """
    found, at_floor = np.zeros((*shape, len(series))), limits.sides(observed) < 0
    for place in np.flatnonzero(rests & (limits.resting_rows[series] > 0)).tolist():
        k = int(series[place])
        changes = np.diff(observed[:, k])[at_floor[1:, k] & at_floor[:-1, k]]
        if len(changes := changes[-int(limits.resting_rows[k]) :]):
            # Drawn step by step, so that a longer forecast begins with the shorter one.
            moves = np.random.default_rng(seeds.spawn(1)[0]).choice(
                np.r_[changes, -changes], shape[::-1]
            )
            last, low = last_known(observed)[k], limits.usual[0, k]
            ends = min(low, last), max(low + limits.width[0, k], last)
            found[..., place] = np.clip(last + moves.T.cumsum(axis=1), *ends) - last
    return found
