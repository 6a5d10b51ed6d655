"""A component is one term of the model, and a model is a list of components."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from enum import IntEnum, auto
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeAlias, TypeVar

from sktensorvar._interfaces.record import Record
from sktensorvar._interfaces.traits import Traits
from sktensorvar._typing import Array, Arrays

if TYPE_CHECKING:
    from sktensorvar._interfaces.states import State
    from sktensorvar._model.fitted import FittedModel
    from sktensorvar._posterior.draws import Draws
    from sktensorvar._posterior.estimates import Estimates
    from sktensorvar._sampler.block import Block
    from sktensorvar._sampler.chain_state import ChainState
    from sktensorvar._tables.labels import Labels
    from sktensorvar._tables.sample import Sample
    from sktensorvar._tables.scaling import Scaling
    from sktensorvar._transformation.transformation import Transformation

# The name of each axis of an array, or its length. Every model has the axes "series", "lag",
# "regressor" (N·P), "exog", "period" (T) and "row" (P + T). `Component.axis_lengths` adds others.
Axes: TypeAlias = tuple[str | int, ...]
Role = TypeVar("Role")


class Stage(IntEnum):
    """The parts of a Gibbs sweep, in order. A model's components are sorted by their stage."""

    RESTRICTIONS = auto()
    # First, so that a warm start downweights a new outlier before the mean is drawn.
    TAILS = auto()
    # Equations that the lags do not explain are hidden from here until DEPENDENT_SERIES.
    BEFORE_LAGS = auto()
    LAGS = auto()
    DISTRIBUTED_LAGS = auto()
    DEPENDENT_SERIES = auto()
    ERROR_CORRECTION = auto()
    CONSTANTS = auto()
    REGRESSORS = auto()
    # Latent values come before the volatility, which would take their start values for calm rows.
    MISSING_VALUES = auto()
    CENSORED_VALUES = auto()
    IRREGULAR_PART = auto()
    COVARIANCE = auto()
    VOLATILITY = auto()
    # For what acts on the finished draws alone.
    AFTERWARDS = auto()


class Notes(NamedTuple):
    """The paragraphs and the warnings that a component adds to a summary."""

    paragraphs: Sequence[str] = ()
    warnings: Sequence[str] = ()


class Component(Record):
    """One part of the model, such as the lags or the volatility. Its fields specify its prior.

    The methods are hooks for sampling, forecasting and summaries, and most do nothing by default. A
    part of the VAR's mean or covariance also subclasses one of the classes in `roles.py`.
    """

    stage: ClassVar[Stage]
    # The argument that asked for it, if it works only when X holds the lags of y in order.
    needs_true_lags: ClassVar[str] = ""
    # The draws that users can get from `posterior_.draws`.
    public: ClassVar[tuple[str, ...]] = ()

    def replaces(self, other: Component) -> bool:
        """Return whether this component, if the user passes it, replaces the model's `other`."""
        return isinstance(other, type(self))

    def choose_units(
        self, sample: Sample, series: Scaling, exog: Scaling
    ) -> tuple[Scaling, Scaling]:
        """Let this component change how the series and the regressors are centred and scaled."""
        return series, exog

    def in_working_units(self, scaling: Scaling) -> Self:
        """Return a copy whose fields are in the centred and scaled units that the chain uses."""
        return self

    def declare(self, traits: Traits) -> Traits:
        """Add to `traits` what other components must know about this one, and return the result."""
        return traits

    def structure(self, labels: Labels) -> dict[str, Any]:
        """Return, by name, the settings that must match when a fit starts from an earlier one."""
        return {}

    def blocks(self, state: ChainState) -> list[Block]:
        """Return this component's Gibbs steps. `state.blocks` has those that run before them."""
        return []

    def draw_axes(self) -> dict[str, Axes]:
        """Return the axes of each array that this component stores per draw, keyed by its name."""
        return {}

    def chain_axes(self) -> dict[str, Axes]:
        """Return the axes of each array that this component stores per chain, keyed by its name."""
        return {}

    def axis_lengths(self, draws: Draws, sample: Sample) -> dict[str, int]:
        """Return the length of each array axis that this component names, to check saved arrays."""
        return {}

    def finish(self, draws: Draws) -> None:
        """Post-process the draws in place after sampling, for example to add derived parameters."""

    def at_mean(self, draws: Draws) -> tuple[Component | None, Arrays]:
        """Return this component or a simpler one, and its posterior mean as a single draw."""
        names = self.draw_axes()
        return self, {name: draws.stored[name].mean(axis=0, keepdims=True) for name in names}

    def in_user_units(self, name: str, values: Array, scaling: Scaling) -> Array:
        """Convert the draws `values` of the parameter `name` back from centred and scaled units."""
        return values

    def state(
        self, estimates: Estimates, draws: Draws, transformation: Transformation, n_back: int
    ) -> State | None:
        """Return this component's latent values as of `n_back` rows before the sample ends."""
        return None

    def summary(self, estimates: Estimates) -> Notes:
        """Return this component's paragraphs and warnings for the summary of a single VAR."""
        return Notes()

    def findings(self, model: FittedModel) -> Notes:
        """Return what AutoVAR's summary says about this component, in the data's original units."""
        return Notes()


class Components(tuple[Component, ...]):
    """The components of one model, in the order of their stages."""

    def __new__(cls, components: Iterable[Component] = ()) -> Self:
        return super().__new__(cls, sorted(components, key=lambda each: each.stage))

    def of(self, role: type[Role]) -> list[Role]:
        return [each for each in self if isinstance(each, role)]

    def find(self, role: type[Role]) -> Role | None:
        return next(iter(self.of(role)), None)

    def updated(self, given: Sequence[Component]) -> Components:
        """Return these components with the `given` ones added, dropping any that are replaced."""
        kept = [own for own in self if not any(each.replaces(own) for each in given)]
        return Components([*kept, *given])

    def traits(self, n_series: int) -> Traits:
        traits = Traits.plain(n_series)
        for component in self:
            traits = component.declare(traits)
        return traits
