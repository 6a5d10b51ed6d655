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
        """Set to zero every stored coefficient to or from the series marked in `series`."""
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
        """Return the arrays with which the compiled VAR recursion applies this term.

        If any term returns none, the recursion uses the dense lag coefficients instead.
        """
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
    """A term Σ_h G_h m_h of the conditional mean, with one m_h for each of M decay rates.

    Each m_h (N,) is an exponentially weighted sum of past rows, and G_h (N, N) is its coefficient.
    """

    stage = Stage.DISTRIBUTED_LAGS

    @property
    @abstractmethod
    def decays(self) -> Array:
        """For each weighted sum of past rows, the share of it that is left a period later."""

    @abstractmethod
    def coefficients(self, draws: Draws) -> Array:
        """Return the coefficients (D, N, N·M) on the N series' weighted sums at M decay rates."""

    @abstractmethod
    def means(self, draws: Draws, sums: Array) -> Array:
        """Return what this term adds to the conditional means (D, S, N).

        `sums` (D or 1, S, M, N) are the weighted sums of past rows, at each of the M decay rates.
        """

    @abstractmethod
    def recursion(self, draws: Draws, table: Array) -> Any:
        """Return the compiled object that computes this term while the VAR is iterated."""


class DependentSeries(MeanTerm, ABC):
    """Series whose equations are regressions on the current values of the other series."""

    stage = Stage.DEPENDENT_SERIES

    @abstractmethod
    def recursion(self, draws: Draws) -> Any:
        """Return the compiled object that computes the dependent series' means from the others."""

    @abstractmethod
    def contemporaneous_entries(self, draws: Draws) -> tuple[Any, Any, Array]:
        """Return the rows, columns and draws of the entries of H that these regressions set."""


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
        """Return the AR(1) process of each log variance, as an array (D, N, 5).

        The five values are the mean and variance of the latest log variance, and then the process's
        long-run mean μ, persistence φ and innovation standard deviation σ.
        """
        level = draws.last_log_variance()
        zero = np.zeros_like(level)
        return np.stack([level, zero, level, zero, zero], axis=-1)

    def at_mean(self, draws: Draws) -> tuple[Component, Arrays]:
        return Volatility(), {"last_log_variance": draws.last_log_variance().mean(axis=0)[None]}
