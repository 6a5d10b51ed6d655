"""The two models that AutoVAR pools, their lags, and the rows that each learns from."""

import math
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._auto.spec import MemberSpec
from sktensorvar._calendars.timeline import Timeline
from sktensorvar._estimators.base import BaseVAR
from sktensorvar._estimators.standard_vars import MinnesotaVAR
from sktensorvar._estimators.tensor_vars import OwnLagTensorVAR
from sktensorvar._tables.sample import Sample
from sktensorvar._tables.table import Table
from sktensorvar._transformation.seasonal_terms import cycles_of
from sktensorvar._typing import Array, Positions

WHOLE, RECENT = "whole", "recent"
_RANK = 3
# These volatility floors are above the default, so that near-identities do not dominate the fit.
_TENSOR_FLOOR, _MINNESOTA_FLOOR = 0.1, 0.03
# A standard VAR's time grows with the fourth power of the series, and a tensor's with the third.
_MOST_FOR_MINNESOTA = 60
# Chains can disagree on the outliers, so a model gets several if it is quick to fit.
_CHAINS, _FEW_SERIES = 4, 16
_RECENT_YEARS, _FEWEST_RECENT, _MOST_RECENT = 20, 80, 240
_MOST_ROWS = 0.6
_ROWS_PER_LAG, _LAGS_IF_MIXED = 8, 4


def choose_lags(timeline: Timeline | None, n_rows: int, mixed: bool) -> dict[str, int]:
    """Choose each pooled model's lags: 12 for months, 7 for days, 2 for years and otherwise 5.

    Short samples get fewer. With `mixed` frequencies the tensor model gets at most four, since a
    hidden series says little about distant lags.
    """
    cycle = 4 if timeline is None else max(cycles_of(timeline), default=1)
    usual = cycle if cycle in (7, 12) else 2 if timeline and timeline.per_year <= 1 else 5
    lags = min(usual, max(1, n_rows // _ROWS_PER_LAG))
    return {WHOLE: min(lags, _LAGS_IF_MIXED) if mixed else lags, RECENT: lags}


def choose_members(n_series: int, lags: dict[str, int], first: int) -> tuple[MemberSpec, ...]:
    """Specify AutoVAR's two VARs: one for the whole sample, and one for rows from `first` on."""
    rank = min(_RANK, n_series)
    return (
        MemberSpec(WHOLE, rank, lags[WHOLE], 0),
        MemberSpec(RECENT, rank if n_series > _MOST_FOR_MINNESOTA else None, lags[RECENT], first),
    )


def build_member(
    member: MemberSpec, n_rows: int, n_series: int, n_draws: float, **settings: Any
) -> BaseVAR:
    few = n_series <= _FEW_SERIES
    is_quick = n_series <= _MOST_FOR_MINNESOTA if member.rank else few
    n_chains = _CHAINS if is_quick else 1
    # A single chain on a short window would finish early, so it has time for twice the sweeps.
    has_time = n_series > _MOST_FOR_MINNESOTA and member.first_row > _MOST_ROWS * n_rows
    settings |= {
        "components": member.components,
        "thin": 1 + (few or has_time),
        "n_chains": n_chains,
        "n_draws": math.ceil(n_draws / n_chains),
    }
    if member.rank is None:
        return MinnesotaVAR(member.lags, volatility_floor=_MINNESOTA_FLOOR, **settings)
    return OwnLagTensorVAR(
        member.lags, rank=member.rank, own_lag_decay=1, volatility_floor=_TENSOR_FLOOR, **settings
    )


def first_recent_row(table: Table, sample: Sample, n_lags: int) -> int:
    """Return the row at which the sample starts for AutoVAR's VAR of recent data.

    That sample is about twenty years long. It is extended until each series changes eight times in
    it and each regressor once, or as often as they do in the whole table.
    """
    timeline = sample.labels.timeline
    rows = 2 * _FEWEST_RECENT if timeline is None else _RECENT_YEARS * timeline.per_year
    rows = int(np.clip(rows, _FEWEST_RECENT, _MOST_RECENT))
    rows = max(rows, _ROWS_PER_LAG * n_lags)
    is_series = np.isin(range(table.width), sample.layout.series)
    # One event is enough to tell a dummy's effect.
    values, slow = table.values.copy(), list(table.slow)
    values[:, slow] = pd.DataFrame(values[:, slow]).ffill()
    needed = np.minimum(_movements(n_lags, values), np.where(is_series, 8, 1))
    for first in range(len(table) - rows, 0, -rows // 4):
        if (_movements(n_lags, values[first:]) >= needed).all():
            return first
    return 0


def _movements(n_lags: int, rows: Array) -> Positions:
    return np.sum(np.abs(np.diff(rows[n_lags:], axis=0)) > 0, axis=0)
