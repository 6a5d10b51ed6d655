"""What a component carries from the last known row into new rows and into a forecast."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

from sktensorvar._typing import Array, Mask, Positions

if TYPE_CHECKING:
    from sktensorvar._forecasting.simulation import Outlook, Simulation
    from sktensorvar._kernels.streams import Stream
    from sktensorvar._model.new_rows import NewRows
    from sktensorvar._model.process import VARProcess
    from sktensorvar._posterior.draws import Draws


def of_draws(values: Array, chosen: slice | Positions) -> Array:
    """Return the chosen draws of `values`. A first axis of length one serves all draws."""
    return values[chosen] if len(values) > 1 else values


@dataclass(frozen=True)
class State(ABC):
    """One component's latent values at the last known row, in working units."""

    # The fields that have the draws on their first axis.
    drawn: ClassVar[tuple[str, ...]]

    def part(self, chosen: slice | Positions) -> Self:
        return replace(self, **{name: of_draws(getattr(self, name), chosen) for name in self.drawn})

    @abstractmethod
    def before_rows(self, process: VARProcess, rows: NewRows) -> tuple[State, RowSampler]:
        """Return a copy with arrays of its own for each draw, and the sampler that updates it."""

    @abstractmethod
    def in_forecast(self, simulation: Simulation, outlook: Outlook) -> Simulation:
        """Return the simulation with this component's part in the future paths."""


class RowSampler(ABC):
    """Draws one component's latent values in M new rows, for one batch of draws after another.

    It changes the batch's state in place. `start` and `redraw` return what those values add to the
    means of the rows, as an array (D, M, N).
    """

    @abstractmethod
    def start(self, stream: Stream, batch: VARProcess, inputs: Array, variances: Array) -> Array:
        """Set start values, given the rows' deterministic `inputs` and their shocks' variances."""

    @abstractmethod
    def redraw(
        self, stream: Stream, batch: VARProcess, residuals: Array, variances: Array
    ) -> Array:
        """Draw the values again, given `residuals` that allow for the current ones."""


@dataclass(frozen=True)
class IrregularPart(State):
    """The o of y = ỹ + o, where ỹ follows the VAR. It is left out of the lags.

    o is a linear filter of K kinds of innovation. `values` (D or 1, rows, N) is o in at least the
    last P rows, and `innovations` (D or 1, K, rows, N) covers the rows that were last taken in.
    """

    values: Array
    innovations: Array

    @abstractmethod
    def still_to_come(self, n_rows: int) -> Array:
        """Return what past innovations add to the next rows, as (D or 1, n_rows, N)."""

    @abstractmethod
    def remembered_to_come(self, n_rows: int) -> Array:
        """Return the part of `still_to_come` that enters the memories all the same."""

    @abstractmethod
    def expected_from_new(self, draws: Draws, n_rows: int) -> Array:
        """Return what future innovations are expected to add to the next rows, as (n_rows, N)."""

    @abstractmethod
    def after(self, innovations: Array) -> Self:
        """Return the state some rows later, given the mean `innovations` (K, rows, N) in them."""

    @abstractmethod
    def effect_of_cell(
        self, innovations: Array, series: int, fresh: Mask, unseen: Mask, n_rows: int
    ) -> Array:
        """Return the part of o (n_rows, N) that one new value revealed, from its own row on.

        `innovations` (K, N) are those of that row, whose new values are marked `fresh` and whose
        missing ones `unseen`.
        """
