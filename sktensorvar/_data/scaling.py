"""The change from a user's units to the sampler's, and back."""

from dataclasses import dataclass

import numpy as np

from sktensorvar._typing import Array


@dataclass(frozen=True)
class Scaling:
    """user = centre + scale · working, for each series."""

    centre: Array
    scale: Array

    @classmethod
    def of(cls, values: Array, *, centre: bool, scale: bool) -> "Scaling":
        n_series = values.shape[1]
        # An exact division by a power of two keeps the squares of extreme values in range.
        size = np.ldexp(0.5, np.frexp(np.abs(values).max(axis=0))[1])
        return cls(
            size * (values / size).mean(axis=0) if centre else np.zeros(n_series),
            size * (values / size).std(axis=0) if scale else np.ones(n_series),
        )

    def to_working(self, values: Array) -> Array:
        """Takes rows of the series, or rows of their lag matrix."""
        by_series = values.reshape(*values.shape[:-1], -1, len(self.scale))
        return ((by_series - self.centre) / self.scale).reshape(values.shape)

    def to_user(self, values: Array) -> Array:
        return self.centre + self.scale * values

    def followed_by(self, outer: "Scaling") -> "Scaling":
        return Scaling(outer.to_user(self.centre), outer.scale * self.scale)

    def matrix_to_user(self, matrix: Array) -> Array:
        """For (…, N, N·P) matrices that map series or their lags to series."""
        n_lags = matrix.shape[-1] // len(self.scale)
        return matrix * (self.scale[:, None] / np.tile(self.scale, n_lags))

    def log_variance_to_user(self, log_variance: Array) -> Array:
        return log_variance + 2 * np.log(self.scale)
