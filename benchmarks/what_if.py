"""Time and memory of scenarios, responses and decompositions: 40 series, 20 steps, 2,000 draws.

    python benchmarks/what_if.py DATA

DATA is from build_data.py. Each line runs in a process of its own, on a saved model.
"""

import argparse
import multiprocessing
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from measures import gemm_seconds, load_panel, peak_megabytes, seconds_of

from sktensorvar import OwnLagTensorVAR, load

SIGNS = [
    ("policy", series, sign, range(4))
    for series, sign in [("FEDFUNDS", "+"), ("CPIAUCSL", "-"), ("M2SL", "-")]
]
ZEROS = [*SIGNS, ("policy", "GDP", "0"), ("policy", "PAYEMS", "0")]
EVENTS = [("policy", "1979Q4", "+"), ("policy", "1994Q1", "+")]


def scenario(model, n_fixed: int, **arguments):
    conditions = np.full((20, model.n_features_in_), np.nan)
    conditions[:, :n_fixed] = 0
    return model.forecast(20, conditions=conditions, **arguments)


def surprises(model, panel) -> dict:
    """The rate's own forecast errors serve, since only the time is of interest."""
    return {"FEDFUNDS": (panel - model.predict(panel))["FEDFUNDS"]}


def cut(model, **arguments):
    return model.forecast(20, conditions={"FEDFUNDS": [-0.5] * 8}, **arguments)


WORK = {
    "Scenario, 1 series fixed": lambda model, _: scenario(model, 1),
    "5 series": lambda model, _: scenario(model, 5),
    "15 series": lambda model, _: scenario(model, 15),
    "30 series": lambda model, _: scenario(model, 30),
    "Soft, 1 series": lambda model, _: scenario(model, 1, conditions_std=0.5),
    "Soft, 5 series": lambda model, _: scenario(model, 5, conditions_std=0.5),
    "Driven by a recursive shock": lambda model, _: cut(model, shocks="FEDFUNDS"),
    "By a sign-restricted one": lambda model, _: cut(model, shocks="policy", signs=SIGNS),
    "Impulse responses, recursive": lambda model, _: model.impulse_response(20),
    "Generalized": lambda model, _: model.impulse_response(20, generalized=True),
    "Signs": lambda model, _: model.impulse_response(20, signs=SIGNS),
    "Signs and zeros": lambda model, _: model.impulse_response(20, signs=ZEROS),
    "Signs and a narrative": lambda model, _: model.impulse_response(
        20, signs=SIGNS, narrative=EVENTS
    ),
    "An instrument": lambda model, own: model.impulse_response(20, instrument=own),
    "Variance decomposition": lambda model, _: model.variance_decomposition(20),
    "Historical decomposition, 200 draws": lambda model, _: model.historical_decomposition(),
}


def measure(name: str, path: Path, instrument: dict, n_jobs: int) -> str:
    model, before = load(path).set_params(n_jobs=n_jobs), gemm_seconds()
    with warnings.catch_warnings(action="ignore"):
        seconds = seconds_of(lambda: WORK[name](model, instrument).interval())
    units = 2 * seconds / (before + gemm_seconds())
    return f"| {name} | {seconds:.1f} | {round(units, -2):,.0f} | {peak_megabytes():.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=WORK, default=list(WORK))
    arguments = parser.parse_args()
    panel = load_panel(arguments.data, "large")
    print("| Result, with its intervals | Seconds | Units | Peak MB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model"
        model = OwnLagTensorVAR(5, rank=4, n_burn=1000, random_state=0).fit(panel)
        model.save(path)
        for name in arguments.only:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                given = name, path, surprises(model, panel), arguments.jobs
                print(pool.submit(measure, *given).result(), flush=True)


if __name__ == "__main__":
    main()
