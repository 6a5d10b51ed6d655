"""Outliers that the lags do not pass on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sktensorvar._kernels import outliers as kernels
from sktensorvar._sampler.block import Block, ChainState, LagBlock, lag_coefficients
from sktensorvar._typing import Arrays

# A sweep visits one period in this many, since a visit to all costs more than a tensor's margins.
_STRIDE = 3


class OutlierPrior(NamedTuple):
    """As the kernel describes it. The unit is the series' typical shock."""

    crisis_share: float = 0.005
    calm_chance: float = 0.002
    crisis_chance: float = 0.5
    small: float = 10.0
    large: float = 100.0


class Outliers(Block):
    """The other blocks see the series less `values`, both as targets and as lags.

    No equation explains the first P rows, so they have no outliers. Nor has a blank cell.
    """

    def __init__(
        self, state: ChainState, lag_blocks: Sequence[LagBlock], prior: OutlierPrior | None = None
    ) -> None:
        self._state, self._lag_blocks = state, lag_blocks
        self._scales = np.sqrt(state.typical_variance)
        scales = np.where(
            state.blank[state.n_lags :] | state.unstarted[: state.n_rows], 0, self._scales
        )
        # A shock that heavy tails or the volatility have taken on is slow to become an outlier.
        values, known = state.suspects.copy(), state.variables.get("outliers", scales[:0])
        known = known[: len(values)]
        # Other suspects mean other rows, as in a rolling window, to which `known` is no guide.
        suspected = state.variables.get("suspects", values)[: len(known)]
        if np.array_equal(suspected != 0, values[: len(known)] != 0):
            values[: len(known)] = known
        state.replace("suspects", state.suspects)
        self.values = state.replace("outliers", values * (scales > 0))
        self._coef = lag_coefficients(state, lag_blocks)
        self._kernel = kernels.Outliers(
            state.system,
            self._coef,
            self.values,
            scales,
            (prior or OutlierPrior())._asdict(),
            state.lagged,
        )
        self._kernel.withdraw()
        self._refresh()

    def step(self) -> None:
        stream = self._state.stream
        self._coef[:] = lag_coefficients(self._state, self._lag_blocks)
        self._kernel.step(stream, int(_STRIDE * stream.uniform()), _STRIDE)
        self._refresh()

    def draw(self) -> Arrays:
        return {"last_outliers": self.values[-self._state.n_lags :]}

    def averaged(self) -> Arrays:
        return {"outliers": self.values, "outlier_chance": self.values != 0}

    def history(self) -> Arrays:
        return {"outlier_scales": self._scales}

    def _refresh(self) -> None:
        for block in self._lag_blocks:
            block.refresh()
