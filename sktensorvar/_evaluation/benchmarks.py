"""Univariate random-walk and autoregressive benchmarks, fitted in the units that are scored."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from sktensorvar._evaluation.study import Study
from sktensorvar._forecasting.distribution import Horizons, PointForecast
from sktensorvar._typing import Array

# An autoregression's intercept, its coefficients from the first lag on, and its shocks' variance.
_Fit = tuple[float, Array, float]
# The largest order tried is a year of lags, clipped to this range, with this many rows per lag.
_MOST_LAGS, _ROWS_PER_LAG = (4, 12), 4


class IndependentNormals(PointForecast):
    def __init__(self, means: Array, stds: Array) -> None:
        super().__init__(means)
        self._stds = np.where(stds > 0, stds, np.nan)

    def _standardised(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        stds = self._stds[np.subtract(horizons, 1)]
        return (actual - self.mean_at(horizons)) / stds, stds

    def _crps(self, horizons: Horizons, actual: Array) -> Array:
        z, stds = self._standardised(horizons, actual)
        scores: Array = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
        return stds * scores

    def _pit(self, horizons: Horizons, actual: Array) -> Array:
        return np.asarray(stats.norm.cdf(self._standardised(horizons, actual)[0]))

    def _marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        z, stds = self._standardised(horizons, actual)
        return stats.norm.logpdf(z) - np.log(stds), np.zeros(actual.shape)

    def _joint(
        self, horizons: Horizons, actual: Array, series: list[int], weights: Array | None
    ) -> tuple[Array, Array]:
        return self._marginal(horizons, actual)[0][:, series].sum(axis=1), np.zeros(len(actual))


def _random_walk(values: Array, most_lags: int) -> _Fit:
    changes = np.diff(values)
    changes = changes[~np.isnan(changes)]
    return 0.0, np.ones(1), float(np.mean(changes**2)) if len(changes) else np.nan


def _autoregression(values: Array, most_lags: int) -> _Fit:
    """Fit an autoregression by least squares, choosing its order by Schwarz's criterion.

    All candidate orders are compared on the same rows.
    """
    most = int(np.clip(np.sum(~np.isnan(values)) // _ROWS_PER_LAG - 1, 1, most_lags))
    centre = float(np.nanmean(values))

    def fit(lags: int, reach: int) -> tuple[_Fit, float]:
        padded = np.append([np.nan] * reach, values - centre)
        rows = sliding_window_view(padded, reach + 1)[:, ::-1]
        rows = rows[~np.isnan(rows).any(axis=1)]
        if (count := len(rows)) <= lags + 1:
            return (np.nan, np.zeros(1), np.nan), np.inf
        design = np.column_stack([np.ones(count), rows[:, 1 : lags + 1]])
        found = np.linalg.lstsq(design, rows[:, 0], rcond=None)[0]
        squares = float(np.sum((rows[:, 0] - design @ found) ** 2))
        intercept = found[0] + centre * (1 - found[1:].sum())
        criterion = count * np.log(max(squares, np.finfo(float).tiny)) + lags * np.log(count)
        return (intercept, found[1:], squares / (count - lags - 1)), criterion

    order = min(range(1, most + 1), key=lambda lags: fit(lags, most)[1])
    return fit(order, order)[0]


BENCHMARKS: dict[str, Callable[[Array, int], _Fit]] = {
    "random_walk": _random_walk,
    "ar": _autoregression,
}


def benchmark_forecast(
    kind: str, columns: list[int], stop: int, study: Study
) -> IndependentNormals:
    """Forecast each series in `columns` by a random walk or autoregression, with normal errors.

    Only rows before `stop` are used. A lower-frequency series is modelled at its own frequency.
    """
    past, steps = study.past(study.known_at(stop), stop), study.reached_from(stop)[-1]
    timeline, figures = study.labels.timeline, np.full((2, steps, len(columns)), np.nan)
    for place, k in enumerate(columns):
        span, phase = study.spacings[k]
        first = (phase - stop + len(past)) % span
        if not np.isnan(values := past[first::span, k]).all():
            most = int(np.clip((timeline.per_year if timeline else 0) // span, *_MOST_LAGS))
            ahead = -((first - len(past) - np.arange(steps)) // span) - len(values)
            fit = BENCHMARKS[kind](values, most)
            figures[:, :, place] = _iterated(fit, values, int(ahead[-1]) + 1)[:, ahead]
    return IndependentNormals(*figures)


def _iterated(fit: _Fit, values: Array, steps: int) -> Array:
    """Return an autoregression's forecast means and standard deviations, with shape (2, steps).

    Missing values are replaced by their forecasts. Only those at the end of the sample add to the
    forecast variance.
    """
    intercept, coefficients, variance = fit
    lags, known = len(coefficients), np.flatnonzero(~np.isnan(values))
    path = np.concatenate([[values[known[0]]] * lags, values[known[0] :], [np.nan] * steps])
    for row in np.flatnonzero(np.isnan(path)).tolist():
        path[row] = intercept + coefficients[::-1] @ path[row - lags : row]
    count = len(values) - 1 - known[-1] + steps
    responses = np.eye(1, lags + count, lags)[0]
    for row in range(lags + 1, len(responses)):
        responses[row] = coefficients[::-1] @ responses[row - lags : row]
    return np.array([path[-steps:], np.sqrt(variance * np.cumsum(responses**2))[-steps:]])
