"""Gives the columns of the tensor's margins the same order and signs in every draw.

The tensor is unchanged if the columns are reordered, or if one changes sign in two margins.
Throughout, `margins` lists the draws of the three margins, each of shape (D, N or P, rank).
"""

from collections.abc import Sequence

import numpy as np

from sktensorvar._typing import Array, Positions

MARGINS = ("response", "predictor", "temporal")
PIVOTS = {"temporal": [2], "response": [0], "predictor": [1], "stacked": [0, 1, 2]}
_REFINEMENTS = 2


def match_margins(margins: Sequence[Array], pivot: str = "temporal") -> list[Array]:
    """Give all draws' margins a common column order and signs, by Luo and Griffin's method.

    Every draw is matched to one reference draw, by comparing the margin that `pivot` names. The
    reference is the draw in which that margin has the median spectral norm.
    """
    used = [margins[index] for index in PIVOTS[pivot]]
    stacked = np.concatenate(used, axis=1)
    gram = stacked @ stacked.mT if stacked.shape[1] < stacked.shape[2] else stacked.mT @ stacked
    # A chain of lower rank has columns of zeros, to which nothing could be matched.
    ranks = stacked.any(axis=1).sum(axis=1)
    candidates = np.flatnonzero(ranks == ranks.max())
    typical = candidates[np.argsort(np.linalg.eigvalsh(gram)[candidates, -1])[len(candidates) // 2]]

    squares = (stacked**2).sum(axis=1)
    overlaps = [margin.mT @ margin[typical] for margin in used]
    overlap = np.abs(overlaps).sum(axis=0)
    if len(used) == 3:
        # Only an even number of signs may change, so the smallest overlap may count as negative.
        overlap -= 2 * np.abs(overlaps).min(axis=0) * (np.prod(overlaps, axis=0) < 0)
    order = _closest_first(squares[:, :, None] + squares[typical] - 2 * overlap)
    return _aligned(margins, order, [margin[typical] for margin in margins])


def refine_match(margins: Sequence[Array]) -> list[Array]:
    """Improve on `match_margins` by matching each draw to the mean of all draws.

    Columns are paired by the angle between the rank-one tensors that they form.
    """
    matched = list(margins)
    for _ in range(_REFINEMENTS):
        directions = [_unit_columns(margin) for margin in matched]
        centres = [_unit_columns(direction.mean(axis=0)) for direction in directions]
        cosines = [unit.mT @ centre for unit, centre in zip(directions, centres, strict=True)]
        matched = _aligned(matched, _closest_first(-cosines[0] * cosines[1] * cosines[2]), centres)
    return matched


def _unit_columns(margin: Array) -> Array:
    return margin / (np.linalg.norm(margin, axis=-2, keepdims=True) + 1e-300)


def _closest_first(distances: Array) -> Positions:
    """Pair each draw's columns with the reference columns, taking the closest pair first.

    `distances` has the axes (draw, column, reference column), and is overwritten. The result gives,
    for each draw, the column that is paired with each reference column.
    """
    count, rank, _ = distances.shape
    order, draws = np.empty((count, rank), dtype=np.intp), np.arange(count)
    for _ in range(rank):
        column, place = np.divmod(distances.reshape(count, -1).argmin(axis=1), rank)
        order[draws, place] = column
        distances[draws, column] = distances[draws, :, place] = np.inf
    return order


def _aligned(margins: Sequence[Array], order: Positions, targets: Sequence[Array]) -> list[Array]:
    ordered = [np.take_along_axis(margin, order[:, None], axis=2) for margin in margins]
    first, second = (
        np.where(np.einsum("dir,ir->dr", ordered[index], targets[index]) < 0, -1, 1)[:, None]
        for index in range(2)
    )
    return [ordered[0] * first, ordered[1] * second, ordered[2] * (first * second)]
