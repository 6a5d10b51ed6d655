"""How well four chains of the own-lag model agree on the paper's large panel, at rank 4.

    python benchmarks/chains.py DATA [--seeds 101 102]

DATA is from build_data.py. Every other setting is the default, and one core is used.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from measures import gemm_seconds, load_panel, seconds_of

from sktensorvar import OwnLagTensorVAR
from sktensorvar.diagnostics import effective_sample_size

LAGS, CHAINS = 5, 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(101, 106))
    arguments = parser.parse_args()
    panel = load_panel(arguments.data, "large").to_numpy()
    print("| Seed | Effective draws per 100 sweeps | Per second | Units per sweep |")
    for seed in arguments.seeds:
        model = OwnLagTensorVAR(LAGS, rank=4, n_chains=CHAINS, random_state=seed, verbose=False)
        seconds, draws = seconds_of(partial(model.fit, panel)), model.posterior_.draws
        means = draws("coef") @ panel[::-1][:LAGS].ravel() + draws("intercept")
        size = np.median(effective_sample_size(means, CHAINS))
        units = seconds / gemm_seconds() / CHAINS / (model.n_burn + model.n_draws)
        print(f"| {seed} | {100 * size / len(means):.1f} | {size / seconds:.1f} | {units:.2f} |")


if __name__ == "__main__":
    main()
