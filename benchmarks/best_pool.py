"""Choose a pool of models on early origins alone, and then try it on all and on monthly data.

    python benchmarks/best_pool.py DATA CHECKPOINTS choose|quarterly|monthly

DATA and CHECKPOINTS are as for paper_forecasts.py, whose runs these share. "monthly" needs
fred_md_2025.csv as published.
"""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from measures import load_panel
from study import (
    DESIGN,
    METRICS,
    MODELS,
    Record,
    Study,
    averages,
    monte_carlo_errors,
    written,
)

from sktensorvar import OwnLagTensorVAR
from sktensorvar._cli.models import in_several_chains, recommended_pool
from sktensorvar.datasets import read_series
from sktensorvar.model_selection import evaluate
from sktensorvar.preprocessing import Stationarize

PANELS = ["medium", "large"]
RIVALS = ["minnesota", "normal_gamma", "horseshoe"]
# The first and last origins.
EARLY, LATE = ("1984Q4", "2004Q4"), ("2005Q1", "2019Q3")
# The medium panel's series in FRED-MD, with industrial production and PCE prices for the quarterly.
MONTHLY = "RPI W875RX1 INDPRO PCEPI DPCERA3M086SBEA CMRMTSPLx RETAILx UNRATE PAYEMS CPIAUCSL"
MONTHLY += " FEDFUNDS CP3Mx GS10 BUSLOANS NONREVSL CONSPI EXSZUSx EXJPUSx EXUSUKx EXCAUSx"


def joint(record: Record) -> pd.Series:
    return averages(record.scores())["joint"]


def gains(own: pd.Series, rivals: list[pd.Series]) -> pd.Series:
    """In percent, over the best rival in each cell."""
    signs = np.where(own.index.get_level_values("metric") == "alpl", 1, -1)
    best = pd.concat(rivals, axis=1).mul(signs, axis=0).max(axis=1)
    return 100 * (signs * own - best) / best.abs()


def candidates(settings: dict) -> tuple[dict, dict]:
    """The possible members, and for comparison some tensors with the same draws from one chain."""
    variants = {
        "": {},
        ", signal rule": {"rank": "signal"},
        ", signal rule, Student-t": {"rank": "signal", "errors": "student_t"},
    }
    tensors = {
        name + variant: partial(MODELS[name], **options)
        for name in ("tensor", "own_lag_tensor")
        for variant, options in variants.items()
    }
    for name, decay in [("1/p", 1), ("1/p²", 2)]:
        tensors[f"own_lag_tensor, decay {name}"] = partial(OwnLagTensorVAR, own_lag_decay=decay)
    members = {name: MODELS[name](**settings) for name in RIVALS}
    members |= {name: build(**in_several_chains(settings)) for name, build in tensors.items()}
    alone = ("tensor", "own_lag_tensor", "tensor, signal rule, Student-t")
    return members, {f"{name}, one chain": tensors[name](**settings) for name in alone}


def choose(study: Study) -> None:
    """Of the mixes of up to four members that win every cell, the one that gains most."""
    members, single_chains = candidates(study.settings(study.seeds[0]))
    models = members | single_chains
    mixes = [(name,) for name in models]
    for size in (2, 3, 4):
        mixes += itertools.combinations_with_replacement(members, size)
    by_panel = []
    for panel in PANELS:
        early = load_panel(study.data, panel)[:"2005Q4"]
        folder = study.checkpoints / f"{panel}-candidates"
        result = evaluate(models, early, checkpoint=folder, n_jobs=2, **DESIGN)
        records = {name: Record.of(result, name).between(*EARLY) for name in models}
        rivals = [joint(records[name]) for name in RIVALS]
        scores = {" + ".join(mix): joint(Record.mix([records[n] for n in mix])) for mix in mixes}
        by_panel.append(pd.DataFrame({name: gains(own, rivals) for name, own in scores.items()}))
    cells = pd.concat(by_panel)
    table = pd.DataFrame({"cells won": (cells > 0).sum(), "mean gain": cells.mean()})
    table = table.sort_values(["cells won", "mean gain"], ascending=False).round(2)
    print(f"{(cells > 0).all().sum()} of {len(table)} mixes win every cell.")
    print(table[:5].to_string(), table.loc[list(models)].to_string(), sep="\n\n")


def quarterly(study: Study) -> None:
    for panel in PANELS:
        records: dict[str, list[Record]] = {name: [] for name in ["pool", *RIVALS]}
        for seed in study.seeds:
            models = {"pool": recommended_pool(**study.settings(seed))}
            models |= {name: study.paper_models("cholesky", seed)[name] for name in RIVALS}
            result = study.run(panel, "cholesky", seed, models)
            for name, own in records.items():
                own.append(Record.of(result, name))
        mixed = {name: Record.mix(own) for name, own in records.items()}
        for period, first in [("1985 to 2019", EARLY[0]), ("2005 to 2019", LATE[0])]:
            print(f"{panel}, {period}")
            report({name: joint(own.between(first, LATE[1])) for name, own in mixed.items()})
        if len(study.seeds) > 1:
            # More draws raise a log score, and the pool has more than each rival.
            for seed, alone in zip(study.seeds, records["pool"], strict=True):
                print(f"{panel}, 1985 to 2019, with the pool's draws from seed {seed} alone")
                report({name: joint(own) for name, own in (mixed | {"pool": alone}).items()})
            errors = monte_carlo_errors([own.scores() for own in records["pool"]])["joint"]
            print(
                "The pool's Monte Carlo errors", errors.groupby("metric").max().round(4).to_dict()
            )


def monthly(study: Study) -> None:
    levels = read_series(study.data / "fred_md_2025.csv", columns=MONTHLY.split())[:"2019"]
    Y = Stationarize().fit_transform(levels).dropna()
    settings = {
        "lags": 12,
        "n_burn": study.burn,
        "n_draws": study.draws,
        "random_state": study.seeds[0],
    }
    models = {"pool": recommended_pool(**settings)} | {
        name: MODELS[name](**settings) for name in RIVALS
    }
    result = evaluate(
        models,
        Y / Y[:"2004"].std(),
        start="2005-01",
        horizons=(1, 3, 6),
        step=3,
        checkpoint=study.checkpoints / "monthly",
        n_jobs=2,
    )
    report(
        {
            name: result.summary().loc[name, METRICS].unstack().rename_axis(["metric", "horizon"])
            for name in models
        }
    )


def report(scores: dict[str, pd.Series]) -> None:
    for name, own in scores.items():
        cells = [" / ".join(written(value, metric) for value in own[metric]) for metric in METRICS]
        print("|", " | ".join([name, *cells]), "|")
    margins = gains(scores["pool"], [scores[name] for name in RIVALS])
    print(
        "Gains in percent:",
        margins.round(2).tolist(),
        "Lost:",
        margins.index[margins <= 0].tolist(),
        "\n",
    )


def main() -> None:
    tasks = {task.__name__: task for task in (choose, quarterly, monthly)}
    parser = Study.parser(__doc__)
    parser.add_argument("task", choices=tasks)
    arguments = vars(parser.parse_args())
    tasks[arguments.pop("task")](Study(**arguments))


if __name__ == "__main__":
    main()
