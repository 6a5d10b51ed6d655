"""Waterfall charts, which show the steps from one figure to another."""

from collections.abc import Sequence

import numpy as np

from sktensorvar._charts.style import BLUE, INK, ORANGE, RULE, new_figure, tidy
from sktensorvar._typing import Figure


def draw_waterfall(title: str, start: float, steps: Sequence[tuple[str, float]]) -> "Figure":
    names, moves = [name for name, _ in steps], np.array([move for _, move in steps])
    edges, places = start + np.append(0, moves.cumsum()), np.arange(len(steps) + 2)
    figure = new_figure(7.5, 0.32 * len(places) + 1)
    ax = figure.add_subplot()
    tidy(ax, title)
    ax.use_sticky_edges = False
    colours = [ORANGE if move < 0 else tuple(BLUE) for move in moves]
    ax.barh(places[1:-1], moves, left=edges[:-1], height=0.65, color=colours)
    ax.vlines(edges, places[:-1], places[1:], color=RULE, linewidth=0.7, zorder=0)
    ax.plot(edges[[0, -1]], places[[0, -1]], "o", color=INK)
    decimals = int(np.clip(2 - np.floor(np.log10(np.abs(moves).max() or 1)), 0, 8))
    texts = [f"{start:z.{decimals}f}", *(f"{move:+z.{decimals}f}" for move in moves)]
    ends = [start, *np.maximum(edges[:-1], edges[1:]), edges[-1]]
    for text, end, place in zip([*texts, f"{edges[-1]:z.{decimals}f}"], ends, places, strict=True):
        ax.annotate(
            text, (end, place), (6, 0), textcoords="offset points", va="center", fontsize="small"
        )
    ax.set_yticks(places, ["Before", *names, "After"], parse_math=False)
    ax.margins(x=0.15)
    ax.grid(False, axis="y")
    ax.invert_yaxis()
    return figure
