"""Chooses the other rates that each interest rate keeps together with."""

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from sktensorvar._auto.kinds import KINDS
from sktensorvar._auto.spec import ModelSpec
from sktensorvar._components.error_correction import ErrorCorrection
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array, Mask

# With more, some combination of peers would follow any rate by chance.
_MOST_PEERS = 2
_FEWEST_ROWS = 12
# The pull of a year, in the units of `ErrorCorrection`. With it, a yield and a policy rate each
# close about a fifth of the gap between them in a year.
_PULL = 0.5
# The data tell how quickly twins and satellites close their gaps. They hardly do for a yield, and
# would let it stay far below a policy rate that a scenario raises.
_NARROW, _WIDE = 0.015, 0.15
# A rate follows a peer that swings more widely, as a yield follows policy. Once their changes have
# a correlation of about `_ALIKE`, other series' lags keep only the share `_LEFT` of their say.
_ALIKE, _LEFT, _TWINS = 0.25, 0.05, 8


def choose_peers(
    spec: ModelSpec, transformation: Transformation, n_rows: int, exogenous: Mask
) -> tuple[ErrorCorrection, Array]:
    """Return the error correction of a model of the last `n_rows`, and each series' openness.

    A rate's peers are the rates whose changes over a year are most like its own. Their weights come
    from their levels, and are scaled so that their sum swings as widely as the rate does.
    """
    differenced = (transformation.orders == 1) & ~transformation.fixed & ~transformation.compounded
    is_rate = [KINDS[reading.kind].is_policy_led for reading in spec.of_series]
    rates = np.flatnonzero(differenced & is_rate & ~transformation.logged)
    levels = pd.DataFrame((transformation.undifferenced() / transformation.counts)[-n_rows:, rates])
    levels = levels.interpolate(limit_area="inside")
    year = int(np.clip(transformation.per_year, 1, 12))
    likeness = levels.diff(year).corr(min_periods=_FEWEST_ROWS).fillna(0).to_numpy()
    likeness = (
        likeness * ~np.eye(len(rates), dtype=bool) * (~exogenous[rates, None] | exogenous[rates])
    )
    swings = (levels.std() / levels.abs().mean()).to_numpy()
    chances = spec.chances_that("is_policy_led")[rates]
    likeness *= np.outer(chances, chances)
    peers, (closeness, of_leaders) = [], np.zeros((2, len(differenced)))
    for place, k in enumerate(rates.tolist()):
        nearest = [j for j in np.argsort(-likeness[place])[:_MOST_PEERS] if likeness[place, j] > 0]
        rows = levels[[place, *nearest]].dropna().to_numpy()
        if nearest and len(rows) >= _FEWEST_ROWS:
            rows = rows - rows.mean(axis=0)
            weights = nnls(rows[:, 1:], rows[:, 0])[0]
            weights *= rows[:, 0].std() / (np.std(rows[:, 1:] @ weights) or 1)
            peers += [(k, int(rates[j]), w) for j, w in zip(nearest, weights, strict=True) if w]
            closeness[k] = likeness[place].max()
            of_leaders[k] = np.max(likeness[place] * (swings > swings[place]))
    pulls = _PULL * np.sqrt(closeness / max(transformation.per_year, 1))
    # A near twin must respond to all that its leader does, or it would fall behind.
    openness = np.clip(np.exp(-((of_leaders / _ALIKE) ** 2)) + of_leaders**_TWINS, _LEFT, 1)
    widths = np.where(pulls, _NARROW + _WIDE * closeness**_TWINS, _WIDE)
    return ErrorCorrection(peers, pulls, widths, differenced), openness
