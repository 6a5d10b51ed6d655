"""Which combinations of a period's residuals count as its shocks."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sktensorvar._posterior.draws import Draws
from sktensorvar._structural.system import ShockSystem
from sktensorvar._typing import Array


class Identification(ABC):
    """K shocks called `names`, with the volatilities of one fitted period.

    Each is measured by the series in `anchors`, if it is to be of one unit.
    """

    acceptance_rate: float | None = None
    n_effective: float | None = None
    first_stage_f: float | None = None

    def __init__(self, system: ShockSystem, row: int) -> None:
        self.system, self.sizes = system, system.shock_sizes(row)
        self.names: pd.Index = system.sample.labels.series
        self.anchors: list[int | None] = list(range(len(self.names)))

    def thin(self, count: int | None) -> None:
        total = len(self.system)
        self._keep(np.linspace(0, total - 1, min(total, count or total)).round().astype(np.intp))

    def _keep(self, draws: NDArray[np.intp]) -> None:
        self.system, self.sizes = self.system.take(draws), self.sizes[draws]

    def own_impact(self, part: slice, batch: Draws) -> Array:
        """(D, N, N): of the model's own shocks, at one standard deviation."""
        return batch.impact() * self.sizes[part, None]

    @abstractmethod
    def impact(self, part: slice, batch: Draws) -> Array:
        """(D, N, K): how each shock of one standard deviation moves the series at once."""

    def split(self, part: slice, batch: Draws, residuals: Array, shocks: list[int]) -> Array:
        """(D, T, N, len(shocks)): these shocks' parts in the residuals (D, T, N)."""
        impact, whitening = (
            self.impact(part, batch)[..., shocks],
            batch.contemporaneous() / self.sizes[part, :, None],
        )
        rotation = whitening @ impact
        return impact[:, None] * (residuals @ whitening.transpose(0, 2, 1) @ rotation)[:, :, None]


class Rotated(Identification):
    """Shocks that are unit vectors `rotations` (D, N, K) in the space of the model's own."""

    rotations: Array

    def impact(self, part: slice, batch: Draws) -> Array:
        return self.own_impact(part, batch) @ self.rotations[part]

    def _keep(self, draws: NDArray[np.intp]) -> None:
        super()._keep(draws)
        self.rotations = self.rotations[draws]


class Recursive(Identification):
    """A series reacts at once only to its own shock and to those before it in `order`."""

    def __init__(self, system: ShockSystem, row: int, order: Any) -> None:
        super().__init__(system, row)
        self._order = system.sample.labels.positions_of(order, "order")
        absent = self.names.delete(self._order).tolist()
        if absent or (order is not None and len(order) != len(self._order) > 1):
            raise ValueError(
                f"order must list every series once, but order={order!r} "
                f"{f'lacks {absent}' if absent else 'repeats one'}."
            )
        self._is_the_models = (
            self._order == np.argsort(system.draws.starts(), kind="stable").tolist()
            and "below_diagonal" in system.draws.stored
        )

    def impact(self, part: slice, batch: Draws) -> Array:
        return self._triangular(self.own_impact(part, batch))

    def split(self, part: slice, batch: Draws, residuals: Array, shocks: list[int]) -> Array:
        if self._is_the_models:
            return super().split(part, batch, residuals, shocks)
        # In another order the mix of shocks changes with the volatilities.
        sizes = self.system.size_paths(part, batch)
        impact = self._triangular(batch.impact()[:, None] * sizes[:, :, None]).take(shocks, axis=3)
        whitened = residuals @ batch.contemporaneous().transpose(0, 2, 1) / sizes**2
        return impact * ((whitened @ batch.contemporaneous())[:, :, None] @ impact)

    def _triangular(self, impact: Array) -> Array:
        if self._is_the_models:
            return impact
        ordered, back = impact[..., self._order, :], np.argsort(self._order)
        try:
            factor = np.linalg.cholesky(ordered @ np.swapaxes(ordered, -1, -2))
        except np.linalg.LinAlgError:
            raise ValueError(
                "The shocks cannot be ordered, because some series are exact combinations of "
                "others. Drop those."
            ) from None
        return np.ascontiguousarray(factor[..., back[:, None], back])


class Generalized(Identification):
    """Pesaran and Shin's shock: one series' residual, with the others at their means given it."""

    def impact(self, part: slice, batch: Draws) -> Array:
        own = self.own_impact(part, batch)
        return own @ (own / np.linalg.norm(own, axis=2, keepdims=True)).transpose(0, 2, 1)
