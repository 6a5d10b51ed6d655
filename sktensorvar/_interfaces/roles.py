"""The roles through which components make up the VAR: its lags, its H and its variances.

`Draws` assembles each parameter of the VAR from the components that have the role for it. Every
array here has the D draws on its first axis.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from sktensorvar._interfaces.component import Axes, Component, Stage
from sktensorvar._typing import Array, Arrays, Mask

if TYPE_CHECKING:
    from sktensorvar._posterior.draws import Draws


class MeanTerm(Component):
    """A term of the conditional mean."""

    def isolate(self, draws: Draws, series: Mask) -> None:
        """Set to zero each stored coefficient by which these series move others or are moved."""
        for name, axes in self.draw_axes().items():
            for place, axis in enumerate(axes, 1):
                if axis in ("series", "regressor", "memory"):
                    values = np.moveaxis(draws.stored[name], place, 0)
                    values[np.resize(series, len(values))] = 0


class LagTerm(MeanTerm, ABC):
    """A term of the lag coefficients, which are the sum of all such terms."""

    stage = Stage.LAGS
    # Whether `mean_coefficients` includes what this term passes on to dependent series.
    covers_dependent_series: ClassVar[bool] = False

    @abstractmethod
    def add_coefficients(self, draws: Draws, coef: Array) -> None:
        """Add this term to the dense coefficients `coef` (D, N, N·P)."""

    def mean_coefficients(self, draws: Draws) -> Array:
        """Return the term's posterior mean (N, N·P). The default suits a term that is linear."""
        coef = np.zeros((1, draws.n_series, draws.n_series * draws.n_lags))
        self.add_coefficients(draws.with_stored(self.at_mean(draws)[1]), coef)
        return coef[0]

    def recursion(self, draws: Draws) -> Arrays:
        """Return its arguments for a kernel that iterates the VAR. With none, it is made dense."""
        return {}


class DenseLags(LagTerm):
    """Lag coefficients that are stored in full."""

    def draw_axes(self) -> dict[str, Axes]:
        return {"lag_coef": ("series", "regressor")}

    def add_coefficients(self, draws: Draws, coef: Array) -> None:
        coef += draws.stored["lag_coef"]

    def recursion(self, draws: Draws) -> Arrays:
        return {"coef": draws.stored["lag_coef"]}


class DistributedLags(MeanTerm, ABC):
    """A term Σ_h G_h m_h, where each m_h is an exponentially weighted sum of the series' past."""

    stage = Stage.DISTRIBUTED_LAGS

    @property
    @abstractmethod
    def decays(self) -> Array:
        """The share of each of the M sums that is left a period later."""

    @abstractmethod
    def coefficients(self, draws: Draws) -> Array:
        """Return the dense G (D, N, N·M)."""

    @abstractmethod
    def means(self, draws: Draws, sums: Array) -> Array:
        """Return the term (D, S, N) for S rows of the weighted `sums` (D or 1, S, M, N)."""

    @abstractmethod
    def recursion(self, draws: Draws, table: Array) -> Any:
        """Return the object by which the kernel that iterates the VAR adds this term to `table`."""


class DependentSeries(MeanTerm, ABC):
    """Series whose equations are regressions on the current values of the other series."""

    stage = Stage.DEPENDENT_SERIES

    @abstractmethod
    def recursion(self, draws: Draws) -> Any:
        """Return the object by which kernels work out these series' means from the others'."""

    @abstractmethod
    def contemporaneous_entries(self, draws: Draws) -> tuple[Any, Any, Array]:
        """Return the rows, the columns and the draws of these series' free entries in H."""


class Covariance(Component):
    """The matrix H, which turns residuals into independent shocks. By default it is dense."""

    stage = Stage.COVARIANCE
    is_triangular: ClassVar[bool] = False

    def replaces(self, other: Component) -> bool:
        return isinstance(other, Covariance)

    def draw_axes(self) -> dict[str, Axes]:
        return {"contemporaneous": ("series", "series")}

    def matrices(self, draws: Draws, invert: bool) -> Array:
        """Return H (D, N, N), or its inverse."""
        H = draws.stored["contemporaneous"]
        return np.asarray(np.linalg.inv(H), dtype=np.float64) if invert else H

    def isolate(self, draws: Draws, series: Mask) -> None:
        """Set to zero each entry of H that links one of these series to another series."""
        linked = (series[:, None] | series) & ~np.eye(len(series), dtype=bool)
        draws.stored["contemporaneous"][:, linked] = 0

    def at_mean(self, draws: Draws) -> tuple[Component, Arrays]:
        total = sum(self.matrices(batch, False).sum(axis=0) for _, batch in draws.batches())
        return Covariance(), {"contemporaneous": np.divide(total, len(draws))[None]}


class Volatility(Component):
    """The log variances of the shocks. By default they stay at their last values."""

    stage = Stage.VOLATILITY
    public: ClassVar[tuple[str, ...]] = ("last_log_variance",)

    def replaces(self, other: Component) -> bool:
        return isinstance(other, Volatility)

    def draw_axes(self) -> dict[str, Axes]:
        return {"last_log_variance": ("series",)}

    def chain_axes(self) -> dict[str, Axes]:
        return {"log_variance": ("period", "series")}

    def autoregressions(self, draws: Draws) -> Array:
        """Return (D, N, 5): the mean and variance of the last log variance, and its μ, φ and σ."""
        level = draws.last_log_variance()
        zero = np.zeros_like(level)
        return np.stack([level, zero, level, zero, zero], axis=-1)

    def at_mean(self, draws: Draws) -> tuple[Component, Arrays]:
        return Volatility(), {"last_log_variance": draws.last_log_variance().mean(axis=0)[None]}
