"""Try the rank rules and γ: over seeds on the real panels, and over simulated data of known rank.

    python benchmarks/rank_rules.py DATA

DATA is from build_data.py. The real panels get 5 lags, and other settings are the defaults.
"""

import argparse
from collections import Counter
from pathlib import Path

from joblib import Parallel, delayed
from measures import load_panel

from sktensorvar import OwnLagTensorVAR, TensorVARRegressor
from sktensorvar.datasets import make_tensor_var

# The pairs of γ are the corners of the paper's grid. The default is (0.001, 0.9).
RULES = {
    "Default": {},
    "γ = (0.0001, 0.95)": {"gamma1": 1e-4, "gamma2": 0.95},
    "γ = (0.001, 0.85)": {"gamma1": 1e-3, "gamma2": 0.85},
    "Signal rule": {"rank": "signal"},
}
SEEDS = range(101, 111)


def rank_of(case: str | tuple[int, int], data: Path, rule: dict, seed: int) -> int:
    options = {**rule, "n_draws": 1, "random_state": seed, "verbose": False}
    if isinstance(case, str):
        return OwnLagTensorVAR(5, **options).fit(load_panel(data, case)).rank_
    return TensorVARRegressor(3, **options).fit(make_tensor_var(*case, random_state=seed)[0]).rank_


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    print("| Rank (times) |", *(f"{name} |" for name in RULES))
    for case in ["medium", "large", (10, 3), (20, 5)]:
        cells = []
        for rule in RULES.values():
            ranks = Parallel(arguments.jobs)(
                delayed(rank_of)(case, arguments.data, rule, seed) for seed in SEEDS
            )
            cells.append(", ".join(f"{r} ({n})" for r, n in sorted(Counter(ranks).items())))
        print(f"| {case} | {' | '.join(cells)} |", flush=True)

    model = OwnLagTensorVAR(5, rank=5, random_state=0).fit(load_panel(arguments.data, "large"))
    first = model.factors().correlations["factor 1"]
    print("The large panel's first factor:", first[first.abs().nlargest().index].round(2).to_dict())


if __name__ == "__main__":
    main()
