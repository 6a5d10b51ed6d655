"""Series that offices work out from hidden ones: rates over a year, and sums of flows."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktensorvar._constraints import Constraint, Constraints
from sktensorvar._typing import Array, Mask


class WorkedOut(NamedTuple):
    """How the published series x follows from the hidden series h that is modelled in its place.

    ============== ================================================================================
    "yoy"          x_t = h_t − h_{t−year}, so h is like 100 times the log of an index. `starts` has
                   h in the year before the first row.
    "year_to_date" x_t = x_{t−1} + h_t, or h_t alone in rows that are `first` modulo `year`
    "cumulative"   x_t = x_{t−1} + h_t
    ============== ================================================================================

    If the table has the index p of a "yoy" series, in the column `source`, forecasts of the rate
    are `factor` · (p_t / p_{t−year} − 1) instead.
    """

    series: int
    kind: str
    year: int
    first: int = 0
    starts: tuple[float, ...] = ()
    source: int | None = None
    factor: float = 100.0

    def carries(self, rows: Any) -> Mask:
        """Mark the `rows` whose values include that of the row before."""
        restarts = (self.kind == "year_to_date") & (rows % self.year == self.first)
        return ~restarts & (self.kind != "yoy")

    def hidden(self, column: Array) -> Array:
        """Return the hidden series, with NaN where the published `column` does not tell it."""
        if self.kind == "yoy":
            return np.where(np.isnan(column), np.nan, self.running_index(column)[self.year :])
        carried = np.where(self.carries(np.arange(len(column))), np.append(np.nan, column[:-1]), 0)
        return column - carried

    def running_index(self, column: Array) -> Array:
        """Return h of a "yoy" series from a year before its first row, with any gaps bridged."""
        rates = pd.Series(column).interpolate().fillna(0).to_numpy()
        years = np.pad(np.append(self.starts, rates), (0, -len(column) % self.year))
        return years.reshape(-1, self.year).cumsum(axis=0).ravel()[: self.year + len(column)]

    def steps(self, levels: Array, table: Array, observed: Array) -> Array:
        """Return what each of the last rows adds to the value that it carries, as (D, rows).

        `levels` (D, rows, N) has the modelled series in those rows. A rate compares them with
        `table`, which has the same shape, and before it with the published data, `observed`.
        """
        if self.kind != "yoy":
            return levels[..., self.series]
        count = levels.shape[1]
        if self.source is None:
            k, past = self.series, self.running_index(observed[:, self.series])
        else:
            k, past = self.source, pd.Series(observed[:, self.source]).interpolate().to_numpy()
            past = np.append(np.full(self.year, np.nan), past)
        past = np.tile(past[-count - self.year : -count], (len(levels), 1))
        bases = np.hstack([past, table[..., k]])[:, :count]
        if self.source is None:
            return levels[..., k] - bases
        return self.factor * (levels[..., k] / bases - 1)

    def added_up(self, steps: Array, known: Array) -> tuple[Array, Array]:
        """Add up the last rows' `steps` (D, rows), starting anew from each value that is `known`.

        Return each row's value as the rows before it imply, and as all the known values do.
        """
        first = len(known) - steps.shape[1]
        implied, values, n_unknown = np.empty_like(steps), np.empty_like(steps), 0
        last = np.full(len(steps), known[first - 1] if first else np.nan)
        for place, carries in enumerate(self.carries(np.arange(first, len(known)))):
            implied[:, place] = values[:, place] = last = steps[:, place] + (last if carries else 0)
            n_unknown *= carries
            if np.isnan(known[first + place]):
                n_unknown += 1
                continue
            # The flows of a gap must add up to the value that ends it.
            shares = np.arange(1, n_unknown + 1) / (n_unknown + 1)
            values[:, place - n_unknown : place] += np.outer(known[first + place] - last, shares)
            values[:, place] = last = np.full(len(steps), known[first + place])
            n_unknown = 0
        return implied, values


class Workings(tuple[WorkedOut, ...]):
    """All the series of a table that are worked out from hidden ones."""

    @property
    def series(self) -> list[int]:
        return [each.series for each in self]

    def hidden(self, observed: Array) -> Array:
        """Return the `observed` table with each worked-out series replaced by its hidden one."""
        table = observed.copy()
        for each in self:
            table[:, each.series] = each.hidden(observed[:, each.series])
        return table

    def published(self, levels: Array, observed: Array) -> Array:
        """Turn paths (D, rows, N) of the modelled series into paths of the published ones.

        They are the last rows of the published table `observed`, which has NaN for the future.
        """
        found = levels.copy()
        for each in self:
            steps = each.steps(levels, levels, observed)
            found[..., each.series] = each.added_up(steps, observed[:, each.series])[1]
        return found

    def one_step_means(self, means: Array, observed: Array) -> Array:
        """Turn each row's mean of the modelled series into that of the published ones."""
        found, hidden = means.copy(), self.hidden(observed)
        table = np.where(np.isnan(hidden), means, hidden)
        for each in self:
            steps = each.steps(means[None], table[None], observed)
            found[:, each.series] = each.added_up(steps, observed[:, each.series])[0]
        return found

    def restated(self, rules: Constraints, known: Array, origin: int) -> Constraints:
        """Restate constraints on the published series as constraints on the modelled ones.

        `known` has the published values, and its row `origin` is the constraints' row 0. Any values
        from there on are those that other constraints fix.
        """
        for each in self:
            rules = Constraints(
                _restated(each, rule, known, origin) if each.series in rule.series else rule
                for rule in rules
            )
        return rules


def _restated(each: WorkedOut, rule: Constraint, known: Array, origin: int) -> Constraint:
    terms, value = defaultdict[tuple[int, int], float](float), rule.value
    column = np.append(known[:, each.series], np.full(max(0, rule.rows[-1] + 1), np.nan))
    for row, k, weight in zip(origin + rule.rows, rule.series, rule.weights, strict=True):
        if k != each.series:
            terms[row, k] += weight
        elif row < origin and not np.isnan(column[row]):
            value -= weight * column[row]
        elif each.kind != "yoy":
            terms[row, k] += weight
            while (carries := each.carries(row)) and np.isnan(column[row := row - 1]):
                terms[row, k] += weight
            value -= weight * column[row] if carries else 0
        elif each.source is not None and rule.is_cell and not rule.std:
            terms[row, each.source], value = 1, 0
            terms[row - each.year, each.source] = -1 - rule.value / each.factor
        else:
            terms[row, k] += weight
            if (base := row - each.year) < 0 or (base < origin and not np.isnan(column[base])):
                value += weight * each.running_index(column)[row]
            else:
                terms[base, k] -= weight
    cells = sorted(cell for cell, weight in terms.items() if weight)
    rows, series = np.transpose(cells)
    weights = np.array([terms[cell] for cell in cells])
    return rule._replace(rows=rows - origin, series=series, weights=weights, value=value)
