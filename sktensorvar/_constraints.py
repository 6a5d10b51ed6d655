"""Linear constraints on a table: weighted sums of its cells, each with a value or a limit.

Levels around a gap, published aggregates, a scenario's values and means, and bounds all take this
one form.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from sktensorvar._links import Links
from sktensorvar._typing import Array, Mask, Positions

# Overlapping sums are enforced one after another, in at most this many passes.
_MOST_PASSES = 1000
_NEWTON_STEPS = 5
_LIMITS = ">=", "<="


class MeanOfLevels(NamedTuple):
    """A constraint on the mean level of a series that is modelled in logs.

    Over the constrained logs x, the weighted mean of exp(`offsets` + `scale` · x) must be `value`.
    """

    value: float
    offsets: Array
    scale: float = 1.0

    def standardised(self, centres: Array, scales: Array) -> Self:
        return self._replace(offsets=self.offsets + centres, scale=scales[0])


class SumOfLevels(NamedTuple):
    """A constraint on a sum of levels, when some of the series are modelled in logs.

    The sum of the levels, weighted by `factors`, must equal `value`. A modelled value x stands for
    `offsets` + `scales` · x, from which `links` gives the level.
    """

    value: float
    factors: Array
    links: Links
    offsets: Array
    scales: Array | float = 1.0

    def standardised(self, centres: Array, scales: Array) -> Self:
        return self._replace(offsets=self.offsets + centres, scales=scales)

    def miss_and_slopes(self, cells: Array) -> tuple[Array, Array]:
        levels = self.links.levels(self.offsets + self.scales * cells)
        slopes = self.factors * self.scales * self.links.slopes(levels)
        return self.value - levels @ self.factors, slopes


class Constraint(NamedTuple):
    """A linear constraint: a weighted sum of a table's cells equals, or is bounded by, `value`.

    The sum's term i is the cell in row `rows[i]` and column `series[i]`, in the table's order.
    Negative rows lie before the table's start. If `std` is positive, the constraint holds only up
    to an error of that standard deviation. `label` names it in messages. A constraint on the levels
    of logged series is not linear: the sum then approximates it, and `in_levels` states it exactly.
    """

    rows: Positions
    series: Positions
    weights: Array
    value: float
    std: float = 0.0
    relation: str = "="  # or one of _LIMITS
    label: str = ""
    in_levels: MeanOfLevels | SumOfLevels | None = None

    @classmethod
    def on_series(
        cls, series: int, first: int, weights: ArrayLike, value: float, std: float = 0.0
    ) -> Self:
        """Build a constraint on consecutive rows of one series, starting at row `first`."""
        weights = np.atleast_1d(np.asarray(weights, float))
        rows = first + np.arange(len(weights))
        return cls(rows, np.full(len(rows), series), weights, float(value), float(std))

    @property
    def is_cell(self) -> bool:
        return len(self.weights) == 1 and self.weights[0] == 1

    @property
    def is_mean(self) -> bool:
        """Whether the constraint is on a weighted mean of one series, or on a multiple of one."""
        return bool((self.series == self.series[0]).all() and (self.weights > 0).all())

    def divided_by(self, by: float) -> Self:
        return self._replace(weights=self.weights / by, value=self.value / by, std=self.std / by)

    def standardised(self, centre: Array, scale: Array) -> Self:
        """Return the equivalent constraint on the standardised table (cells − `centre`) / `scale`.

        Both sides are divided by the scale of the first series in the constraint.
        """
        centres, scales, exact = centre[self.series], scale[self.series], self.in_levels
        shift = centres[0] * sum(self.weights) + self.weights @ (centres - centres[0])
        return self._replace(
            weights=self.weights * (scales / scales[0]),
            value=(self.value - shift) / scales[0],
            std=self.std / scales[0],
            in_levels=exact and exact.standardised(centres, scales),
        )

    def shortfall(self, recent: Array, future: Array) -> tuple[Array, Array]:
        """Return the distance (D,) by which each path misses the constraint, and its cells' shares.

        Moving every constrained future cell by that distance, times the sign of its share of the
        sum, meets the constraint. `future` (D, rows, N) holds the paths, and `recent` the rows
        before them.
        """
        ahead, exact = self.rows >= 0, self.in_levels
        cells, total = np.empty((len(future), len(ahead))), np.abs(self.weights[ahead]).sum()
        for part, table in [(~ahead, recent), (ahead, future)]:
            cells[:, part] = table[:, self.rows[part], self.series[part]]
        if exact is None:
            return (self.value - cells @ self.weights) / total, self.weights[ahead] / total
        if isinstance(exact, SumOfLevels):
            misses, slopes = exact.miss_and_slopes(cells)
            totals = np.abs(slopes[:, ahead]).sum(axis=1)
            return misses / totals, slopes[:, ahead] / totals[:, None]
        logs, shares = exact.offsets + exact.scale * cells, self.weights / self.weights.sum()
        needed = exact.value - np.exp(logs[:, ~ahead]) @ shares[~ahead]
        # The levels of a wild path would overflow.
        peaks = logs[:, ahead].max(axis=1)
        terms = np.exp(logs[:, ahead] - peaks[:, None]) * shares[ahead]
        reached = terms.sum(axis=1)
        if (needed <= 0).any():
            raise ValueError(
                f"conditions fixes a mean of {exact.value:g} for {self.label}, which only levels "
                "of zero or less could bring about, and the series' code takes its log."
            )
        return (np.log(needed / reached) - peaks) / exact.scale, terms / reached[:, None]

    def meet_in(self, recent: Array, movable: Mask) -> None:
        """Meet a constraint on past rows by changing `recent` (D, rows, N), those rows, in place.

        The mask `movable` says which of the constraint's cells may change.
        """
        rule = self._replace(rows=self.rows + movable * recent.shape[1])
        for _ in range(_NEWTON_STEPS):
            misses, parts = rule.shortfall(recent, recent)
            recent[:, self.rows[movable], self.series[movable]] += misses[:, None] * np.sign(parts)


class Constraints(tuple[Constraint, ...]):
    """Several constraints on one table."""

    @classmethod
    def of_cells(cls, values: Array, stds: Array | float = 0.0) -> Self:
        """Build one equality for each cell of `values` that is not NaN."""
        stds = np.broadcast_to(stds, values.shape)
        return cls(
            Constraint.on_series(k, row, 1, values[row, k], stds[row, k])
            for row, k in np.argwhere(~np.isnan(values)).tolist()
        )

    @classmethod
    def of_bounds(cls, bounds: Array, n_rows: int) -> Self:
        """Build limits that keep each series within its `bounds` (2, N) in all `n_rows` rows."""
        return cls(
            Constraint.on_series(k, row, 1, bounds[side, k])._replace(relation=_LIMITS[side])
            for side, k in np.argwhere(np.isfinite(bounds)).tolist()
            for row in range(n_rows)
        )

    @classmethod
    def of_zeros(cls, cells: Mask) -> Self:
        """Build constraints that hold the cells marked in the mask `cells` at zero.

        Each cell gets zero as both its floor and its ceiling, which only clips that cell. An
        equality would condition the forecast, and so move the other cells too.
        """
        return cls(
            Constraint.on_series(k, row, 1, 0)._replace(relation=relation)
            for row, k in np.argwhere(cells).tolist()
            for relation in _LIMITS
        )

    def joined(self, others: Sequence[Constraint]) -> "Constraints":
        return Constraints([*self, *others])

    @property
    def equalities(self) -> "Constraints":
        return Constraints(rule for rule in self if rule.relation == "=")

    @property
    def sums(self) -> "Constraints":
        """The equalities on weighted sums, as opposed to those on the value of a single cell."""
        return Constraints(rule for rule in self.equalities if not rule.is_cell)

    def cells(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Return the single-cell equalities as tables of values (NaN if free) and of their stds."""
        values, stds = np.full(shape, np.nan), np.zeros(shape)
        for rule in (rule for rule in self.equalities if rule.is_cell):
            cell = rule.rows[0], rule.series[0]
            values[cell], stds[cell] = rule.value, rule.std
        return values, stds

    def means(self) -> Iterator[tuple[int, Positions, float]]:
        """Yield (series, future rows, required mean) for each constraint on one series' mean."""
        for rows, series, weights, value, *_ in (rule for rule in self if rule.is_mean):
            yield series[0], rows[rows >= 0], value / weights.sum()

    def exact_cells(self, shape: tuple[int, ...]) -> Array:
        values, stds = self.cells(shape)
        return np.where(stds == 0, values, np.nan)

    def limits(self, shape: tuple[int, ...]) -> Array:
        """Return the lower and upper limit of every cell, as an array (2, rows, N)."""
        limits = np.multiply.outer([-np.inf, np.inf], np.ones(shape))
        for rule in (rule for rule in self if rule.relation != "=" and rule.is_cell):
            limits[_LIMITS.index(rule.relation), rule.rows, rule.series] = rule.value
        return limits

    def enforced(self, recent: Array, future: Array) -> Array:
        """Return the paths `future` (D, rows, N), adjusted to meet all limits and exact sums.

        The paths are first clipped to their limits. Sums of clipped or logged values may then miss
        their targets, so each miss is spread equally over the cells that can still move. `recent`
        holds the rows before `future`.
        """
        limits, is_free = self.limits(future[0].shape), np.isnan(self.exact_cells(future[0].shape))
        future, bounded = np.clip(future, *limits), np.isfinite(limits).sum(axis=(0, 1))
        sums = [r for r in self.sums if not r.std and (r.in_levels or bounded[r.series].any())]
        for _ in range(_MOST_PASSES):
            unmet = []
            for rule in sums:
                cells = np.s_[..., rule.rows[rule.rows >= 0], rule.series[rule.rows >= 0]]
                misses, parts = rule.shortfall(recent, future)
                at_limit = future[cells] == np.where(misses[:, None] * parts < 0, *limits[cells])
                moves = np.sign(parts) * (is_free[cells] & ~at_limit)
                steps = misses / np.where(moves.any(axis=1), np.vecdot(moves, parts), np.inf)
                future[cells] = np.clip(future[cells] + steps[:, None] * moves, *limits[cells])
                unmet += [rule.label] * bool(abs(misses).max() > 1e-10 * abs(future[cells]).max())
            if not unmet:
                return future
        raise ValueError(
            f"conditions fixes a mean for {unmet[0]} that no path can have, given its other "
            "values and any bounds. Change one of them."
        )

    @property
    def reach(self) -> int:
        """The number of rows before the start of the table that the constraints involve."""
        return max([0, *(-int(rule.rows[0]) for rule in self)])

    def shifted(self, count: int) -> "Constraints":
        """Return the constraints renumbered for a table with `count` more rows at its start."""
        return Constraints(rule._replace(rows=rule.rows + count) for rule in self)

    def between(self, first: int, stop: float = np.inf) -> "Constraints":
        """Return the constraints that lie wholly in rows `first` to `stop`, without renumbering."""
        return Constraints(rule for rule in self if first <= rule.rows[0] <= rule.rows[-1] < stop)

    def from_row(self, first: int, stop: float = np.inf) -> "Constraints":
        """Return the constraints within rows `first` to `stop`, renumbered so that `first` is 0."""
        return self.between(first, stop).shifted(-first)

    def of_series(self, positions: list[int]) -> "Constraints":
        """Return the constraints that involve only the series at `positions`, renumbered."""
        return Constraints(
            rule._replace(series=np.array([positions.index(k) for k in rule.series.tolist()]))
            for rule in self
            if set(rule.series.tolist()) <= set(positions)
        )

    def standardised(self, centre: Array, scale: Array) -> "Constraints":
        return Constraints(rule.standardised(centre, scale) for rule in self)

    def on_unknowns(self, table: Array, unknown: Mask) -> tuple[csr_array, Array]:
        """Write the constraints as M y = z for the cells y marked in `unknown`, and return (M, z).

        The other cells take their values from `table`, whose leading axes z keeps.
        """
        numbers = (unknown.cumsum() - 1).reshape(unknown.shape)
        cells, factors, targets = [np.empty(0, int)], [np.empty(0)], []
        for rows, series, weights, value, *_ in self:
            if (free := unknown[rows, series]).any():
                cells.append(numbers[rows[free], series[free]])
                factors.append(weights[free])
                targets.append(value - table[..., rows[~free], series[~free]] @ weights[~free])
        bounds = np.cumsum([len(part) for part in cells])
        entries = np.concatenate(factors), np.concatenate(cells), bounds
        values = np.reshape(targets, (len(targets), *table.shape[:-2])).T.astype(float, order="C")
        return csr_array(entries, shape=(len(targets), unknown.sum())), values
