"""Reading and checking the sign, zero and narrative restrictions that users give."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from sktensorvar._structural.shock_system import ShockSystem

_SIGNS = {"+": 1, "-": -1, "0": 0, 1: 1, -1: -1, 0: 0}
_WORDS = {1: "raise", -1: "lower", 0: "not move"}


@dataclass(frozen=True)
class Restrictions:
    """The sign, zero and narrative restrictions on one shock.

    `responses` maps (step, series) to the sign of that impulse response: 1, −1 or 0. `events` maps
    a range (first, stop) of fitted rows to the sign of the shock's sum over those rows.
    """

    responses: dict[tuple[int, int], int] = field(default_factory=dict)
    events: dict[tuple[int, int], int] = field(default_factory=dict)

    @property
    def zeros(self) -> list[tuple[int, int]]:
        return [cell for cell, sign in self.responses.items() if not sign]

    @property
    def signs(self) -> dict[tuple[int, int], int]:
        return {cell: sign for cell, sign in self.responses.items() if sign}

    @property
    def anchor(self) -> int | None:
        return next((k for _, k in self.signs if (0, k) not in self.zeros), None)


def read_restrictions(
    signs: Any, narrative: Any, system: ShockSystem
) -> dict[Hashable, Restrictions]:
    labels, found = system.labels, dict[Hashable, Restrictions]()
    for entry in _entries(signs):
        shock, series, sign, steps = _read_sign(entry)
        signed = found.setdefault(shock, Restrictions()).responses
        position = labels.positions_of([series], "The series in signs")[0]
        for step in steps:
            if signed.setdefault((step, position), sign) != sign:
                both = sorted({sign, signed[step, position]}, reverse=True)
                raise ValueError(
                    f"The restrictions contradict each other: shock {shock!r} must both "
                    f"{' and '.join(_WORDS[each] for each in both)} {series!r} at step {step}."
                )
    for entry in _entries(narrative):
        shock, period, sign = _read_event(entry)
        if signs is not None and shock not in found:
            raise ValueError(f"narrative has the shock {shock!r}, and signs only {list(found)}.")
        rows = system.rows_of(period, "A narrative period")
        events = found.setdefault(shock, Restrictions()).events
        if events.setdefault((rows.start, rows.stop), sign) != sign:
            raise ValueError(
                f"The restrictions contradict each other: shock {shock!r} must be both positive "
                f"and negative in {period}."
            )
    _require_identifiable(found, labels.n_series)
    return found


def by_zeros(found: dict[Hashable, Restrictions]) -> list[int]:
    """Return the order in which to draw the shocks: those with the most zero restrictions first."""
    counts = [-len(rules.zeros) for rules in found.values()]
    return np.argsort(counts, kind="stable").tolist()


def _require_identifiable(found: dict[Hashable, Restrictions], n_series: int) -> None:
    if len(found) > n_series:
        raise ValueError(
            f"signs names the shocks {list(found)}, and {n_series} series have only as many shocks."
        )
    items = list(found.items())
    for earlier, (shock, rules) in enumerate(items[k] for k in by_zeros(found)):
        if len(rules.zeros) + earlier >= n_series:
            raise ValueError(
                f"The shock {shock!r} has {len(rules.zeros)} zero restrictions, and {n_series} "
                f"series leave room for {n_series - earlier - 1} beside the others. Drop some."
            )
        if not (rules.signs or rules.events):
            raise ValueError(
                f"The shock {shock!r} has only zeros, which cannot tell it from its opposite. Give "
                "it a sign too."
            )


def _entries(given: Any) -> Any:
    if given is None:
        return []
    return given if isinstance(given, list | tuple) and given else [given]


def _is_sign(value: Any) -> bool:
    return isinstance(value, Hashable) and value in _SIGNS


def _read_sign(entry: Any) -> tuple[Hashable, Hashable, int, list[int]]:
    if isinstance(entry, list | tuple) and len(entry) in (3, 4):
        shock, series, sign, steps = (*entry, 0)[:4]
        steps = list(steps) if np.iterable(steps) else [steps]
        sound = steps and all(isinstance(step, Integral) and int(step) >= 0 for step in steps)
        if sound and isinstance(shock, Hashable) and _is_sign(sign):
            return shock, series, _SIGNS[sign], steps
    raise ValueError(
        "signs must be a list of (shock, series, '+' or '-' or '0'), each with its steps from 0 if "
        f"it is not for the impact alone, as ('policy', 'rate', '+', range(4)). It has {entry!r}."
    )


def _read_event(entry: Any) -> tuple[Hashable, Any, int]:
    if isinstance(entry, list | tuple) and len(entry) == 3:
        shock, period, sign = entry
        if isinstance(shock, Hashable) and period is not None and _is_sign(sign) and _SIGNS[sign]:
            return shock, period, _SIGNS[sign]
    raise ValueError(
        "narrative must be a list of (shock, period, '+' or '-'), as ('policy', '1979Q4', '+'). It "
        f"has {entry!r}."
    )
