"""Signals: how much of the data a tensor's columns explain, and how much a single lag could."""

import numpy as np

from sktensorvar._components.tensor.margin_block import MarginBlock
from sktensorvar._kernels.column_sizes import column_gram
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._typing import Array

# The noise that `_weights` adds, as a share of each series' residual variance.
_EXTRA_NOISE = 0.03


def signals(state: ChainState, tensor: MarginBlock) -> Array:
    """Return each tensor column's signal: the weighted sum of squares that only it can explain."""
    factors = np.ascontiguousarray(tensor.factors()[:, : state.n_rows])
    loadings = tensor.margins[:, : state.n_series] @ state.contemporaneous.T
    gram = column_gram(factors, loadings, _weights(state))
    # The matrix is scaled and gets a small ridge, because columns can be tiny or redundant.
    sizes = np.sqrt(np.diag(gram)) + 1e-150
    correlations = gram / sizes / sizes[:, None] + 1e-12 * np.eye(len(gram))
    return sizes**2 / np.diag(np.linalg.inv(correlations))


def lag_signals(state: ChainState) -> Array:
    """Return how much of the shocks' weighted sum of squares each lagged value could explain.

    The shocks are regressed on each of the N·P lagged values, one at a time.
    """
    weights, lags = _weights(state), state.lags.matrix[:, : state.n_rows]
    shocks = state.contemporaneous @ state.residuals[:, : state.n_rows]
    return np.sum((lags @ (weights * shocks).T) ** 2 / (lags**2 @ weights.T + 1e-300), axis=1)


def _weights(state: ChainState) -> Array:
    """Return the shocks' inverse variances, as if each series had a little more noise of its own.

    A series that nearly repeats others has a tiny shock. Without the extra noise, a tensor column
    that served only its equation would seem hugely important.
    """
    H, started = state.contemporaneous, state.weights[:, : state.n_rows] > 0
    variances = started / np.where(started, state.weights[:, : state.n_rows], 1)
    variances += _EXTRA_NOISE * H**2 @ (np.linalg.inv(H) ** 2 @ variances)
    return np.ascontiguousarray(started / np.where(started, variances, 1))
