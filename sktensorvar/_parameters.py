"""Rules for parameters. A value that breaks one gets a ValueError that names the parameter."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._typing import RandomState


@dataclass(frozen=True)
class Rule:
    description: str
    accepts: Callable[[Any], bool]

    def __or__(self, other: "Rule") -> "Rule":
        return Rule(
            f"{self.description} or {other.description}",
            lambda value: self.accepts(value) or other.accepts(value),
        )

    def check(self, name: str, value: Any) -> None:
        if not self.accepts(value):
            raise ValueError(f"{name} must be {self.description}, but {name}={value!r} was given.")


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def integer(minimum: int) -> Rule:
    return Rule(
        f"an integer of at least {minimum}", lambda value: _is_integer(value) and value >= minimum
    )


def number(description: str, condition: Callable[[Any], bool]) -> Rule:
    return Rule(
        description,
        lambda value: (
            isinstance(value, Real)
            and not isinstance(value, bool)
            and math.isfinite(value)
            and condition(value)
        ),
    )


def choice(*options: str) -> Rule:
    return Rule(
        " or ".join(map(repr, options)), lambda value: isinstance(value, str) and value in options
    )


NONE = Rule("None", lambda value: value is None)
BOOLEAN = Rule("True or False", lambda value: isinstance(value, bool | np.bool_))
REAL = number("a finite number", lambda value: True)
POSITIVE = number("a positive number", lambda value: value > 0)
NON_NEGATIVE = number("a number of at least 0", lambda value: value >= 0)
PROBABILITY = number("a number strictly between 0 and 1", lambda value: 0 < value < 1)
N_JOBS = NONE | Rule("an integer other than 0", lambda value: _is_integer(value) and value != 0)
VERBOSE = choice("auto") | Rule(
    BOOLEAN.description, lambda value: BOOLEAN.accepts(value) or integer(0).accepts(value)
)
COLUMNS = NONE | Rule(
    "a column's name or position, or a list of them",
    lambda value: all(
        isinstance(item, str | tuple) or _is_integer(item)
        for item in (
            value if isinstance(value, list | tuple | range | np.ndarray | pd.Index) else [value]
        )
    ),
)
RANDOM_STATE = (
    NONE
    | integer(0)
    | Rule(
        "a NumPy RandomState or Generator",
        lambda value: isinstance(value, np.random.RandomState | np.random.Generator),
    )
)


def interval_tails(level: float) -> tuple[float, float]:
    """Return the quantile levels at the two ends of a central interval of probability `level`."""
    PROBABILITY.check("level", level)
    return (1 - level) / 2, (1 + level) / 2


def seed_sequence(random_state: RandomState) -> np.random.SeedSequence:
    """Convert `random_state` to a SeedSequence.

    As in scikit-learn, an integer always gives the same seeds, and a generator is advanced.
    """
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return np.random.SeedSequence(int.from_bytes(random_state.bytes(16), "little"))
    return np.random.SeedSequence(random_state)
