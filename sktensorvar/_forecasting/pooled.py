"""A weighted mixture of several models' predictive distributions."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from sktensorvar._data.scaling import Scaling
from sktensorvar._forecasting.normals import Normals
from sktensorvar._forecasting.strain import Strain
from sktensorvar._typing import Array


class PooledNormals(Normals):
    """In the working units of the first member. Densities use the weights and all the draws.

    The rest uses evenly spaced draws of each member, in numbers that follow the weights.
    """

    def __init__(self, members: Sequence[tuple[Normals, Scaling]], weights: Array) -> None:
        first, self._weights = members[0][1], weights
        self._members = [
            (normals, Scaling(first.to_working(own.centre), own.scale / first.scale))
            for normals, own in members
        ]
        draws = draws_by_weight([normals.means.shape[1] for normals, _ in members], weights)
        n_recent = min(normals.recent.shape[1] for normals, _ in members)
        means, variances, paths, recent = [], [], [], []
        for (normals, scaling), kept in zip(self._members, draws, strict=True):
            means.append(scaling.to_user(normals.means[:, kept]))
            variances.append(scaling.scale**2 * normals.variances[:, kept])
            paths.append(scaling.to_user(normals.paths[:, kept]))
            recent.append(scaling.to_user(normals.recent[kept % len(normals.recent), -n_recent:]))
        self.means, self.variances, self.paths = map(np.hstack, (means, variances, paths))
        self.recent = np.vstack(recent)
        if strains := [normals.strain for normals, _ in members if normals.strain]:
            self.strain = Strain.mean(strains, weights)

    def marginal_log_density(self, horizons: Sequence[int], outcomes: Array) -> tuple[Array, Array]:
        def of_member(normals: Normals, scaling: Scaling) -> tuple[Array, Array]:
            values, errors = normals.marginal_log_density(horizons, scaling.to_working(outcomes))
            return values - np.log(scaling.scale), errors

        return self._mix(of_member)

    def joint_log_density(
        self,
        horizons: Sequence[int],
        outcomes: Array,
        series: Sequence[int],
        weights: Array | None = None,
    ) -> tuple[Array, Array]:
        def of_member(normals: Normals, scaling: Scaling) -> tuple[Array, Array]:
            values, errors = normals.joint_log_density(
                horizons, scaling.to_working(outcomes), series, weights
            )
            return values - np.log(scaling.scale[list(series)]).sum(), errors

        return self._mix(of_member)

    def _mix(
        self, of_member: Callable[[Normals, Scaling], tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        """The members' Monte Carlo errors are independent, and count by their shares."""
        values, errors = np.stack([of_member(*member) for member in self._members], axis=-1)
        values += np.log(self._weights)
        total = logsumexp(values, axis=-1)
        shares = np.maximum(np.exp(values - total[..., None]), 1e-100)
        return total, np.linalg.norm(shares * errors, axis=-1)


def draws_by_weight(sizes: list[int], weights: Array) -> list[NDArray[np.intp]]:
    """For each member, as many evenly spaced draws as the weights allow without repeating any."""
    counts = np.round(weights / np.max(weights / sizes)).astype(int)
    return [
        np.linspace(0, size - 1, count).round().astype(np.intp)
        for size, count in zip(sizes, counts, strict=True)
    ]


def best_weights(log_scores: Array) -> Array:
    """The weights under which the pool would have scored best (Geweke and Amisano 2011), by EM.

    `log_scores` is (periods, members). Each member is granted one more period in which it alone
    was right, since a few periods cannot show that a model is of no use.
    """
    densities = np.exp(log_scores - log_scores.max(axis=1, keepdims=True))
    n_periods, n_members = densities.shape
    weights = np.full(n_members, 1 / n_members)
    for _ in range(1000):
        shares = weights * (densities.T @ (1 / (densities @ weights)))
        weights = (shares + 1) / (n_periods + n_members)
    return weights
