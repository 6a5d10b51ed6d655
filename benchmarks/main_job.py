"""Time the paper's fit and an eight-step forecast, and report the process's peak memory.

python benchmarks/main_job.py PANEL.csv
"""

import argparse
import resource
import sys
import time

import pandas as pd

from sktensorvar import OwnLagTensorVAR

TARGET_SECONDS, TARGET_MEGABYTES = 90, 500


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("panel", help="a CSV file of stationary series, with dates first")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    panel = pd.read_csv(arguments.panel, index_col=0)

    model = OwnLagTensorVAR(lags=5, n_burn=10_000, n_draws=10_000, random_state=arguments.seed)
    start = time.perf_counter()
    model.fit(panel)
    fitted = time.perf_counter()
    model.forecast(8).to_frame()
    done = time.perf_counter()

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e6
    print(f"Targets: {TARGET_SECONDS} s and {TARGET_MEGABYTES} MB\n")
    print("| Seed | Rank | Fit | Forecast and its table | Total | Peak memory |")
    print("|---|---|---|---|---|---|")
    print(
        f"| {arguments.seed} | {model.rank_} | {fitted - start:.1f} s | {done - fitted:.1f} s "
        f"| {done - start:.1f} s | {megabytes:.0f} MB |"
    )


if __name__ == "__main__":
    main()
