"""Tables and charts for the terminal and for files."""

import argparse
import sys
from pathlib import Path

import pandas as pd

from sktensorvar import Forecast
from sktensorvar._charts.style import import_pyplot


def check_outputs(arguments: argparse.Namespace) -> None:
    """Find before the fit what would stop its results from being saved."""
    taken = [path.resolve() for path in (arguments.file, arguments.saved) if path is not None]
    for name in ("out", "plot", "save"):
        flag, path = f"--{name}", getattr(arguments, name)
        if path is None:
            continue
        if path.resolve() in taken:
            raise ValueError(f"{flag} would overwrite {path}. Choose another name.")
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"{flag} needs a file in a folder that exists, and {path} is not one.")
        taken.append(path.resolve())
    if arguments.plot:
        import_pyplot().switch_backend("agg")
        if arguments.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
            raise ValueError(f"--plot must end in .png, .pdf or .svg, unlike {arguments.plot}.")


def readable(table: pd.DataFrame) -> str:
    by_series = table.iloc[pd.factorize(table["series"])[0].argsort(kind="stable")]
    shown = by_series.set_index(["series", "period"]).drop(columns="horizon", errors="ignore")
    # As many decimals as show three digits of each series' smallest standard deviation.
    smallest = shown.groupby("series")["std"].transform("min").fillna(1)
    decimals = [max(0, 2 - int(f"{std:e}".partition("e")[2])) for std in smallest]
    cells = [
        [f"{value:z.{places}f}" for value in row]
        for row, places in zip(shown.to_numpy(), decimals, strict=True)
    ]
    return pd.DataFrame(cells, index=shown.index, columns=shown.columns).to_string()


def write_csv(table: pd.DataFrame, path: Path) -> None:
    # A spreadsheet would run a name that starts like a formula. The apostrophe keeps it text.
    names = table["series"].str.replace(r"^(?=[=+\-@\t\r])", "'", regex=True)
    table.assign(series=names).to_csv(path, index=False)


def write_chart(forecast: Forecast, path: Path) -> None:
    figure = forecast.plot()
    figure.savefig(path, dpi=150)
    import_pyplot().close(figure)
    print(f"Saved the chart as {path}", file=sys.stderr)
