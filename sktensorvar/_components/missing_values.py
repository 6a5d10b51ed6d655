"""Missing values, which are drawn with the parameters."""

from dataclasses import dataclass, replace

import numpy as np

from sktensorvar._interfaces.component import Axes, Component, Notes, Stage
from sktensorvar._interfaces.record import Plain
from sktensorvar._interfaces.traits import Traits
from sktensorvar._kernels.gaps import Gaps
from sktensorvar._model.fitted import FittedModel
from sktensorvar._posterior.draws import Draws
from sktensorvar._sampler.block import Block, Schedule, lag_coefficients
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._sampler.starts import before, presample_prior
from sktensorvar._tables.sample import Sample
from sktensorvar._typing import Array, Arrays


@dataclass(frozen=True)
class MissingValues(Component):
    """Treats missing values as unknowns, which are jointly normal given the parameters.

    They are drawn together through their banded precision (Chan, Poon and Zhu 2023), and match any
    observed aggregates, such as quarterly totals, exactly. `starts` has the row at which each
    series begins, and earlier values are not drawn. No equation explains a series' first P rows, so
    values there get their prior from `presample_prior`.
    """

    starts: Plain = 0

    stage = Stage.MISSING_VALUES

    def declare(self, traits: Traits) -> Traits:
        return replace(traits, starts=traits.starts + self.starts)

    def blocks(self, state: ChainState) -> list[Block]:
        return [MissingValueBlock(state)] if state.missing.any() else []

    def draw_axes(self) -> dict[str, Axes]:
        return {"missing": ("missing cell",)}

    def axis_lengths(self, draws: Draws, sample: Sample) -> dict[str, int]:
        unstarted = before(draws.traits.starts, len(sample.table))
        return {"missing cell": int(np.sum(sample.missing & ~unstarted))}

    def finish(self, draws: Draws) -> None:
        draws.stored["missing"] = draws.missing()

    def findings(self, model: FittedModel) -> Notes:
        count = int(model.sample.missing[:, ~model.sample.hidden].sum())
        text = f"Missing values: {count}, estimated with the model. See impute()."
        return Notes([text] if count else [])


class MissingValueBlock(Block):
    """Draws all missing cells together, and writes them into the lags that other blocks see."""

    def __init__(self, state: ChainState) -> None:
        self._state = state
        self._schedule = Schedule(state, len(state.variables.get("table", ())) != len(state.table))
        self.table = state.replace("table", state.table)
        self._cells = rows, columns = np.nonzero(state.missing)
        self._series = np.unique(columns)
        self._coef = np.zeros((state.n_lags, len(self._series), state.n_series))
        self.values = self.table[self._cells]
        prior_mean, prior_precision = np.zeros((2, len(rows)))
        for cell in np.flatnonzero(rows < state.traits.starts[columns] + state.n_lags):
            observed = state.given[:, columns[cell]]
            prior_mean[cell], variance = presample_prior(observed, rows[cell])
            prior_precision[cell] = 1 / variance
        sums = state.constraints.on_unknowns(self.table, state.missing)
        self._kernel = Gaps(
            state.system, state.missing, self._coef, self.values, prior_mean, prior_precision, sums
        )

        # Where each cell stands among the lags.
        periods = rows - np.arange(state.n_lags)[::-1, None]
        lags, self._owners = np.nonzero((periods >= 0) & (periods < state.n_rows))
        self._places = lags, columns[self._owners], periods[lags, self._owners]

    def step(self) -> None:
        if self._schedule.is_due():
            self.redraw()

    def redraw(self) -> None:
        self._coef[:] = lag_coefficients(self._state, self._series)
        self._kernel.step(self._state.stream)
        # Only the change is added, since the lags of a hidden series have its jumps taken out.
        change = self.values - self.table[self._cells]
        self._state.lags.values[self._places] += change[self._owners]
        self.table[self._cells] = self.values
        self._state.lags.mark_changed()

    def shift(self, change: Array) -> None:
        """Add `change` to the missing values, after the effects of jumps on them changed that much.

        The VAR works on the values with jumps removed, so its lags and residuals stay the same.
        """
        self.values += change
        self.table[self._cells] = self.values

    def draw(self) -> Arrays:
        return {"missing": self.values}
