"""The variances of the future shocks, given that a scenario comes about."""

import numpy as np

from sktensorvar._forecasting.future import Future, draw_shocks
from sktensorvar._forecasting.scenario import Scenario
from sktensorvar._kernels.future_variances import FutureVariances
from sktensorvar._typing import Array, Positions

# The Gibbs iterations over shocks and variances that a new chain needs. The first number is for few
# restrictions, where Metropolis shifts help. The second is for many, where the chain starts with
# the fixed cells explained by their own shocks.
_ROUNDS, _ROUNDS_FROM_BLAME = 20, 10
# The more cells are fixed, the more the shocks depend on a draw's parameters, and the cheaper an
# iteration is. So a chain that moves to another draw takes as many as these multiplications allow.
_PRODUCTS_TO_ADAPT, _MOST_TO_ADAPT = 6e6, 3


class ScenarioVariances:
    """A sampler of the future shock variances given a scenario, for successive batches of draws.

    Normally each posterior draw gets a new Markov chain. With many constraints it is too costly to
    run each to convergence, so the chains of one batch carry on into the next batch.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._steps = scenario, int(scenario.stops.max())
        self._is_held = (scenario.reach > 0).view(np.uint8)
        self._chain: FutureVariances | None = None
        self._shocks: Array | None = None

    def draw(self, future: Future, most: Array) -> Array:
        """Draw the future shock variances (D, S, N) of a batch of draws, given the scenario.

        The variances are capped at `most` (D, N). A series is exempt from the cap until its last
        exact or nearly exact constraint, since it may need large shocks to meet that constraint.
        """
        scenario, process, earlier = self._scenario, future.process, self._chain
        is_tight = np.arange(self._steps) < scenario.reach[:, None]
        degrees = process.draws.degrees()
        ceiling = np.where(is_tight, np.inf, most[..., None])
        self._chain = chain = FutureVariances(scenario.stream, process.volatility, degrees, ceiling)
        if earlier is not None and self._shocks is not None:
            shocks = self._shocks[: len(process)]
            chain.go_on_from(earlier, shocks, self._is_held)
            chain.given_shocks(shocks)
            affordable = 0 if scenario.has_few else int(_PRODUCTS_TO_ADAPT / scenario.products)
            for _ in range(min(affordable, _MOST_TO_ADAPT)):
                self._take_round(future, chain)
        elif scenario.has_few:
            chain.given_restrictions(
                *self._restrictions(future), np.unique(scenario.series), _ROUNDS
            )
        else:
            for turn in range(_ROUNDS_FROM_BLAME):
                self._take_round(future, chain, blames=turn == 0)
        latest = chain.last_log_variances()
        volatility = np.dstack([latest, np.zeros_like(latest), process.volatility[..., 2:]])
        stream, steps = scenario.stream, future.inputs.shape[1] - self._steps
        later = np.minimum(draw_shocks(stream, stream, volatility, degrees, steps)[0], most)
        return np.hstack([chain.variances().mT, later.swapaxes(0, 1)])

    def hand_on(self, future: Future, paths: Array) -> None:
        """Store the shocks that produce `paths`, as starting values for the next batch's chains.

        Only a large scenario uses them. `paths` (D, S, N) must have been drawn with the variances
        that `draw` last returned.
        """
        if self._scenario.is_large and self._chain is not None:
            self._shocks = self._shocks_of(future, paths)
            if self._scenario.has_few:
                self._chain.renew_free(*self._restrictions(future), self._shocks, self._is_held)

    def _restrictions(self, future: Future) -> tuple[Array, Array, Array, Positions]:
        scenario = self._scenario
        rows = np.ascontiguousarray(scenario.rows(future)[:, :, : self._steps])
        misses = scenario.misses(future, future.means)
        return rows.reshape(*rows.shape[:2], -1), misses, scenario.slack, scenario.stops

    def _take_round(self, future: Future, chain: FutureVariances, blames: bool = False) -> None:
        scenario, after = self._scenario, future.inputs.shape[1] - self._steps
        variances = np.pad(chain.variances().mT, [(0, 0), (0, after), (0, 0)], "edge")
        if blames:
            variances[:, scenario.tight] = 1e4 * variances.max(axis=(1, 2))[:, None]
        noise = np.random.Generator(scenario.stream.bit_generator).standard_normal(variances.shape)
        paths = scenario.meet(future, variances, np.sqrt(variances) * noise).paths
        chain.given_shocks(self._shocks_of(future, paths))

    def _shocks_of(self, future: Future, paths: Array) -> Array:
        """Return the shocks (D, N, steps) that produce `paths`, up to the last constrained step.

        Shocks that overflow are set to zero, since they may be the starting values of another draw.
        """
        shocks = future.shocks(paths)[:, : self._steps].mT.copy()
        return np.nan_to_num(shocks, copy=False, posinf=0, neginf=0)
