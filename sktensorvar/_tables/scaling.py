"""Converting between the user's units and the sampler's centred and scaled working units."""

from dataclasses import dataclass

import numpy as np

from sktensorvar._constraints import Constraints
from sktensorvar._typing import Array

# An event dummy has one value in more than this share of rows. A monthly dummy has it in 11/12.
_USUAL_SHARE = 0.93


@dataclass(frozen=True)
class Scaling:
    """Each series' centre and scale, such that user units = centre + scale · working units."""

    centre: Array
    scale: Array

    @classmethod
    def of(cls, values: Array, *, centre: bool, scale: bool) -> "Scaling":
        n_series = values.shape[1]
        # An exact division by a power of two keeps the squares of extreme values in range.
        size = np.ldexp(0.5, np.frexp(np.nanmax(np.abs(values), axis=0))[1])
        return cls(
            size * np.nanmean(values / size, axis=0) if centre else np.zeros(n_series),
            size * np.nanstd(values / size, axis=0) if scale else np.ones(n_series),
        )

    @classmethod
    def of_regressors(cls, values: Array, *, centre: bool) -> "Scaling":
        """Return the scaling that standardises regressors.

        A constant regressor has no spread, so its scale is its absolute value, or 1 if it is zero.
        """
        scaling, size = cls.of(values, centre=centre, scale=True), np.abs(values).max(axis=0)
        varies = scaling.scale > 1e-13 * size
        return cls(scaling.centre, np.where(varies, scaling.scale, np.where(size > 0, size, 1)))

    @classmethod
    def identity(cls, n_series: int) -> "Scaling":
        return cls(np.zeros(n_series), np.ones(n_series))

    def between_events(self, values: Array) -> "Scaling":
        """Return this scaling with event dummies centred on their usual value, not their mean.

        An event dummy is any regressor that has the same value in nearly all rows.
        """
        usual = np.median(values, axis=0)
        is_event = np.mean(values == usual, axis=0) > _USUAL_SHARE
        return Scaling(np.where(is_event, usual, self.centre), self.scale)

    def part(self, positions: list[int]) -> "Scaling":
        return Scaling(self.centre[positions], self.scale[positions])

    def to_working(self, values: Array) -> Array:
        """Centre and scale rows of the series, or rows of their lag matrix."""
        repeats = values.shape[-1] // max(1, len(self.scale))
        return (values - np.tile(self.centre, repeats)) / np.tile(self.scale, repeats)

    def to_user(self, values: Array) -> Array:
        scaled = self.scale * values
        scaled += self.centre
        return scaled

    def constraints_to_working(self, constraints: Constraints) -> Constraints:
        return constraints.standardised(self.centre, self.scale)

    def followed_by(self, outer: "Scaling") -> "Scaling":
        return Scaling(outer.to_user(self.centre), outer.scale * self.scale)

    def matrix_to_user(self, matrix: Array) -> Array:
        """Convert coefficient matrices (…, N, N·P) from working units to the user's units."""
        n_lags = matrix.shape[-1] // len(self.scale)
        return matrix * (self.scale[:, None] / np.tile(self.scale, n_lags))

    def log_variance_to_user(self, log_variance: Array) -> Array:
        return log_variance + 2 * np.log(self.scale)
