"""What is known or assumed of a table: weighted sums of its cells, each with a value or a limit.

Levels around a gap, published aggregates, a scenario's values and means, and bounds all take this
one form.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from sktensorvar._typing import Array, Mask, Positions

# Sums that overlap are met in turn, at most this many times.
_MOST_PASSES = 1000
_NEWTON_STEPS = 5
_LIMITS = ">=", "<="


class MeanOfLevels(NamedTuple):
    """For cells that are logs: exp(`offsets` + `scale` · cell) has the weighted mean `value`."""

    value: float
    offsets: Array
    scale: float = 1.0

    def standardised(self, centres: Array, scales: Array) -> Self:
        return self._replace(offsets=self.offsets + centres, scale=scales[0])


class SumOfLevels(NamedTuple):
    """`factors` times the cells' levels add up to `value`.

    A level is `offsets` + `scales` · cell, or the exponential of that if it is `logged`.
    """

    value: float
    factors: Array
    logged: Mask
    offsets: Array
    scales: Array | float = 1.0

    def standardised(self, centres: Array, scales: Array) -> Self:
        return self._replace(offsets=self.offsets + centres, scales=scales)

    def miss_and_slopes(self, cells: Array) -> tuple[Array, Array]:
        levels = self.offsets + self.scales * cells
        # The levels of a wild path would overflow.
        levels[:, self.logged] = np.exp(np.clip(levels[:, self.logged], -300, 300))
        slopes = self.factors * self.scales * np.where(self.logged, levels, 1)
        return self.value - levels @ self.factors, slopes


class Constraint(NamedTuple):
    """`weights` times the cells at `rows` and `series` add up to `value`, or are limited by it.

    The cells are in the order of the table, and a negative row is before its start. A soft
    constraint holds up to an error of standard deviation `std`. `label` names it in messages. With
    `in_levels`, the sum is only a linear approximation.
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
        """On consecutive rows of one series, from row `first` on."""
        weights = np.atleast_1d(np.asarray(weights, float))
        rows = first + np.arange(len(weights))
        return cls(rows, np.full(len(rows), series), weights, float(value), float(std))

    @property
    def is_cell(self) -> bool:
        return len(self.weights) == 1 and self.weights[0] == 1

    @property
    def is_mean(self) -> bool:
        """Whether it is a multiple of a weighted mean of one series."""
        return bool((self.series == self.series[0]).all() and (self.weights > 0).all())

    def divided_by(self, by: float) -> Self:
        return self._replace(weights=self.weights / by, value=self.value / by, std=self.std / by)

    def standardised(self, centre: Array, scale: Array) -> Self:
        """For the table (cells − `centre`) / `scale`, in the units of its first series."""
        centres, scales, exact = centre[self.series], scale[self.series], self.in_levels
        shift = centres[0] * sum(self.weights) + self.weights @ (centres - centres[0])
        return self._replace(
            weights=self.weights * (scales / scales[0]),
            value=(self.value - shift) / scales[0],
            std=self.std / scales[0],
            in_levels=exact and exact.standardised(centres, scales),
        )

    def shortfall(self, recent: Array, future: Array) -> tuple[Array, Array]:
        """By how much the cells from row 0 on must all rise (D,), and each one's part in that.

        `recent` (D or 1, rows, N) comes before `future` (D, rows, N).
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
        """Move those of its cells that are `movable`, in the last rows of (D, rows, N)."""
        rule = self._replace(rows=self.rows + movable * recent.shape[1])
        for _ in range(_NEWTON_STEPS):
            misses, parts = rule.shortfall(recent, recent)
            recent[:, self.rows[movable], self.series[movable]] += misses[:, None] * np.sign(parts)


class Constraints(tuple[Constraint, ...]):
    """Several constraints on one table."""

    @classmethod
    def of_cells(cls, values: Array, stds: Array | float = 0.0) -> Self:
        """One for each cell of `values` that is not NaN."""
        stds = np.broadcast_to(stds, values.shape)
        return cls(
            Constraint.on_series(k, row, 1, values[row, k], stds[row, k])
            for row, k in np.argwhere(~np.isnan(values)).tolist()
        )

    @classmethod
    def of_bounds(cls, bounds: Array, n_rows: int) -> Self:
        """`bounds` (2, N) has each series' lower and upper limit, which hold in all rows."""
        return cls(
            Constraint.on_series(k, row, 1, bounds[side, k])._replace(relation=_LIMITS[side])
            for side, k in np.argwhere(np.isfinite(bounds)).tolist()
            for row in range(n_rows)
        )

    @classmethod
    def of_zeros(cls, cells: Mask) -> Self:
        """Limits on both sides, which hold these cells at zero and tell nothing of the others."""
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
        """The equalities that are on more than the value of one cell."""
        return Constraints(rule for rule in self.equalities if not rule.is_cell)

    def cells(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """The other equalities as two tables: their values, with NaN for free cells, and stds."""
        values, stds = np.full(shape, np.nan), np.zeros(shape)
        for rule in (rule for rule in self.equalities if rule.is_cell):
            cell = rule.rows[0], rule.series[0]
            values[cell], stds[cell] = rule.value, rule.std
        return values, stds

    def means(self) -> Iterator[tuple[int, Positions, float]]:
        """Yield the series, the future rows and the value of each that fixes one series' mean."""
        for rows, series, weights, value, *_ in (rule for rule in self if rule.is_mean):
            yield series[0], rows[rows >= 0], value / weights.sum()

    def exact_cells(self, shape: tuple[int, ...]) -> Array:
        values, stds = self.cells(shape)
        return np.where(stds == 0, values, np.nan)

    def limits(self, shape: tuple[int, ...]) -> Array:
        """(2, rows, N): the least and the most that each cell can be."""
        limits = np.multiply.outer([-np.inf, np.inf], np.ones(shape))
        for rule in (rule for rule in self if rule.relation != "=" and rule.is_cell):
            limits[_LIMITS.index(rule.relation), rule.rows, rule.series] = rule.value
        return limits

    def enforced(self, recent: Array, future: Array) -> Array:
        """`future` (D, rows, N), cut off at the limits, and made to meet the exact sums again.

        That is for sums that limits or logs bend. What one lacks, its cells make up in equal parts,
        unless they are fixed or at their limits.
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
        """How many rows before the table's first they need."""
        return max([0, *(-int(rule.rows[0]) for rule in self)])

    def shifted(self, count: int) -> "Constraints":
        """For a table that has this many more rows at its start."""
        return Constraints(rule._replace(rows=rule.rows + count) for rule in self)

    def between(self, first: int, stop: float = np.inf) -> "Constraints":
        """Those that need no other rows than these, by the same row numbers."""
        return Constraints(rule for rule in self if first <= rule.rows[0] <= rule.rows[-1] < stop)

    def from_row(self, first: int, stop: float = np.inf) -> "Constraints":
        """For a table of these rows alone."""
        return self.between(first, stop).shifted(-first)

    def of_series(self, positions: list[int]) -> "Constraints":
        """For a table of these series alone."""
        return Constraints(
            rule._replace(series=np.array([positions.index(k) for k in rule.series.tolist()]))
            for rule in self
            if set(rule.series.tolist()) <= set(positions)
        )

    def standardised(self, centre: Array, scale: Array) -> "Constraints":
        return Constraints(rule.standardised(centre, scale) for rule in self)

    def on_unknowns(self, table: Array, unknown: Mask) -> tuple[csr_array, Array]:
        """Exact ones as M y = z, for the `unknown` cells y. z keeps the table's leading axes."""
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
