"""AutoVAR five years ahead, against a random walk with drift.

    python benchmarks/long_run.py DATA [--parts] [--design]
    python benchmarks/long_run.py --simulated

DATA is as for levels.py. There is an origin every five quarters once twenty years are known, and
outcomes end with 2019. --parts shows what each part of the long run adds. --design runs the panels
of other series on which the priors of the long run were chosen.
"""

import argparse
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from levels import DECILES, read_database
from scipy.stats import norm

from sktensorvar import AutoVAR, MinnesotaVAR, TensorVARRegressor
from sktensorvar._auto import estimator, long_run, members
from sktensorvar._auto.spec import ModelSpec

US = (
    "GDPC1,PCECC96,GPDIC1,PAYEMS,UNRATE,CUMFNS,HOUST,CPIAUCSL,PCEPILFE,GDPCTPI,FEDFUNDS,GS10,"
    "BAA10YM,INDPRO"
)
DESIGN = [
    "OUTNFB,PCESVx,FPIx,USPRIV,LNS14000025,AWHMAN,PERMIT,PCECTPI,CPILFESL,IPDBS,TB3MS,GS5,AAAFFM,"
    "IPMANSICS",
    "DPIC96,PCDGx,PRFIx,CE16OV,UEMPMEAN,HWIURATIOx,HOUST5F,PPIACO,CUSR0000SAS,ULCNFB,GS1,AAA,"
    "GS10TB3Mx,IPMAT",
    "GCEC1,EXPGSC1,IMPGSC1,OPHNFB,CIVPART,ISRATIOx,UMCSENTx,OILPRICEx,CES0600000008,M2REAL,"
    "BUSLOANSx,S&P 500,EXUSUKx,CP3M",
    "OUTBS,DHCERG3Q086SBEA,UNRATESTx,TB6MS",
    "HOANBS,WPSFD49207,CLAIMSx,BAA,EXCAUSx,PNFIx",
]
STEPS, WINDOW, STRIDE = 20, 80, 5
SPAN_STARTS = {"Year 1": 0, "Year 2": 4, "Years 3 to 5": 8}


def without_a_tensor(*given):
    return tuple(replace(member, rank=None) for member in members.choose_members(*given))


def no_steady_states(spec, transformation):
    return np.array([[0], [np.inf]]).repeat(len(spec.series), axis=1)


# What each row takes out of AutoVAR: (object, attribute, replacement).
NO_MEMORIES = estimator, "choose_half_lives", lambda timeline: []
NO_TRENDS = long_run, "steady_states", no_steady_states
NO_FLOORS = ModelSpec, "with_limits", lambda spec, *given: spec
PARTS = {
    "Differences alone": [NO_MEMORIES, NO_TRENDS, NO_FLOORS],
    "+ floors": [NO_MEMORIES, NO_TRENDS],
    "+ trends": [NO_MEMORIES],
    "+ memories, with a Minnesota VAR for the tensor": [
        (estimator, "choose_members", without_a_tensor)
    ],
    "AutoVAR": [],
}


def pinball(outcomes: np.ndarray, deciles: np.ndarray) -> np.ndarray:
    misses, levels = outcomes - deciles, DECILES[:, None, None]
    return np.maximum(levels * misses, (levels - 1) * misses).mean(axis=0)


def at_origin(levels: pd.DataFrame, origin: int, part: str) -> np.ndarray:
    """(4, steps, series): both losses, and whether outcomes fell below or above the 80% band."""
    past, outcomes = levels.iloc[:origin], levels.iloc[origin : origin + STEPS].to_numpy()
    with ExitStack() as patches, warnings.catch_warnings(action="ignore"):
        for patch in PARTS[part]:
            patches.enter_context(mock.patch.object(*patch))
        forecast = AutoVAR(n_jobs=1, random_state=0, verbose=False).fit(past).forecast(STEPS)
    deciles = np.array([forecast.quantile(q) for q in DECILES])
    changes, steps = past.diff().iloc[-WINDOW:], np.arange(1, STEPS + 1)[:, None]
    centre = past.ffill().to_numpy()[-1] + steps * changes.mean().to_numpy()
    walk = norm.ppf(DECILES[:, None, None], centre, steps**0.5 * changes.std().to_numpy())
    losses = [pinball(outcomes, each) / changes.abs().mean().to_numpy() for each in (deciles, walk)]
    return np.array([*losses, outcomes < deciles[0], outcomes > deciles[-1]])


def scores(levels: pd.DataFrame, part: str) -> np.ndarray:
    origins = range(WINDOW, len(levels) - STEPS + 1, STRIDE)
    found = np.mean(Parallel(2)(delayed(at_origin)(levels, o, part) for o in origins), axis=0)
    model, walk = np.add.reduceat(found[:2], list(SPAN_STARTS.values()), axis=1)
    tails = found[2:, SPAN_STARTS["Years 3 to 5"] :].mean(axis=(1, 2))
    return np.append(np.exp(np.log(model / walk).mean(axis=1)), tails)


def simulated_errors(seed: int, pull: float) -> list[float]:
    """Six series with 240 rows, of which two pairs are cointegrated unless `pull` is zero."""
    rng, levels = np.random.default_rng(seed), np.zeros((241, 6))
    step = np.eye(6)
    step[[0, 0, 2, 2], [0, 1, 2, 3]] += [-pull, pull, -pull, pull]
    for row in range(1, len(levels)):
        levels[row] = step @ levels[row - 1] + rng.standard_normal(6)
    powers = [np.linalg.matrix_power(step, count) for count in range(STEPS + 1)]
    unavoidable, errors = sum(np.sum(power**2) for power in powers[:-1]), []
    for kind in (TensorVARRegressor, MinnesotaVAR):
        for memory in (None, (8, 40)):
            model = kind(2, memory=memory, n_burn=500, n_draws=1000, random_state=0, verbose=False)
            mean = levels[-1] + model.fit(np.diff(levels, axis=0)).forecast(STEPS).mean.sum(axis=0)
            errors.append(unavoidable + np.sum((mean - powers[-1] @ levels[-1]) ** 2))
    return errors


def simulate(count: int = 100) -> None:
    print("RMSE of the levels after 20 steps, over that of the tensor without memories\n")
    print("| | Tensor with memories | Minnesota | Minnesota with memories |\n" + "|---" * 4 + "|")
    for name, pull in {"Cointegrated": 0.15, "Random walks": 0}.items():
        found = Parallel(2)(delayed(simulated_errors)(seed, pull) for seed in range(count))
        plain, *others = np.sqrt(np.mean(found, axis=0))
        print(f"| {name} | {' | '.join(f'{other / plain:.3f}' for other in others)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="?")
    for flag in ("--parts", "--design", "--simulated"):
        parser.add_argument(flag, action="store_true")
    arguments = parser.parse_args()
    if arguments.simulated:
        return simulate()
    if arguments.data is None:
        parser.error("give DATA, or --simulated")
    table = read_database(arguments.data, "qd").loc[:"2019Q4"]
    print(f"| | {' | '.join(SPAN_STARTS)} | Below the band | Above it |\n" + "|---" * 6 + "|")
    for part in PARTS if arguments.parts else ["AutoVAR"]:
        panels = [table[names.split(",")] for names in (DESIGN if arguments.design else [US])]
        *ratios, below, above = np.mean([scores(panel, part) for panel in panels], axis=0)
        cells = [*(f"{ratio:.3f}" for ratio in ratios), f"{below:.1%}", f"{above:.1%}"]
        print(f"| {part} | {' | '.join(cells)} |", flush=True)
    return None


if __name__ == "__main__":
    main()
