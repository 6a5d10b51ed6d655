"""The variances of the future shocks, given that a scenario comes about."""

import numpy as np

from sktensorvar._forecasting.future import Future, draw_shocks
from sktensorvar._forecasting.scenario import Scenario
from sktensorvar._kernels.future_variances import FutureVariances
from sktensorvar._typing import Array, Positions

# The rounds of shocks and variances that a new chain needs: with the shifts of a few restrictions,
# or from a start at which the fixed cells' own shocks take the blame.
_ROUNDS, _ROUNDS_FROM_BLAME = 20, 10
# The more cells are fixed, the more a draw's parameters set its shocks, and the cheaper a round is.
# So a chain that goes on to another draw takes as many rounds as these products pay for.
_PRODUCTS_TO_ADAPT, _MOST_TO_ADAPT = 6e6, 3


class ScenarioVariances:
    """For one batch of draws after another.

    Each draw has a Markov chain of its own, unless the scenario is large. Then a chain that was
    short enough would not converge, so each goes on from the draw in its place in the last batch.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._steps = scenario, int(scenario.stops.max())
        self._is_held = (scenario.reach > 0).view(np.uint8)
        self._chain: FutureVariances | None = None
        self._shocks: Array | None = None

    def draw(self, future: Future, most: Array) -> Array:
        """(D, S, N). After the last constraint they go on from where it left them.

        A series' own shocks may pass `most` (D, N) while they must bring its path about.
        """
        scenario, process, earlier = self._scenario, future.process, self._chain
        is_tight, degrees = (
            np.arange(self._steps) < scenario.reach[:, None],
            process.draws.degrees(),
        )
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
        """The `paths` (D, S, N) that were drawn with the last variances."""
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
        """(D, N, steps). A draw that overflows must not spoil the next."""
        shocks = future.shocks(paths)[:, : self._steps].mT.copy()
        return np.nan_to_num(shocks, copy=False, posinf=0, neginf=0)
