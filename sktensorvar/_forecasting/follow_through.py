"""What an AutoVAR of format version 2 or 3 makes of recent outliers, having no model of jumps.

It is kept only so that such saved models forecast as they did.
"""

import numpy as np

from sktensorvar._model.process import VARProcess
from sktensorvar._typing import Array

_WIDEST_SHARE = 1.2
# The doubt halves this many times over the model's lags, and takes this many periods at least.
_HALVINGS, _LEAST_HALF_LIFE = 3, 1.5


def follow_through(outliers: Array, process: VARProcess, steps: int) -> Array:
    """(D, steps, N): each draw undoes or repeats a share of the differences' last outliers."""
    n_draws, n_lags, golden = len(process), process.draws.n_lags, (np.sqrt(5) - 1) / 2
    # Even over their range, and in opposite pairs, so that no mean or median moves.
    sizes = _WIDEST_SHARE * (golden * np.arange(1, n_draws // 2 + 1) % 1)
    shares = np.append(np.column_stack([sizes, -sizes]), [0.0] * (n_draws % 2))
    outliers = outliers[:, -n_lags:] * (process.orders > 0)
    decay = 0.5 ** (1 / max(n_lags / _HALVINGS, _LEAST_HALF_LIFE))
    fresh = decay ** np.arange(n_lags)[::-1] @ np.abs(outliers)
    open_part = shares[:, None] * np.clip(outliers.sum(axis=1), -fresh, fresh)
    return open_part[:, None] * ((1 - decay) * decay ** np.arange(steps))[:, None]
