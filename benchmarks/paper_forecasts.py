"""Run Luo and Griffin's forecasting study, and print our figures beside theirs.

    python benchmarks/paper_forecasts.py DATA CHECKPOINTS

It takes an hour or two, and goes on from CHECKPOINTS if it is stopped. It also writes
docs/forecast_results.csv and docs/cumulative.png. DATA is from build_data.py. The paper's figures
are printed if you add them to it as paper_forecast_results.csv, laid out as ours are.
"""

from pathlib import Path

import pandas as pd
from matplotlib import pyplot
from study import (
    KEY_SERIES,
    METRICS,
    MODELS,
    Record,
    Study,
    averages,
    monte_carlo_errors,
    written,
)

from sktensorvar import FlatVAR

DOCS = Path(__file__).parents[1] / "docs"
STUDIES = [
    ("medium", "cholesky"),
    ("medium_alt", "cholesky"),
    ("large", "cholesky"),
    ("medium", "order_invariant"),
    ("large", "order_invariant"),
]
KEYS = ["panel", "covariance", "model", "metric", "horizon"]


def run_all(study: Study) -> tuple[dict, Record]:
    """Each model's records, one for each seed, and that of the benchmark."""
    records, flat = {}, []
    for seed in study.seeds:
        benchmark = {"flat": (FlatVAR(volatility="constant", **study.settings(seed)), KEY_SERIES)}
        flat.append(Record.of(study.run(*STUDIES[0], seed, benchmark), "flat"))
        for panel, covariance in STUDIES:
            result = study.run(panel, covariance, seed, study.paper_models(covariance, seed))
            for name in MODELS:
                records.setdefault((panel, covariance, name), []).append(Record.of(result, name))
    return records, Record.mix(flat)


def results_of(records: list[Record], flat: Record) -> pd.DataFrame:
    """As in the paper, single series are relative to the benchmark."""
    own, theirs = averages(Record.mix(records).scores()), averages(flat.scores())[KEY_SERIES]
    table = own[KEY_SERIES] / theirs
    table.loc[["alpl"]] = (own[KEY_SERIES] - theirs).loc[["alpl"]]
    table.insert(0, "joint", own["joint"])
    if len(records) > 1:
        table.insert(
            1, "joint_error", monte_carlo_errors([each.scores() for each in records])["joint"]
        )
    return table


def print_beside(ours: pd.Series, theirs: pd.Series | None, rows: list[str]) -> None:
    cells = pd.Series([written(value, key[3]) for key, value in ours.items()], ours.index)
    if theirs is not None:
        cells += [f" ({written(theirs[key], key[3])})" for key in ours.index]
    table = (
        cells.groupby([*rows, "metric"], sort=False).agg(" / ".join).unstack(sort=False)[METRICS]
    )
    for key, row in table.iterrows():
        print("|", " | ".join([*key, *row]), "|")
    print()


def plot_cumulative(records: dict) -> None:
    figure, axes = pyplot.subplots(3, 2, figsize=(10, 7.5), sharex=True, layout="constrained")
    for panel, column in zip(["medium", "large"], axes.T, strict=True):
        densities = {
            name: Record.mix(records[panel, "cholesky", name]).densities["joint"] for name in MODELS
        }
        gains = pd.DataFrame(densities).sub(densities["minnesota"], axis=0)
        for ax, (horizon, own) in zip(column, gains.groupby("horizon"), strict=True):
            origins = pd.PeriodIndex(own.index.get_level_values("origin"), freq="Q")
            ax.plot((origins + horizon).to_timestamp(), own.cumsum(), label=list(own))
            ax.set_title(f"{panel.capitalize()} panel, h = {horizon}", loc="left")
            ax.spines[["top", "right"]].set_visible(False)
    figure.suptitle("Cumulative joint log score, less that of Minnesota", x=0.01, ha="left")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    figure.savefig(DOCS / "cumulative.png", dpi=90)


def main() -> None:
    study = Study(**vars(Study.parser(__doc__).parse_args()))
    paper = pd.DataFrame()
    if (path := study.data / "paper_forecast_results.csv").exists():
        paper = pd.read_csv(path, converters={"metric": str.lower}).set_index(KEYS)

    records, flat = run_all(study)
    ours = pd.concat({key: results_of(own, flat) for key, own in records.items()}, names=KEYS[:3])
    ours.round(4).to_csv(DOCS / "forecast_results.csv")
    plot_cumulative(records)
    for column in ["joint", *KEY_SERIES]:
        print(
            f"{column}: {', '.join(METRICS)} at h = 1, 2 and 4, with any of the paper's in brackets"
        )
        print_beside(ours[column], paper.get(column), KEYS[:3])
    if "joint_error" in ours:
        print("The Monte Carlo errors of the joint scores")
        print(ours["joint_error"].groupby([*KEYS[:2], "metric"]).agg(["median", "max"]).round(4))


if __name__ == "__main__":
    main()
