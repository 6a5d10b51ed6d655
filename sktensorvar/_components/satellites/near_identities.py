"""Finding satellites, the series that nearly repeat others, and choosing their regressors."""

from typing import NamedTuple

import numpy as np

from sktensorvar._lags import explained_by
from sktensorvar._typing import Array, Mask, Positions

# A series is a satellite if the others leave less than this share of the standard deviation that
# its own past leaves.
NEAR_IDENTITY = 0.35
# They must also leave less than this share of what the lags of all series leave. A series that a
# strong lagged factor drives is easy to predict too, but has a shock of its own.
_BEYOND_LAGS = 0.5
# The most terms in an equation. Forward selection picks up to half of them.
MOST_TERMS = 48
_ROWS_PER_TERM = 6
# With more terms than this to choose from, the search leaves out the distant lags.
_MOST_SEARCHED = 500
# Rows are weighted so that none of a series' own errors is above this many typical ones. One crisis
# would otherwise make all series seem to repeat each other.
_LARGEST_ERROR = 2.5
# The share of a series' rows in which a term must be known for the search to try it.
_KNOWN = 0.9
# A term is redundant if earlier ones leave less than this share of its sum of squares.
_REDUNDANT = 1e-10


class SatelliteTerms(NamedTuple):
    """The satellites' positions among the series, and the regressors of each one's equation.

    A satellite's regressors may include the current values of the satellites listed before it.
    """

    series: Positions
    # (S, K): p·N + j for series j at lag p, from 0. Shorter equations are filled up with N·(P + 1).
    terms: Positions


class _Fit(NamedTuple):
    ratio: float
    terms: list[int]


def find_satellites(
    table: Array,
    n_series: int,
    exog: Array,
    candidates: Mask,
    starts: Positions,
    limit: float,
    most_terms: int | None,
) -> SatelliteTerms | None:
    """Find the satellites and choose their regressors, or return None if there are none.

    The mask `candidates` marks the series to try. One qualifies if regressing it on the others
    leaves a residual standard deviation below `limit` times that of its own autoregression. With a
    finite `limit`, the regression must also fit much better than one on lags only. `table` (T,
    N + N·P) has the series and their lags, with NaN where missing.
    """
    search, left = _Search(table, n_series, exog), np.ones(n_series, bool)
    queue = np.flatnonzero(candidates)
    fits = dict(zip(queue.tolist(), search.fit(queue, left), strict=True))
    limits = np.full(n_series, limit)
    if np.isfinite(limit) and (close := [k for k in fits if fits[k].ratio < limit]):
        on_lags_alone = search.fit(np.array(close), left=np.zeros(n_series, bool))
        limits[close] = np.minimum(limit, [_BEYOND_LAGS * fit.ratio for fit in on_lags_alone])
    series, terms = [], []
    while fits and left.sum() > 1:
        k = min(fits, key=lambda k: fits[k].ratio)
        if fits[k].ratio >= limits[k]:
            del fits[k]
            continue
        if not all(left[term] for term in fits[k].terms if term < n_series):
            (fits[k],) = search.fit(np.array([k]), left)
            continue
        left[k] = False
        # Before its start a series has no values, only a placeholder.
        ranked = search.rank_terms(k, fits.pop(k).terms, left & (starts <= starts[k]))
        series.append(k)
        terms.append(ranked[:most_terms])
    if not series:
        return None
    width = max(map(len, terms))
    padded = [np.pad(row, (0, width - len(row)), constant_values=table.shape[1]) for row in terms]
    return SatelliteTerms(np.array(series[::-1]), np.array(padded[::-1]))


