"""Time and memory of scenarios, responses and decompositions: 40 series, 20 steps, 2,000 draws.

    python benchmarks/what_if.py DATA

DATA is as for paper_forecasts.py. Each line runs in a process of its own, on a saved model.
"""

import argparse
import multiprocessing
import tempfile
from pathlib import Path

import numpy as np
from measures import load_panel, peak_megabytes, seconds_of

from sktensorvar import OwnLagTensorVAR, load

SIGNS = [
    ("policy", series, sign, range(4))
    for series, sign in [("FEDFUNDS", "+"), ("CPIAUCSL", "-"), ("M2SL", "-")]
]


def scenario(model, n_fixed: int):
    conditions = np.full((20, 40), np.nan)
    conditions[:, :n_fixed] = 0
    return model.forecast(20, conditions=conditions)


WORK = {
    "Scenario, 1 series fixed": lambda model: scenario(model, 1),
    "Scenario, 5 series fixed": lambda model: scenario(model, 5),
    "Scenario, 15 series fixed": lambda model: scenario(model, 15),
    "Scenario, 30 series fixed": lambda model: scenario(model, 30),
    "Impulse responses": lambda model: model.impulse_response(20),
    "Generalized": lambda model: model.impulse_response(20, generalized=True),
    "Sign restrictions": lambda model: model.impulse_response(20, signs=SIGNS),
    "Variance decomposition": lambda model: model.variance_decomposition(20),
    "Historical decomposition, 200 draws": lambda model: model.historical_decomposition(),
}


def measure(name: str, path: Path) -> str:
    model, results = load(path), []
    first = seconds_of(lambda: results.append(WORK[name](model)))
    both = first + seconds_of(results[0].interval)
    return f"| {name} | {first:.1f} | {both:.1f} | {peak_megabytes():.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    panel = load_panel(parser.parse_args().data, "large")
    print("| Result | Seconds | With its intervals | Peak MB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model"
        OwnLagTensorVAR(5, rank=4, n_burn=1000, random_state=0).fit(panel).save(path)
        for name in WORK:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                print(pool.apply(measure, (name, path)), flush=True)


if __name__ == "__main__":
    main()
