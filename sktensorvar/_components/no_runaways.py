"""A prior under which no draw runs away within decades."""

import math
from dataclasses import dataclass

import numpy as np

from sktensorvar._interfaces.component import Component, Stage
from sktensorvar._posterior.draws import Draws
from sktensorvar._posterior.stability import STEPS_IN_A_ROUND, log_growth
from sktensorvar._threads import single_threaded_blas


@dataclass(frozen=True)
class NoRunaways(Component):
    """Gives no prior weight to coefficients whose paths grow `factor`-fold within `span` periods.

    Memories put many roots near one, so a test for any root above one would refuse half of all
    random walks. A draw that is refused gives way to the last one that was not. If the data call
    for a runaway, the calmer half of the draws is kept.
    """

    span: float
    factor: float = 1.2

    stage = Stage.AFTERWARDS

    def finish(self, draws: Draws) -> None:
        rounds = 2 * math.ceil(self.span / STEPS_IN_A_ROUND)
        with single_threaded_blas():
            growth = np.concatenate([log_growth(batch, rounds) for _, batch in draws.batches()])
        is_kept = growth <= max(np.log(self.factor) / self.span, np.median(growth))
        refused, kept = np.flatnonzero(~is_kept), np.flatnonzero(is_kept)
        for values in draws.stored.values():
            values[refused] = values[kept[np.searchsorted(kept, refused) - 1]]