class _Search:
    """Forward selection of regressors for many series at once, each with its own row weights."""

    def __init__(self, table: Array, n_series: int, exog: Array) -> None:
        self._n_series, self._n_terms = n_series, table.shape[1]
        self._n_searched = min(self._n_terms, n_series * max(3, _MOST_SEARCHED // n_series))
        columns = _standardised(table)
        columns -= exog @ explained_by(exog, np.nan_to_num(columns))
        errors, weights = zip(
            *(_own_errors(columns[:, k::n_series]) for k in range(n_series)), strict=True
        )
        self._errors, self._weights = np.transpose(errors), np.transpose(weights)
        # Each series' own errors are candidates too. A persistent series helps only along with its
        # lags, which forward selection would miss.
        columns = np.hstack([columns[:, : self._n_searched], self._errors])
        self._known, self._columns = ~np.isnan(columns), np.nan_to_num(columns)
        self._squares = self._columns**2
        self._errors = np.nan_to_num(self._errors) * self._weights

    def fit(self, series: Positions, left: Mask) -> list[_Fit]:
        """Select the regressors of each of `series`, by forward selection.

        Any lag may be chosen, and so may the current value of any series marked in the mask `left`.
        """
        N, weights = self._n_series, self._weights[:, series]
        counts = np.count_nonzero(weights, axis=0)
        allowed = self._known.T @ (weights > 0).astype(float) >= _KNOWN * counts
        allowed[:N] &= left[:, None] & (np.arange(N)[:, None] != series)
        allowed[-N:] &= allowed[:N]
        steps = min(MOST_TERMS // 2, counts.max(initial=0) // _ROWS_PER_TERM)
        chosen, squares = self._select(series, allowed, steps)
        # Among so many terms, chance gives the best a χ² of about twice the log of their count.
        penalties = 2 * (1 + np.log(len(allowed))) * np.arange(steps + 1)[:, None]
        criterion = counts * np.log(np.maximum(squares, _REDUNDANT * squares[0]) + 1e-300)
        criterion[np.arange(steps + 1)[:, None] > counts // _ROWS_PER_TERM] = np.inf
        sizes = np.argmin(criterion + penalties, axis=0)
        return [self._judge(k, chosen[: sizes[i], i]) for i, k in enumerate(series)]

    def rank_terms(self, k: int, chosen: list[int], current: Mask) -> Positions:
        """Return the possible regressors of series k, the most promising first.

        The `chosen` ones come first, and then short lags of related series. Current values are
        included only for the series marked in the mask `current`.
        """
        N, errors = self._n_series, self._errors
        nearness = np.abs(errors[:, k] @ errors) / (np.linalg.norm(errors, axis=0) + 1e-300)
        ranked = dict.fromkeys([k, *(term % N for term in chosen), *np.argsort(-nearness).tolist()])
        distances = np.kron(1 + np.arange(self._n_terms // N), 1 + np.argsort(list(ranked)))
        distances[chosen] = 0
        terms = np.argsort(distances, kind="stable")
        return terms[(terms >= N) | current[terms % N]]

    def _select(self, series: Positions, allowed: Mask, steps: int) -> tuple[Positions, Array]:
        """Run forward selection, and return each step's term and the residual sums of squares."""
        columns, weights, each = self._columns, self._weights[:, series], np.arange(len(series))
        norms = self._squares.T @ weights**2
        least, residuals = _REDUNDANT * norms, columns[:, series] * weights
        basis = np.zeros((len(series), steps + 1, len(weights)))
        chosen, squares = np.zeros((steps + 1, len(series)), np.intp), []
        new = weights
        for step in range(steps + 1):
            new = new - (basis.mT @ (basis @ new.T[..., None]))[..., 0].T
            basis[:, step] = (new := new / (np.linalg.norm(new, axis=0) + 1e-300)).T
            residuals -= new * np.sum(new * residuals, axis=0)
            squares.append(np.sum(residuals**2, axis=0))
            norms -= (columns.T @ (new * weights)) ** 2
            gains = (columns.T @ (residuals * weights)) ** 2
            gains /= np.where(allowed & (norms > least), norms, np.inf)
            chosen[step] = np.argmax(gains, axis=0)
            new = columns[:, chosen[step]] * weights * (gains[chosen[step], each] > 0)
        return chosen, np.array(squares)

    def _judge(self, k: int, chosen: Positions) -> _Fit:
        """Regress series k on the `chosen` regressors, and compare the fit with its autoregression.

        Rows that lack a regressor are left out, since filling the gap would break an identity.
        """
        weights = self._weights[:, k] * self._known[:, chosen].all(axis=1)
        regressors = np.column_stack([weights, self._columns[:, chosen] * weights[:, None]])
        target, own = self._columns[:, k] * weights, np.sum(self._errors[weights > 0, k] ** 2)
        left = np.sum((target - regressors @ np.linalg.lstsq(regressors, target)[0]) ** 2)
        spare = 1 - regressors.shape[1] / max(1, np.count_nonzero(weights))
        # If a series' own past predicts it exactly, the others have nothing left to explain.
        is_sound = spare > 0 and own > _REDUNDANT * (target @ target)
        terms = list(dict.fromkeys((chosen % self._n_searched).tolist()))
        return _Fit(np.sqrt(left / spare / own) if is_sound else 1.0, terms)


def _standardised(table: Array) -> Array:
    known = np.ma.masked_invalid(table)
    # Squares of the values themselves could overflow.
    known /= np.abs(known).max(axis=0)
    return np.asarray(((known - known.mean(axis=0)) / known.std(axis=0)).filled(np.nan))


def _own_errors(columns: Array) -> tuple[Array, Array]:
    """Regress the first column on the rest, giving less weight to rows with outliers.

    Return the residuals, and the square roots of the rows' weights.
    """
    rows = ~np.isnan(columns).any(axis=1)
    errors, weights = np.full(len(columns), np.nan), np.zeros(len(columns))
    if rows.sum() < 2 * columns.shape[1] + _ROWS_PER_TERM:
        return errors, weights
    target, regressors = columns[rows, 0], np.column_stack([np.ones(rows.sum()), columns[rows, 1:]])
    roots = np.ones(len(target))
    for _ in range(3):
        left = target - regressors @ np.linalg.lstsq(regressors * roots[:, None], target * roots)[0]
        bound = _LARGEST_ERROR * np.quantile(np.abs(left), 2 / 3) + 1e-300
        roots = bound / np.maximum(np.abs(left), bound)
    errors[rows], weights[rows] = left, roots
    return errors, weights
