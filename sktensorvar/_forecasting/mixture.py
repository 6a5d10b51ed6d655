"""A mixture with one normal distribution for each posterior draw, of one model or of a pool."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import erf, logsumexp, ndtr

from sktensorvar._forecasting.density import Density
from sktensorvar._forecasting.distribution import Horizons, PredictiveDistribution
from sktensorvar._forecasting.recent_rows import RecentRows
from sktensorvar._kernels.mixture_quantiles import mixture_quantiles
from sktensorvar._model.fitted import draws_by_weight
from sktensorvar._tables.scaling import Scaling
from sktensorvar._typing import Array, Positions

# The CRPS pairs each draw with this many others. The error is far below that of the draws.
_PARTNERS = 8
# With this many paths and their reflections, a 90% interval's width is right to about 3%.
_ENOUGH_PATHS = 1000


class MemberDensity(NamedTuple):
    """One model's predictive density and its weight in a pool.

    `scaling` converts from the model's working (centred and scaled) units to those of the mixture.
    """

    density: Density
    scaling: Scaling
    weight: float
    shock_variances: Array | None = None  # (S, D, N), if they were drawn given a scenario
    keeps_shocks: bool = False  # whether any scenario corrected the unconditional paths


@dataclass(frozen=True)
class NormalMixture(PredictiveDistribution):
    """A predictive distribution that mixes one normal distribution for each posterior draw.

    `means`, `variances` and the simulated paths `draws` are (S, D, N). They are centred and scaled
    so that their squares do not overflow, as are the last rows of data, `working_rows`. `scaling`
    converts them back. For a series with limits, the normals describe its shadow values, and
    `at_limit` (S, N) is the share of paths at a limit.

    The variances are computed when first needed. If that is expensive (`are_dear`), quantiles are
    taken from the paths instead, provided that there are enough paths.
    """

    means: Array
    work_out_variances: Callable[[], Array]
    draws: Array
    working_rows: RecentRows
    scaling: Scaling
    densities: list[MemberDensity]
    at_limit: Array
    are_dear: bool = False

    @classmethod
    def pooled(cls, members: list["NormalMixture"], weights: list[float]) -> "NormalMixture":
        """Return the weighted pool of several models' mixtures.

        Densities use all the draws of every member. Other results use a subset of each member's
        draws, whose size is proportional to the member's weight.
        """
        first, densities, sources, stop = members[0], [], [], 0
        if len(members) == 1:
            return first
        n_recent = min(member.working_rows.n_rows for member in members)
        chosen = draws_by_weight([member.means.shape[1] for member in members], weights)
        (steps, _, n_series), count = first.means.shape, sum(map(len, chosen))
        # Filled row by row, since a copy of these tables can take hundreds of megabytes.
        means, draws = np.empty((2, steps, count, n_series))
        rows: list[Iterator[Array]] = []
        for member, kept, weight in zip(members, chosen, weights, strict=True):
            centre, scale = member.scaling.centre, member.scaling.scale
            units = Scaling(first.scaling.to_working(centre), scale / first.scaling.scale)
            part = slice(stop, stop := stop + len(kept))
            rows.append(map(units.to_user, member.working_rows.last(n_recent).batches(kept)))
            for step in range(steps):
                means[step, part] = units.to_user(member.means[step, kept])
                draws[step, part] = units.to_user(member.draws[step, kept])
            sources.append((member.work_out_variances, kept, part, units.scale))
            densities.append(member.densities[0]._replace(scaling=units, weight=weight))
        recent = RecentRows.joined(chain(*rows))
        at_limit = np.average([each.at_limit for each in members], 0, weights)
        variances = partial(_pooled_variances, means.shape, sources)
        are_dear = any(member.are_dear for member in members)
        return cls(means, variances, draws, recent, first.scaling, densities, at_limit, are_dear)

    @cached_property
    def variances(self) -> Array:
        return self.work_out_variances()

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        return self.scaling.to_user(self.means.mean(axis=1))

    def paths(self) -> Array:
        return self.scaling.to_user(self.draws.transpose(1, 0, 2))

    @cached_property
    def last_rows(self) -> RecentRows:  # type: ignore[override]
        return self.working_rows.mapped(self.scaling.to_user)

    def std(self) -> Array:
        pairs = zip(self.means, self.variances, strict=True)
        totals = [means.var(axis=0) + variances.mean(axis=0) for means, variances in pairs]
        return self.scaling.scale * np.sqrt(totals)

    def quantile(self, probability: float, series: list[int]) -> Array:
        if self.are_dear and self.means.shape[1] >= _ENOUGH_PATHS:
            steps = range(len(self.means))
            quantiles = [self._quantile_of_paths(step, probability, series) for step in steps]
        else:
            quantiles = [
                mixture_quantiles(means[:, series], variances[:, series], probability)
                for means, variances in zip(self.means, self.variances, strict=True)
            ]
        return self.scaling.part(series).to_user(np.array(quantiles))

    def _quantile_of_paths(self, step: int, probability: float, series: list[int]) -> Array:
        """Return a quantile at one step, from the simulated paths and their mirror images.

        A path reflected about its draw's mean is equally likely, so it serves as an extra sample.
        That does not hold where some paths are at a limit, so no reflections are used there.
        """
        draws, means = self.draws[step].T[series], self.means[step].T[series]
        mirrored = np.where(self.at_limit[step, series, None] > 0, draws, 2 * means - draws)
        return np.quantile(np.hstack([draws, mirrored]), probability, axis=1)

    def _crps(self, horizons: Horizons, actual: Array) -> Array:
        """Return the CRPS, E|X − y| − E|X − X′|/2, for independent X and X′ from the mixture."""
        steps, count = np.subtract(horizons, 1), self.means.shape[1]
        # Shuffled, so that partners are a fair sample of the others, near and far in the chain.
        order = np.random.default_rng(0).permutation(count)
        means, variances = self.means[steps][:, order], self.variances[steps][:, order]

        def distance_to_partner(shift: int) -> Array:
            other_means, other_variances = (np.roll(v, shift, axis=1) for v in (means, variances))
            return _mean_size(means - other_means, variances + other_variances)

        shifts = range(1, min(_PARTNERS + 1, count))
        spread = distance_to_partner(0) / count
        for shift in shifts:
            spread += distance_to_partner(shift) * (1 - 1 / count) / len(shifts)
        errors = means - self.scaling.to_working(actual)[:, None]
        return self.scaling.scale * (_mean_size(errors, variances) - spread / 2)

    def _pit(self, horizons: Horizons, actual: Array) -> Array:
        steps, outcomes = np.subtract(horizons, 1), self.scaling.to_working(actual)
        scores = (outcomes[:, None] - self.means[steps]) / np.sqrt(self.variances[steps])
        return ndtr(scores).mean(axis=1)

    def _marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        def of_model(density: Density, units: Scaling) -> tuple[Array, Array]:
            values, errors = density.marginal(horizons, units.to_working(actual))
            return values - np.log(units.scale), errors

        return self._mix(of_model)

    def _joint(
        self, horizons: Horizons, actual: Array, series: list[int], weights: Array | None
    ) -> tuple[Array, Array]:
        def of_model(density: Density, units: Scaling) -> tuple[Array, Array]:
            values, errors = density.joint(horizons, units.to_working(actual), series, weights)
            return values - np.log(units.scale[series]).sum(), errors

        return self._mix(of_model)

    def _mix(
        self, of_model: Callable[[Density, Scaling], tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        """Return the log of the weighted sum of the models' densities, and its Monte Carlo error.

        The models' errors are independent, and each is weighted by its model's share of the sum.
        """
        densities, units, weights, *_ = zip(*self.densities, strict=True)
        parts = map(of_model, densities, (inner.followed_by(self.scaling) for inner in units))
        values, errors = np.stack(list(parts), axis=-1)
        values += np.log(weights)
        total = logsumexp(values, axis=-1)
        shares = np.maximum(np.exp(values - total[..., None]), 1e-100)
        return total, np.linalg.norm(shares * errors, axis=-1)


def _pooled_variances(
    shape: tuple[int, ...], sources: list[tuple[Callable[[], Array], Positions, slice, Array]]
) -> Array:
    pooled = np.empty(shape)
    for variances, kept, part, scale in sources:
        for row, of_member in zip(pooled, variances(), strict=True):
            row[part] = scale**2 * of_member[kept]
    return pooled


def _mean_size(means: Array, variances: Array) -> Array:
    """Return E|X| for normal X, averaged over the draws on the second axis."""
    scores = means / np.sqrt(2 * variances)
    sizes = means * erf(scores) + np.sqrt(2 * variances / np.pi) * np.exp(-(scores**2))
    return sizes.mean(axis=1)
