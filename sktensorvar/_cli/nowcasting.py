"""The `nowcast` command, which estimates a series' growth in its first unpublished period."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from sktensorvar import Forecast
from sktensorvar._calendars.timeline import format_label
from sktensorvar._cli.data import read_files
from sktensorvar._cli.model_options import AUTO, build
from sktensorvar._cli.output import check_outputs, write_chart
from sktensorvar._news.result import News
from sktensorvar._news.vintages import Vintages
from sktensorvar._reading.columns import require_columns
from sktensorvar._tables.exog import Layout
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.spacing import rows_per_year, slow_columns
from sktensorvar._tables.table import Table, column_keys, read_table

_RELEASES_SHOWN = 15


def nowcast(arguments: argparse.Namespace) -> None:
    check_outputs(arguments)
    name, columns = arguments.series, arguments.columns
    columns = columns and list(dict.fromkeys([*columns, name]))
    latest = _read(arguments.files, arguments, columns)
    period, steps = _first_unpublished(latest, name)
    earlier = vintages = None
    if arguments.since:
        earlier = _read(arguments.since, arguments, columns)
        vintages = Vintages.of(
            earlier.values, latest, Labels.of(earlier), Layout.of(earlier, None), ()
        )

    model = build(AUTO, None, arguments, latest).fit(latest)
    growth = _growth(model.forecast(steps), period)
    print(model.summary(), _headline(growth, name, period), sep="\n\n", flush=True)
    news = None
    if earlier is not None and vintages is not None:
        news = build(AUTO, None, arguments, earlier).fit(earlier).news(latest, name, period)
        print(_moves(news, earlier, vintages, growth.mean.loc[period, name]), flush=True)
    if arguments.plot:
        write_chart(growth.plot(name) if news is None else news.plot(), arguments.plot)


def _read(paths: list[Path], arguments: argparse.Namespace, columns: list[str] | None) -> Table:
    series = read_files(paths, arguments, columns, as_written=False)
    return read_table(series, " and ".join(map(str, paths)))


def _first_unpublished(table: Table, name: str) -> tuple[pd.Period, int]:
    """Return a series' first unpublished quarter, and the forecast steps needed to complete it.

    For an annual series, the period is a year.
    """
    labels = Labels.of(table)
    require_columns(labels.series.tolist(), [name], table.name)
    k, per_year = labels.series.get_loc(name), rows_per_year(labels)
    if not per_year or labels.timeline is None:
        raise ValueError(f"{table.name} must have monthly or quarterly dates for a nowcast.")
    known = np.flatnonzero(~np.isnan(table.values[:, k]))
    if not len(known):
        raise ValueError(f"{table.column_name(k)} has no values.")
    if table.values[known, k].min() <= 0:
        raise ValueError(
            f"{table.column_name(k)} needs values above zero, or its growth means nothing. For "
            "its latest values, use sktensorvar forecast."
        )
    is_annual = k in (slow := slow_columns(table)) and slow[k].span == per_year
    dates = labels.timeline.grid(len(table) + per_year + 1)
    end = dates[known[-1]].asfreq("M")
    month, is_fiscal = end.strftime("%b").upper(), k in slow and end.month % 3
    quarters = f"Q-{month}" if is_fiscal else labels.frequency("Q")
    periods = dates.asfreq(f"Y-{month}" if is_annual else quarters)
    period = periods[known[-1] + 1]
    return period, max(1, int(np.sum(periods <= period)) - len(table))


def _growth(forecast: Forecast, period: pd.Period) -> Forecast:
    with warnings.catch_warnings():
        # These warnings concern series other than the one nowcast.
        warnings.filterwarnings("ignore", ".*(can be zero or negative|lack past values)")
        return forecast.resample(period.freqstr).growth()


def _headline(growth: Forecast, name: str, period: pd.Period) -> str:
    figures = np.array([table.loc[period, name] for table in (growth.mean, *growth.interval(0.8))])
    rows = {"over the period before": figures}
    if period.freqstr.startswith("Q"):
        rows["at an annual rate"] = 100 * ((1 + figures / 100) ** 4 - 1)
    lines = [
        f"  {mean:z.2f}% {words}, with an 80% interval from {lower:z.2f} to {upper:z.2f}"
        for words, (mean, lower, upper) in rows.items()
    ]
    return "\n".join([f"Growth of {name} in {period}", *lines])


def _moves(news: News, earlier: Table, vintages: Vintages, refitted: float) -> str:
    releases = news.to_frame()
    known = ~np.isnan(vintages.old)
    counts = np.sum(known & ~np.isclose(vintages.old, vintages.new, 1e-12, 0), axis=0)
    steps = {
        f"From {earlier.name}": f"{news.before:z.3f}",
        f"{counts.sum()} revised value(s)": f"{news.revisions:+z.3f}",
        f"{len(releases)} new value(s)": f"{releases['impact'].sum():+z.3f}",
        "Fitting again, with its sampling error": f"{refitted - news.after:+z.3f}",
        "Now": f"{refitted:z.3f}",
    }
    parts = [
        "\nWhat moved it, in points of growth over the period before",
        pd.Series(steps).to_string(),
    ]
    if len(releases):
        shown = releases.loc[releases["impact"].abs().nlargest(_RELEASES_SHOWN).index]
        formats = {"period": format_label, "weight": "{:.3g}".format, "impact": "{:+z.3f}".format}
        parts += [
            f"The {len(shown)} new value(s) that moved it most",
            shown.to_string(index=False, formatters=formats, float_format="{:.7g}".format),
        ]
    if counts.any():
        names = column_keys(earlier)
        revised = ", ".join(f"{names[k]} ({counts[k]})" for k in np.flatnonzero(counts))
        parts.append(f"Revised: {revised}")
    return "\n\n".join(parts)
