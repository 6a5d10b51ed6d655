"""The most that future variances can be. Without it, a logged series' level would have no mean."""

from dataclasses import dataclass

import numpy as np

from sktensorvar._model.fitted import FittedVAR
from sktensorvar._typing import Array

# A volatility is high if this share of the sample had a lower one.
_HIGH = 0.9
# A variance is at most this many times its latest value, or its high one if that is more. The
# second holds once it is also above its limit.
_USUAL_ROOM, _ROOM_PAST_THE_LIMIT = 25.0, 1.5


@dataclass(frozen=True)
class Ceiling:
    """For each shock, its `high` log variance, and the variance past which levels go wild."""

    high: Array
    limits: Array

    @classmethod
    def of(cls, fit: FittedVAR, widest_shocks: Array) -> "Ceiling":
        """Those are in the series' working units, and an unrestricted H has a scale of its own."""
        impacts = np.diag(fit.draws.part(np.arange(0, len(fit.draws), 50)).impact().mean(axis=0))
        high = np.quantile(fit.estimates.log_variance, _HIGH, axis=0)
        return cls(high, (widest_shocks / impacts) ** 2)

    def above(self, latest: Array) -> Array:
        """(D, N), for each draw's `latest` log variances."""
        usual = np.exp(np.maximum(latest, self.high))
        shared = np.exp(np.maximum(latest.mean(axis=0), self.high))
        tight = np.maximum(self.limits, _ROOM_PAST_THE_LIMIT * shared)
        return np.minimum(_USUAL_ROOM * usual, tight)
