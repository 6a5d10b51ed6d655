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
        """Return the arrays that are too large to store for each draw. Only their mean is kept."""
        return {}

    def history(self) -> Arrays:
        """Return the arrays to store once, when the chain has ended."""
        return {}


class LagBlock(Block):
    """A block that draws one of the terms whose sum is the VAR's lag coefficients."""

    @abstractmethod
    def add_coefficients(self, series: Positions | slice, out: Array) -> None:
        """Add this block's coefficients on the lags of `series` to `out` (P, len(series), N)."""


class MeanBlock(Block):
    """A block that draws a term of the VAR's conditional mean. Satellites' equations lack it."""

    @abstractmethod
    def shift_residuals(self, sign: float) -> None:
        """Subtract this block's fitted values from the residuals, or add them if `sign` is 1."""


class Schedule:
    """Decides at random whether a Gibbs step runs in a sweep, to save time in large models.

    The chance is `probability`, and with many series it also falls as 1 / N to the power
    `thinning`. The choice is random so that a resumed chain needs no count of sweeps to continue
    exactly. A step with no saved values to start from (`is_new`) runs in each of the first sweeps.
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
        """Make the next call of `is_due` return True."""
        self._sure = max(self._sure, 1)


def minor_probability(state: ChainState) -> float:
    """Return the share of sweeps in which to run a Gibbs step that mixes quickly.

    With many series, such a step can be skipped at times, since the lag coefficients mix more
    slowly anyway. It is never skipped if the lag coefficients are sparse, because their mixing then
    depends on that of H.
    """
    least = 1 if state.traits.has_sparse_lags else 0.5
    return float(np.clip(_MOST_FOR_MINOR_STEPS / state.n_series, least, 1))


def lag_coefficients(state: ChainState, series: Positions | None = None) -> Array:
    """Return the current coefficients on the lags of `series`, or by default of all series.

    The axes are (lag, lagged series, equation).
    """
    count = state.n_series if series is None else len(series)
    coef = np.zeros((state.n_lags, count, state.n_series))
    for block in state.blocks:
        if isinstance(block, LagBlock):
            block.add_coefficients(slice(None) if series is None else series, coef)
    return coef
