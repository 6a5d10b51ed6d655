"""Scoring the members of a model pool out of sample, and deriving the pool's weights."""

from copy import copy

import numpy as np
from sklearn.base import clone

from sktensorvar._estimators.base import BaseVAR
from sktensorvar._estimators.forecaster import continue_warm, fit_of
from sktensorvar._forecasting.projecting import mixture_of
from sktensorvar._forecasting.published import as_published
from sktensorvar._model.fitted import FittedVAR
from sktensorvar._scenarios.request import Request
from sktensorvar._tables.order import is_default
from sktensorvar._tables.sample import Sample
from sktensorvar._tables.table import Table, as_pandas
from sktensorvar._typing import Array, TableLike

# Rows count as the same if they are this well correlated, since a refitted scaler changes values.
_ALIKE = 0.999


def fit_member(
    template: BaseVAR, start: BaseVAR | None, X: TableLike, y: TableLike, n_scored: int
) -> tuple[BaseVAR, list[float]]:
    """Fit a pool member, and return it with its out-of-sample log scores.

    At most the last `n_scored` rows are scored, each by a fit that had not yet seen it.
    """
    parameters = {**clone(template).get_params(), "warm_start": start is not None}
    member = (clone(template) if start is None else copy(start)).set_params(**parameters)
    if not n_scored:
        return member.fit(X, y), []
    if start is not None:
        later = fit_of(member.fit(X, y)).sample
        if (count := _new_rows(fit_of(start).sample, later)) is not None:
            return member, _log_scores(fit_of(start), later, count, n_scored)
        return member, fit_member(template, None, X, y, n_scored)[1]
    tables = [as_pandas(table) for table in (X, y) if table is not None]
    count = min(n_scored, len(tables[0]) // 3)
    scorer = fit_of(member.fit(*(_head(table, len(table) - count) for table in tables)))
    continue_warm(member)
    later = fit_of(member.fit(X, y).set_params(**parameters)).sample
    return member, _log_scores(scorer, later, count, n_scored)


def _head(table: TableLike, stop: int) -> TableLike:
    return table.iloc[:stop] if hasattr(table, "iloc") else table[:stop]


def _new_rows(earlier: Sample, later: Sample) -> int | None:
    """Return how many rows the sample `later` adds to `earlier`, or None if it is other data."""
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
    """Return whether `new` starts with the rows of `old`, allowing for revisions to the data.

    Most columns must be highly correlated between the two. `new` must be at least as long as `old`.
    """
    pairs = np.stack([old, new[: len(old)]])
    pairs = np.ma.masked_array(pairs, np.isnan(pairs).any(axis=0)[None].repeat(2, axis=0))
    first, second = pairs - pairs.mean(axis=1, keepdims=True)
    sizes = np.sqrt((first**2).sum(axis=0) * (second**2).sum(axis=0))
    agree = ((first * second).sum(axis=0) >= _ALIKE * sizes)[sizes.filled(0) > 0]
    return bool(agree.size and 2 * agree.sum() > agree.size)


def _log_scores(fit: FittedVAR, later: Sample, count: int, n_scored: int) -> list[float]:
    """Return a fitted VAR's one-step log predictive densities of data that arrived after the fit.

    The new data are the last `count` rows of `later`. Only the last `n_scored` of them are scored,
    and a row without any values gets NaN.
    """
    rows, exog = (table[len(table) - count :] for table in (later.series, later.exog))
    scores, series = [], list(range(rows.shape[1]))
    for row in range(count)[-n_scored:]:
        request = Request(1, rows[:row], exog[: row + 1])
        forecast = as_published(mixture_of(fit, request)[0], later.aggregates)
        scores.append(forecast.joint([1], rows[row, None], series)[0][0])
    return scores


def best_weights(log_scores: Array) -> Array:
    """Return the pool weights that maximise the log score (Geweke and Amisano 2011), found by EM.

    `log_scores` is (periods, members). Each member is credited with one extra period in which it
    alone was right, since a few periods cannot show that a model is of no use.
    """
    densities = np.exp(log_scores - log_scores.max(axis=1, keepdims=True))
    n_periods, n_members = densities.shape
    weights = np.full(n_members, 1 / n_members)
    for _ in range(1000):
        shares = weights * (densities.T @ (1 / (densities @ weights)))
        weights = (shares + 1) / (n_periods + n_members)
    return weights
