"""The ceiling on future variances, without which a logged series' level would have no mean."""

import numpy as np

from sktensorvar._model.fitted import FittedVAR
from sktensorvar._typing import Array

# A volatility is high if this share of the sample had a lower one.
_HIGH = 0.9
# A variance is at most _USUAL_ROOM times the larger of its latest and its high value. The tighter
# _ROOM_PAST_THE_LIMIT applies where the standard deviation would exceed `widest_shocks`.
_USUAL_ROOM, _ROOM_PAST_THE_LIMIT = 25.0, 1.5


def variance_ceiling(fit: FittedVAR, latest: Array, widest_shocks: Array) -> Array:
    """Return the ceiling (D, N) on each draw's future shock variances.

    `latest` has each draw's last log variances. `widest_shocks` has the standard deviation for each
    series above which its simulated levels could explode, so the ceiling is tighter there.
    """
    # An unrestricted H rescales the shocks, so the limits are divided by each shock's own impact.
    impacts = np.diag(fit.draws.part(np.arange(0, len(fit.draws), 50)).impact().mean(axis=0))
    high = np.quantile(fit.estimates.log_variance, _HIGH, axis=0)
    shared = np.exp(np.maximum(latest.mean(axis=0), high))
    tight = np.maximum((widest_shocks / impacts) ** 2, _ROOM_PAST_THE_LIMIT * shared)
    return np.minimum(_USUAL_ROOM * np.exp(np.maximum(latest, high)), tight)
