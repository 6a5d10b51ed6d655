"""Growth rates and the means of longer periods, path by path."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._data.labels import Labels
from sktensorvar._data.timeline import Timeline, format_label
from sktensorvar._parameters import BOOLEAN, Rule, choice, integer
from sktensorvar._typing import Array

_SUMMARIES: dict[str, Callable[[Array], Array]] = {
    "mean": lambda rows: rows.mean(axis=-2),
    "sum": lambda rows: rows.sum(axis=-2),
    "last": lambda rows: rows[..., -1, :],
}
# pandas has several names for each, and a year or quarter may end in any month.
_FREQUENCY = re.compile(
    r"([YAQ])E?(-(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC))|([YAQM])[ES]?"
)
_LONGER_PERIOD = Rule(
    "'Y', 'Q' or 'M', or a fiscal year such as 'Y-JUN'",
    lambda value: isinstance(value, str) and _FREQUENCY.fullmatch(value) is not None,
)


@dataclass(frozen=True)
class Paths:
    """`observed` (rows, N), its last rows as each draw completes them, and the `future` of each."""

    labels: Labels
    observed: Array
    recent: Array  # (D or 1, some rows, N)
    future: Array  # (D, steps, N)
    hidden: tuple[int, ...]  # series whose `observed` rows are only estimates

    def growth(self, periods: int, annualize: bool) -> "Paths":
        integer(1).check("periods", periods)
        BOOLEAN.check("annualize", annualize)
        if periods > len(self.observed):
            raise ValueError(
                f"periods={periods} reaches back before the data, which have {len(self.observed)} "
                "rows. Use fewer."
            )
        power = self._timeline("annualize=True").per_year / periods if annualize else 1

        def percent(rows: Array) -> Array:
            with np.errstate(all="ignore"):
                changes = 100 * ((rows[..., periods:, :] / rows[..., :-periods, :]) ** power - 1)
            return np.where(np.abs(changes) < 1e140, changes, np.nan)

        n_recent, steps = self.recent.shape[1], self.future.shape[1]
        rows = self._from_row(len(self.observed) - n_recent - periods)
        bases = rows[:, -steps - periods : -periods]
        self._warn(
            (bases <= 0).any(axis=(0, 1)),
            "can be zero or negative, so their percent changes mean little",
        )
        self._warn_of_gaps(bases)
        before = np.pad(self.observed, [(periods, 0), (0, 0)], constant_values=np.nan)
        recent, future = np.split(percent(rows), [n_recent], axis=1)
        return replace(self, observed=percent(before), recent=recent, future=future)

    def resample(self, frequency: str, how: str) -> "Paths":
        _LONGER_PERIOD.check("frequency", frequency)
        choice(*_SUMMARIES).check("how", how)
        n_observed = len(self.observed)
        periods, edges = self._periods(frequency)
        ragged = min(np.argmax(~np.isnan(self.observed[::-1]), axis=0).max(), self.recent.shape[1])
        n_past = int(np.sum(edges[1:] <= n_observed - ragged))
        if n_past == len(periods):
            last = format_label(self.labels.rows(0, n_observed + self.future.shape[1])[-1])
            raise ValueError(
                f"The forecast ends in {last}, before it completes a period of frequency="
                f"{frequency!r}. Forecast more steps."
            )
        # A first period that the data enter late has no value.
        if len(periods) > 1:
            edges[0] = min(0, 2 * edges[1] - edges[2])

        def summarise(rows: Array, own_edges: Any) -> Array:
            parts = np.split(rows, own_edges - own_edges[0], axis=-2)[1:-1]
            return np.stack([_SUMMARIES[how](part) for part in parts], axis=-2)

        first = max(0, int(np.sum(edges <= n_observed - self.recent.shape[1])) - 1)
        drawn = summarise(self._from_row(edges[first]), edges[first:])
        recent, future = np.split(drawn, [n_past - first], axis=1)
        self._warn_of_gaps(future)
        padding = [(-edges[0], self.future.shape[1]), (0, 0)]
        observed = summarise(np.pad(self.observed, padding, constant_values=np.nan), edges)
        labels = replace(self.labels, index=periods[:n_past], timeline=Timeline(periods, 1))
        return Paths(labels, observed[:n_past], recent, future, self.hidden)

    def _periods(self, frequency: str) -> tuple[pd.PeriodIndex, Any]:
        """Those that end within the paths, and the row of each one's start and of the last end."""
        match: Any = _FREQUENCY.fullmatch(frequency)
        name = (match[1] or match[3]).replace("A", "Y") + (match[2] or "")
        # One row more shows whether the last period is complete.
        dates = self._timeline("resample").grid(len(self.observed) + self.future.shape[1] + 1)
        periods = (
            dates.asfreq(name)
            if isinstance(dates, pd.PeriodIndex)
            else dates.tz_localize(None).to_period(name)
        )
        if (np.diff(periods.asi8) > 1).any():
            raise ValueError(
                f"frequency={frequency!r} is higher than that of the data. Choose a longer period."
            )
        edges = np.append(0, np.flatnonzero(np.diff(periods.asi8)) + 1)
        return periods[edges[:-1]].rename(None), edges

    def _from_row(self, first: int) -> Array:
        """(D, rows, N), to the end of the future. Rows before the data are NaN."""
        past = np.pad(self.observed, [(max(0, -first), 0), (0, 0)], constant_values=np.nan)
        past = np.tile(past[max(0, first) :], (len(self.future), 1, 1))
        overlap = past[:, past.shape[1] - self.recent.shape[1] :]
        np.copyto(
            overlap,
            self.recent,
            where=np.isnan(overlap) | np.isin(range(past.shape[2]), self.hidden),
        )
        return np.concatenate([past, self.future], axis=1)

    def _timeline(self, subject: str) -> Timeline:
        if self.labels.timeline is None:
            raise ValueError(f"{subject} needs dates. Fit the model on a table that has them.")
        return self.labels.timeline

    def _warn_of_gaps(self, values: Array) -> None:
        self._warn(
            np.isnan(values).any(axis=(0, 1)),
            "lack past values that are needed, so some of their results are NaN",
        )

    def _warn(self, series: Any, fault: str) -> None:
        if series.any():
            warnings.warn(f"{self.labels.series[series].tolist()} {fault}.", stacklevel=4)
