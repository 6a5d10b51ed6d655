"""Colours and helpers shared by all charts. matplotlib is optional, and is imported lazily."""

import math
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._calendars.timeline import format_label
from sktensorvar._typing import Array, Axes, Figure

INK = "#222222"
BLUE = np.array([0.09, 0.36, 0.62])
ORANGE = "#c8610a"
RULE = "#9a9a9a"
_MAX_TICKS = 5


def import_pyplot() -> ModuleType:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it: pip install matplotlib") from error
    return pyplot


def new_figure(width: float, height: float) -> "Figure":
    return import_pyplot().figure(figsize=(width, height), layout="constrained")


def draw_bands(
    ax: "Axes", places: Any, median: Array, bands: list[tuple[float, Array, Array]], strength: float
) -> None:
    """Draw a median and its `bands`, given as (probability, lower, upper) from the narrowest.

    `strength`, from 0 to 1, says how dark the narrowest band is.
    """
    ax.plot(places, median, color=tuple(0.7 * BLUE), linewidth=1.6, label="Median")
    for depth, (level, lower, upper) in enumerate(bands):
        colour = tuple(1 - strength * (1 - depth / (len(bands) + 0.2)) * (1 - BLUE))
        label = f"{100 * level:g}% interval"
        ax.fill_between(
            places, lower, upper, color=colour, linewidth=0, zorder=1 - level, label=label
        )


def tidy(ax: "Axes", title: str) -> None:
    # A name with dollar signs is text, not a formula.
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold", parse_math=False)
    ax.locator_params(axis="y", nbins=5)
    ax.grid(axis="y", color=INK, alpha=0.1, linewidth=0.6)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(RULE)
    ax.tick_params(labelsize="small", color=RULE, left=False)


def literal_legend(figure: "Figure", handles: list[Any], names: list[str]) -> None:
    """Add a legend below the panels that shows the names exactly as they are given.

    The names are set afterwards, since matplotlib would drop some and typeset others as formulas.
    """
    columns = len(names) if len(names) <= 5 else 4
    legend = figure.legend(
        handles, [""] * len(names), loc="outside lower center", ncols=columns, frameon=False
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)


def period_ticks(rows: pd.Index) -> tuple[list[int], list[str]]:
    """Return the positions and the labels of the ticks on a time axis.

    Ticks are at the starts of years if there are at least two, and otherwise at evenly spaced rows.
    """
    places = np.arange(len(rows))
    names = [format_label(row) for row in rows]
    if isinstance(rows, pd.PeriodIndex | pd.DatetimeIndex):
        new_years = np.flatnonzero(np.diff(rows.year)) + 1
        if len(new_years) >= 2:
            places, names = new_years, [str(year) for year in rows.year]
    most = _MAX_TICKS if len(names[-1]) <= 6 else 3
    chosen = places[:: -math.ceil(len(places) / most)][::-1].tolist()
    return chosen, [names[place] for place in chosen]


def new_axes(count: int) -> list["Axes"]:
    # The width nearest to a square grid that leaves the fewest holes.
    widths = range(max(1, math.isqrt(count) - 1), min(count, math.isqrt(count) + 1) + 1)
    columns = min(widths, key=lambda n: (-count % n + abs(n * n - 0.8 * count) / 3, -n))
    rows = math.ceil(count / columns)
    figure = new_figure(max(3.6 * columns, 7.5), max(2.3 * rows, 3.4) + 0.4)
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
