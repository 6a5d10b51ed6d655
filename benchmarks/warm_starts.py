"""Whether warm starts change an evaluation's scores: python benchmarks/warm_starts.py DATA

DATA is from build_data.py.
"""

import argparse
from pathlib import Path

import numpy as np
from measures import load_panel
from study import DESIGN, METRICS, PAPER_SETTINGS

from sktensorvar import OwnLagTensorVAR
from sktensorvar.model_selection import evaluate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    panel = load_panel(parser.parse_args().data, "medium")
    models = {
        "own_lag_tensor": OwnLagTensorVAR(rank=4, n_draws=1000, random_state=0, **PAPER_SETTINGS)
    }
    warm, cold = (
        evaluate(models, panel, warm_start=start, n_jobs=2, **DESIGN).by_origin()[METRICS]
        for start in (True, False)
    )
    groups = (warm - cold).groupby("horizon")
    errors = groups.std().div(np.sqrt(groups.size()), axis=0)
    print("Warm less cold, with its standard error over the origins")
    print((groups.mean().map("{:.3f}".format) + errors.map(" ± {:.3f}".format)).to_string())


if __name__ == "__main__":
    main()
