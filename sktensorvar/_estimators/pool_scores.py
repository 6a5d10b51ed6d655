"""Fitting a pool's member, and scoring it on rows before it learns from them."""

from copy import copy
from typing import Any

import numpy as np
from sklearn.base import clone

from sktensorvar._data.order import is_default
from sktensorvar._data.request import Request
from sktensorvar._data.sample import Sample
from sktensorvar._data.table import Table, as_pandas
from sktensorvar._estimators.base import BaseVAR
from sktensorvar._estimators.forecaster import continue_warm, fit_of
from sktensorvar._forecasting.outlook import MixtureOutlook
from sktensorvar._forecasting.published import as_published
from sktensorvar._typing import Array, TableLike

# Rows are the same if they are this well correlated, which a refitted scaler leaves them.
_ALIKE = 0.999


def fit_member(
    template: BaseVAR, start: BaseVAR | None, X: TableLike, y: TableLike, n_scored: int
) -> tuple[BaseVAR, list[float]]:
    """The fitted member, and its scores of up to `n_scored` last rows that it had not yet seen."""
    parameters = {**clone(template).get_params(), "warm_start": start is not None}
    member = (clone(template) if start is None else copy(start)).set_params(**parameters)
    if not n_scored:
        return member.fit(X, y), []
    if start is not None:
        later = fit_of(member.fit(X, y)).sample
        if (count := _new_rows(fit_of(start).sample, later)) is not None:
            return member, _log_scores(fit_of(start), later, count, n_scored)
        return member, fit_member(template, None, X, y, n_scored)[1]
    tables = [as_pandas(own) for own in (X, y) if own is not None]
    count = min(n_scored, len(tables[0]) // 3)
    scorer = fit_of(member.fit(*(_head(own, len(own) - count) for own in tables)))
    continue_warm(member)
    later = fit_of(member.fit(X, y).set_params(**parameters)).sample
    return member, _log_scores(scorer, later, count, n_scored)


def _head(table: TableLike, stop: int) -> TableLike:
    return table.iloc[:stop] if hasattr(table, "iloc") else table[:stop]


def _new_rows(earlier: Sample, later: Sample) -> int | None:
    """How many rows `later` has beyond `earlier`, or None if it does not go on from them."""
    index, n_known = later.labels.index, len(earlier.series)
    positions = None
    if not is_default(index):
        positions = earlier.labels.place(Table("X", later.series, later.labels.columns, index))
    if positions is not None:
        count = int(positions[-1]) + 1 - n_known
    else:
        shifts = (k for k in range(n_known - 2) if _are_alike(earlier.series[k:], later.series))
        count = next(shifts, n_known + 1) + len(later.series) - n_known
    return count if 0 <= count <= len(later.exog) else None


def _are_alike(old: Array, new: Array) -> bool:
    pairs = np.stack([old, new[: len(old)]])
    pairs = np.ma.masked_array(pairs, np.isnan(pairs).any(axis=0)[None].repeat(2, axis=0))
    first, second = pairs - pairs.mean(axis=1, keepdims=True)
    sizes = np.sqrt((first**2).sum(axis=0) * (second**2).sum(axis=0))
    agree = ((first * second).sum(axis=0) >= _ALIKE * sizes)[sizes.filled(0) > 0]
    return bool(agree.size and 2 * agree.sum() > agree.size)


def _log_scores(fit: Any, later: Sample, count: int, n_scored: int) -> list[float]:
    """One step ahead, of the last of the `count` new rows. NaN if a row has no values."""
    rows, exog = (own[len(own) - count :] for own in (later.series, later.exog))
    scores, series = [], list(range(rows.shape[1]))
    for row in range(count)[-n_scored:]:
        request = Request(rows[:row], exog[: row + 1], np.full((1, len(series)), np.nan))
        outlook = as_published(MixtureOutlook(*fit.project(request)), later.aggregates)
        scores.append(outlook.joint([1], rows[row, None], series)[0][0])
    return scores
