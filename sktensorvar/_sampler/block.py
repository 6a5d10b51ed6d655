"""A block is one step of the Gibbs sweep. The blocks of a chain share a `ChainState`."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from sktensorvar._interfaces.component import Stage
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._typing import Array, Arrays, Positions

# The cost of a joint draw grows with the square of its unknowns, and then with the cube.
GROUP_UNKNOWNS = 240
MOST_FOR_EVERY_SWEEP, _MOST_FOR_MINOR_STEPS, _FIRST_SWEEPS = 64, 20, 50
# The `thinning` of a schedule whose step has a cost that grows with N³.
CUBIC = 1.5


class Block(ABC):
    """One step of the sweep. It owns some variables, and redraws them given all the others."""

    # Its place in the sweep, if that is not the stage of the component that built it.
    stage: ClassVar[Stage | None] = None

    @abstractmethod
    def step(self) -> None:
        """Redraw this block's variables in place."""

    def draw(self) -> Arrays:
        """Return the arrays to store for this draw. The chain copies them."""
        return {}

    def averaged(self) -> Arrays:
        """Return the arrays that are too large to store, of which the chain keeps only the mean."""
        return {}

    def history(self) -> Arrays:
        """Return the arrays to store once, when the chain has ended."""
        return {}


class LagBlock(Block):
    """A block that draws a term of the lag coefficients."""

    @abstractmethod
    def add_coefficients(self, series: Positions | slice, out: Array) -> None:
        """Add to `out` (P, J, N) each equation's coefficients on the lags of these J series."""


class MeanBlock(Block):
    """A block whose part of the mean reaches a satellite only through the series it repeats."""

    @abstractmethod
    def shift_residuals(self, sign: float) -> None:
        """Add `sign` times this part of the mean to the residuals."""


class Schedule:
    """Decides at random whether a step is taken in a sweep, with the given update `probability`.

    With many series that probability falls with N to the power `thinning`. A random choice, unlike
    a count of sweeps, lets a warm start continue exactly. A step whose variables are new is taken
    in each of the first sweeps.
    """

    def __init__(
        self, state: ChainState, is_new: bool, probability: float = 1.0, thinning: float = 1.0
    ) -> None:
        self._stream, self._sure = state.stream, round(_FIRST_SWEEPS * probability) * is_new
        self._chance = probability * min(1, MOST_FOR_EVERY_SWEEP / state.n_series) ** thinning

    def is_due(self) -> bool:
        self._sure -= 1
        return self._sure >= 0 or self._chance >= 1 or self._stream.uniform() <= self._chance

    def insist(self) -> None:
        """Make the step due in the next sweep."""
        self._sure = max(self._sure, 1)


def minor_probability(state: ChainState) -> float:
    """Return the update probability of a step that mixes faster than the lag coefficients.

    With many series, such a step need not be taken in every sweep. Sparse lag coefficients mix only
    as fast as H does, so with them it always is.
    """
    least = 1 if state.traits.has_sparse_lags else 0.5
    return float(np.clip(_MOST_FOR_MINOR_STEPS / state.n_series, least, 1))


def lag_coefficients(state: ChainState, series: Positions | None = None) -> Array:
    """Return each equation's current coefficients (P, J, N) on the lags of J series, or of all."""
    count = state.n_series if series is None else len(series)
    coef = np.zeros((state.n_lags, count, state.n_series))
    for block in state.blocks:
        if isinstance(block, LagBlock):
            block.add_coefficients(slice(None) if series is None else series, coef)
    return coef
