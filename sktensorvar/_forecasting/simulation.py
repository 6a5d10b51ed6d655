"""The simulation of a forecast's mean, variance and one random path for each posterior draw."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np

from sktensorvar._constraints import Constraints
from sktensorvar._forecasting.density import Density
from sktensorvar._forecasting.future import Future, draw_shocks
from sktensorvar._forecasting.mixture import MemberDensity, NormalMixture
from sktensorvar._forecasting.needed_shocks import DrivingShocks, NeededShocks
from sktensorvar._forecasting.recent_rows import RecentRows
from sktensorvar._forecasting.scenario import Outcome, Pull, Scenario
from sktensorvar._forecasting.scenario_variances import ScenarioVariances
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.process import VARProcess
from sktensorvar._sampler.progress import Progress
from sktensorvar._sampler.workers import Workers
from sktensorvar._tables.scaling import Scaling
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array, Mask

# The keys of the random streams. A joint density uses its horizon as the key.
_SHOCKS, _MULTIPLIERS, _SCENARIO = (0,), (0, 2), (0, 3)
# Past this size, sums of squares over the draws could overflow.
_LARGEST = 1e140
# A scenario's variances take seconds if they need this many multiplications over all draws.
_DEAR = 2e9


class Outlook(NamedTuple):
    """Facts about the untransformed data and conditions, for components that adjust a forecast."""

    transformation: Transformation
    units: Scaling
    observed: Array  # the levels up to the forecast's origin
    conditions: Constraints  # on the levels
    widest: Array  # (N,): the largest standard deviation of a move that leaves a level plausible


class PathLimits(Protocol):
    def hold(
        self, process: VARProcess, part: slice, paths: Array, pull: Pull | None
    ) -> tuple[Array, Array] | None:
        """Return what to add to `paths` to keep each series within its limits, or None if nothing.

        A second array says how far the shadow values lie beyond the limits.
        """


class _Tables(NamedTuple):
    """The output arrays (S, D, N) of a simulation, which are filled in a batch of draws at a time.

    To save memory, `paths` first holds the shocks, and the simulated values overwrite them.
    """

    means: Array
    paths: Array
    shock_variances: Array
    of_limits: Array  # the two results of `PathLimits.hold`
    is_solved: Mask  # (D,), as in `Outcome`


@dataclass(frozen=True)
class Simulation:
    """The simulation of one VAR's future, in centred and scaled units, for `len(exog)` steps.

    `drivers` are the shocks that the user allows to bring a scenario about. `additions` (D, S, N),
    such as future jumps, are added to the simulated values, but do not enter the lags.

    To measure a scenario's effect with little noise, two simulations share their random numbers.
    `is_paired` is then set, and `variances` (S, D, N) may give the shock variances to share.
    """

    process: VARProcess
    last_rows: RecentRows  # as many as the process has, or more
    exog: Array
    constraints: Constraints
    seeds: Callable[..., np.random.SeedSequence]
    ceiling: Array | float = np.inf  # (D, N): the most that a shock's variance can be
    drivers: DrivingShocks | None = None
    limits: PathLimits | None = None
    additions: Array | None = None
    # The part of the additions that enters the memories all the same.
    remembered: Array | None = None
    is_paired: bool = False  # with another simulation, whose shocks had any `variances` (S, D, N)
    variances: Array | None = None

    def adding(self, values: Array) -> "Simulation":
        return replace(
            self, additions=values if self.additions is None else self.additions + values
        )

    def run(
        self, workers: Workers, units: Scaling, terms: Array | None = None
    ) -> tuple[NormalMixture, NeededShocks | None]:
        """Return the predictive distribution, and the sizes of a scenario's named shocks, if any.

        `terms` (rows, N) are seasonal effects to add back. They cover the last rows of data and
        then the S steps.
        """
        process, steps, scenario = self.process, len(self.exog), self._scenario
        rows = self.last_rows
        _, variances, paths = self._bounded_shocks()
        means, at_limit = np.empty_like(paths), np.zeros((steps, process.n_series))
        of_limits = np.zeros((2 * (self.limits is not None), *paths.shape))
        tables = _Tables(means, paths, variances, of_limits, np.zeros(len(process), bool))
        work, factors = partial(self._of_share, tables), np.ones(1)
        sizes = list(chain(*workers.run("Forecasting", work, len(process))))
        if of_limits.any():
            # The normals describe the shadow (uncensored) values, whose densities are smooth.
            changes, excesses = of_limits
            with np.errstate(over="ignore", invalid="ignore"):
                factors = _absorb(means, paths, changes + excesses)
            paths += changes
            at_limit = np.mean(excesses != 0, axis=1)
        _require_in_range(-_LARGEST, _LARGEST, means, paths)
        if terms is not None and terms.any():
            means += terms[-steps:, None]
            paths += terms[-steps:, None]
            rows = rows.mapped(partial(np.add, terms[-steps - rows.n_rows : -steps]))
        drawn = variances if self._draws_variances else None
        # The variances do not depend on the states or additions, so those need not be kept.
        rest = replace(self, process=replace(process, states=()), additions=None, remembered=None)
        later = _LaterVariances(partial(rest._variances, workers, drawn, tables.is_solved, factors))
        density = Density(process, rows, means, later.free, rest._future_shocks, self.seeds)
        keeps_shocks = scenario is None or scenario.corrects
        component = MemberDensity(
            density, Scaling.identity(process.n_series), 1.0, drawn, keeps_shocks
        )
        are_dear = bool(scenario and scenario.products * len(process) > _DEAR)
        mixture = NormalMixture(
            means, later.bounded, paths, rows, units, [component], at_limit, are_dear
        )
        return mixture, self.drivers.needed(np.vstack(sizes)) if self.drivers else None

    @cached_property
    def _scenario(self) -> Scenario | None:
        draws, shape = self.process.draws, (len(self.exog), self.process.n_series)
        given = self.drivers, draws.traits.exogenous, bool(len(draws.decays)), self.is_paired
        n_lags = self.process.reach(len(self.exog))
        return Scenario(self.constraints, shape, n_lags, *given) if self.constraints else None

    @cached_property
    def _draws_variances(self) -> bool:
        process, scenario = self.process, self._scenario
        is_random = process.volatility[..., 4].any() or process.draws.degrees() is not None
        return bool(is_random and scenario and not scenario.spares_shocks and not self.is_paired)

    def _future_shocks(self, steps: int) -> tuple[Array, Array, Array]:
        streams = Stream(self.seeds(*_SHOCKS)), Stream(self.seeds(*_MULTIPLIERS))
        return draw_shocks(*streams, self.process.volatility, self.process.draws.degrees(), steps)

    def _bounded_shocks(self) -> tuple[Array, Array, Array]:
        """Draw future shocks (S, D, N). Return (uncapped variances, capped variances, shocks)."""
        # Overflow is reported once, in the results.
        with np.errstate(over="ignore", invalid="ignore"):
            free, shocks, _ = self._future_shocks(len(self.exog))
            bounded = np.minimum(free, self.ceiling)
            bounded = bounded if self.variances is None else self.variances.copy()
            shocks *= np.sqrt(bounded / free)
        return free, bounded, shocks

    def _scenario_for(self, share: slice) -> Scenario | None:
        stream = Stream(self.seeds(*_SCENARIO, share.start))
        return self._scenario and self._scenario.for_thread(stream)

    def _futures(self, share: slice, progress: Progress) -> Iterator[Future]:
        process, scenario, steps = self.process, self._scenario, len(self.exog)
        numbers = steps * process.n_series**2 + (scenario.numbers if scenario else 0)
        for part, batch in process.batches(numbers, share):
            inputs, n_lags = batch.inputs(self.exog), batch.draws.n_lags
            if self.additions is not None:
                irregular = np.pad(self.additions[part], [(0, 0), (n_lags, 0), (0, 0)])
                if batch.irregular is not None:
                    irregular[:, :n_lags] = batch.irregular.values[:, -n_lags:]
                remembered = 0.0 if self.remembered is None else self.remembered[part]
                inputs = batch.add_irregular(inputs, irregular, remembered)
            yield Future(batch, inputs, part)
            progress.advance(len(batch))

    def _of_share(self, tables: _Tables, share: slice, progress: Progress) -> list[Array]:
        """Simulate one thread's `share` of the draws, and write the results into `tables`.

        If named shocks bring a scenario about, return their sizes, as one array per batch of draws.
        """
        scenario, sizes = self._scenario_for(share), []
        chains = ScenarioVariances(scenario) if scenario and self._draws_variances else None
        most = np.broadcast_to(self.ceiling, tables.paths.shape[1:])
        for future in self._futures(share, progress):
            part = future.part
            means, paths, variances = (table[:, part].swapaxes(0, 1) for table in tables[:3])
            if chains is not None:
                drawn = chains.draw(future, most[part])
                paths *= np.sqrt(drawn / variances)
                variances[:] = drawn
            if scenario is None:
                outcome = Outcome(future.means, future.paths(paths))
            else:
                outcome = scenario.meet(future, variances, paths)
            means[:], paths[:], pull, tables.is_solved[part] = outcome
            if chains is not None:
                chains.hand_on(future, paths)
            if self.limits and (held := self.limits.hold(future.process, part, paths, pull)):
                tables.of_limits[:, :, part] = np.swapaxes(held, 1, 2)
            if self.drivers is not None:
                sizes.append(self.drivers.sizes(future.shocks(means), part))
        return sizes

    def _variances(
        self, workers: Workers, drawn: Array | None, is_solved: Mask, factors: Array
    ) -> list[Array]:
        """Return the predictive variances (S, D, N), first without and then with capped volatility.

        For a scenario, the list has only the capped version.
        """
        tables = [drawn] if drawn is not None else list(self._bounded_shocks()[:2])
        if self._scenario is not None:
            tables = [tables[-1].copy()]

        def overwrite(share: slice, progress: Progress) -> None:
            scenario = self._scenario_for(share)
            for future in self._futures(share, progress):
                views = [table[:, future.part].swapaxes(0, 1) for table in tables]
                if scenario is None:
                    views[0][:], views[1][:] = future.process.marginal_variances(*views)
                else:
                    views[0][:] = scenario.variances(future, views[0], is_solved[future.part.start])

        workers.run("Variances", overwrite, len(self.process))
        with np.errstate(over="ignore", invalid="ignore"):
            for table in tables:
                table *= factors
        _require_in_range(0, _LARGEST**2, tables[-1])
        return tables


class _LaterVariances:
    """Predictive variances, computed on demand since they are slow and often not needed."""

    def __init__(self, work_out: Callable[[], list[Array]]) -> None:
        self._work_out = work_out
        self._free: Array | None = None
        self._bounded: Array | None = None

    def free(self) -> Array:
        if self._free is None:
            self._bounded = self.bounded()
        assert self._free is not None
        return self._free

    def bounded(self) -> Array:
        """Return the predictive variances, with the future shocks' variances capped.

        The result is not cached: a pool of models copies it, and would then hold it twice.
        """
        bounded, self._bounded = self._bounded, None
        if bounded is None:
            tables = self._work_out()
            self._free, bounded = tables[0], tables[-1]
        return bounded


def _absorb(means: Array, paths: Array, changes: Array) -> Array:
    """Adjust each draw's predictive normal for the `changes` made to its simulated path.

    The changes are regressed on `paths - means` across draws. The residuals are added to `means` in
    place. Return (1 + slope)², by which the caller must multiply the variances.
    """
    noise = paths - means
    squares = np.sum(noise**2, axis=1, keepdims=True)
    slopes = np.sum(noise * changes, axis=1, keepdims=True) / np.where(squares > 0, squares, 1)
    means += changes - slopes * noise
    return np.maximum(1 + slopes, 1e-3) ** 2


def _require_in_range(least: float, most: float, *tables: Array) -> None:
    for step, rows in enumerate(zip(*tables, strict=True), 1):
        if not least < np.min(rows) <= np.max(rows) < most:
            raise FloatingPointError(
                f"The forecast overflows at step {step}, because some draws are explosive. "
                "Forecast fewer steps, or make the series stationary, as differences do."
            )
