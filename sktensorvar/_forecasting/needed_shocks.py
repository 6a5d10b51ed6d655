"""The shocks that bring a scenario about, and how they compare with those of the sample."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from sktensorvar._calendars.timeline import format_label
from sktensorvar._typing import Array

# Shocks are far outside the sample's if they are this many times the largest that it could show.
_FAR_OUTSIDE = 1.5


@dataclass(frozen=True)
class DrivingShocks:
    """The shocks that are allowed to bring a scenario about.

    `directions` (D, N, allowed shocks) expresses each as a combination of the VAR's N shocks, or is
    None if those N are all allowed. `variances` (T, N) are the fitted variances of the N shocks.
    """

    names: pd.Index
    series: pd.Index
    variances: Array
    directions: Array | None = None

    def sizes(self, shocks: Array, part: slice) -> Array:
        """Express the VAR's `shocks` (D, S, N) in terms of those allowed to bring a scenario about.

        Each is measured in its own standard deviations over the fitted sample.
        """
        standardised = shocks / np.sqrt(self.variances.mean(axis=0))
        if self.directions is None:
            return standardised
        return standardised @ np.linalg.pinv(self._unit_vectors(self.directions[part])).mT

    def needed(self, sizes: Array) -> "NeededShocks":
        medians, relative = np.median(sizes, axis=0), self.variances / self.variances.mean(axis=0)
        if self.directions is not None:
            relative = relative @ np.mean(self._unit_vectors(self.directions) ** 2, axis=0)
        # Normal shocks reach about three standard deviations, and the mean of a run far fewer.
        excess = [
            np.sqrt(_worst_run(medians**2, count) / _worst_run(relative, count))
            / (1 + 2 / count**0.5)
            for count in range(1, min(len(medians), len(relative)) + 1)
        ]
        return NeededShocks(self.names, medians, np.max(excess, axis=0))

    def _unit_vectors(self, directions: Array) -> Array:
        vectors = directions / np.sqrt(self.variances.mean(axis=0))[:, None]
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


@dataclass(frozen=True)
class NeededShocks:
    """The shocks that a scenario needs, and how extreme they are by historical standards.

    `sizes` (S, shocks) are their posterior medians, in standard deviations. `excess` has a ratio
    for each shock. Above one, some stretch of its values is larger than would be plausible even in
    the most volatile stretch of the fitted sample.
    """

    names: pd.Index
    sizes: Array
    excess: Array

    @classmethod
    def pooled(cls, parts: list["NeededShocks"], weights: list[float]) -> "NeededShocks":
        sizes = np.average([part.sizes for part in parts], 0, weights)
        return cls(parts[0].names, sizes, np.average([part.excess for part in parts], 0, weights))

    def largest(self, rows: pd.Index, shock: int | None = None) -> str:
        k = int(np.abs(self.sizes).max(axis=0).argmax()) if shock is None else shock
        step = np.abs(self.sizes[:, k]).argmax()
        return (
            f"{self.sizes[step, k]:+.3g} standard deviations of the shock "
            f"{self.names.tolist()[k]!r} in {format_label(rows[step])}"
        )

    def cautions(self, rows: pd.Index) -> Iterator[str]:
        if self.excess.max() > _FAR_OUTSIDE:
            yield (
                "The scenario is implausible: it needs shocks far outside the sample's, up to "
                f"{self.largest(rows, int(self.excess.argmax()))}. The model says little of such a "
                "world. Check the units of conditions, and see needed_shocks."
            )


def _worst_run(squares: Array, count: int) -> Array:
    return np.asarray(sliding_window_view(squares, count, axis=0).mean(axis=2).max(axis=0))
