"""The guide's pool against the standard VARs, in the paper's forecasting study.

    python benchmarks/best_pool.py DATA CHECKPOINTS

DATA and CHECKPOINTS are as for paper_forecasts.py, whose runs this shares.
"""

import numpy as np
import pandas as pd
from study import METRICS, Record, Study, averages, written

from sktensorvar._cli.model_options import recommended_pool

RIVALS = ["minnesota", "normal_gamma", "horseshoe"]
# The pool was chosen on the origins before the second.
FIRST_ORIGINS, LAST_ORIGIN = ("1984Q4", "2005Q1"), "2019Q3"


def report(label: str, scores: dict[str, pd.Series]) -> None:
    pool = scores["pool"]
    signs = np.where(pool.index.get_level_values("metric") == "alpl", 1, -1)
    best = signs * pd.concat([signs * scores[name] for name in RIVALS], axis=1).max(axis=1)
    for name, own in {"Pool": pool, "Best standard": best}.items():
        cells = [" / ".join(written(value, metric) for value in own[metric]) for metric in METRICS]
        print("|", " | ".join([label, name, *cells]), "|")
    print("Gains in percent:", (100 * signs * (pool - best) / best.abs()).round(2).tolist())


def main() -> None:
    study = Study(**vars(Study.parser(__doc__).parse_args()))
    for panel in ("medium", "large"):
        records: dict[str, list[Record]] = {name: [] for name in ["pool", *RIVALS]}
        for seed in study.seeds:
            models = {"pool": recommended_pool(**study.settings(seed))}
            models |= {name: study.paper_models("cholesky", seed)[name] for name in RIVALS}
            result = study.run(panel, "cholesky", seed, models)
            for name, own in records.items():
                own.append(Record.of(result, name))
        for first in FIRST_ORIGINS:
            mixed = {
                name: Record.mix(own).between(first, LAST_ORIGIN) for name, own in records.items()
            }
            scores = {name: averages(own.scores())["joint"] for name, own in mixed.items()}
            report(f"{panel}, from {first}", scores)


if __name__ == "__main__":
    main()
