"""Time the paper's fit and an eight-step forecast, and report the process's peak memory.

    python benchmarks/main_job.py DATA

DATA is from build_data.py.
"""

import argparse
import time
from pathlib import Path

from measures import load_panel, peak_megabytes

from sktensorvar import OwnLagTensorVAR


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="from build_data.py")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    panel = load_panel(arguments.data, "large")

    model = OwnLagTensorVAR(lags=5, n_burn=10_000, n_draws=10_000, random_state=arguments.seed)
    start = time.perf_counter()
    model.fit(panel)
    fitted = time.perf_counter()
    model.forecast(8).to_frame()
    done = time.perf_counter()

    print("| Seed | Rank | Fit | Forecast and its table | Total | Peak memory |")
    print("|---|---|---|---|---|---|")
    print(
        f"| {arguments.seed} | {model.rank_} | {fitted - start:.1f} s | {done - fitted:.1f} s "
        f"| {done - start:.1f} s | {peak_megabytes():.0f} MB |"
    )


if __name__ == "__main__":
    main()
