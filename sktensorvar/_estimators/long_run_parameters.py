"""Reads and checks the parameters `memory`, `steady_state` and `block_exogenous`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar import _parameters as rules
from sktensorvar._tables.labels import Labels
from sktensorvar._typing import Array, Mask


def _is_sequence(value: Any) -> bool:
    return isinstance(value, tuple | list | np.ndarray) and np.ndim(np.array(value, object)) == 1


def _is_belief(value: Any) -> bool:
    if _is_sequence(value):
        return (
            len(value) == 2
            and rules.REAL.accepts(value[0])
            and rules.NON_NEGATIVE.accepts(value[1])
        )
    return rules.REAL.accepts(value)


MEMORY = rules.NONE | rules.Rule(
    "half-lives, as positive numbers of periods such as (8, 40)",
    lambda value: all(map(rules.POSITIVE.accepts, value if _is_sequence(value) else [value])),
)
STEADY_STATE = rules.NONE | rules.Rule(
    "a dict from series to a value, or to a pair of a value and its standard deviation",
    lambda value: (
        isinstance(value, Mapping | pd.Series) and all(map(_is_belief, dict(value).values()))
    ),
)


def read_half_lives(memory: Any) -> list[float]:
    return [] if memory is None else np.atleast_1d(memory).astype(float).tolist()


def read_steady_states(given: Any, labels: Labels) -> Array:
    """Return the prior means and standard deviations (2, N) of the series' steady states.

    `given` maps series to a mean or a (mean, std). Other series get a NaN mean and an infinite std.
    """
    found = np.array([[np.nan], [np.inf]]).repeat(labels.n_series, axis=1)
    for name, belief in dict({} if given is None else given).items():
        (position,) = labels.positions_of([name], "The keys of steady_state")
        found[:, position] = belief if _is_sequence(belief) else (belief, 0)
    return found


def read_exogenous(given: Any, labels: Labels) -> Mask:
    """Return a mask of the series in `block_exogenous`. Naming them all is like naming none."""
    if given is None or (_is_sequence(given) and not len(given)):
        return np.zeros(labels.n_series, bool)
    named = np.isin(range(labels.n_series), labels.positions_of(given, "block_exogenous"))
    return named & ~named.all()
