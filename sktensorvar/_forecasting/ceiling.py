"""The most that future variances can be. Without it, a logged series' level would have no mean."""

import numpy as np

from sktensorvar._model.fitted import FittedVAR
from sktensorvar._typing import Array

# A volatility is high if this share of the sample had a lower one.
_HIGH = 0.9
# A variance is at most this many times its latest value, or its high one if that is more. The
# second holds once it is also above its limit.
_USUAL_ROOM, _ROOM_PAST_THE_LIMIT = 25.0, 1.5


def variance_ceiling(fit: FittedVAR, latest: Array, widest_shocks: Array) -> Array:
    """(D, N), for each draw's `latest` log variances. Wider shocks would make a level wild."""
    # An unrestricted H has a scale of its own.
    impacts = np.diag(fit.draws.part(np.arange(0, len(fit.draws), 50)).impact().mean(axis=0))
    high = np.quantile(fit.estimates.log_variance, _HIGH, axis=0)
    shared = np.exp(np.maximum(latest.mean(axis=0), high))
    tight = np.maximum((widest_shocks / impacts) ** 2, _ROOM_PAST_THE_LIMIT * shared)
    return np.minimum(_USUAL_ROOM * np.exp(np.maximum(latest, high)), tight)
