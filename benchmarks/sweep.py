"""Time each model's sweep, and count its effective draws per second.

    python benchmarks/sweep.py DATA [--models own-lag minnesota] [--whole-rows] [--profile]

DATA is from build_data.py. Times come from whole `fit` calls with every draw stored.
"""

import argparse
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from measures import load_panel, seconds_and_units, seconds_of

from sktensorvar import HorseshoeVAR, MinnesotaVAR, NormalGammaVAR, OwnLagTensorVAR
from sktensorvar._components import free_lags
from sktensorvar._kernels.regression import EquationRegression
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar.diagnostics import inefficiency_factor

LAGS = 5
MODELS = {
    "own-lag": partial(OwnLagTensorVAR, rank=4),
    "minnesota": MinnesotaVAR,
    "normal-gamma": NormalGammaVAR,
    "horseshoe": HorseshoeVAR,
}


def median_shares(coef: np.ndarray, intercept: np.ndarray, panel: np.ndarray) -> np.ndarray:
    """Effective draws per draw, of the median coefficient and the median one-step mean."""
    forecasts = coef @ panel[::-1][:LAGS].ravel() + intercept
    return np.array([np.median(1 / inefficiency_factor(draws)) for draws in (coef, forecasts)])


def whole_rows(system, regressors, coef, precision, variances, threshold) -> EquationRegression:
    """The usual sampler, for comparison: one full factorisation for each equation."""
    return EquationRegression(system, regressors[None], coef, precision, "lags", variances)


def print_profile(model, panel: np.ndarray, units: float) -> None:
    seconds: dict[str, float] = defaultdict(float)
    build = ChainState.build_blocks

    def timed(name, step):
        seconds[name] += seconds_of(step)

    def timed_blocks(*arguments, **options):
        blocks = build(*arguments, **options)
        for block in blocks:
            block.step = partial(timed, type(block).__name__, block.step)
        return blocks

    with mock.patch.object(ChainState, "build_blocks", timed_blocks):
        total = seconds_of(lambda: model.fit(panel))
    seconds["The rest"] = total - sum(seconds.values())
    print(*(f"{name} {units * value / total:.2f}" for name, value in seconds.items()), sep=", ")


def measure(name: str, panel: np.ndarray, arguments: argparse.Namespace) -> None:
    shares, n_series = [], panel.shape[1]
    for seed in range(arguments.seeds):
        model = MODELS[name](LAGS, n_draws=arguments.draws, random_state=seed, verbose=False)
        draws = model.fit(panel).posterior_.draws
        shares.append(median_shares(draws("coef"), draws("intercept"), panel))
    model.set_params(warm_start=True, n_burn=0, n_draws=1000 if name == "own-lag" else 200)
    seconds, units = np.divide(seconds_and_units(lambda: model.fit(panel), 9), model.n_draws)
    coefficient, forecast = np.mean(shares, axis=0) / seconds
    print(
        f"| {name} | {n_series} | {1e3 * seconds:.2f} | {units:.2f} "
        f"| {coefficient:.0f} | {forecast:.0f} |",
        flush=True,
    )
    if arguments.profile:
        print_profile(model, panel, units)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("data", type=Path)
    add("--models", nargs="+", choices=MODELS, default=list(MODELS))
    add("--panels", nargs="+", choices=["large", "medium"], default=["large", "medium"])
    add("--draws", type=int, default=4000)
    add("--seeds", type=int, default=2)
    add("--whole-rows", action="store_true", help="draw a standard VAR's equations whole")
    add("--profile", action="store_true", help="show the units that each block takes")
    arguments = parser.parse_args()

    print("| Model | Series | ms | Units | Coefficient, ESS/s | Forecast, ESS/s |")
    with ExitStack() as patches:
        if arguments.whole_rows:
            patches.enter_context(mock.patch.object(free_lags, "LagCoefficients", whole_rows))
        for name in arguments.models:
            for panel in arguments.panels:
                measure(name, load_panel(arguments.data, panel).to_numpy(), arguments)


if __name__ == "__main__":
    main()
