"""Finds the explosive draws: those with a root on or outside the unit circle."""

import numpy as np

from sktensorvar._posterior.draws import Draws
from sktensorvar._typing import Array, Arrays

_DRAWS_CHECKED = 100
# Powers of a larger companion matrix would take longer than many sweeps.
_LARGEST_COMPANION = 500
# The power 2^40 can tell any root from one, unless they differ only by rounding.
_MOST_SQUARINGS = 40
STEPS_IN_A_ROUND = 50


def explosive_share(draws: Draws, slack: float = 0.0) -> float:
    """Return the share of draws in which the log of the largest root's modulus exceeds `slack`."""
    growth = [log_growth(batch) for _, batch in draws.thinned(_DRAWS_CHECKED).batches()]
    return float(np.mean(np.concatenate(growth) > slack))


def is_stable(like: Draws, draw: Arrays) -> bool:
    """Return whether all roots of the VAR in `draw` lie inside the unit circle.

    `like` is any other draws of the same model, and supplies its structure. The test is whether
    some power of the companion matrix has a norm below one. Repeated squaring finds that in a tenth
    of the time that eigenvalues take.
    """
    draws = like.with_stored({name: value[None] for name, value in draw.items()})
    if draws.n_series * (draws.n_lags + len(draws.decays)) > _LARGEST_COMPANION:
        return bool(log_growth(draws)[0] < 0)
    power = companion(draws)
    for _ in range(_MOST_SQUARINGS):
        if not 1 <= (norm := np.linalg.norm(power)) < 1e50:
            break
        power = power @ power
    return bool(norm < 1)


def companion(draw: Draws) -> Array:
    """Return the companion matrix of one draw, for a state that holds the lags and the memories."""
    n_series, width, decays = draw.n_series, draw.n_series * draw.n_lags, draw.decays
    top = np.hstack([draw.coef()[0], draw.memory_coef()[0]])
    shifts = np.eye(width - n_series, top.shape[1])
    kept = np.eye(len(decays) * n_series, top.shape[1], width)
    memories = decays.repeat(n_series)[:, None] * (kept + np.tile(top, (len(decays), 1)))
    return np.vstack([top, shifts, memories])


def log_growth(draws: Draws, rounds: int = 20) -> Array:
    """Return the log of each draw's largest root, to about 0.002 with the default `rounds`.

    It is measured from the growth of a path without shocks, because the eigenvalues of the
    companion matrix would take seconds for each draw of a large model.
    """
    n_series, decays, steps = draws.n_series, draws.decays, max(STEPS_IN_A_ROUND, draws.n_lags)
    lags: Array = np.random.default_rng(0).standard_normal((1, draws.n_lags, n_series))[:, ::-1]
    memories, logs = np.zeros((1, len(decays), n_series)), []
    fading, apart = decays ** np.arange(steps + 1)[:, None], np.eye(len(decays))[..., None]
    kept = fading[-1, :, None]
    with np.errstate(all="ignore"):
        for _ in range(rounds):
            rows = draws.paths(lags, fading[:-1] @ draws.recall(memories[:, None] * apart))
            lags, memories = rows[:, -draws.n_lags :], fading[:0:-1].T @ rows + kept * memories
            sizes = np.abs(np.hstack([lags, memories])).max(axis=(1, 2), keepdims=True) + 1e-200
            lags, memories = lags / sizes, memories / sizes
            logs.append(np.log(sizes.ravel()))
    last, growth = sizes.ravel(), np.mean(logs[rounds // 2 :], axis=0) / steps
    # A path that overflows ends as NaN.
    return np.select([last <= 1e-200, last < 1e200], [-np.inf, growth], np.inf)
