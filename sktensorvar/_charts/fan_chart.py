"""Fan charts: a series' recent history, followed by its forecast median and bands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._charts.style import (
    INK,
    ORANGE,
    RULE,
    draw_bands,
    literal_legend,
    new_axes,
    period_ticks,
    tidy,
)
from sktensorvar._typing import Array, Axes, Figure, Mask


@dataclass(frozen=True)
class Fan:
    """The data of one series' fan chart.

    `bands` maps each probability to the lower and upper limits of its band.
    """

    title: str
    observed: Array
    median: Array
    bands: dict[float, tuple[Array, Array]]
    fixed: Mask
    caption: str = ""  # describes the units
    offset: int = 0  # the position of its first row on the chart's time axis

    @property
    def places(self) -> Any:
        return self.offset + len(self.observed) - 1 + np.arange(len(self.median) + 1)

    def from_origin(self, path: Array) -> Array:
        return np.append(self.observed[-1], path)


def draw_fans(fans: Sequence[Fan], baselines: Sequence[Fan], rows: pd.Index, ax: Any) -> "Figure":
    """Draw a fan chart for each series, with any baseline forecast beneath it.

    `rows` labels the observed periods and then the forecast ones.
    """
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
    for panel, fan in zip(axes, baselines, strict=False):
        _draw_baseline(panel, fan)
    figure = axes[0].figure.figure  # the second one leads out of a subfigure
    if ax is None:
        handles = {
            name: handle
            for panel in axes
            for handle, name in zip(*panel.get_legend_handles_labels(), strict=True)
        }
        literal_legend(figure, list(handles.values()), list(handles))
    else:
        axes[0].legend(frameon=False, fontsize="small")
    return figure


def _draw_baseline(ax: "Axes", fan: Fan) -> None:
    style: dict[str, Any] = {"color": ORANGE, "zorder": 1.5}
    ax.plot(fan.places, fan.from_origin(fan.median), "--", label="Baseline median", **style)
    for level, band in fan.bands.items():
        ends = np.transpose([fan.from_origin(end) for end in band])
        lines = ax.plot(fan.places, ends, ":", linewidth=1.1, **style)
        lines[0].set_label(f"Baseline {100 * level:g}% interval")


def _draw_fan(ax: "Axes", fan: Fan) -> None:
    future, from_origin = fan.places, fan.from_origin
    ax.plot(fan.observed, color=INK, linewidth=1.3, label="Observed")
    bands = [
        (level, from_origin(lower), from_origin(upper))
        for level, (lower, upper) in sorted(fan.bands.items())
    ]
    draw_bands(ax, future, from_origin(fan.median), bands, strength=0.62)
    if fan.fixed.any():
        places, values = future[1:][fan.fixed], fan.median[fan.fixed]
        ax.plot(places, values, "o", color=INK, markersize=3.5, clip_on=False, label="Condition")
    ax.axvline(future[0], color=RULE, linewidth=0.7, linestyle=(0, (2, 2)))
    ax.set_xlim(0, future[-1])
    tidy(ax, fan.title)
    ax.set_ylabel(fan.caption, fontsize="small")
