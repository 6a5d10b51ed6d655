"""Charts of an evaluation: cumulative scores over time, and calibration histograms."""

import numpy as np
import pandas as pd

from sktensorvar._charts.style import BLUE, INK, import_pyplot, literal_legend, period_ticks, tidy
from sktensorvar._typing import Figure

SCORE_NAMES = {
    "msfe": "squared error",
    "mae": "absolute error",
    "alpl": "log predictive density",
    "crps": "CRPS",
}


def draw_cumulative(scores: pd.Series, rows: pd.Index, title: str) -> "Figure":
    """Draw each model's cumulative score over time, with one panel for each horizon.

    `scores` is indexed by model, horizon and `stop`, the number of the first row after the origin.
    """
    frame = scores.rename("score").reset_index()
    frame["row"] = frame["stop"] + frame["horizon"] - 1
    first, last = frame["row"].min(), frame["row"].max()
    places, names = period_ticks(rows[first : last + 1])
    colours = {name: f"C{place}" for place, name in enumerate(frame["model"].unique())}
    horizons = frame.groupby("horizon")
    figure = import_pyplot().figure(figsize=(8, 1.1 + 2.3 * len(horizons)), layout="constrained")
    axes = figure.subplots(len(horizons), squeeze=False)[:, 0]
    lines = {}
    for ax, (horizon, part) in zip(axes, horizons, strict=True):
        ax.axhline(0, color=INK, linewidth=0.8)
        for name, of_model in part.groupby("model", sort=False):
            style = {"color": colours[name], "marker": "o" if len(of_model) == 1 else ""}
            (lines[name],) = ax.plot(of_model["row"] - first, of_model["score"].cumsum(), **style)
        ax.set_xticks(places, names)
        ax.set_xlim(-0.5, last - first + 0.5)
        tidy(ax, _steps_ahead(horizon))
    figure.suptitle(title, x=0.01, ha="left", parse_math=False)
    literal_legend(figure, list(lines.values()), list(lines))
    return figure


def draw_histograms(cells: pd.DataFrame, bins: int) -> "Figure":
    """Draw histograms of the probability integral transforms in the column `pit` of `cells`.

    The figure has one row of panels for each model and one column for each horizon.
    """
    models, horizons = cells["model"].unique().tolist(), sorted(cells["horizon"].unique())
    size = max(3.2 * len(horizons), 5.5), 1.8 * len(models) + 0.9
    figure = import_pyplot().figure(figsize=size, layout="constrained")
    axes = figure.subplots(len(models), len(horizons), sharex=True, sharey=True, squeeze=False)
    for (name, horizon), pit in cells.groupby(["model", "horizon"])["pit"]:
        ax = axes[models.index(name), horizons.index(horizon)]
        ax.hist(pit, np.linspace(0, 1, bins + 1), density=True, color=tuple(BLUE), rwidth=0.92)
        ax.axhline(1, color=INK, linewidth=0.8, linestyle=(0, (3, 2)))
        ax.set_xlim(0, 1)
        tidy(ax, f"{name}, {_steps_ahead(horizon)}")
    figure.supxlabel("Forecast probability of a value below the outcome", fontsize="medium")
    figure.supylabel("Density (1 is right)", fontsize="medium")
    return figure


def _steps_ahead(horizon: int) -> str:
    return f"{horizon} step{'s' * int(horizon > 1)} ahead"
