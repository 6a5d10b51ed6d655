"""Fan charts. matplotlib is optional, so it is imported only when something is drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sktensorvar._data.timeline import format_label
from sktensorvar._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INK = "#222222"
_BLUE = np.array([0.09, 0.36, 0.62])
_RULE = "#9a9a9a"
_MAX_TICKS = 5


@dataclass(frozen=True)
class Fan:
    """One series. `bands` maps each probability to its lower and upper path."""

    title: str
    observed: Array
    median: Array
    bands: dict[float, tuple[Array, Array]]


def import_pyplot() -> ModuleType:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Install it: pip install matplotlib") from error
    return pyplot


def draw_fans(fans: Sequence[Fan], rows: pd.Index, ax: Any) -> "Figure":
    """`rows` labels the observed periods and then the forecast ones."""
    axes = _new_axes(len(fans)) if ax is None else np.ravel(ax).tolist()
    if len(axes) != len(fans):
        raise ValueError(
            f"ax has {len(axes)} Axes for {len(fans)} series. Pass one for each, or choose fewer "
            "with series=."
        )
    ticks = _ticks(rows)
    for panel, fan in zip(axes, fans, strict=True):
        _draw_fan(panel, fan)
        panel.set_xticks(*ticks)
    figure = axes[0].figure.figure  # the second one leads out of a subfigure
    handles, names = axes[0].get_legend_handles_labels()
    if ax is None:
        figure.legend(handles, names, loc="outside lower center", ncols=len(names), frameon=False)
    else:
        axes[0].legend(frameon=False, fontsize="small")
    return figure


def _new_axes(count: int) -> list["Axes"]:
    # The width nearest to a square grid that leaves the fewest holes.
    widths = range(max(1, math.isqrt(count) - 1), min(count, math.isqrt(count) + 1) + 1)
    columns = min(widths, key=lambda n: (-count % n + abs(n * n - 0.8 * count) / 3, n))
    rows = math.ceil(count / columns)
    width = max(3.6 * columns, 7.5)
    figure = import_pyplot().figure(
        figsize=(width, max(2.3 * rows, 3.4) + 0.4), layout="constrained"
    )
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _draw_fan(ax: "Axes", fan: Fan) -> None:
    origin = len(fan.observed) - 1
    future = np.arange(origin, origin + len(fan.median) + 1)

    def from_origin(path: Array) -> Array:
        return np.append(fan.observed[-1], path)

    ax.plot(fan.observed, color=_INK, linewidth=1.3, label="Observed")
    ax.plot(
        future, from_origin(fan.median), color=tuple(0.7 * _BLUE), linewidth=1.6, label="Median"
    )
    for depth, level in enumerate(sorted(fan.bands)):
        lower, upper = fan.bands[level]
        strength = 0.62 * (1 - depth / (len(fan.bands) + 0.2))
        ax.fill_between(
            future,
            from_origin(lower),
            from_origin(upper),
            color=tuple(1 - strength * (1 - _BLUE)),
            linewidth=0,
            zorder=1 - level,
            label=f"{100 * level:g}% interval",
        )
    ax.axvline(origin, color=_RULE, linewidth=0.7, linestyle=(0, (2, 2)))
    # A name with dollar signs is text, not a formula.
    ax.set_title(fan.title, loc="left", fontsize="medium", fontweight="bold", parse_math=False)
    ax.set_xlim(0, future[-1])
    ax.locator_params(axis="y", nbins=5)
    ax.grid(axis="y", color=_INK, alpha=0.1, linewidth=0.6)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.spines["bottom"].set_color(_RULE)
    ax.tick_params(labelsize="small", color=_RULE, left=False)


def _ticks(rows: pd.Index) -> tuple[list[int], list[str]]:
    """Ticks at the starts of years where several are shown, or else at evenly spaced rows."""
    places = np.arange(len(rows))
    names = [format_label(row) for row in rows]
    if isinstance(rows, pd.PeriodIndex | pd.DatetimeIndex):
        new_years = np.flatnonzero(np.diff(rows.year)) + 1
        if len(new_years) >= 2:
            places, names = new_years, [str(year) for year in rows.year]
    most = _MAX_TICKS if len(names[-1]) <= 6 else 3
    chosen = places[:: -math.ceil(len(places) / most)][::-1].tolist()
    return chosen, [names[place] for place in chosen]
