"""Paths that stop at their limits, with other series responding to the values that they keep."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.stats import norm

from sktensorvar._constraints import Constraints
from sktensorvar._data.scaling import Scaling
from sktensorvar._data.table import last_known
from sktensorvar._forecasting.scenario import Pull
from sktensorvar._kernels.shadows import hold_within
from sktensorvar._model.process import VARProcess
from sktensorvar._model.shadows import LiftOff
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array, Mask, Positions

# How far down its room a floor lies is a uniform number to this power. So most floors are where
# the series has rested before, and one in 25 is more than half way down.
_RARITY = 16
# Limits and conditions are met in turn, until a turn moves no cell by this many working units.
_MOST_TURNS, _SETTLED = 30, 1e-4
_ROUNDING = 1e-11


def hard_limits(transformation: Transformation, observed: Array, rules: Constraints) -> Array:
    """(2, N), in levels. A natural floor gives way to later values, and to conditions."""
    if (limits := transformation.limits) is None:
        return transformation.bounds
    hard, lowest = limits.hard.copy(), np.nanmin(observed / transformation.counts, axis=0)
    for k, _, mean in _means(rules.equalities):
        lowest[k] = min(lowest[k], mean)
    gives_way = np.isinf(transformation.bounds[0]) & (lowest < limits.usual[0])
    # Going below the usual floor shows that there is room, of at least as much again.
    room = np.maximum(limits.usual[0, gives_way] - hard[0, gives_way], -lowest[gives_way])
    hard[0, gives_way] = lowest[gives_way] - room
    return hard


def _means(rules: Constraints) -> Iterator[tuple[int, Positions, float]]:
    """For each rule that is a mean of one series: that series, the future rows, and their mean."""
    for rows, series, weights, value, *_ in (rule for rule in rules if rule.is_mean):
        yield series[0], rows[rows >= 0], value / weights.sum()


@dataclass(frozen=True)
class FutureLimits:
    """Of K `series`, in working units. `usual` and `hard` are (2, S, K), and `depths` is (D,)."""

    series: Positions
    usual: Array
    hard: Array
    depths: Array
    carry: Array
    held: Mask  # (S, N): the cells that conditions put at a limit

    @classmethod
    def of(
        cls,
        transformation: Transformation,
        units: Scaling,
        observed: Array,
        rules: Constraints,
        steps: int,
        n_draws: int,
    ) -> "FutureLimits | None":
        """`observed` and `rules` are in levels. A series at a natural floor rests where it stands.

        So does one that a condition puts at a limit. Any other fixed value is not limited.
        """
        if (limits := transformation.limits) is None:
            return None
        hard = hard_limits(transformation, observed, rules)
        series = np.flatnonzero(np.isfinite(hard).any(axis=0) & ~transformation.compounded)
        if not len(series):
            return None
        last, sides = last_known(observed) / transformation.counts, np.array([[-1], [1]])
        has_passed = (last - limits.usual) * sides > 0
        is_there = ((limits.sides(last) == sides) | has_passed) & np.isinf(transformation.bounds)
        usual = np.where(is_there, last, limits.usual)
        both = np.array([np.clip(usual, *hard), hard])[:, :, None].repeat(steps, axis=2)
        # No shock could meet a mean that is below where the series rests.
        for k, rows, mean in _means(rules.sums):
            both[0, 0, rows, k] = np.clip(mean, hard[0, k], both[0, 0, rows, k])
        fixed = rules.exact_cells((steps, len(last)))
        held = np.where(limits.sides(fixed) == sides[:, None], fixed, np.inf * sides[:, None])
        both = np.where(np.isnan(fixed), both, held)
        with np.errstate(divide="ignore"):
            both = np.where(transformation.logged, np.log(np.maximum(both, 0)), both)
        both -= transformation.seasons.at(len(observed) + steps)[-steps:]
        golden = (np.sqrt(5) - 1) / 2
        depths = (golden * np.arange(n_draws) % 1) ** _RARITY
        usual, hard = units.part(series.tolist()).to_working(both[..., series])
        is_held = np.isfinite(held[0]) | np.isfinite(held[1])
        return cls(series, usual, hard, depths, limits.carry[series], is_held)

    def lift_offs(self, process: VARProcess, rules: Constraints) -> list[LiftOff]:
        """For each series with a shadow, the first of the `rules` that it cannot meet by resting.

        They are in working units. A sum counts as one value, amid the rows that must meet it.
        """
        sides, found = np.sign(np.asarray(process.excess).sum(axis=0)), []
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
        """What limits add to a batch's `paths` (D, S, N), and by how much shadows pass them.

        None means that no limit matters.
        """
        assert process.excess is not None
        finite, chosen = np.isfinite(self.usual), self.series
        room = np.subtract(self.hard, self.usual, where=finite, out=np.zeros_like(self.usual))
        limits = self.usual[:, None] + room[:, None] * self.depths[part, None, None]
        start, values = np.ascontiguousarray(process.excess[:, chosen]), paths[..., chosen]
        if not (start.any() or (values <= limits[0]).any() or (values >= limits[1]).any()):
            return None
        responses, is_known = np.zeros((*values.shape, len(chosen))), np.zeros(len(chosen), bool)

        def within_limits(free: Array) -> tuple[Array, Array]:
            """Few series meet their limits, and only those need responses."""
            while True:
                found = hold_within(
                    free, responses, np.ascontiguousarray(limits), start, self.carry
                )
                if not (new := found[0].any(axis=(0, 1)) & ~is_known).any():
                    return found
                impact, is_known[new] = np.eye(process.n_series)[None, :, chosen[new]], True
                responses[..., new] = process.responses(impact, paths.shape[1])[:, :, chosen]

        moves, step, excesses = np.zeros((3, *paths.shape))
        if pull is not None and self.held.any():
            # A shadow may keep its series at the limit, with none of the shocks that were found.
            moves += pull.move(paths - self.held * (pull.unconditional - paths))
        for _ in range(_MOST_TURNS):
            free, shifts = np.ascontiguousarray((paths + moves)[..., chosen]), np.zeros_like(moves)
            shifts[..., chosen], excesses[..., chosen] = within_limits(free)
            process.pass_through_lags(shifts[..., None])
            if pull is None:
                break
            moves += (step := pull.move(paths + moves + shifts))
            if np.abs(step).max() < _SETTLED:
                break
        # Just past a bound, which then cuts the level off at its exact value.
        moves += np.where(excesses, _ROUNDING * np.sign(excesses) - step, 0)
        return moves + shifts, excesses


def absorb(means: Array, paths: Array, changes: Array) -> Array:
    """Make a mixture (S, D, N) describe its paths plus `changes`, by regressing those on its noise.

    Each draw stays normal, and the mixture gets the right mean and variance. The `means` are
    changed in place, and the variances are to be multiplied by what is returned.
    """
    noise = paths - means
    squares = np.sum(noise**2, axis=1, keepdims=True)
    slopes = np.sum(noise * changes, axis=1, keepdims=True) / np.where(squares > 0, squares, 1)
    means += changes - slopes * noise
    return np.maximum(1 + slopes, 1e-3) ** 2
