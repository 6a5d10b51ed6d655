"""AutoVAR against the Survey of Professional Forecasters, on the data as they then stood.

    python benchmarks/real_time.py DATA [--parts]

DATA is a folder with two files, which are put together from public sources.

real_time.csv.gz has the columns `survey` (2000Q1) and `month` (1999-12), and one for each series:
the levels that had been published when that survey was answered, early in its second month.
PAYEMS, UNRATE, CLAIMSx, AWHMAN, OILPRICEx, S&P 500, TB3MS, GS1, GS10, BAA, INDPRO, RETAILx, HOUST,
CPIAUCSL and CUSR0000SAS are from the St. Louis Fed's archive of FRED-MD vintages. GDP and DEFLATOR
stand in the last month of each quarter, and are from the Philadelphia Fed's Real-Time Data Set
(Croushore and Stark 2001).

spf.csv has the columns `survey`, `series`, `horizon` and `value`: the median answers that the
Philadelphia Fed publishes, with horizon 0 for the survey's own quarter and -1 for the one before.

The model sees no survey. Outcomes are those that were known two quarters after their own.
"""

import argparse
import warnings
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from long_run import PARTS

from sktensorvar import AutoVAR

# The survey's name for each series. The first three are scored in growth, and the survey gives the
# first two in levels.
ASKED = {
    "GDP": "RGDP",
    "DEFLATOR": "PGDP",
    "CPIAUCSL": "CPI",
    "UNRATE": "UNEMP",
    "TB3MS": "TBILL",
    "GS10": "TBOND",
}
IN_GROWTH, ANSWERED_IN_LEVELS = list(ASKED)[:3], list(ASKED)[:2]
SURVEYS, HORIZONS = pd.period_range("2000Q1", "2019Q4", freq="Q"), range(5)


def annualised(levels: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    return levels.assign(**100 * ((levels / levels.shift())[names] ** 4 - 1))


def forecast(vintage: pd.DataFrame, survey: pd.Period, part: str) -> np.ndarray:
    with ExitStack() as patches, warnings.catch_warnings(action="ignore"):
        for patch in PARTS[part]:
            patches.enter_context(mock.patch.object(*patch))
        model = AutoVAR(n_draws=400, n_jobs=1, random_state=0, verbose=False).fit(vintage)
        steps = ((survey + HORIZONS[-1]).asfreq("M") - vintage.index[-1]).n
        quarters = model.forecast(steps).resample("Q")
        means = quarters.mean.assign(**quarters.growth(annualize=True).mean[IN_GROWTH])
    return means.loc[survey:, list(ASKED)].to_numpy()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", action="store_true", help="show what each part adds")
    arguments = parser.parse_args()
    vintages = {
        pd.Period(survey): rows.set_index(pd.PeriodIndex(rows.month, freq="M")).iloc[:, 2:]
        for survey, rows in pd.read_csv(arguments.data / "real_time.csv.gz").groupby("survey")
    }
    answers = pd.read_csv(arguments.data / "spf.csv").pivot(
        index=["survey", "horizon"], columns="series", values="value"
    )
    answers = answers[list(ASKED.values())].set_axis(list(ASKED), axis=1)

    def outcome(quarter: pd.Period) -> np.ndarray:
        if quarter > SURVEYS[-1]:
            return np.full(len(ASKED), np.nan)
        known = vintages[quarter + 2][list(ASKED)]
        return annualised(known.groupby(known.index.asfreq("Q")).mean(), IN_GROWTH).loc[quarter]

    def rmse(forecasts: list[np.ndarray]) -> np.ndarray:
        return np.sqrt(np.nanmean((outcomes - forecasts) ** 2, axis=0))

    outcomes = np.array([[outcome(survey + ahead) for ahead in HORIZONS] for survey in SURVEYS])
    panel = [annualised(answers.loc[str(s)], ANSWERED_IN_LEVELS).loc[HORIZONS] for s in SURVEYS]
    for part in PARTS if arguments.parts else ["AutoVAR"]:
        found = Parallel(2)(delayed(forecast)(vintages[s], s, part) for s in SURVEYS)
        ratios = pd.DataFrame(rmse(found) / rmse(panel), columns=list(ASKED))
        print(f"{part}: {np.exp(np.log(ratios).mean(axis=None)):.3f}", flush=True)
    print("\nIts RMSE over the survey's, by quarters ahead", ratios.round(2), sep="\n")


if __name__ == "__main__":
    main()
