"""Run Luo and Griffin's simulation study, and print our figures beside theirs.

    python benchmarks/paper_simulation.py accuracy|interweaving|gammas

The options default to the paper's sizes, which take hours.
"""

import argparse
from itertools import product

import numpy as np
from joblib import Parallel, delayed
from measures import seconds_of

from sktensorvar import TensorVARRegressor, diagnostics
from sktensorvar._posterior.matching import MARGINS, match_margins
from sktensorvar.datasets import make_tensor_var

SCENARIOS = [(10, 3), (20, 5), (50, 10)]
# For each scenario: coefficient MSE, rank, ESS of 10,000 draws, and hours for 20,000 sweeps.
PAPER_ACCURACY = {
    "mgp": [(0.006, 4, 3978, 0.45), (0.008, 4, 2657, 0.585), (0.006, 7, 2125, 2.52)],
    "mdgdp": [(0.006, 3, 3939, 1.16), (0.008, 5, 2644, 2.60), (0.006, 10, 2316, 13.34)],
}
# For each scenario: the share of margins that converge, with and without interweaving.
PAPER_SHARES = {
    "normal": [(1.000, 0.847), (0.996, 0.916), (0.996, 0.978)],
    "mgp": [(0.998, 0.866), (0.986, 0.740), (0.940, 0.770)],
    "mdgdp": [(0.996, 0.871), (0.998, 0.819), (0.989, 0.858)],
}
PAPER_LONG_CHAIN = 100_000


def fit(scenario: tuple[int, int], seed: int, **parameters):
    Y, truth = make_tensor_var(*scenario, random_state=seed)
    parameters |= {"fit_intercept": False, "standardize": False, "satellites": None}
    model = TensorVARRegressor(3, random_state=seed, verbose=False, **parameters)
    return model, truth, seconds_of(lambda: model.fit(Y))


def accuracy_of(scenario: tuple[int, int], seed: int, **parameters) -> list[float]:
    model, truth, seconds = fit(scenario, seed, **parameters)
    inefficiency = diagnostics.inefficiency_factor(model.posterior_.draws("coef"))
    return [
        np.mean((model.coef_ - truth.coef) ** 2),
        model.rank_,
        np.mean(10_000 / inefficiency),
        seconds * 20_000 / (model.n_burn + model.n_draws),
    ]


def mixing_of(scenario: tuple[int, int], seed: int, **parameters) -> list[float]:
    model = fit(scenario, seed, rank=scenario[1], **parameters)[0]
    margins = np.hstack(match_margins([model.posterior_.draws(name) for name in MARGINS]))
    # A shorter chain is asked for as many effective draws per draw as the paper's was.
    epsilon = 0.05 * np.sqrt(PAPER_LONG_CHAIN / model.n_draws)
    threshold = diagnostics.stable_gelman_rubin_threshold(epsilon=epsilon)
    converged = diagnostics.stable_gelman_rubin(margins) < threshold
    return [converged.mean(), np.median(diagnostics.inefficiency_factor(margins))]


def rank_of(scenario: tuple[int, int], seed: int, **parameters) -> int:
    return fit(scenario, seed, **parameters)[0].rank_


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("table", choices=["accuracy", "interweaving", "gammas"])
    add("--sets", type=int, nargs=3, default=[25] * 3, help="data sets for each scenario")
    add("--priors", nargs="+", choices=PAPER_SHARES, default=list(PAPER_SHARES))
    add("--burn", type=int, default=10_000)
    add("--draws", type=int, help="(default: 10,000, or 100,000 for interweaving)")
    add("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    scenarios = [index for index, count in enumerate(arguments.sets) if count]

    def over_sets(measure, index: int, n_draws: int, **parameters) -> np.ndarray:
        parameters.update(n_burn=arguments.burn, n_draws=arguments.draws or n_draws)
        seeds, task = range(arguments.sets[index]), delayed(measure)
        return np.array(
            Parallel(arguments.jobs)(task(SCENARIOS[index], seed, **parameters) for seed in seeds)
        )

    if arguments.table == "accuracy":
        print("| N, R | Prior | MSE | Rank | ESS | Seconds |\n|---|---|---|---|---|---|")
        for index, prior in product(
            scenarios, [p for p in PAPER_ACCURACY if p in arguments.priors]
        ):
            found = over_sets(accuracy_of, index, 10_000, prior=prior)
            (mse, _, ess, seconds), paper = found.mean(axis=0), PAPER_ACCURACY[prior][index]
            print(
                f"| {SCENARIOS[index]} | {prior} | {mse:.4f} ({paper[0]}) "
                f"| {np.median(found[:, 1]):g} ({paper[1]}) | {ess:.0f} ({paper[2]}) "
                f"| {seconds:.0f} ({3600 * paper[3]:.0f}) |",
                flush=True,
            )
    elif arguments.table == "interweaving":
        print("| N, R | Prior | Converged, with | Without | Inefficiency, with | Without |")
        for index, prior in product(scenarios, arguments.priors):
            on, off = (
                over_sets(mixing_of, index, PAPER_LONG_CHAIN, prior=prior, interweave=flag).mean(0)
                for flag in (True, False)
            )
            paper = PAPER_SHARES[prior][index]
            print(
                f"| {SCENARIOS[index]} | {prior} | {on[0]:.2f} ({paper[0]:.2f}) "
                f"| {off[0]:.2f} ({paper[1]:.2f}) | {on[1]:.1f} | {off[1]:.1f} |",
                flush=True,
            )
    else:
        print("| N, R | γ1 | γ2 = 0.85 | 0.9 | 0.95 |\n|---|---|---|---|---|")
        for index, first in product(scenarios, (1e-4, 5e-4, 1e-3)):
            ranks = [
                np.median(over_sets(rank_of, index, 1, gamma1=first, gamma2=second))
                for second in (0.85, 0.9, 0.95)
            ]
            print(f"| {SCENARIOS[index]} | {first:g} |", *(f"{rank:g} |" for rank in ranks))


if __name__ == "__main__":
    main()
