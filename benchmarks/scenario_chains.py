"""How near large scenarios are to those from a long chain of volatilities for each draw.

    python benchmarks/scenario_chains.py DATA

DATA is from build_data.py. The model is that of what_if.py, and the paths are past values.
"""

import argparse
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from measures import load_panel

from sktensorvar import OwnLagTensorVAR
from sktensorvar._forecasting import scenario_variances, simulation

FEW = ["OILPRICEx", "FEDFUNDS", "GS10", "S&P 500", "EXJPUSx"]
MANY = [*FEW, "INDPRO", "GDP", "UNRATE", "PAYEMS", "CPIAUCSL"]
MANY += ["CP3Mx", "TB6MS", "GS5", "BAA", "M2REAL"]
YEARS = {"2015–19": slice(-20, None), "2006–10": slice(-56, -36)}


def figures(model, conditions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The medians of the free cells, and the widths of their 90% intervals."""
    with warnings.catch_warnings(action="ignore"):
        forecast = model.forecast(20, conditions=conditions)
    (lower, upper), free = forecast.interval(), np.isnan(conditions)
    return forecast.median.to_numpy()[free], (upper - lower).to_numpy()[free]


def start_afresh(*_) -> None:
    """No chain is handed on."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--rounds", type=int, default=50)
    arguments = parser.parse_args()
    panel = load_panel(arguments.data, "large")
    model = OwnLagTensorVAR(5, rank=4, n_burn=1000, random_state=0, n_jobs=-1, verbose=False)
    model.fit(panel)
    rounds = dict.fromkeys(["_ROUNDS", "_ROUNDS_FROM_BLAME"], arguments.rounds)
    print("| Fixed | As in | Medians, in widths | Log widths | Their mean |\n|---|---|---|---|---|")
    for names in (FEW, MANY):
        for years, rows in YEARS.items():
            conditions = np.where(panel.columns.isin(names), panel[rows], np.nan)
            medians, widths = figures(model, conditions)
            with (
                mock.patch.multiple(scenario_variances, **rounds),
                mock.patch.object(scenario_variances.ScenarioVariances, "hand_on", start_afresh),
                mock.patch.object(simulation, "_DEAR", np.inf),
            ):
                true_medians, true_widths = figures(model, conditions)
            errors = np.array(
                [(medians - true_medians) / true_widths, np.log(widths / true_widths)]
            )
            of_medians, of_widths = np.sqrt(np.mean(errors**2, axis=1))
            print(
                f"| {len(names)} series | {years} | {of_medians:.3f} | {of_widths:.3f} "
                f"| {errors[1].mean():+.3f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
