"""The follow-through of recent outliers: a level's jump can be undone, or go on."""

import numpy as np

from sktensorvar._typing import Array

# On US series, what followed a jump had a spread of about 0.7 of its size. Before 2020 it went the
# same way a little more often, and since then the other.
_WIDEST_SHARE = 1.2
# The doubt halves this many times over the model's lags, and takes this many periods at least.
_HALVINGS, _LEAST_HALF_LIFE = 3, 1.5


def follow_through_shares(n_draws: int) -> Array:
    """(D,): even over their range, and in opposite pairs, so that no mean or median moves."""
    golden = (np.sqrt(5) - 1) / 2
    sizes = _WIDEST_SHARE * (golden * np.arange(1, n_draws // 2 + 1) % 1)
    return np.append(np.column_stack([sizes, -sizes]), [0.0] * (n_draws % 2))


def with_follow_through(outliers: Array, shares: Array, steps: int) -> Array:
    """(D, P + steps, N), from the last P rows' `outliers`. In all, `shares` (D, N) come again."""
    n_lags = outliers.shape[1]
    decay, net = 0.5 ** (1 / max(n_lags / _HALVINGS, _LEAST_HALF_LIFE)), outliers.sum(axis=1)
    fresh = decay ** np.arange(n_lags)[::-1] @ np.abs(outliers)
    open_part = shares * np.clip(net, -fresh, fresh)
    pace = (1 - decay) * decay ** np.arange(steps)
    past = np.broadcast_to(outliers, (len(open_part), *outliers.shape[1:]))
    return np.concatenate([past, open_part[:, None] * pace[:, None]], axis=1)
