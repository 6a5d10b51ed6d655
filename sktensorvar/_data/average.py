"""A scenario's value for the mean of several periods."""

from dataclasses import dataclass, replace

import numpy as np

from sktensorvar._data.scaling import Scaling
from sktensorvar._restrictions import Restriction
from sktensorvar._typing import Array


@dataclass(frozen=True)
class Average:
    """The mean of one series from step `start` up to `stop` is `value`. Step 0 is the first.

    A row counts as `offsets` + `scale` times the series, or as the exponential of that if `logged`.
    The rows weigh the same, or else as `uneven` says. `value` has an error of `std`.
    """

    series: int
    start: int
    stop: int
    value: float
    label: str
    offsets: Array | float = 0.0
    scale: float = 1.0
    logged: bool = False
    uneven: Array | None = None
    std: float = 0.0

    @property
    def weights(self) -> Array:
        weights = np.ones(self.stop - self.start) if self.uneven is None else self.uneven
        return weights / weights.sum()

    @property
    def future(self) -> slice:
        return slice(max(self.start, 0), self.stop)

    def in_working_units(self, scaling: Scaling) -> "Average":
        offsets = self.offsets + scaling.centre[self.series]
        return replace(self, offsets=offsets, scale=scaling.scale[self.series])

    @property
    def slack(self) -> float:
        """`std`, in the units of `shortfall`."""
        size = self.scale * self.weights[-min(self.start, 0) :].sum()
        return float(self.std / size / (self.value if self.logged else 1))

    def as_restriction(self, n_before: int) -> Restriction:
        """With this many rows before the first step. The log of a mean is the mean of the logs."""
        value = (np.log(self.value) if self.logged else self.value) - np.sum(
            self.weights * self.offsets
        )
        return Restriction(
            self.series, n_before + self.start, self.weights.tolist(), value / self.scale
        )

    def shortfall(self, recent: Array, future: Array) -> Array:
        """(D,): by how much all its future rows must rise. Both tables are (D or 1, rows, N)."""
        past = recent[:, recent.shape[1] + min(self.start, 0) :, self.series]
        past = np.broadcast_to(past, (len(future), past.shape[1]))
        rows = self.offsets + self.scale * np.hstack([past, future[:, self.future, self.series]])
        rows = self.weights * (np.exp(rows) if self.logged else rows)
        before, after = np.hsplit(rows, [past.shape[1]])
        needed = self.value - before.sum(axis=1)
        if not self.logged:
            return (needed - after.sum(axis=1)) / self.weights[past.shape[1] :].sum() / self.scale
        if (needed <= 0).any():
            raise ValueError(
                f"conditions fixes a mean of {self.value:g} for {self.label}, which only levels of "
                "zero or less could bring about, and the series' code takes its log."
            )
        return np.log(needed / after.sum(axis=1)) / self.scale
