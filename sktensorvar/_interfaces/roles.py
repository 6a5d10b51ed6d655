"""Base classes for the components that supply the VAR's mean, its H and its shock variances.

`Draws` builds each parameter of the VAR from the components of the matching class.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from sktensorvar._interfaces.component import Axes, Component, Stage
from sktensorvar._typing import Array, Arrays, Mask, Positions

if TYPE_CHECKING:
    from sktensorvar._posterior.draws import Draws


class MeanTerm(Component):
    """A term of the conditional mean."""

    def isolate(self, draws: Draws, series: Mask) -> None:
        """Zero the coefficients on the marked `series`, and those in their own equations."""
        for name, axes in self.draw_axes().items():
            for place, axis in enumerate(axes, 1):
                if axis in ("series", "regressor", "memory"):
                    values = np.moveaxis(draws.stored[name], place, 0)
                    values[np.resize(series, len(values))] = 0


class LagTerm(MeanTerm, ABC):
    """An additive part of the VAR's lag coefficients, such as a low-rank tensor."""

    stage = Stage.LAGS
    # Whether `mean_coefficients` includes what this term passes on to dependent series.
    covers_dependent_series: ClassVar[bool] = False

    @abstractmethod
    def add_coefficients(self, draws: Draws, coef: Array) -> None:
        """Add this term to the dense coefficients `coef` (D, N, N·P)."""

    def mean_coefficients(self, draws: Draws) -> Array:
        """Return the posterior mean (N, N·P) of this term's lag coefficients.

        A subclass must override this if the coefficients are not linear in its stored parameters.
        """
        coef = np.zeros((1, draws.n_series, draws.n_series * draws.n_lags))
        self.add_coefficients(draws.with_stored(self.at_mean(draws)[1]), coef)
        return coef[0]

    def persistence(self, draws: Draws) -> Array:
        """Return the sum (D, N) of this term's coefficients on each series' own lags."""
        coef = np.zeros((len(draws), draws.n_series, draws.n_series * draws.n_lags))
        self.add_coefficients(draws, coef)
        return np.einsum("dipi->di", coef.reshape(len(coef), draws.n_series, -1, draws.n_series))

    def first_own_lags(self, draws: Draws) -> Array | None:
        """Return a view (D, N) of the stored coefficients on own first lags, if those are free."""
        return None

    def recursion(self, draws: Draws) -> Arrays:
        """Return this term's coefficients in the form that the compiled forecast loop takes.

        If any term returns an empty dict, the loop uses the full lag matrices instead.
        """
        return {}


class DenseLags(LagTerm):
    """Lag coefficients that are stored in full."""

    def draw_axes(self) -> dict[str, Axes]:
        return {"lag_coef": ("series", "regressor")}

    def add_coefficients(self, draws: Draws, coef: Array) -> None:
        coef += draws.stored["lag_coef"]

    def first_own_lags(self, draws: Draws) -> Array:
        return np.einsum("dii->di", draws.stored["lag_coef"][..., : draws.n_series])

    def recursion(self, draws: Draws) -> Arrays:
        return {"coef": draws.stored["lag_coef"]}


class DistributedLags(MeanTerm, ABC):
    """The memories' term in the conditional mean, Σ_h G_h m_h, summed over M decay rates.

    m_h (N,) holds each series' memory at decay rate h, and G_h (N, N) holds the coefficients.
    """

    stage = Stage.DISTRIBUTED_LAGS

    @property
    @abstractmethod
    def decays(self) -> Array:
        """The memories' decay rates: the share of each memory that is left one period later."""

    @abstractmethod
    def coefficients(self, draws: Draws) -> Array:
        """Return the coefficients (D, N, N·M) on the memories, of which each series has M."""

    @abstractmethod
    def means(self, draws: Draws, sums: Array) -> Array:
        """Return the memories' contribution (D, S, N) to the conditional means.

        `sums` (D or 1, S, M, N) holds the values of each series' M memories.
        """

    @abstractmethod
    def recursion(self, draws: Draws, table: Array, corrections: Any) -> Any:
        """Return the compiled object that computes this term while the VAR is iterated.

        It also applies any `corrections`, as `Corrections.entries` gives them.
        """


class Corrections(MeanTerm, ABC):
    """A few more coefficients on the slowest memories, which dependent series have too."""

    stage = Stage.ERROR_CORRECTION

    @abstractmethod
    def entries(self, draws: Draws) -> tuple[Positions, Positions, Array] | None:
        """Return their equations, their remembered series and their values (D, entries), if any."""


class DependentSeries(MeanTerm, ABC):
    """Series whose equations are regressions on the current values of the other series."""

    stage = Stage.DEPENDENT_SERIES

    @abstractmethod
    def recursion(self, draws: Draws) -> Any:
        """Return the compiled object that computes the dependent series' means from the others."""

    @abstractmethod
    def contemporaneous_entries(self, draws: Draws) -> tuple[Any, Any, Array]:
        """Return the entries of H that these regressions set: (rows, columns, values per draw)."""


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
        """Zero the off-diagonal entries in the rows and columns of H for the marked `series`."""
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
