"""Charts of impulse responses, variance decompositions and historical decompositions."""

from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._calendars.timeline import as_dates
from sktensorvar._charts.style import (
    INK,
    draw_bands,
    literal_legend,
    new_axes,
    new_figure,
    period_ticks,
    tidy,
)
from sktensorvar._typing import Array, Axes, Figure

CUT = "\nOnly the first are shown: choose with responses= and shocks="
# Okabe and Ito's colours, which the colour-blind can tell apart, and then some more.
_COLOURS = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#56b4e9", "#cc79a7", "#f0e442", "#6a3d9a"]
_REST = "#cfcfcf"


@dataclass(frozen=True)
class Stack:
    """The data of one panel of a stacked bar chart.

    `parts` has a column for each shock in `names`, and `rest` is the sum of all other shocks.
    """

    title: str
    names: list[str]
    parts: Array
    rest: Array | None


def draw_responses(
    quantiles: Array,
    responses: list[str],
    shocks: list[str],
    levels: list[float],
    size: str,
    note: str,
) -> "Figure":
    """Draw a panel of impulse responses, with bands, for each pair of a series and a shock.

    `quantiles` is indexed (quantile, step, response, shock). The median comes first, followed by
    the lower and upper limits of the band for each probability in `levels`.
    """
    if len(shocks) == 1:
        axes, title = new_axes(len(responses)), f"Responses to a {shocks[0]} shock of {size}"
        titles = responses
    else:
        figure = new_figure(max(2.7 * len(shocks), 7.5), 1.9 * len(responses) + 1.1)
        grid = figure.subplots(len(responses), len(shocks), sharey="row", squeeze=False)
        axes = grid.ravel().tolist()
        title = f"Responses to shocks of {size}"
        titles = [f"{shock} → {response}" for response in responses for shock in shocks]
    panels = quantiles.reshape(*quantiles.shape[:2], -1).transpose(2, 0, 1)
    for ax, name, (median, *ends) in zip(axes, titles, panels, strict=True):
        bands = list(zip(levels, ends[::2], ends[1::2], strict=True))
        draw_bands(ax, np.arange(len(median)), median, bands, strength=0.5)
        ax.axhline(0, color=INK, linewidth=0.7)
        _count_steps(ax, 0, len(median) - 1)
        tidy(ax, name)
    return _finish(axes, f"{title}, by step{note}", *axes[0].get_legend_handles_labels())


def draw_shares(stacks: list[Stack], note: str) -> "Figure":
    axes, horizons = new_axes(len(stacks)), np.arange(1, len(stacks[0].parts) + 1)
    for ax, stack in zip(axes, stacks, strict=True):
        handles, names = _draw_stack(ax, horizons, stack)
        _count_steps(ax, 0.5, len(horizons) + 0.5)
        ax.set_ylim(0, 1)
        ax.yaxis.set_major_formatter("{x:.0%}")
        tidy(ax, stack.title)
    title = f"Shocks' shares of the forecast variance, by horizon{note}"
    return _finish(axes, title, handles, names)


def draw_contributions(stacks: list[Stack], rows: pd.Index, note: str) -> "Figure":
    columns, dates = 1 + (len(stacks) > 4), as_dates(rows)
    count = -(-len(stacks) // columns)
    figure = new_figure(2.5 + 6 * columns, 1.2 + 2.2 * count)
    axes = [figure.add_subplot(count, columns, place + 1) for place in range(len(stacks))]
    for ax, stack in zip(axes, stacks, strict=True):
        handles, names = _draw_stack(ax, np.arange(len(rows)), stack)
        total = stack.parts.sum(axis=1) + (0 if stack.rest is None else stack.rest)
        handles += ax.plot(total, color=INK, linewidth=1.1)
        ax.set_xticks(*period_ticks(rows if dates is None else dates))
        ax.set_xlim(-0.5, len(rows) - 0.5)
        ax.use_sticky_edges = False
        tidy(ax, stack.title)
    title = f"Shocks' contributions to each series{note}"
    return _finish(axes, title, handles, [*names, "Series less baseline"])


def _draw_stack(ax: "Axes", places: Any, stack: Stack) -> tuple[list[Any], list[str]]:
    """Draw stacked bars, and return the handles and names for their legend.

    Positive parts are stacked upwards from zero, and negative ones downwards.
    """
    layers = list(zip(stack.names, stack.parts.T, cycle(_COLOURS)))
    if stack.rest is not None:
        layers.append(("Other shocks", stack.rest, _REST))
    top, bottom, handles = np.zeros(len(places)), np.zeros(len(places)), []
    for _, part, colour in layers:
        bases = np.where(part > 0, top, bottom)
        handles.append(ax.bar(places, part, 0.9, bases, color=colour, linewidth=0))
        top, bottom = top + np.maximum(part, 0), bottom + np.minimum(part, 0)
    return handles, [name for name, _, _ in layers]


def _count_steps(ax: "Axes", first: float, last: float) -> None:
    ax.set_xlim(first, max(last, first + 1))
    ax.locator_params(axis="x", integer=True, nbins=5, min_n_ticks=1)


def _finish(axes: list[Any], title: str, handles: list[Any], names: list[str]) -> "Figure":
    figure = axes[0].figure
    figure.suptitle(title, x=0.01, ha="left", parse_math=False)
    literal_legend(figure, handles, names)
    return figure
