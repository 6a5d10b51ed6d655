"""The target of a news decomposition: one series in one period, in given units."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import exprel

from sktensorvar._calendars.timeline import format_label
from sktensorvar._links import Links
from sktensorvar._tables.aggregates import Aggregate
from sktensorvar._tables.sample import Sample
from sktensorvar._tables.units import Unit
from sktensorvar._typing import Array


class Target(NamedTuple):
    """The forecast figure that a news decomposition explains: one series in one period.

    The period covers `length` rows and ends at row `last`, counted from the first fitted row.
    """

    series: int
    last: int
    length: int
    unit: Unit
    is_published: bool  # the period is one release of a lower-frequency series
    label: str

    @classmethod
    def of(cls, sample: Sample, series: int, period: Any, word: str) -> "Target":
        labels = sample.labels
        if (span := labels.span(period)) is None:
            example = format_label(labels.rows(len(sample.series), len(sample.series) + 1)[0])
            raise ValueError(
                f"period must be a label such as {example!r}, or a longer period that holds "
                f"several, but period={period!r} was given."
            )
        last, length = span[1] - 1, span[1] - span[0]
        slow = next((each for each in sample.aggregates if each.series == series), None)
        is_published = bool(slow and last % slow.span == slow.phase and length in (1, slow.span))
        length = slow.span if slow and is_published else length
        per_year = None if labels.timeline is None else labels.timeline.per_year / length
        unit = Unit.of(word, per_year and (round(per_year) if per_year > 0.9 else per_year))
        label = f"{labels.series.tolist()[series]!r} in {format_label(period)}"
        return cls(series, last, length, unit, is_published, label)

    @property
    def ends(self) -> list[int]:
        """The last row of the forecast period, and of the period that a change is measured from.

        The second entry has no effect if the forecast is of a level.
        """
        return [self.last, self.last - self.unit.lag * self.length]

    def weights(self, aggregates: Any) -> tuple[Array, float]:
        """Return (w, c) such that the series' value for the forecast period is w @ x + c.

        Here x holds the series' values in the len(w) rows that end with that period.
        """
        slow: Aggregate | None = next((a for a in aggregates if a.series == self.series), None)
        if slow and self.is_published:
            return slow.weights, slow.offset
        return np.full(self.length, 1 / self.length), 0.0

    def measure(self, values: Array, link: Links) -> float:
        """Return the forecast figure, such as a growth rate, from two values of the series.

        `values` has the level in the forecast period, and then in the period that a change is
        measured from. Both are logs if the series' `link` takes them.
        """
        levels = link.levels(values[:, None])[:, 0]
        return float(self.unit.between(levels[1], levels[0]))

    def slopes(self, start: Array, end: Array, link: Links) -> Array:
        """Return how much the target moves with its latest level and with its base level.

        `start` and `end` each hold those two levels. The slopes are secants, so their products with
        `end` − `start` sum exactly to the target's change, even if the target is a growth rate.
        """
        unit, signs = self.unit, np.array([1.0, -bool(self.unit.lag)])
        secants = link.secants(start[:, None], end[:, None])[:, 0]
        if not unit.is_ratio:
            return signs * secants
        if link.logged[0] and not link.bent[0]:
            first, last = unit.power * (start @ signs), unit.power * (end @ signs)
            return 100 * unit.power * np.exp(first) * exprel(last - first) * signs
        change = self.measure(end, link) - self.measure(start, link)
        start, end = link.levels(np.array([start, end])[..., None])[..., 0]
        first, last = start[0] / start[1], end[0] / end[1]
        chord = 100 * unit.power * first ** (unit.power - 1)
        if abs(last - first) > 1e-7:
            chord = change / (last - first)
        return chord / end[1] * np.array([1, -first]) * secants
