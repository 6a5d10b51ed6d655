"""The interface of predictive distributions, and the ones that are based on simulated paths."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sktensorvar._forecasting.recent_rows import RecentRows
from sktensorvar._typing import Array, Mask

Horizons = Sequence[int]


class PredictiveDistribution(ABC):
    """The predictive distribution of N series over S steps.

    Any result for which a subclass has no formula is computed from simulated joint paths.

    Every scoring method takes a list of horizons and one row of outcomes for each. It returns one
    row for each horizon, with NaN where an outcome is missing or the score is unavailable. The
    private methods that subclasses override receive outcomes without missing values.
    """

    mean: Array  # (S, N)
    last_rows: RecentRows  # before the paths, with their missing values drawn

    @abstractmethod
    def paths(self) -> Array:
        """Return the simulated paths as a new array (D, S, N)."""

    def recent(self) -> Array:
        """Return the last rows before the forecast, as a new array (D or 1, rows, N)."""
        return self.last_rows.table()

    def std(self) -> Array:
        return self.paths().std(axis=0)

    @abstractmethod
    def quantile(self, probability: float, series: list[int]) -> Array: ...

    def mean_at(self, horizons: Horizons) -> Array:
        return self.mean[np.subtract(horizons, 1)]

    def crps(self, horizons: Horizons, actual: Array) -> Array:
        return _masked(self._crps(horizons, self._completed(horizons, actual)), actual)

    def pit(self, horizons: Horizons, actual: Array) -> Array:
        """Return the probability integral transform: the probability of a value below `actual`."""
        return _masked(self._pit(horizons, self._completed(horizons, actual)), actual)

    def marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        """Return the marginal log density of each series' outcome, and its Monte Carlo error."""
        values, errors = self._marginal(horizons, self._completed(horizons, actual))
        return _masked(values, actual), _masked(errors, values + actual)

    def joint(
        self, horizons: Horizons, actual: Array, series: list[int], weights: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the joint log density of the outcomes of `series`, and its Monte Carlo error.

        Missing outcomes are left out. If the outcomes are averages over several periods, such as a
        quarter's months, `weights` (periods, N) gives each series' weights, which sum to one.
        """
        rows_of = defaultdict(list)
        for row, outcomes in enumerate(actual):
            rows_of[tuple(k for k in series if not np.isnan(outcomes[k]))].append(row)
        completed, results = self._completed(horizons, actual), np.full((2, len(actual)), np.nan)
        for known, rows in rows_of.items():
            if known:
                steps = [horizons[row] for row in rows]
                results[:, rows] = self._joint(steps, completed[rows], list(known), weights)
        return results[0], _masked(results[1], results[0])

    def _completed(self, horizons: Horizons, actual: Array) -> Array:
        return np.where(np.isnan(actual), self.mean_at(horizons), actual)

    def _crps(self, horizons: Horizons, actual: Array) -> Array:
        paths = np.sort(self.paths()[:, np.subtract(horizons, 1)], axis=0)
        count = len(paths)
        # Half the mean distance between two different paths, from their order.
        weights = (2 * np.arange(count) + 1 - count) / max(count * (count - 1), 1)
        return np.abs(paths - actual).mean(axis=0) - np.tensordot(weights, paths, 1)

    def _pit(self, horizons: Horizons, actual: Array) -> Array:
        return np.mean(self.paths()[:, np.subtract(horizons, 1)] < actual, axis=0)

    def _marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        return np.full(actual.shape, np.nan), np.full(actual.shape, np.nan)

    def _joint(
        self, horizons: Horizons, actual: Array, series: list[int], weights: Array | None
    ) -> tuple[Array, Array]:
        return np.full(len(actual), np.nan), np.full(len(actual), np.nan)


class PathDistribution(PredictiveDistribution):
    """A predictive distribution represented by simulated paths and the last rows before them."""

    def __init__(self, paths: Array, recent: Array | RecentRows | None = None) -> None:
        recent = paths[:, :0] if recent is None else recent
        self._paths = paths
        self.last_rows = recent if isinstance(recent, RecentRows) else RecentRows.of(recent)
        self.mean = paths.mean(axis=0)

    def paths(self) -> Array:
        return self._paths.copy()

    def quantile(self, probability: float, series: list[int]) -> Array:
        return np.quantile(self._paths[..., series], probability, axis=0)


class PartlyPaths(PathDistribution):
    """A predictive distribution in which only some series are described by simulated paths.

    `own` marks those series. Results for the others come from the original distribution, `inner`.
    """

    def __init__(
        self, inner: PredictiveDistribution, paths: Array, recent: Array | RecentRows, own: Mask
    ) -> None:
        super().__init__(paths, recent)
        self._inner, self._own = inner, own
        self.mean = self._either(self.mean, inner.mean)

    def std(self) -> Array:
        return self._either(self._paths.std(axis=0), self._inner.std())

    def quantile(self, probability: float, series: list[int]) -> Array:
        own, values = self._own[series], np.empty((len(self.mean), len(series)))
        values[:, own] = super().quantile(probability, np.compress(own, series).tolist())
        if not own.all():
            values[:, ~own] = self._inner.quantile(probability, np.compress(~own, series).tolist())
        return values

    def _crps(self, horizons: Horizons, actual: Array) -> Array:
        of_inner = self._inner.crps(horizons, self._for_inner(actual, ~self._own))
        return self._either(super()._crps(horizons, actual), of_inner)

    def _pit(self, horizons: Horizons, actual: Array) -> Array:
        of_inner = self._inner.pit(horizons, self._for_inner(actual, ~self._own))
        return self._either(super()._pit(horizons, actual), of_inner)

    def _marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        values, errors = self._inner.marginal(horizons, self._for_inner(actual, ~self._own))
        return _as_wide(values, len(self._own)), _as_wide(errors, len(self._own))

    def _for_inner(self, actual: Array, kept: Mask | bool) -> Array:
        return _as_wide(np.where(kept, actual, np.nan), self._inner.mean.shape[1])

    def _either(self, own: Array, of_inner: Array) -> Array:
        return np.where(self._own, own, _as_wide(of_inner, len(self._own)))


def _as_wide(table: Array, width: int) -> Array:
    return np.pad(table, [(0, 0), (0, width)], constant_values=np.nan)[:, :width]


class PointForecast(PathDistribution):
    """A forecast of means (S, N) alone, whose CRPS, PIT and log densities are all NaN."""

    def __init__(self, means: Array, recent: Array | None = None) -> None:
        super().__init__(means[None], None if recent is None else recent[None])

    def _crps(self, horizons: Horizons, actual: Array) -> Array:
        return np.full(actual.shape, np.nan)

    _pit = _crps


def moving_sums(before: Array, rows: Array, weights: Array) -> Array:
    """Return the weighted moving sums of `rows` (…, S, N) over time.

    `weights` (window length, N) starts with the weights of a window's latest row. `before` holds
    the rows that precede `rows`, which the first windows need.
    """
    before = before[..., before.shape[-2] + 1 - len(weights) :, :]
    before = np.broadcast_to(before, (*rows.shape[:-2], *before.shape[-2:]))
    table, steps = np.concatenate([before, rows], axis=-2), rows.shape[-2]
    return np.sum([row * table[..., k : k + steps, :] for k, row in enumerate(weights[::-1])], 0)


def _masked(scores: Array, actual: Array) -> Array:
    return np.where(np.isnan(actual), np.nan, scores)
