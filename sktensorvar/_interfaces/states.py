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
        """Prepare to update this state with new `rows` of data.

        Return a copy that has separate values for each draw, and the sampler that updates the copy.
        """

    @abstractmethod
    def in_forecast(self, simulation: Simulation, outlook: Outlook) -> Simulation:
        """Return `simulation`, changed to include this component's effect on the future paths."""


class RowSampler(ABC):
    """Draws one component's latent values in M new rows, for one batch of draws after another.

    It changes the batch's state in place. `start` and `redraw` return what those values add to the
    means of the rows, as an array (D, M, N).
    """

    @abstractmethod
    def start(self, stream: Stream, batch: VARProcess, inputs: Array, variances: Array) -> Array:
        """Initialise the latent values, given the rows' deterministic terms and shock variances."""

    @abstractmethod
    def redraw(
        self, stream: Stream, batch: VARProcess, residuals: Array, variances: Array
    ) -> Array:
        """Redraw the latent values, given `residuals` that are net of their current effect."""


@dataclass(frozen=True)
class IrregularPart(State):
    """The part of the data, such as jumps, that is removed before the data enter the VAR's lags.

    This part is a linear filter of K kinds of innovation, such as the kinds of jump. `values` (D or
    1, rows, N) holds it for at least the last P rows. `innovations` (D or 1, K, rows, N) holds the
    innovations in the rows that were added most recently.
    """

    values: Array
    innovations: Array

    @abstractmethod
    def still_to_come(self, n_rows: int) -> Array:
        """Return what past innovations add to the next rows, as (D or 1, n_rows, N)."""

    @abstractmethod
    def remembered_to_come(self, n_rows: int) -> Array:
        """Return the part of past innovations' effect on the next rows that enters the memories."""

    @abstractmethod
    def expected_from_new(self, draws: Draws, n_rows: int) -> Array:
        """Return what future innovations are expected to add to the next rows, as (n_rows, N)."""

    @abstractmethod
    def after(self, innovations: Array) -> Self:
        """Return the state after new rows, given their mean `innovations` (kinds, rows, N)."""

    @abstractmethod
    def effect_of_cell(
        self, innovations: Array, series: int, fresh: Mask, unseen: Mask, n_rows: int
    ) -> Array:
        """Return the irregular part (n_rows, N) that is attributed to one new value of `series`.

        The result starts in that value's row. `innovations` (kinds, N) are that row's innovations.
        `fresh` marks the series that are newly observed in the row, and `unseen` those that are
        missing.
        """
