"""Latent values, such as jumps and shadows, that carry over from the data into a forecast."""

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
    """Return `values[chosen]`, or `values` itself if it has one entry that all draws share."""
    return values[chosen] if len(values) > 1 else values


@dataclass(frozen=True)
class State(ABC):
    """One component's latent values, such as jumps, at the last row of data, in scaled units."""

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
    """A sampler of one component's latent values in rows of data that arrive after the fit.

    It works on a batch of posterior draws at a time, and changes their `State` in place. `start`
    and `redraw` return the latent values' effect on the new rows' means, as (D, rows, N).
    """

    @abstractmethod
    def start(self, stream: Stream, batch: VARProcess, inputs: Array, variances: Array) -> Array:
        """Initialise the latent values in the new rows, and return their effect on the means."""

    @abstractmethod
    def redraw(
        self, stream: Stream, batch: VARProcess, residuals: Array, variances: Array
    ) -> Array:
        """Redraw the latent values in the new rows, and return their effect on the means.

        The effect of their current values must already be subtracted from `residuals`.
        """


@dataclass(frozen=True)
class IrregularPart(State):
    """The part of the data, such as jumps, that is removed before the data enter the VAR's lags.

    `values` (D or 1, rows, N) holds this part for at least the last P rows. It is the sum of the
    lasting effects of innovations, such as a jump's initial size. `innovations` (D or 1, kinds,
    rows, N) holds those of each kind in the rows that were added most recently.
    """

    values: Array
    innovations: Array

    @abstractmethod
    def still_to_come(self, n_rows: int) -> Array:
        """Return the remaining effect (D or 1, n_rows, N) of past jumps on the next rows."""

    @abstractmethod
    def remembered_to_come(self, n_rows: int) -> Array:
        """Return the part of `still_to_come` that enters the memories, though not the lags."""

    @abstractmethod
    def expected_from_new(self, draws: Draws, n_rows: int) -> Array:
        """Return the expected effect (n_rows, N) on the next rows of jumps yet to occur."""

    @abstractmethod
    def after(self, innovations: Array) -> Self:
        """Return the state after new rows, given the mean sizes (kinds, rows, N) of their jumps."""

    @abstractmethod
    def effect_of_cell(
        self, innovations: Array, series: int, fresh: Mask, unseen: Mask, n_rows: int
    ) -> Array:
        """Return the path (n_rows, N) of the jumps that one new observation of `series` reveals.

        The path starts in the observation's row, whose jump sizes are `innovations` (kinds, N).
        `fresh` marks the series that are newly observed in that row, and `unseen` the missing ones.
        """
