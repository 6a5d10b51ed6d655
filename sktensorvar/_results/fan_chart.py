"""Fan charts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sktensorvar._results.chart_style import BLUE, INK, RULE, new_axes, period_ticks, tidy
from sktensorvar._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Fan:
    """One series. `bands` maps each probability to its lower and upper path."""

    title: str
    observed: Array
    median: Array
    bands: dict[float, tuple[Array, Array]]


def draw_fans(fans: Sequence[Fan], rows: pd.Index, ax: Any) -> "Figure":
    """`rows` labels the observed periods and then the forecast ones."""
    axes = new_axes(len(fans)) if ax is None else np.ravel(ax).tolist()
    if len(axes) != len(fans):
        raise ValueError(
            f"ax has {len(axes)} Axes for {len(fans)} series. Pass one for each, or choose fewer "
            "with series=."
        )
    ticks = period_ticks(rows)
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


def _draw_fan(ax: "Axes", fan: Fan) -> None:
    origin = len(fan.observed) - 1
    future = np.arange(origin, origin + len(fan.median) + 1)

    def from_origin(path: Array) -> Array:
        return np.append(fan.observed[-1], path)

    ax.plot(fan.observed, color=INK, linewidth=1.3, label="Observed")
    ax.plot(future, from_origin(fan.median), color=tuple(0.7 * BLUE), linewidth=1.6, label="Median")
    for depth, level in enumerate(sorted(fan.bands)):
        lower, upper = fan.bands[level]
        strength = 0.62 * (1 - depth / (len(fan.bands) + 0.2))
        ax.fill_between(
            future,
            from_origin(lower),
            from_origin(upper),
            color=tuple(1 - strength * (1 - BLUE)),
            linewidth=0,
            zorder=1 - level,
            label=f"{100 * level:g}% interval",
        )
    ax.axvline(origin, color=RULE, linewidth=0.7, linestyle=(0, (2, 2)))
    ax.set_xlim(0, future[-1])
    tidy(ax, fan.title)
