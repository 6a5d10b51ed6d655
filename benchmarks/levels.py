"""AutoVAR on the four FRED tasks of fev-bench (Shchur and others 2025), with its time.

    python benchmarks/levels.py DATA [TASK ...]

DATA is from build_data.py, with vintages that reach June 2025.
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from measures import database_file, gemm_seconds

from sktensorvar import AutoVAR
from sktensorvar.datasets import read_series

DECILES = np.linspace(0.1, 0.9, 9)
CEE = ["PAYEMS", "CPIAUCSL", "FEDFUNDS", "PPICMM", "NONBORRES", "TOTRESNS", "M2REAL"]
MACRO = [
    *("INDPRO", "IPFINAL", "IPCONGD", "IPDCONGD", "IPNCONGD", "IPBUSEQ", "IPMAT", "IPDMAT"),
    *("IPNMAT", "IPMANSICS", "CUMFNS", "UNRATE", "UEMPMEAN", "UEMPLT5", "UEMP5TO14", "UEMP15T26"),
    *("UEMP27OV", "PAYEMS", "USGOOD", "USCONS", "MANEMP", "DMANEMP", "NDMANEMP", "SRVPRD", "USTPU"),
    *("USTRADE", "USFIRE", "USGOVT", "AWHMAN", "HOUST", "PERMIT", "BUSINVx", "M2REAL", "TOTRESNS"),
    *("NONBORRES", "S&P 500", "FEDFUNDS", "TB3MS", "TB6MS", "GS1", "GS5", "GS10", "AAA", "BAA"),
    *("EXUSUKx", "PPICMM", "CPIAUCSL", "CPIMEDSL", "UMCSENTx", "INVEST", "VIXCLSx"),
]
# Each task's database, its series, and how many of the first are scored.
TASKS = {
    f"{database}/{group}": (database, series, n_scored)
    for database in ("md", "qd")
    for group, series, n_scored in [("cee", CEE, 3), ("macro", MACRO, len(MACRO))]
}
STEPS = {"md": 12, "qd": 8}


@dataclass(frozen=True)
class Window:
    past: pd.DataFrame
    outcomes: np.ndarray

    def losses(self, deciles: np.ndarray) -> np.ndarray:
        """Each series' quantile loss, in units of its mean absolute change in the past."""
        misses, levels = self.outcomes - deciles, DECILES[:, None, None]
        pinball = np.maximum(levels * misses, (levels - 1) * misses)
        return 2 * np.nanmean(pinball, axis=(0, 1)) / self.past.diff().abs().mean().to_numpy()

    def coverage(self, deciles: np.ndarray) -> np.ndarray:
        """Of each series' 80% intervals."""
        inside = (deciles[0] <= self.outcomes) & (self.outcomes <= deciles[-1])
        return inside.sum(axis=0) / np.isfinite(self.outcomes).sum(axis=0)


def read_database(data: Path, database: str) -> pd.DataFrame:
    return read_series(database_file(data, database))


def windows(levels: pd.DataFrame, steps: int, count: int = 20, stride: int = 0) -> Iterator[Window]:
    """The last ends with the table. Without a `stride`, each starts where the one before ended."""
    for back in reversed(range(count)):
        origin = len(levels) - steps - back * (stride or steps)
        yield Window(levels.iloc[:origin], levels.iloc[origin : origin + steps].to_numpy())


def run(data: Path, task: str) -> pd.Series:
    database, series, n_scored = TASKS[task]
    steps, rows = STEPS[database], []
    for window in windows(read_database(data, database).loc[:"2025-06", series], steps):
        start = time.perf_counter()
        forecast = AutoVAR(random_state=0, verbose=False).fit(window.past).forecast(steps)
        deciles = np.array([forecast.quantile(q) for q in DECILES])
        seconds = time.perf_counter() - start
        scores = window.losses(deciles), window.coverage(deciles)
        rows.append([*(own[:n_scored].mean() for own in scores), seconds])
    loss, coverage, seconds = np.transpose(rows)
    return pd.Series({"loss": loss.mean(), "coverage": coverage.mean(), "seconds": seconds.max()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("tasks", nargs="*", default=list(TASKS), help=", ".join(TASKS))
    arguments, losses = parser.parse_args(), []
    print(f"One unit is {1000 * gemm_seconds():.2f} ms.\n")
    print(
        "| Task | Loss | Coverage of 80% intervals | Longest fit and forecast |\n"
        + "|---" * 4
        + "|"
    )
    for task in arguments.tasks:
        found = run(arguments.data, task)
        losses.append(found.loss)
        print(
            f"| {task} | {found.loss:.3f} | {found.coverage:.0%} | {found.seconds:.1f} s |",
            flush=True,
        )
    print(f"\nThe geometric mean of the losses is {np.exp(np.log(losses).mean()):.3f}.")


if __name__ == "__main__":
    main()
