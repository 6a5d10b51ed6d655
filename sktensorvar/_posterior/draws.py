"""The stored posterior draws, and the VAR's parameters that are computed from them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sktensorvar._distributed_lags import gains_of
from sktensorvar._interfaces.component import Component, Components
from sktensorvar._interfaces.roles import (
    Corrections,
    Covariance,
    DenseLags,
    DependentSeries,
    DistributedLags,
    LagTerm,
    Volatility,
)
from sktensorvar._interfaces.traits import Traits
from sktensorvar._kernels.paths import pass_through_lags, pass_through_tensors
from sktensorvar._posterior.matching import MARGINS
from sktensorvar._typing import Array, Arrays, Positions

# Dense parameters are made this many numbers at a time, to bound memory and the wait for Ctrl-C.
_BATCH_NUMBERS = 250_000
# A batch of fewer draws would be mostly Python overhead. Only huge models get smaller ones.
_FEWEST_DRAWS, _MOST_NUMBERS = 6, 5_000_000


@dataclass(frozen=True)
class Draws:
    """A model's posterior draws, for centred and scaled series.

    `stored` maps names to arrays with the draws on the first axis. The model's `components`, such
    as its tensor and its volatility, turn these into lag coefficients, H and variances. Any of them
    may also store "intercept", "later_intercept", "exog_coef", "missing" or "degrees".
    """

    stored: Arrays
    n_series: int
    n_lags: int
    components: Components

    @classmethod
    def pool(
        cls, chains: Sequence[Arrays], n_series: int, n_lags: int, components: Components
    ) -> "Draws":
        stored = {name: _concatenate([chain[name] for chain in chains]) for name in chains[0]}
        draws = cls(stored, n_series, n_lags, components)
        for component in components:
            component.finish(draws.with_stored(stored))
        return draws

    @cached_property
    def traits(self) -> Traits:
        return self.components.traits(self.n_series)

    @cached_property
    def covariance(self) -> Covariance:
        return self.components.of(Covariance)[0]

    @cached_property
    def _distributed(self) -> DistributedLags | None:
        return self.components.find(DistributedLags)

    @cached_property
    def _dependent(self) -> DependentSeries | None:
        return self.components.find(DependentSeries)

    @cached_property
    def _corrections(self) -> tuple[Positions, Positions, Array] | None:
        term = self.components.find(Corrections)
        return term.entries(self) if term else None

    def __len__(self) -> int:
        return len(next(iter(self.stored.values())))

    def batches(self, extra_numbers: int = 0) -> Iterator[tuple[slice, "Draws"]]:
        for part in self.slices(extra_numbers, range(len(self))):
            yield part, self.part(part)

    def slices(self, extra_numbers: int, places: range) -> list[slice]:
        """Split the draw numbers `places` into batches that fit in memory.

        Each draw is assumed to need its N·N·P lag coefficients and `extra_numbers` more floats.
        """
        numbers = self.n_series**2 * self.n_lags + extra_numbers
        size = max(1, _BATCH_NUMBERS // numbers, min(_FEWEST_DRAWS, _MOST_NUMBERS // numbers))
        return [slice(start, min(start + size, places.stop)) for start in places[::size]]

    def with_stored(self, stored: Arrays) -> "Draws":
        return Draws(stored, self.n_series, self.n_lags, self.components)

    def part(self, draws: slice | Positions) -> "Draws":
        return self.with_stored({name: values[draws] for name, values in self.stored.items()})

    def thinned(self, count: int) -> "Draws":
        return self.part(evenly_spaced(len(self), count))

    def at_mean(self, components: Sequence[Component], start: "Draws | None" = None) -> "Draws":
        """Return one artificial draw, in which the model's `components` have their posterior means.

        They are added to the single draw `start`, which by default holds only the posterior mean of
        the lag coefficients.
        """
        if start is None:
            dense = Components([DenseLags()])
            start = Draws({"lag_coef": self._mean_coef()[None]}, self.n_series, self.n_lags, dense)
        found, stored = list(start.components), dict(start.stored)
        for component in (each for each in components if not isinstance(each, LagTerm)):
            mean, of_mean = component.at_mean(self)
            found += [] if mean is None else [mean]
            stored |= of_mean
        return Draws(stored, self.n_series, self.n_lags, Components(found))

    def _mean_coef(self) -> Array:
        """Return the posterior mean (N, N·P) of the lag coefficients, summed over all lag terms."""
        terms = self.components.of(LagTerm)
        direct = [term for term in terms if term.covers_dependent_series or not self._dependent]
        mean = np.zeros((self.n_series, self.n_series * self.n_lags))
        for term in direct:
            mean += term.mean_coefficients(self)
        rest = replace(self, components=Components(c for c in self.components if c not in direct))
        for _, batch in rest.batches() if self._dependent else ():
            mean += batch.coef().sum(axis=0) / len(self)
        return mean

    def coef(self) -> Array:
        """Return the dense lag coefficients (D, N, N·P)."""
        coef = np.zeros((len(self), self.n_series, self.n_series * self.n_lags))
        for term in self.components.of(LagTerm):
            term.add_coefficients(self, coef)
        return self.pass_on(coef, are_lag_coefficients=True)

    def first_own_lags(self) -> Array:
        """Return a view (D, N) of stored coefficients on each series' own first lag alone."""
        views = (term.first_own_lags(self) for term in self.components.of(LagTerm))
        return next(view for view in views if view is not None)

    def pass_on(self, means: Array, are_lag_coefficients: bool = False) -> Array:
        """Fill in the satellites' entries of `means` (D, N, any) from the other series', in place.

        A satellite is regressed on other series' current values, so it inherits their means and
        coefficients. `means` may hold either.
        """
        if self._dependent:
            self._dependent.recursion(self).follow(means, are_lag_coefficients)
        return means

    @property
    def decays(self) -> Array:
        """The factor by which each memory decays per period. It is empty without memories."""
        return self._distributed.decays if self._distributed else np.zeros(0)

    def recall(self, memories: Array) -> Array:
        """Return the memories' contribution (D, S, N) to the VAR's mean.

        `memories` has the shape (D or 1, S, half-lives, N).
        """
        if not self._distributed:
            return np.zeros((max(len(self), len(memories)), memories.shape[1], self.n_series))
        means = self._distributed.means(self, memories)
        means = self.pass_on(means.mT.copy()).mT.copy() if self._dependent else means
        if self._corrections:
            equations, series, values = self._corrections
            means += (values[:, None] * memories[:, :, -1, series]) @ np.eye(self.n_series)[
                equations
            ]
        return means

    def memory_coef(self) -> Array:
        """Return the memories' coefficients (D, N, N·M), in a block for each of M half-lives."""
        if not self._distributed:
            return np.zeros((len(self), self.n_series, 0))
        coef = self.pass_on(self._distributed.coefficients(self))
        if self._corrections:
            equations, series, values = self._corrections
            coef[:, equations, series - self.n_series] += values
        return coef

    def holding(self, values: Array) -> Array:
        """Return the intercepts (D, N) that give the VAR the steady state `values` (D or 1, N)."""
        rows = values[:, None]
        lags = self.paths(rows.repeat(self.n_lags, axis=1), np.zeros((len(self), 1, self.n_series)))
        return (rows - lags - self.recall(rows[:, None] * gains_of(self.decays)))[:, 0]

    def steady_states(self) -> Array:
        """Return the levels (D, N) at which a stable draw settles, with regressors at zero."""
        shape = len(self), self.n_series, -1, self.n_series
        pull = np.eye(self.n_series) - self.coef().reshape(shape).sum(axis=2)
        if len(self.decays):
            pull -= (self.memory_coef().reshape(shape) * gains_of(self.decays)).sum(axis=2)
        return np.linalg.solve(pull, self.intercept()[..., None])[..., 0]

    def pass_through_lags(self, table: Array, first: int = 0, is_blank: bool = False) -> None:
        """Run the VAR's recursion down the rows of `table` (D, rows, N, paths), in place.

        From row `first` on, each row gets the effect of its lags and memories added to it. Earlier
        rows serve only as lags, and do not enter the memories. With `is_blank`, all rows after row
        0 are treated as if they held zeros.
        """
        distributed = self._distributed
        memories = distributed.recursion(self, table, self._corrections) if distributed else None
        dependent = self._dependent.recursion(self) if self._dependent else None
        rest = table, first, is_blank, memories, dependent
        terms, given = [term.recursion(self) for term in self.components.of(LagTerm)], {}
        if all(terms):
            given = {name: np.ascontiguousarray(each[name]) for each in terms for name in each}
        if given.keys() - {"own_lag"} == set(MARGINS):
            response, predictor, temporal = (given[name] for name in MARGINS)
            return pass_through_tensors(response, predictor, temporal, given.get("own_lag"), *rest)
        return pass_through_lags(given["coef"] if given.keys() == {"coef"} else self.coef(), *rest)

    def paths(self, start: Array, inputs: Array) -> Array:
        """Run the VAR forward from the P rows `start` (D or 1, P, N), and return paths (D, S, N).

        `inputs` (D, S, N) is what is added at each step, such as the intercept and the residual.
        """
        start = np.broadcast_to(start, (len(self), *start.shape[1:]))
        table = np.ascontiguousarray(np.concatenate([start, inputs], axis=1))
        self.pass_through_lags(table[..., None], start.shape[1])
        return table[:, start.shape[1] :]

    def of_lags(self, table: Array) -> Array:
        """Return the lags' contribution (D, S, N) to the VAR's mean in the last S rows of `table`.

        `table` holds the series' values, with the shape (D or 1, P + S, N).
        """
        n_rows = table.shape[1] - self.n_lags
        windows = np.empty((len(self), self.n_lags + 1, self.n_series, n_rows))
        windows[:] = sliding_window_view(table, n_rows, axis=1)
        windows[:, -1] = 0
        self.pass_through_lags(windows, self.n_lags)
        return windows[:, -1].mT

    def intercept(self) -> Array:
        return self.stored.get("intercept", np.zeros((len(self), self.n_series)))

    def exog_coef(self) -> Array:
        return self.stored.get("exog_coef", np.zeros((len(self), self.n_series, 0)))

    def inputs(self, exog: Array, later: bool = False) -> Array:
        """Return the intercept plus the effect of the outside regressors `exog`, as (D, rows, N).

        Set `later` for rows after the fitted data. Their intercept differs if the steady state
        moves to a target.
        """
        intercept = self.stored.get("later_intercept" if later else "intercept", self.intercept())
        return intercept[:, None] + exog @ self.exog_coef().mT

    def missing(self) -> Array:
        return self.stored.get("missing", np.zeros((len(self), 0)))

    def degrees(self) -> Array | None:
        """Return the Student-t degrees of freedom (D, N + 1), or None if the shocks are normal.

        There is a column for each shock, and a last one for the random scale that all shocks share.
        """
        return self.stored.get("degrees")

    def contemporaneous(self) -> Array:
        return self.covariance.matrices(self, invert=False)

    def impact(self) -> Array:
        """Return H⁻¹ (D, N, N), which turns shocks into residuals."""
        return self.covariance.matrices(self, invert=True)

    def log_determinant(self) -> Array:
        """Return log |det H| for each draw."""
        if self.covariance.is_triangular:
            return np.zeros(len(self))
        return np.linalg.slogdet(self.contemporaneous()).logabsdet

    def last_log_variance(self) -> Array:
        return self.stored["last_log_variance"]

    def volatility(self) -> Array:
        """Return five numbers (D, N, 5) that describe the future of each shock's log variance.

        They are its mean and variance in the last fitted period, and the μ, φ and σ of its AR(1).
        """
        return self.components.of(Volatility)[0].autoregressions(self)


def _concatenate(chains: list[Array]) -> Array:
    """Join the chains' draws of one array, padding with zeros if their tensors' ranks differ."""
    if len(chains) == 1:
        return chains[0]
    n_draws, *shape = np.max([chain.shape for chain in chains], axis=0)
    pooled = np.zeros((len(chains), n_draws, *shape))
    for place, chain in zip(pooled, chains, strict=True):
        place[tuple(map(slice, chain.shape))] = chain
    return pooled.reshape(len(chains) * n_draws, *shape)


def evenly_spaced(size: int, count: int) -> Positions:
    return np.linspace(0, size - 1, min(size, count)).round().astype(np.intp)


def expected_log_variances(volatility: Array, steps: int) -> Array:
    """Return the shocks' expected log variances (D, steps, N) in the next `steps` periods.

    `volatility` has their AR(1) parameters, as `Draws.volatility` returns them.
    """
    last, _, mu, phi, _ = np.moveaxis(volatility[:, None], -1, 0)
    return mu + phi ** np.arange(1, steps + 1)[:, None] * (last - mu)
