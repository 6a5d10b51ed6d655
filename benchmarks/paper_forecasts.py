"""Run Luo and Griffin's forecasting study, and print our figures beside theirs.

    python benchmarks/paper_forecasts.py DATA --models own_lag_tensor --rank 4

DATA is a folder that holds:

    us_macro_40.csv             the 40 series, standardised over the whole sample, with dates first
    us_macro_series.csv         each one's `name`, and whether it is in `medium` and `medium_alt`
    paper_forecast_results.csv  the paper's tables, one row per panel, covariance, metric, model
                                and horizon, with a column `joint` and one for each key series
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measures import load_panel

import sktensorvar
from sktensorvar.model_selection import Evaluation, evaluate

MODELS = {
    "tensor": sktensorvar.TensorVARRegressor,
    "own_lag_tensor": sktensorvar.OwnLagTensorVAR,
    "minnesota": sktensorvar.MinnesotaVAR,
    "normal_gamma": sktensorvar.NormalGammaVAR,
    "horseshoe": sktensorvar.HorseshoeVAR,
    "flat": sktensorvar.FlatVAR,
}
KEY_SERIES = ["PAYEMS", "CPIAUCSL", "FEDFUNDS", "GDP", "UNRATE", "GDPDEFL", "GS10"]
METRICS = ["msfe", "mae", "alpl"]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("data", type=Path)
    add("--panel", choices=["medium", "medium_alt", "large"], default="medium")
    add("--models", nargs="+", choices=MODELS, default=list(MODELS))
    add("--covariance", choices=["cholesky", "order_invariant"], default="cholesky")
    add("--rank", type=int, help="(default: the threshold rule)")
    add("--draws", type=int, default=1000)
    add("--burn", type=int, default=2000)
    add("--step", type=int, default=1)
    add("--seed", type=int, default=0)
    add("--jobs", type=int, default=2)
    add("--checkpoint", type=Path)
    add("--cold", action="store_true", help="also start every origin cold, and compare")
    return parser.parse_args()


def run_study(arguments: argparse.Namespace, warm_start: bool) -> Evaluation:
    panel = load_panel(arguments.data, arguments.panel)
    models = {}
    for name in arguments.models:
        model = MODELS[name](
            lags=5,
            covariance=arguments.covariance,
            fit_intercept=False,
            standardize=False,
            n_draws=arguments.draws,
            n_burn=arguments.burn,
            random_state=arguments.seed,
        )
        if "tensor" in name and arguments.rank:
            model.set_params(rank=arguments.rank)
        models[name] = (model, KEY_SERIES) if name == "flat" else model
    start = time.perf_counter()
    result = evaluate(
        models,
        panel,
        start="1985Q1",
        horizons=(1, 2, 4),
        step=arguments.step,
        warm_start=warm_start,
        checkpoint=arguments.checkpoint
        and arguments.checkpoint / ("warm" if warm_start else "cold"),
        n_jobs=arguments.jobs,
    )
    seconds = time.perf_counter() - start
    print(
        f"{'Warm' if warm_start else 'Cold'} starts: {seconds:.0f} s with {arguments.jobs} jobs\n"
    )
    return result


def beside_the_paper(ours: pd.DataFrame, paper: pd.DataFrame) -> str:
    cells = ours.map("{:.3f}".format) + paper.reindex_like(ours).map(" ({:.3f})".format)
    return cells.replace(r" \(nan\)", "", regex=True).to_string() + "\n"


def main() -> None:
    arguments = parse_arguments()
    paper = pd.read_csv(arguments.data / "paper_forecast_results.csv")
    paper = paper[
        (paper["panel"] == arguments.panel) & (paper["covariance"] == arguments.covariance)
    ]
    paper = paper.assign(metric=paper["metric"].str.lower()).set_index(
        ["metric", "model", "horizon"]
    )

    warm = run_study(arguments, warm_start=True)
    print("Joint scores, with the paper's in brackets")
    joint = warm.summary()[METRICS].drop("flat", errors="ignore")
    print(beside_the_paper(joint, paper["joint"].unstack("metric")))
    if "flat" in arguments.models:
        relative = warm.by_series(relative_to="flat").drop("flat")
        for metric in METRICS:
            print(f"{metric} relative to the flat VAR of these series")
            ours = relative[metric].unstack("series", sort=False)[KEY_SERIES]
            print(
                beside_the_paper(
                    ours,
                    paper[KEY_SERIES][paper.index.isin([metric], "metric")].droplevel("metric"),
                )
            )

    if arguments.cold:
        gaps = (
            warm.by_origin()[METRICS] - run_study(arguments, warm_start=False).by_origin()[METRICS]
        )
        groups = gaps.groupby(["model", "horizon"], sort=False)
        errors = groups.std().div(np.sqrt(groups.size()), axis=0)
        print("Warm less cold, with its standard error over the origins in brackets")
        print((groups.mean().map("{:.4f}".format) + errors.map(" ({:.4f})".format)).to_string())


if __name__ == "__main__":
    main()
