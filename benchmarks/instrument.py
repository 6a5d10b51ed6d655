"""Gertler and Karadi's (2015) policy shock, by least squares and by two of our models.

    python benchmarks/instrument.py DATA

DATA is a folder with gertler_karadi.csv: the monthly series of their replication files, with the
surprise `ff4_tc`. It also draws docs/instrument.png.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

from sktensorvar import FlatVAR, OwnLagTensorVAR
from sktensorvar.datasets import read_series
from sktensorvar.preprocessing import make_lags

SERIES, LAGS, STEPS = ["gs1", "logcpi", "logip", "ebp"], 12, 48
CELLS = [(0, "logcpi"), (0, "logip"), (0, "ebp"), (24, "logip")]
MODELS = {
    "FlatVAR": FlatVAR(LAGS, volatility="constant", random_state=0),
    "OwnLagTensorVAR": OwnLagTensorVAR(
        LAGS, rank=3, own_lag_mean=1, own_lag_decay=1, n_chains=4, random_state=0
    ),
}


def least_squares(levels: pd.DataFrame, surprises: pd.Series) -> np.ndarray:
    X, y = make_lags(levels, LAGS)
    design = np.c_[X, np.ones(len(X))]
    coef = np.linalg.lstsq(design, y)[0]
    impact = (y - design @ coef).apply(surprises.cov).to_numpy()
    rows = [*np.zeros((LAGS - 1, len(SERIES))), impact / impact[0]]
    for _ in range(STEPS):
        rows.append(np.ravel(rows[: -LAGS - 1 : -1]) @ coef[:-1])
    return np.array(rows[LAGS - 1 :])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    table = read_series(parser.parse_args().data / "gertler_karadi.csv")
    levels, surprises = table[SERIES], table.loc["1991-01":, "ff4_tc"]
    figure, axes = pyplot.subplots(2, 2, figsize=(8, 5.5), layout="constrained", sharex=True)
    plain, cells = least_squares(levels, surprises), [(h, SERIES.index(k)) for h, k in CELLS]
    print("| | F |", *(f"{name}, step {step} |" for step, name in CELLS))
    print("| Least squares | |", *(f"{plain[cell]:.2f} |" for cell in cells))
    for name, model in MODELS.items():
        found = model.fit(levels).impulse_response(
            STEPS, instrument={"gs1": surprises}, size="unit"
        )
        median, lower, upper = (own[..., 0] for own in (found.median, *found.interval(0.68)))
        texts = (f"{median[c]:.2f} ({lower[c]:.2f} to {upper[c]:.2f}) |" for c in cells)
        print(f"| `{name}` | {found.first_stage_f:.1f} |", *texts)
        for k, ax in enumerate(axes.flat):
            ax.plot(median[:, k], label=f"{name}, with its 68% band")
            ax.fill_between(range(STEPS + 1), lower[:, k], upper[:, k], alpha=0.2, linewidth=0)
    for ax, name, path in zip(axes.flat, SERIES, plain.T, strict=True):
        ax.plot(path, "k:", label="Least squares")
        ax.axhline(0, color="grey", linewidth=0.7)
        ax.set_title(name, loc="left")
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes[1]:
        ax.set_xlabel("Months after the shock")
    entries = axes[0, 0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "instrument.png", dpi=100)


if __name__ == "__main__":
    main()
