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
    """log √det ∇F ∇F′, for the zeros F as functions of the structural coefficients.

    Over the lengths of the restrictions as they were drawn, that is the weight of Arias,
    Rubio-Ramírez and Waggoner (2018), by the co-area formula. A response at step h changes by
    −Σ Θ_a dA_p Θ_b over a + p + b = h, so it needs no numerical derivative. Where `responses` are
    of levels, so is Θ_a, while Θ_b is that of the fitted differences.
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
    """That random shocks meet the narrative (Antolín-Díaz and Rubio-Ramírez 2018).

    Events in different periods have one half each, which is left out. `loadings` (D, T or 1, N, K)
    says how the named shocks depend on standard normal ones in each period.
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
