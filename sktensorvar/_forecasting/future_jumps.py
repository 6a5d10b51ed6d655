"""The jumps of each draw's future: what is left of earlier ones, new ones, and a crisis' rest."""

import numpy as np

from sktensorvar._jumps import CRISIS, CRISIS_TRANSITIONS, DECAYS
from sktensorvar._model.jumps import JumpState
from sktensorvar._posterior.draws import Draws
from sktensorvar._typing import Array, Mask


def future_jumps(
    jumps: JumpState, draws: Draws, steps: int, free: Mask, widest: Array, rng: np.random.Generator
) -> Array:
    """(D, steps, N): what they add to the draws' own series.

    Only the series that are `free` get new ones, of a spread of at most `widest`. A crisis that has
    ended does not return: nothing in the data says when the next one comes, or how large it is.
    """
    (n_draws, n_series), echoes = (len(draws), draws.n_series), jumps.shapes.echoes
    limits, spread = jumps.rates(draws).cumsum(axis=1), draws.stored["jump_spread"]
    spread = spread * np.minimum(1, widest / np.hypot(spread[:, :1], spread[:, 1:]))
    due = np.broadcast_to(jumps.due, (n_draws, len(DECAYS), n_series)).copy()
    crisis = np.broadcast_to(jumps.crisis, n_draws).astype(int)
    transitions = CRISIS_TRANSITIONS.cumsum(axis=1)[:, :-1]
    # Draws come in pairs with opposite moves, so that a crisis adds little noise to the mean.
    pairs, signs = np.arange(n_draws) // 2, 1 - 2 * (np.arange(n_draws) % 2)
    effects = np.empty((n_draws, steps, n_series))
    for step in range(steps):
        sizes, picks = np.zeros_like(due), rng.random((n_draws, n_series))
        hit, series = np.nonzero(picks < limits[:, -1])
        kinds = np.sum(picks[hit, series, None] >= limits[hit, :, series], axis=1)
        sizes[hit, kinds, series] = rng.normal(*spread[hit, :, series].T)
        if crisis.any():
            crisis = (crisis > 0) * np.sum(
                rng.random(n_draws)[pairs, None] > transitions[crisis], 1
            )
            noise = rng.standard_normal((n_draws, n_series))[pairs] * signs[:, None]
            for scale, root in enumerate(jumps.roots, 1):
                sizes[crisis == scale, CRISIS] = noise[crisis == scale] @ root.T
        sizes *= free
        effects[:, step] = (sizes + due).sum(axis=1)
        due = DECAYS[:, None] * due + echoes * sizes
    return effects
