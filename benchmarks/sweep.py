"""Time one sweep of the own-lag model, in gemm units, and show where the time goes.

    python benchmarks/sweep.py PANEL.csv

A unit is one single-threaded 256×256 float64 product. The total comes from whole `fit` calls,
with every draw stored. Each is set against the products timed just before and after it, so that
a machine whose speed drifts still gives a steady ratio.
"""

import argparse
import statistics
import time
from collections import defaultdict

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sktensorvar import OwnLagTensorVAR

TARGET_UNITS = 3.0


def gemm_seconds() -> float:
    left, right, out = np.random.default_rng(0).standard_normal((3, 256, 256))
    times = []
    for _ in range(200):
        start = time.perf_counter()
        np.matmul(left, right, out=out)
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def seconds_per_sweep(model: OwnLagTensorVAR, panel: pd.DataFrame) -> float:
    start = time.perf_counter()
    model.fit(panel)
    return (time.perf_counter() - start) / model.n_draws


def block_shares(model: OwnLagTensorVAR, panel: pd.DataFrame) -> dict[str, float]:
    """The share of one more fit that each block's `step` takes."""
    seconds: dict[str, float] = defaultdict(float)

    def timed(block):
        step = block.step

        def timed_step():
            start = time.perf_counter()
            step()
            seconds[type(block).__name__] += time.perf_counter() - start

        block.step = timed_step
        return block

    class Timed(OwnLagTensorVAR):
        def _blocks(self, state, warm):
            return [timed(block) for block in super()._blocks(state, warm)]

    twin = Timed()
    vars(twin).update(vars(model))
    total = seconds_per_sweep(twin, panel) * model.n_draws
    seconds["Storage and the rest of fit"] = total - sum(seconds.values())
    return {name: value / total for name, value in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("panel", help="a CSV file of stationary series, with dates first")
    parser.add_argument("--lags", type=int, default=5)
    parser.add_argument("--rank", type=int, default=4)
    parser.add_argument("--repeats", type=int, default=9)
    arguments = parser.parse_args()
    panel = pd.read_csv(arguments.panel, index_col=0)

    with threadpool_limits(1):
        model = OwnLagTensorVAR(
            arguments.lags, rank=arguments.rank, n_burn=1000, n_draws=1, random_state=0
        ).fit(panel)
        model.set_params(warm_start=True, n_burn=0, n_draws=500, verbose=False)
        sweeps, gemms = [], [gemm_seconds()]
        for _ in range(arguments.repeats):
            sweeps.append(seconds_per_sweep(model, panel))
            gemms.append(gemm_seconds())
        shares = block_shares(model, panel)

    ratios = np.array(sweeps) / np.convolve(gemms, [0.5, 0.5], mode="valid")
    units = np.median(ratios)
    print(f"{panel.shape[1]} series, {len(panel)} rows, {model.lags} lags, rank {model.rank}")
    print(
        f"One unit: {1e3 * np.median(gemms):.2f} ms. One sweep: {1e3 * np.median(sweeps):.2f} ms."
    )
    print(f"Sweep: {units:.2f} units ({ratios.min():.2f} to {ratios.max():.2f}).")
    print(f"Target: {TARGET_UNITS} units.\n")
    print("| Block | Units |\n|---|---|")
    for name, share in shares.items():
        print(f"| {name} | {share * units:.2f} |")


if __name__ == "__main__":
    main()
