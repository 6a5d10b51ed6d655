"""The units in which forecasts, conditions, news and scores are stated."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktensorvar._parameters import choice
from sktensorvar._tables.labels import Labels
from sktensorvar._typing import Array

LEVEL = "level"
_CAPTIONS = {
    LEVEL: "",
    "change": "change over the period before",
    "percent": "% over the period before",
    "annualized": "% at an annual rate",
    "yoy": "% over a year before",
}
WORDS = tuple(_CAPTIONS)


def format_figure(value: float, digits: int = 3, sign: str = "") -> str:
    """Format a number to `digits` significant digits, as 2,200 rather than 2.2e+03."""
    return f"{float(f'{value:.{digits}g}'):{sign},.15g}"


class Unit(NamedTuple):
    """A way to report a series: as a level, or as a change or percent change over `lag` periods.

    A percent change is annualised by raising the ratio of the two levels to `power`.
    """

    word: str = LEVEL
    lag: int = 0
    power: float = 1.0

    @classmethod
    def of(cls, word: str, per_year: float | None) -> "Unit":
        """Return the unit called `word`, such as "yoy", for data with `per_year` rows a year."""
        if word not in ("annualized", "yoy"):
            return cls(word, int(word != LEVEL))
        if per_year is None:
            raise ValueError(f"units={word!r} needs dates. Give a table that has them.")
        if word == "annualized":
            return cls(word, 1, per_year)
        if per_year < 1:
            raise ValueError("units='yoy' needs periods of a year or less. Use 'annualized'.")
        return cls(word, round(per_year))

    @property
    def is_ratio(self) -> bool:
        return self.word not in (LEVEL, "change")

    @property
    def caption(self) -> str:
        if self.word in ("percent", "annualized") and self.lag > 1:
            return f"% over {self.lag} periods{', at an annual rate' * (self.word != 'percent')}"
        return _CAPTIONS[self.word]

    def between(self, base: Array, values: Array) -> Array:
        """Convert the levels `values` to this unit, given the earlier levels `base`.

        A percent change from zero is NaN.
        """
        if not self.is_ratio:
            return values - base if self.lag else values
        with np.errstate(all="ignore"):
            changes = 100 * ((values / base) ** self.power - 1)
        return np.where(np.abs(changes) < 1e140, changes, np.nan)

    def along(self, levels: Array) -> Array:
        """Convert `levels` (…, rows) to this unit, such as growth. The first `lag` rows are NaN."""
        padding = [(0, 0)] * (levels.ndim - 1) + [(self.lag, 0)]
        bases = np.pad(levels, padding, constant_values=np.nan)[..., : levels.shape[-1]]
        return self.between(bases, levels)


def read_units(given: Any, labels: Labels) -> tuple[str, ...]:
    """Return the name of each series' unit, from the `units` argument. The default is levels."""
    words = [LEVEL] * labels.n_series
    if isinstance(given, Mapping | pd.Series):
        for name, word in dict(given).items():
            choice(*WORDS).check(f"units[{name!r}]", word)
            words[labels.positions_of([name], "The keys of units")[0]] = word
    elif given is not None:
        choice(*WORDS).check("units", given)
        words = [given] * labels.n_series
    units_of(words, labels)
    return tuple(words)


def units_of(words: Any, labels: Labels) -> tuple[Unit, ...]:
    """Return a `Unit` for each name in `words`, such as "yoy", at the data's frequency."""
    per_year = None if labels.timeline is None else labels.timeline.per_year
    return tuple(Unit.of(word, per_year) for word in words)


def along_rows(units: tuple[Unit, ...], levels: Array) -> Array:
    """Convert `levels` (…, rows, N) to each series' unit."""
    return np.stack([unit.along(levels[..., k]) for k, unit in enumerate(units)], axis=-1)
