"""The last rows of data before a forecast, with each draw's own values for the missing cells."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from sktensorvar._typing import Array, Mask, Positions

_BATCH_NUMBERS, _ROUNDING = 1_000_000, 1e-12


@dataclass(frozen=True)
class RecentRows:
    """Compact storage for each draw's last rows before a forecast, a table (D or 1, rows, N).

    The full table could take hundreds of megabytes, yet the draws differ only where data are
    missing. So `first` (rows, N) holds the first draw's rows, `is_drawn` marks the cells that
    differ between draws, and `drawn` (D or 1, cells) holds their values.
    """

    first: Array
    is_drawn: Mask
    drawn: Array

    @classmethod
    def of(cls, table: Array) -> Self:
        is_drawn = (table != table[0]).any(axis=0)
        return cls(table[0].copy(), is_drawn, table[:, is_drawn])

    @classmethod
    def joined(cls, tables: Iterable[Array]) -> Self:
        """Join arrays (draws, rows, N) along their first axis, and store the result compactly."""
        parts = [cls.of(table) for table in tables]
        first = parts[0].first
        # Each member of a pool has its own rounding of the data.
        differ = [part.is_drawn | ~np.isclose(part.first, first, _ROUNDING, 0) for part in parts]
        is_drawn = np.any(differ, axis=0)
        return cls(first, is_drawn, np.vstack([part.table()[:, is_drawn] for part in parts]))

    @property
    def n_rows(self) -> int:
        return len(self.first)

    def last(self, count: int) -> Self:
        start = max(0, self.n_rows - count)
        drawn = self.drawn[:, self.is_drawn[:start].sum() :]
        return type(self)(self.first[start:], self.is_drawn[start:], drawn)

    def table(self, draws: slice | Positions = slice(None)) -> Array:
        drawn = self.drawn[draws]
        table = np.tile(self.first, (len(drawn), 1, 1))
        table[:, self.is_drawn] = drawn
        return table

    def batches(self, draws: Positions | None = None) -> Iterator[Array]:
        """Yield the rows of the chosen `draws` (by default all) in batches (draws, rows, N)."""
        count, size = len(self.drawn), max(1, _BATCH_NUMBERS // max(1, self.first.size))
        draws = np.arange(count) if draws is None else draws % count
        return (self.table(draws[start : start + size]) for start in range(0, len(draws), size))

    def mapped(self, function: Callable[[Array], Array]) -> Self:
        """Return the rows transformed by `function`, which must treat each draw independently."""
        return self.joined(map(function, self.batches()))
