"""Describes the shape of one series by numbers that depend on neither its unit nor its name."""

from typing import Any

import numpy as np

from sktensorvar._auto.odd_series import without_accidents
from sktensorvar._typing import Array

# Days and weeks are averaged to months, as far as that leaves this many rows.
_FEWEST_AVERAGES = 48
_TINY = 1e-4


def features_of(values: Array, per_year: float) -> Array:
    """Return the features of a series that has no gaps, and that is not constant.

    Any change here needs new weights, which benchmarks/kinds.py learns.
    """
    is_negative = values.max() <= 0
    values = values / np.median(np.abs(values[values != 0])) * (-1 if is_negative else 1)
    as_published = [is_negative, np.log(min(per_year, 52)), *_ties(values)]
    as_published += _restarts(values, round(per_year))[1]
    values = without_accidents(values, in_logs=values.min() > 0)
    values = values / (np.median(np.abs(values)) or 1)
    as_published += _proportion(values)
    block = int(max(1, min(per_year / 12, len(values) / _FEWEST_AVERAGES)))
    values = values[len(values) % block :].reshape(-1, block).mean(axis=1)
    per_year /= block
    year = int(np.clip(round(per_year), 1, max(1, len(values) // 3)))
    logs = np.log(values) if values.min() > 0 else np.arcsinh(5 * values)
    return np.array(
        [
            *as_published,
            np.log(len(values) / per_year),
            *_range(values),
            *_growth(logs, year, per_year),
            *_echoes(np.diff(values), year),
            *_clustering(np.diff(logs)),
        ],
        float,
    )


def first_row_of_a_year(values: Array, year: int) -> int:
    """Return the row, among the first `year`, in which a sum for the year to date starts again."""
    return _restarts(values, year)[0]


def _log_ratio(above: Any, below: Any) -> float:
    return float(np.clip(np.log((above + 1e-12) / (below + 1e-12)), -5, 5))


def _ties(values: Array) -> list[float]:
    """Measure rounding, and rests at the highest and the lowest value."""
    changes, steps = np.diff(values), np.diff(np.sort(values))
    # Loose enough for decimals that were stored in single precision.
    step = steps[steps > 1e-6].min(initial=1)
    shares = [np.mean(changes == 0), np.mean(values == 0), np.mean(changes < 0)]
    shares += [(np.sum(values == end) - 1) / len(values) for end in (values.min(), values.max())]
    return [np.log(max(step, _TINY)), changes.min() >= 0, *np.sqrt(shares)]


def _restarts(values: Array, year: int) -> tuple[int, list[float]]:
    """Find the season in which a series is most like a sum that starts again, and say how like."""
    if not 1 < year <= len(values) // 2:
        return 0, [0.0] * 4
    count = (len(values) - 1) // year * year
    levels, changes = values[-count:].reshape(-1, year), np.diff(values)[-count:].reshape(-1, year)
    sizes, moves = (np.median(np.abs(each), axis=0) for each in (levels, changes))
    first = int(np.argmin((sizes + 1e-9) / (moves + 1e-9)))
    others, earlier = np.delete(changes, first, axis=1), levels - changes
    return (len(values) - count + first) % year, [
        _log_ratio(sizes[first], moves[first]),
        _log_ratio(sizes[first], float(np.median(np.abs(others)))),
        _log_ratio(moves[first], np.delete(moves, first).max()),
        float(np.mean(others * np.delete(earlier, first, axis=1) >= 0)),
    ]


def _proportion(values: Array) -> list[float]:
    """Measure how the size of a series' changes goes with its level."""
    sizes = np.abs(values[1:] + values[:-1]) / 2 + _TINY
    moves = np.abs(np.diff(values))
    # The Laplace log likelihoods of changes that grow with the level, or with its square root.
    gains = [
        _log_ratio(moves.mean(), np.mean(moves / sizes**power)) - power * np.log(sizes).mean()
        for power in (1, 0.5)
    ]
    return [*np.arcsinh(np.multiply(gains, 10)), np.arcsinh((gains[0] - gains[1]) * len(moves))]


def _range(values: Array) -> list[float]:
    low, lower, upper, high = np.quantile(values, [0, 0.1, 0.9, 1])
    return [
        np.sqrt(np.mean(values < 0)),
        *np.tanh([low, lower]),
        *(np.log(np.clip(each, 1e-2, 1e2)) for each in (low, upper, high)),
        np.log(np.clip(high - low, 1e-2, 1e2)),
        *((values[[0, -1]] - low) / (high - low + 1e-12)),
    ]


def _growth(logs: Array, year: int, per_year: float) -> list[float]:
    """Measure the growth of a series, its swings over a row and over years, and their skew."""
    spans = 1, year, max(1, min(3 * year, len(logs) // 2))
    changes = [logs[span:] - logs[:-span] for span in spans]
    apart = [each - np.median(each) for each in changes]
    spreads = [np.abs(each).mean() + 1e-6 for each in apart]
    found = []
    for span, each, spread in zip(spans, apart, spreads, strict=True):
        scores = np.clip(each / spread, -5, 5)
        found += [np.log(max(spread * np.sqrt(per_year / span), _TINY))]
        found += [scores.mean(), np.arcsinh(np.mean(scores**3)), np.median(np.abs(scores))]
    halves = [part.mean() * per_year for part in np.array_split(changes[0], 2)]
    extremes = np.max(np.maximum.accumulate(logs) - logs), changes[1].max(), -changes[1].min()
    return [
        *found,
        *np.arcsinh(np.divide(halves, 0.03)),
        *np.arcsinh(np.divide(extremes, 0.05)),
        np.arcsinh(changes[1].mean() / spreads[1]),
        float(np.mean(changes[1] < 0)),
        _autocorrelation(apart[1], year),
        _autocorrelation(logs - logs.mean(), year),
    ]


def _echoes(changes: Array, year: int) -> list[float]:
    """Measure how changes repeat, as seasons make them do, or reverse, as base effects do."""
    apart = changes - np.median(changes)
    # Roots keep a crisis from ruling the correlations.
    scores = np.sign(apart) * np.sqrt(np.abs(apart))
    lags = 1, 2, year // 2, year - 1, year, year + 1, 2 * year
    found = [_autocorrelation(scores - scores.mean(), max(1, lag)) for lag in lags]
    dip = found[4] - (found[3] + found[5]) / 2
    return [*found, *np.arcsinh(np.sqrt(len(changes)) * np.array([found[4], dip]) / 3)]


def _clustering(changes: Array) -> list[float]:
    """Measure how far the size of the changes differs between stretches of the sample."""
    sizes = np.abs(changes - np.median(changes))
    sizes = np.sqrt(sizes / (sizes.mean() + 1e-300))
    found = [_autocorrelation(sizes - sizes.mean(), 1), float(sizes.std())]
    for count in 3, 8:
        means = [part.mean() for part in np.array_split(sizes, min(count, len(sizes)))]
        found.append(float(np.std(means)))
    return found


def _autocorrelation(deviations: Array, lag: int) -> float:
    return float(deviations[lag:] @ deviations[:-lag] / (deviations @ deviations + 1e-300))
