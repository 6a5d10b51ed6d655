"""Published values and their growth as linear functions of the series that a model sees."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sktensorvar._data.aggregates import Aggregate
from sktensorvar._data.sample import Sample
from sktensorvar._data.table import Table
from sktensorvar._typing import Array


class Linear(NamedTuple):
    """`constant` plus `weights` times one series of the model, with a weight for every row."""

    series: int
    weights: Array
    constant: float

    @property
    def first(self) -> int:
        return int(np.argmax(np.append(self.weights, 1) != 0))


@dataclass(frozen=True)
class Lens:
    """How a model sees a user's table. Each function takes rows from the first fitted one on.

    The `sums` of a table are its series before any differences, whose `orders` the model takes.
    They are without the seasonal `terms`, and are logs where `logged`. `aggregates` are of them.
    """

    to_model: Callable[[Array], Table]
    sums: Callable[[Array], Array]
    terms: Callable[[int], Array]
    orders: list[int]
    logged: list[bool]
    aggregates: tuple[Aggregate, ...]
    in_growth: bool

    @classmethod
    def plain(cls, sample: Sample) -> "Lens":
        layout, count = sample.layout, sample.labels.n_series
        return cls(
            lambda rows: Table("table", rows, None, None),
            lambda rows: rows[:, layout.series],
            lambda n_rows: np.zeros((n_rows, count)),
            [0] * count,
            [False] * count,
            sample.aggregates,
            in_growth=False,
        )

    def aggregate(self, series: int) -> Aggregate:
        """An ordinary series is its own last value in every row."""
        ordinary = Aggregate(series, "last", 1, 0)
        return next((own for own in self.aggregates if own.series == series), ordinary)

    def linear(self, series: int, weights: Array, row: int, sums: Array) -> Linear:
        """The `weights` of the rows of a series' sums up to `row`, given its known `sums`.

        Differences leave a polynomial open, which the nearest earlier values pin down.
        """
        order, own, rows = self.orders[series], self.aggregate(series), np.arange(len(sums))
        known = np.flatnonzero(~np.isnan(sums[:, series]) & (rows >= len(own.weights) - 1))
        distances = np.where(known <= row, row - known, len(rows) + known)
        anchors = known[np.argsort(distances)[:order]]
        total = _placed(weights, row, len(rows))
        parts = np.reshape(
            [_placed(own.weights, k, len(rows)) for k in anchors], (order, len(rows))
        )
        powers = np.vander(rows - row, order)
        factors = np.linalg.solve((parts @ powers).T, total @ powers)
        total -= factors @ parts
        for _ in range(order):
            total = np.cumsum(total[::-1])[::-1]
        total[np.abs(total) < 1e-9] = 0
        return Linear(series, total, float(factors @ (sums[anchors, series] - own.offset)))


def _placed(weights: Array, row: int, n_rows: int) -> Array:
    return np.pad(weights, (row + 1 - len(weights), n_rows - row - 1))
