"""What the benchmarks share: the paper's panels, the gemm unit and peak memory."""

import resource
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits


def load_panel(data: Path, name: str) -> pd.DataFrame:
    """The "large" panel of 40 series, or "medium" or "medium_alt" of 20."""
    panel = pd.read_csv(data / "us_macro_40.csv", index_col=0)
    if name == "large":
        return panel
    series = pd.read_csv(data / "us_macro_series.csv")
    return panel[series.loc[series[name], "name"]]


def database_file(data: Path, name: str) -> Path:
    """FRED-MD for "md" and FRED-QD for "qd". A vintage may follow the name, as in fred_md_2025."""
    return min(data.glob(f"fred_{name}*.csv"), default=data / f"fred_{name}.csv")


def seconds_of(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def gemm_seconds() -> float:
    """One unit: a single-threaded 256×256 float64 product."""
    left, right, out = np.random.default_rng(0).standard_normal((3, 256, 256))
    with threadpool_limits(1):
        return statistics.median(
            seconds_of(lambda: np.matmul(left, right, out=out)) for _ in range(100)
        )


def seconds_and_units(work: Callable[[], object], repeats: int = 5) -> tuple[float, float]:
    """Medians. Each run is set against the units just before and after, as speed can drift."""
    times, gemms = [], [gemm_seconds()]
    for _ in range(repeats):
        times.append(seconds_of(work))
        gemms.append(gemm_seconds())
    return np.median(times), np.median(times / np.convolve(gemms, [0.5, 0.5], mode="valid"))


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6
