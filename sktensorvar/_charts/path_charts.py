"""Charts of paths: over the fitted periods, and over the sweeps of a chain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._calendars.timeline import as_dates, span_of
from sktensorvar._charts.style import BLUE, INK, new_axes, new_figure, period_ticks, tidy
from sktensorvar._typing import Array, Figure

Periods = Sequence[tuple[Any, Any]]
_MOST_IN_A_COLUMN = 6


@dataclass(frozen=True)
class Path:
    title: str
    centre: Array
    lower: Array | None = None
    upper: Array | None = None


def draw_paths(
    paths: Sequence[Path], rows: pd.Index, shade: Periods, title: str, from_zero: bool = False
) -> "Figure":
    dates = as_dates(rows)
    rows = rows if dates is None else dates
    spans, ticks = [_span(rows, period) for period in shade], period_ticks(rows)
    if len(paths) > _MOST_IN_A_COLUMN:
        axes = new_axes(len(paths))
    else:
        figure = new_figure(8.5, 1 + 1.6 * len(paths))
        axes = figure.subplots(len(paths), squeeze=False)[:, 0].tolist()
    for ax, path in zip(axes, paths, strict=True):
        for first, stop in spans:
            if first < stop:
                ax.axvspan(first - 0.5, stop - 0.5, color=INK, alpha=0.12, linewidth=0)
        if path.lower is not None and path.upper is not None:
            band = {"color": tuple(BLUE), "alpha": 0.3, "linewidth": 0}
            ax.fill_between(range(len(rows)), path.lower, path.upper, **band)  # type: ignore[arg-type]
        ax.plot(path.centre, color=tuple(0.7 * BLUE), linewidth=1.1)
        if from_zero:
            ax.set_ylim(0, 1.08 * path.centre.max())
        ax.set_xticks(*ticks)
        ax.set_xlim(0, len(rows) - 1)
        tidy(ax, path.title)
    figure = axes[0].figure.figure
    figure.suptitle(title, x=0.01, ha="left")
    return figure


def _span(rows: pd.Index, period: Any) -> tuple[int, int]:
    """Return the start and the exclusive stop of the rows in a (first, last) pair of labels."""
    try:
        first, last = period
        return span_of(rows, first, last)
    except (TypeError, ValueError, KeyError) as error:
        raise ValueError(
            f"shade must be a list of (first, last) rows, such as [('2008Q1', '2009Q2')] for "
            f"quarters, but it has {period!r}."
        ) from error


def draw_ranks(changes: Sequence[Array]) -> "Figure":
    """Draw the tensor's rank in each chain over the burn-in.

    `changes` has an array for each chain, whose rows are (sweep, rank from that sweep on).
    """
    figure = new_figure(7.5, 3.4)
    ax, end = figure.subplots(), 1.1 * max(1, *(history[-1, 0] for history in changes))
    for chain, history in enumerate(changes, 1):
        # A restarted column is removed and added within one sweep, which is no change of rank.
        lasting = history[np.diff(history[:, 0], append=end) > 0]
        sweeps, ranks = np.vstack([lasting, (end, history[-1, 1])]).T
        ax.step(sweeps, ranks, where="post", alpha=0.8, label=f"Chain {chain}")
    tidy(ax, "Rank during the burn-in")
    ax.locator_params(integer=True)
    ax.set(xlabel="Sweep", xlim=(0, end), ylim=(0, None))
    if len(changes) > 1:
        ax.legend(frameon=False, fontsize="small")
    return figure
