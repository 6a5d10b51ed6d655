"""The importance weights of rotations that meet zero or narrative restrictions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sktensorvar._structural.restrictions import Restrictions
from sktensorvar._typing import Array

_SIMULATED = 1000


def log_volumes(
    restrictions: Sequence[Restrictions],
    responses: Array,
    of_fitted: Array,
    rotations: Array,
    n_lags: int,
) -> Array:
    """Return the log volume element in each rotation's importance weight under zero restrictions.

    It is log √det ∇F ∇F′, where F maps the structural coefficients to the responses that must be
    zero. By the co-area formula, the weight of Arias, Rubio-Ramírez and Waggoner (2018) is this
    volume divided by the norms found when Gram-Schmidt orthogonalises the restrictions.

    ∇F has a closed form: with impulse responses Θ and lag matrices A, the response at step h
    changes by −Σ Θ_a dA_p Θ_b, summed over a + p + b = h. Θ_a comes from `responses`, which may be
    cumulated to levels, and Θ_b from `of_fitted`, the same responses without cumulation.
    """
    cells = [(h, i, j) for j, rules in enumerate(restrictions) for h, i in rules.zeros]
    terms = [
        (number, p, a, h - p - a, i, j)
        for number, (h, i, j) in enumerate(cells)
        for p in range(min(h, n_lags) + 1)
        for a in range(h - p + 1)
    ]
    if not terms:
        return np.zeros(len(rotations))
    owners, lags, earlier, later, series, shocks = np.transpose(terms)
    left = responses[:, earlier, series]
    right = (of_fitted @ rotations[:, None]).transpose(0, 1, 3, 2)[:, later, shocks]
    products = (left @ left.mT) * (right @ right.mT) * (lags == lags[:, None])
    membership = np.eye(len(cells))[owners]
    return np.linalg.slogdet(membership.T @ products @ membership).logabsdet / 2


def log_chances(
    restrictions: Sequence[Restrictions], loadings: Array, rng: np.random.Generator
) -> Array:
    """Return each rotation's log probability that random shocks meet the narrative restrictions.

    The importance weight of Antolín-Díaz and Rubio-Ramírez (2018) is one over this probability.
    Unless two restrictions share a period, all rotations have the same weight, and zeros are
    returned. `loadings` (D, T or 1, N, shocks) maps N standard normals to the identified shocks.
    """
    events = [
        (k, *rows, sign)
        for k, rules in enumerate(restrictions)
        for rows, sign in rules.events.items()
    ]
    rows = [row for _, first, stop, _ in events for row in range(first, stop)]
    if len(set(rows)) == len(rows):
        return np.zeros(len(loadings))
    periods = np.unique(rows)
    in_periods = loadings[:, periods % loadings.shape[1]]
    vectors = np.stack(
        [
            sign * in_periods[..., k] * ((first <= periods) & (periods < stop))[:, None]
            for k, first, stop, sign in events
        ],
        axis=-1,
    ).reshape(len(loadings), -1, len(events))
    factors: Any = np.linalg.qr(vectors, mode="r")
    met = (rng.standard_normal((_SIMULATED, factors.shape[1])) @ factors > 0).all(axis=2)
    return np.log((met.sum(axis=1) + 1) / (_SIMULATED + 1))
