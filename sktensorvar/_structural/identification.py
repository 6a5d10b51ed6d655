"""The base classes of shock identification, and the recursive and generalized schemes."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._kernels.recursive import split_recursively
from sktensorvar._model.process import VARProcess
from sktensorvar._structural.shock_system import ShockSystem
from sktensorvar._typing import Array, Positions

_SINGULAR = (
    "The shocks cannot be ordered, because some series are exact combinations of others. Drop "
    "those."
)


class Identification(ABC):
    """A VAR's identified shocks, each with the standard deviation that it had in one period.

    `anchors` has a series for each shock. A shock is of one unit if it moves that series by one.
    """

    acceptance_rate: float | None = None
    n_effective: float | None = None
    # The first-stage F of each instrument, by the name of its shock.
    first_stage_fs: Mapping[Hashable, float] = MappingProxyType({})

    def __init__(self, system: ShockSystem, row: int) -> None:
        self.system, self.sizes = system, system.shock_sizes(row)
        self.names: pd.Index = system.labels.series
        self.anchors: list[int | None] = list(range(len(self.names)))

    def keep(self, draws: Positions) -> None:
        self.system, self.sizes = self.system.take(draws), self.sizes[draws]

    def model_impact(self, part: slice, batch: VARProcess) -> Array:
        """Return the series' responses on impact (D, N, N) to the VAR's N orthogonal shocks.

        Each shock is of one standard deviation, and no identification scheme has rotated it.
        """
        return batch.impact * self.sizes[part, None]

    @abstractmethod
    def impact(self, part: slice, batch: VARProcess) -> Array:
        """Return the series' responses on impact (D, N, K) to K one-standard-deviation shocks."""

    def split(
        self, part: slice, batch: VARProcess, residuals: Array, shocks: list[int], parts: Array
    ) -> None:
        """Write each shock's contribution to the residuals into `parts` (D, T, N, len(shocks))."""
        impact = self.impact(part, batch)[..., shocks]
        whitening = batch.contemporaneous / self.sizes[part, :, None]
        sizes = residuals @ whitening.mT @ (whitening @ impact)
        np.multiply(impact[:, None], sizes[:, :, None], out=parts)


class Rotated(Identification):
    """K identified shocks that are linear combinations of the VAR's N orthogonal shocks.

    Each column of `rotations` (D, N, K) is a unit vector with the weights of one identified shock.
    """

    rotations: Array

    def impact(self, part: slice, batch: VARProcess) -> Array:
        return self.model_impact(part, batch) @ self.rotations[part]

    def keep(self, draws: Positions) -> None:
        super().keep(draws)
        self.rotations = self.rotations[draws]


class Recursive(Identification):
    """Recursive (Cholesky) identification.

    On impact, a series reacts only to its own shock and to those of earlier series in `order`.
    """

    def __init__(self, system: ShockSystem, row: int, order: Any) -> None:
        super().__init__(system, row)
        draws = system.fit.draws
        self._order = system.labels.positions_of(order, "order")
        # The discrepancies of identities are not in the user's table, so they go last by default.
        unseen = range(len(self.names))[len(self.names) - system.model.identities.n_discrepancies :]
        count = len(self._order)
        self._order += [k for k in unseen if k not in self._order]
        absent = self.names.delete(self._order).tolist()
        if absent or (order is not None and len(order) != count > 1):
            raise ValueError(
                f"order must list every series once, but order={order!r} "
                f"{f'lacks {absent}' if absent else 'repeats one'}."
            )
        late = np.diff(draws.traits.exogenous[self._order].astype(int)) > 0
        if order is not None and late.any():
            raise ValueError(
                f"order puts {self.names[self._order[np.argmax(late) + 1]]!r} after a series that "
                "may not move it. Put the series of block_exogenous first."
            )
        self._order.sort(key=lambda k: not draws.traits.exogenous[k])
        is_triangular = draws.covariance.is_triangular
        self._is_the_models = is_triangular and self._order == draws.traits.causal_order.tolist()

    def impact(self, part: slice, batch: VARProcess) -> Array:
        impact = self.model_impact(part, batch)
        if self._is_the_models:
            return impact
        ordered, back = impact[:, self._order], np.argsort(self._order)
        try:
            factor = np.asarray(np.linalg.cholesky(ordered @ ordered.mT))
        except np.linalg.LinAlgError:
            raise ValueError(_SINGULAR) from None
        return factor.take(back, axis=-1).take(back, axis=-2)

    def split(
        self, part: slice, batch: VARProcess, residuals: Array, shocks: list[int], parts: Array
    ) -> None:
        if self._is_the_models:
            return super().split(part, batch, residuals, shocks, parts)
        # In another order the mix of shocks changes with the volatilities.
        variances = np.broadcast_to(self.system.size_paths(part, batch) ** 2, residuals.shape)
        order = np.array(self._order)
        loadings, places = batch.impact[:, order].mT.copy(), np.argsort(order)[shocks]
        if not split_recursively(loadings, variances, residuals, order, places, parts):
            raise ValueError(_SINGULAR)


class Generalized(Identification):
    """The generalized shocks of Pesaran and Shin (1998).

    Each shock moves one series' residual, and sets the other residuals to their conditional means.
    """

    def impact(self, part: slice, batch: VARProcess) -> Array:
        impact = self.model_impact(part, batch)
        return impact @ (impact / np.linalg.norm(impact, axis=2, keepdims=True)).transpose(0, 2, 1)
