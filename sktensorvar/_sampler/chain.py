"""The loop that runs the chains: burn-in, thinning and the storage of draws."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
from joblib import Parallel, delayed

from sktensorvar._constraints import Constraints
from sktensorvar._interfaces.component import Components
from sktensorvar._kernels.streams import Stream
from sktensorvar._sampler.block import Block
from sktensorvar._sampler.chain_state import ChainState, Snapshot
from sktensorvar._sampler.progress import Progress
from sktensorvar._sampler.ram import require_room
from sktensorvar._threads import single_threaded_blas
from sktensorvar._typing import Array, Arrays, Mask

# With stable=True, a chain gives up after this many unstable draws, plus this many per stable one.
_FIRST_TRIES, _TRIES_PER_DRAW = 500, 50


@dataclass(frozen=True)
class Plan:
    """The model, the data in working units and the numbers of sweeps that all chains share."""

    components: Components
    lag_matrix: Array
    targets: Array
    exog: Array
    constraints: Constraints
    hidden: Mask
    n_burn: int
    n_draws: int
    thin: int
    is_stable: Callable[[Arrays], bool] | None = None  # if only such draws are kept

    @property
    def n_sweeps(self) -> int:
        return self.n_burn + self.n_draws * self.thin


@dataclass(frozen=True)
class Chain:
    """The results of a finished chain. The arrays in `draws` have one row for each draw."""

    draws: Arrays
    means: Arrays
    history: Arrays
    snapshot: Snapshot


def run_chains(
    plan: Plan,
    starts: Sequence[np.random.SeedSequence | Snapshot],
    n_jobs: int | None,
    verbose: bool | str,
) -> list[Chain]:
    """Run a chain for each of `starts`. A seed begins a new chain, and a Snapshot resumes one."""
    with _sampling():
        state, blocks = _set_up(plan, starts[0])
        require_room(_numbers_per_draw(state, blocks), plan.n_draws, len(starts))
    with Progress(len(starts) * plan.n_sweeps, verbose) as progress:
        if len(starts) == 1:
            with _sampling():
                return [_sample(plan, state, blocks, progress)]
        state.blocks.clear()
        # Threads suffice because the kernels release the GIL.
        parallel = Parallel(n_jobs=n_jobs, prefer="threads")
        return parallel(delayed(_run_chain)(plan, start, progress) for start in starts)


def _numbers_per_draw(state: ChainState, blocks: list[Block]) -> int:
    """Return how many numbers a stored draw holds. Draws are largest at the start of a chain."""
    # A block may use random numbers for what it stores.
    before = state.stream.bit_generator.state
    count = sum(value.size for block in blocks for value in block.draw().values())
    state.stream.bit_generator.state = before
    return count


def _run_chain(plan: Plan, start: np.random.SeedSequence | Snapshot, progress: Progress) -> Chain:
    with _sampling():
        return _sample(plan, *_set_up(plan, start), progress)


@contextmanager
def _sampling() -> Iterator[None]:
    # NumPy need not warn, since the kernels raise an error that names any value that is not finite.
    with single_threaded_blas(), np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        try:
            yield
        except FloatingPointError as error:
            raise FloatingPointError(
                f"Sampling failed: {error}. This happens when series are exact combinations of "
                "others or of their lags, or when unscaled series are extremely large or small. "
                "Drop such series, and keep standardize=True."
            ) from error


def _set_up(plan: Plan, start: np.random.SeedSequence | Snapshot) -> tuple[ChainState, list[Block]]:
    build = partial(ChainState, plan.components, plan.lag_matrix, plan.targets)
    extras = plan.exog, plan.constraints, plan.hidden, plan.n_burn
    if isinstance(start, np.random.SeedSequence):
        state = build(Stream(start), None, *extras)
        return state, state.build_blocks()
    state = build(Stream(0), start.variables, *extras)
    blocks = state.build_blocks()
    # The generator is restored last, since blocks draw start values even when saved ones exist.
    state.stream.bit_generator.state = start.generator
    return state, blocks


def _sample(plan: Plan, state: ChainState, blocks: list[Block], progress: Progress) -> Chain:
    def sweep(times: int, counted: bool = True) -> None:
        # Python regains control between kernels, which is when it answers Ctrl-C.
        for _ in range(times):
            for block in blocks:
                block.step()
            progress.advance(counted)

    def next_draw(counted: bool) -> Arrays:
        sweep(plan.thin, counted)
        return {name: value for block in blocks for name, value in block.draw().items()}

    sweep(plan.n_burn)
    draws: Arrays = {}
    sums: Arrays = {}
    refused = 0
    for index in range(plan.n_draws):
        draw = next_draw(True)
        while plan.is_stable is not None and not plan.is_stable(draw):
            if (refused := refused + 1) > _FIRST_TRIES + _TRIES_PER_DRAW * index:
                raise ValueError(
                    f"stable=True found only {index} stable draws among {index + refused}, so the "
                    "data call for an explosive root. Make the series stationary, as differences "
                    "do, or set stable=False."
                )
            draw = next_draw(False)
        for name, value in draw.items():
            if index == 0:
                draws[name] = np.empty((plan.n_draws, *value.shape))
            draws[name][index] = value
        for block in blocks:
            for name, value in block.averaged().items():
                if index == 0:
                    sums[name] = np.zeros(value.shape)
                sums[name] += value
    means = {name: total / plan.n_draws for name, total in sums.items()}
    history = {name: value for block in blocks for name, value in block.history().items()}
    # The blocks refer to the state, and that cycle would keep the chain's arrays in memory.
    state.blocks.clear()
    return Chain(draws, means, history, state.snapshot())
