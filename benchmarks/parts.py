"""Time the volatility step, GIG draws, log densities, matching, and work on two cores.

    python benchmarks/parts.py DATA

DATA is from build_data.py.
"""

import argparse
from pathlib import Path

import numpy as np
from measures import load_panel, seconds_and_units, seconds_of

from sktensorvar import OwnLagTensorVAR
from sktensorvar._components.volatility import StochasticVolatility
from sktensorvar._interfaces.component import Components
from sktensorvar._kernels.gig import draw_gigs
from sktensorvar._kernels.streams import Stream
from sktensorvar._posterior.matching import MARGINS, match_margins, refine_match
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar.model_selection import evaluate
from sktensorvar.preprocessing import make_lags


def volatility(panel: np.ndarray) -> None:
    state = ChainState(
        Components([StochasticVolatility(floor=None)]), *make_lags(panel, 5), Stream(0)
    )
    (block,) = state.build_blocks()
    seconds = seconds_and_units(lambda: [block.step() for _ in range(1000)])[0] / 1000
    print(f"Volatility: {1e9 * seconds / state.targets.size:.0f} ns an observation.")


def gig(count: int = 1_000_000) -> None:
    uniform = np.random.default_rng(0).uniform
    cases = {
        "as normal-gamma priors ask": [(-0.49, -0.2), (-12, 0), (-1, 1)],
        "over a wide range": [(-3, 3), (-2, 2), (-2, 2)],
    }
    for name, ranges in cases.items():
        parameters = uniform(*np.transpose(ranges), (count, 3))
        parameters[:, 1:] = 10 ** parameters[:, 1:]
        seconds = seconds_and_units(lambda p=parameters: draw_gigs(Stream(0), p))[0]
        print(f"GIG, {name}: {1e9 * seconds / count:.0f} ns.")


def densities(panel: np.ndarray) -> None:
    model = OwnLagTensorVAR(5, rank=4, n_burn=500, random_state=0).fit(panel[:-4])
    forecast = model.forecast(4)
    work = {
        "Joint and marginal log densities": lambda: [
            forecast.log_density(panel[-4:], joint) for joint in (True, False)
        ],
        "The forecast before them": lambda: model.forecast(4),
    }
    units = [seconds_and_units(task, 9)[1] / model.n_draws for task in work.values()]
    print(*(f"{name}: {value:.2f} units a draw." for name, value in zip(work, units, strict=True)))


def matching(panel: np.ndarray) -> None:
    model = OwnLagTensorVAR(5, rank=5, n_draws=10_000, random_state=0).fit(panel)
    margins = [model.posterior_.draws(name) for name in MARGINS]
    seconds = seconds_of(lambda: refine_match(match_margins(margins)))
    print(f"Matching 10,000 draws at rank 5, refinement included: {seconds:.2f} s.")


def two_cores(panel: np.ndarray) -> None:
    model = OwnLagTensorVAR(5, rank=4, n_burn=500, n_draws=500, random_state=0, verbose=False)
    work = {
        "Two chains": lambda jobs: model.set_params(n_chains=2, n_jobs=jobs, n_burn=4000).fit(
            panel
        ),
        "An evaluation": lambda jobs: evaluate(
            {"own-lag": model.set_params(n_chains=1, n_burn=500)},
            panel,
            start=-40,
            n_jobs=jobs,
            verbose=False,
        ),
    }
    for name, task in work.items():
        task(2)  # the workers start
        times = [
            [seconds_of(lambda task=task, jobs=jobs: task(jobs)) for jobs in (1, 2)]
            for _ in range(3)
        ]
        gains = np.sort(np.divide(*np.transpose(times))).round(2)
        print(f"{name} on two cores: {gains} times as fast.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    panel = load_panel(parser.parse_args().data, "large").to_numpy()
    volatility(panel)
    gig()
    densities(panel)
    matching(panel)
    two_cores(panel)


if __name__ == "__main__":
    main()
