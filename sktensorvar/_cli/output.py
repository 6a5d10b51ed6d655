"""Formatting the commands' tables for the terminal, and writing tables and charts to files."""

import argparse
import os
import re
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from sktensorvar import Forecast
from sktensorvar._calendars.timeline import format_label
from sktensorvar._charts.style import import_pyplot
from sktensorvar._forecast import projection_of
from sktensorvar._reading.data_sets import import_parquet
from sktensorvar._report.content import Section
from sktensorvar._report.workbook import import_openpyxl, workbook_of_table
from sktensorvar._report.writing import writer_of
from sktensorvar._storage.files import atomic_write, is_stream

# Matches wherever a cell could start like a formula, whichever delimiter a spreadsheet splits on.
# An apostrophe there keeps the cell as text.
_FORMULA = re.compile(r'^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[ "]*[=+\-@])')
_PARQUET = ".parquet", ".pq"
_COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz", ".zip": "zip", ".zst": "zstd"}


def check_outputs(arguments: argparse.Namespace) -> None:
    """Check that every requested output can be written, so that a problem shows before the fit."""
    flags = vars(arguments)
    inputs = [
        *arguments.files,
        *(flags.get("since") or []),
        *map(flags.get, ["saved", "scenario", "previous"]),
    ]
    taken = [path.resolve() for path in inputs if path is not None]
    reports = flags.get("report") or []
    outputs = [(f"--{name}", flags[name]) for name in ("out", "plot", "save") if flags.get(name)]
    for flag, path in outputs + [("--report", path) for path in reports]:
        if not path.is_dir() and is_stream(path) and not path.is_file():
            continue
        if path.resolve() in taken:
            raise ValueError(f"{flag} would overwrite {path}. Choose another name.")
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"{flag} needs a file in a folder that exists, and {path} is not one.")
        needed = [path] * path.exists() + [path.resolve().parent] * (not is_stream(path))
        if not all(os.access(place, os.W_OK) for place in needed):
            raise PermissionError(f"{flag} cannot write {path}: it or its folder is read-only.")
        taken.append(path.resolve())
    for path in reports:
        writer_of(path)
    if (suffix := Path(flags.get("out") or "").suffix.lower()) == ".xlsx":
        import_openpyxl()
    elif suffix in _PARQUET:
        import_parquet()
    if arguments.plot:
        import_pyplot().switch_backend("agg")
        if arguments.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise ValueError(f"--plot must end in .png, .pdf or .svg, unlike {arguments.plot}.")


def readable(table: pd.DataFrame) -> str:
    by_series = table.iloc[pd.factorize(table["series"])[0].argsort(kind="stable")]
    shown = by_series.assign(period=by_series["period"].map(format_label))
    shown = shown.set_index(["series", "period"]).drop(columns="horizon", errors="ignore")
    # As many decimals as show three digits of each series' smallest standard deviation.
    smallest = shown.groupby("series")["std"].transform("min").fillna(1)
    decimals = [max(0, 2 - int(f"{std:e}".partition("e")[2])) for std in smallest]
    cells = [
        [f"{value:z.{places}f}" for value in row]
        for row, places in zip(shown.to_numpy(), decimals, strict=True)
    ]
    return pd.DataFrame(cells, index=shown.index, columns=shown.columns).to_string()


def with_nowcast(forecast: Forecast, nowcast: pd.DataFrame) -> pd.DataFrame:
    """Return the forecast as a tidy table, preceded by the nowcasts of the latest missing values.

    The last row of the data has horizon 0, and earlier rows have negative horizons.
    """
    table, projection = forecast.to_frame(), projection_of(forecast)
    if len(nowcast):
        past = projection.labels.rows(0, len(projection.observed))
        horizons = past.get_indexer(nowcast["period"]) + 1 - len(past)
        parts = [nowcast.assign(horizon=horizons), table]
        table = pd.concat(parts, ignore_index=True)[table.columns]
    if projection.in_levels is not None:
        table["units"] = table["series"].map(forecast.units)
    return table


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Write a table as Excel or Parquet if the path's suffix says so, and otherwise as CSV."""
    suffix = path.suffix.lower()
    table = table.assign(series=table["series"].map(str), period=table["period"].map(format_label))
    compression: Any = _COMPRESSIONS.get(suffix)
    if compression == "zip":
        compression = {"method": "zip", "archive_name": path.stem}
    with atomic_write(path) as file:
        if suffix == ".xlsx":
            file.write(workbook_of_table(table))
        elif suffix in _PARQUET:
            file.write(table.to_parquet(index=False))
        else:
            names = table["series"].map(lambda name: _FORMULA.sub("'", name))
            table.assign(series=names).to_csv(file, index=False, compression=compression)


def readable_section(section: Section) -> str:
    parts = [section.title, *section.notes]
    for sheet in section.sheets:
        cells = [[f"{value:z.{row.decimals}f}" for value in row.values] for row in sheet.rows]
        table = pd.DataFrame(cells, [row.name for row in sheet.rows], sheet.columns)
        parts.append(table.rename_axis(columns=sheet.title).to_string())
    return "\n\n".join(parts)


def write_chart(figure: Any, path: Path) -> None:
    with atomic_write(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
    import_pyplot().close(figure)
    print(f"Saved the chart as {path}", file=sys.stderr)
