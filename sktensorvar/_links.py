"""The links between series' levels and their logs, for amounts of either sign and for shares."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sktensorvar._typing import Array, Mask

# Levels are capped here, so that sums of their squares stay finite. A forecast then warns.
LARGEST_LEVEL = 1e140


@dataclass(frozen=True)
class Links:
    """How the level x of each of N series is logged, if it is. Arrays have N as their last axis.

    A logged series lies between zero and its entry in `ends`. If that is ∞, the link is log x. If
    it is −∞, the link is −log(−x). If it is a top such as 100, the link is log(x / (1 − x / top)),
    the logit, which is the log while x is small. Every link rises with the level.
    """

    logged: Mask
    ends: Array

    def __getitem__(self, series: Any) -> "Links":
        return Links(self.logged[series], self.ends[series])

    @property
    def bent(self) -> Mask:
        """A mask of the logged series whose link is not the plain log."""
        return self.logged & (self.ends != np.inf)

    def excludes(self, levels: Array) -> Mask:
        """Mark the levels that have no value under their links."""
        low, high = np.minimum(self.ends, 0), np.maximum(self.ends, 0)
        return self.logged & ((levels <= low) | (levels >= high))

    def amounts(self, levels: Array) -> Array:
        """Return `levels`, with each logged one as the positive amount whose log is its link."""
        amounts, ends = np.array(levels, float), self.ends[bent := self.bent]
        own = amounts[..., bent]
        with np.errstate(divide="ignore"):
            amounts[..., bent] = np.where(ends < 0, 1 / np.abs(own), own / (1 - own / ends))
        return amounts

    def of(self, levels: Array) -> Array:
        """Return the linked values. A level at or beyond an end gets an infinite one."""
        low, high = np.minimum(self.ends, 0), np.maximum(self.ends, 0)
        values = self.amounts(np.where(self.logged, np.clip(levels, low, high), levels))
        with np.errstate(divide="ignore"):
            return np.log(values, out=values, where=self.logged)

    def levels(self, values: Array) -> Array:
        levels, ends = np.array(values, float), self.ends[bent := self.bent]
        most = np.log(LARGEST_LEVEL)
        np.clip(levels, -most, most, out=levels, where=self.logged)
        np.exp(levels, out=levels, where=self.logged)
        own = levels[..., bent]
        levels[..., bent] = np.where(ends < 0, -1 / own, own / (1 + own / ends))
        return levels

    def slopes(self, levels: Array) -> Array:
        """Return how much each level moves with its linked value."""
        return np.where(self.logged, np.abs(levels) * (1 - levels / self.ends), 1)

    def secants(self, start: Array, end: Array) -> Array:
        """Return the mean slope of the levels between two arrays of linked values."""
        tangents, is_short = self.slopes(self.levels((start + end) / 2)), abs(end - start) < 1e-6
        chords = (self.levels(end) - self.levels(start)) / np.where(is_short, 1, end - start)
        return np.where(is_short | ~self.logged, tangents, chords)
