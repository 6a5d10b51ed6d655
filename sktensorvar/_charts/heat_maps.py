"""Heat maps of loadings and coefficients: red above zero, and blue below."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._charts.style import INK, new_figure
from sktensorvar._typing import Array, Axes, Figure

_ROW_INCHES = 0.17


def draw_loadings(
    means: Sequence[Array], marked: Sequence[Array], series: pd.Index, level: float
) -> "Figure":
    n_lags, rank = means[2].shape
    figure = _new_figure(3 * (1.7 + 0.33 * max(rank, 4)), max(len(series), n_lags))
    titles = "Response: what it moves", "Predictor: what feeds it", "Temporal: at which lags"
    # One factor built from a near-identity has weights that would wash out all the others'.
    means = [means[0], means[1] / np.abs(means[1]).max(axis=0), means[2]]
    rows = series, series, range(1, n_lags + 1)
    for index, (ax, dots) in enumerate(zip(figure.subplots(1, 3), marked, strict=True)):
        _draw(ax, means[index], titles[index], rows[index], range(1, rank + 1))
        ax.plot(*np.nonzero(dots)[::-1], "o", color=INK, markersize=3.5, markeredgecolor="white")
        ax.set_xlabel("Factor")
    if n_lags < len(series) / 2:
        ax.set_box_aspect(n_lags / max(rank, 4))
        ax.set_anchor("N")
    figure.supxlabel(
        "For standardised series, with predictors relative to their factor's largest. "
        f"A dot: the {100 * level:g}% interval leaves out zero.",
        fontsize="small",
    )
    return figure


def draw_coefficients(tables: dict[str, Array], series: pd.Index) -> "Figure":
    figure = _new_figure(len(tables) * (2.9 + _ROW_INCHES * max(len(series), 12)), len(series) + 4)
    # A quantile sets the colour scale, or a few large own lags would wash out the other entries.
    limit = np.quantile(np.abs(list(tables.values())), 0.99 if len(series) > 10 else 1)
    axes = figure.subplots(1, len(tables), squeeze=False)[0]
    for ax, (title, table) in zip(axes, tables.items(), strict=True):
        _draw(ax, table, f"{title}, for standardised series", series, series, limit)
        ax.tick_params(axis="x", labelrotation=90)
        ax.set(xlabel="Lagged series", ylabel="Equation")
    return figure


def draw_own_lags(table: Array, series: pd.Index) -> "Figure":
    figure = _new_figure(2.8 + 0.4 * table.shape[1], len(series))
    ax = figure.subplots()
    _draw(ax, table, "Own lags", series, range(1, table.shape[1] + 1))
    ax.set_xlabel("Lag")
    return figure


def _new_figure(width: float, n_rows: int) -> "Figure":
    return new_figure(width, 1.2 + _ROW_INCHES * max(n_rows, 12))


def _draw(
    ax: "Axes",
    table: Array,
    title: str,
    rows: Iterable[Any],
    columns: Iterable[Any],
    limit: float | None = None,
) -> None:
    largest = np.abs(table).max()
    limit = limit or largest or 1
    image = ax.imshow(table, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
    # Names with dollar signs are text, not formulas.
    ax.set_xticks(range(table.shape[1]), map(str, columns), parse_math=False)
    ax.set_yticks(range(table.shape[0]), map(str, rows), parse_math=False)
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    ax.tick_params(labelsize="small", length=0)
    ax.spines[:].set_visible(False)
    extend = "both" if largest > limit else "neither"
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.6, aspect=30, anchor=(0, 1), extend=extend)
    bar.ax.tick_params(labelsize="small")
    bar.ax.spines[:].set_visible(False)
