"""The kinds of series that AutoVAR knows, and all that follows from a series' kind."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sktensorvar._parameters import Rule
from sktensorvar._typing import Array


@dataclass(frozen=True)
class Kind:
    """What AutoVAR assumes of a series of one kind.

    Attributes
    ----------
    trend_chance : float
        The prior probability that it trends.
    mistake : float
        How much harm is done if a series of this kind is read as a proportional one. A rate
        in logs is ruinous, while an amount without them is only too cautious.
    is_proportional : bool
        It moves in proportion to its size, so it gets logs if it keeps to one sign.
    grows : bool
        `steady_state` is its growth, and not its level.
    has_floor : bool
        It does not cross zero, unless it has done so before.
    has_top : bool
        It is a part of a whole, which is 1 or 100.
    is_policy_led : bool
        It may rest near a floor that is not exactly zero, seldom has a mean to return to, and
        keeps together with the others of its kind.
    jumps_stay : bool
        A jump of its level is seldom undone.
    is_worked_out : bool
        It is a sum of hidden values, which are modelled in its place. Those of a rate over a year
        are a price level, and the others are flows that have a kind of their own.
    """

    trend_chance: float
    mistake: float = 1.0
    is_proportional: bool = False
    grows: bool = False
    has_floor: bool = False
    has_top: bool = False
    is_policy_led: bool = False
    jumps_stay: bool = False
    is_worked_out: bool = False


KINDS = {
    "amount": Kind(0.7, is_proportional=True, grows=True, has_floor=True),
    "price": Kind(0.98, is_proportional=True, grows=True, has_floor=True, jumps_stay=True),
    "rate": Kind(0.0, mistake=8.0, has_floor=True, is_policy_led=True),
    "share": Kind(0.02, is_proportional=True, has_floor=True, has_top=True),
    "balance": Kind(0.2),
    "yoy": Kind(1.0, jumps_stay=True, is_worked_out=True),
    "year_to_date": Kind(0.0, is_worked_out=True),
    "cumulative": Kind(0.0, is_worked_out=True),
}
DECLARED_KINDS = Rule(
    f"None, or a dict from series to their kinds, which are {', '.join(map(repr, KINDS))}",
    lambda value: (
        value is None
        or (
            isinstance(value, Mapping)
            and all(isinstance(kind, str) and kind in KINDS for kind in value.values())
        )
    ),
)


def of_each_kind(attribute: str) -> Array:
    """Return one attribute of all kinds, in the order of `KINDS`."""
    return np.array([getattr(kind, attribute) for kind in KINDS.values()], float)
