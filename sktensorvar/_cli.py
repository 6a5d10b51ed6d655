"""The `sktensorvar` command: thin calls into the library."""

import argparse
import csv
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

from sktensorvar import (
    FlatVAR,
    Forecast,
    HorseshoeVAR,
    MinnesotaVAR,
    NormalGammaVAR,
    OwnLagTensorVAR,
    TensorVARRegressor,
    __version__,
)
from sktensorvar._data.sample import Sample
from sktensorvar._data.table import read_table
from sktensorvar._data.timeline import format_label
from sktensorvar._reading import read_csv, select_columns
from sktensorvar._results.chart_style import import_pyplot
from sktensorvar.datasets import load_us_macro
from sktensorvar.model_selection import evaluate

_MODELS: dict[str, Any] = {
    "own-lag": OwnLagTensorVAR,
    "tensor": TensorVARRegressor,
    "minnesota": MinnesotaVAR,
    "normal-gamma": NormalGammaVAR,
    "horseshoe": HorseshoeVAR,
    "flat": FlatVAR,
}
_MISTAKE, _INTERRUPTED = 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help.")


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show should not cost the user the results.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = _parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("sktensorvar: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, ImportError, FloatingPointError, MemoryError) as error:
        print("sktensorvar: error:", *str(error).split(), file=sys.stderr)
        return _MISTAKE
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print("sktensorvar: warning:", message, file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="sktensorvar", description="Bayesian Tensor VARs for many series.")
    parser.add_argument("--version", action="version", version=f"sktensorvar {__version__}")
    commands = parser.add_subparsers(required=True, dest="command")
    forecast = commands.add_parser(
        "forecast",
        help="fit a model and print its forecast",
        description="Fit a model to stationary series and print its forecast, with 90% intervals.",
    )
    forecast.set_defaults(run=_forecast)
    add = forecast.add_argument
    add("--model", choices=_MODELS, default="own-lag", help="(default: %(default)s)")
    add("--steps", type=_at_least(1), default=8, help="periods to forecast (default: %(default)s)")
    add("--out", type=Path, metavar="CSV", help="also save the table here")
    add("--plot", type=Path, metavar="PNG", help="save fan charts here, as .png, .pdf or .svg")

    compare = commands.add_parser(
        "compare",
        help="score models on periods that they have not seen",
        description="Refit models period by period, and print the scores of their forecasts.",
    )
    compare.set_defaults(run=_compare)
    add = compare.add_argument
    add(
        "--models",
        type=_list_of(_model_name),
        default="own-lag,minnesota",
        metavar="A,B",
        help=f"from {', '.join(_MODELS)}. The first is the benchmark (default: %(default)s)",
    )
    add(
        "--start",
        metavar="PERIOD",
        help="the first date or row number to forecast (default: so as to score the last fifth)",
    )
    add(
        "--horizons",
        type=_list_of(_at_least(1)),
        default="1,2,4",
        metavar="1,2",
        help="(default: %(default)s)",
    )
    add("--jobs", type=int, metavar="J", help="processes, or -1 for one per core (default: 1)")
    add("--checkpoint", type=Path, metavar="DIR", help="save finished work here, and go on from it")

    for command in (forecast, compare):
        _add_shared_arguments(command)
    return parser


def _add_shared_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="a CSV file with a row of names, then one row per period, oldest first. Dates go in "
        "one column, as 1959Q1, 1959-01 or 1959-01-31 (default: the bundled US data)",
    )
    add("--columns", type=_names, metavar="A,B", help="the series to model (default: all)")
    add("--lags", type=_at_least(1), metavar="P", help="(default: 5)")
    add("--draws", type=_at_least(1), default=2000, help="draws to keep (default: %(default)s)")
    add("--burn", type=_at_least(0), default=2000, help="sweeps to discard (default: %(default)s)")
    add("--seed", type=_at_least(0), default=0, metavar="S", help="(default: %(default)s)")


def _model_name(text: str) -> str:
    if text not in _MODELS:
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(_MODELS)}")
    return text


def _list_of(parse: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    return lambda text: [parse(item.strip()) for item in text.split(",")]


def _at_least(minimum: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < minimum:
            raise argparse.ArgumentTypeError(f"needs an integer of at least {minimum}, not {text}")
        return int(text)

    return parse


def _names(text: str) -> list[str]:
    """Read as a CSV row, so that a name with a comma can be quoted."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]


def _forecast(arguments: argparse.Namespace) -> None:
    _check_outputs(arguments)
    series = _load(arguments)
    model = _model(arguments.model, arguments)
    forecast = model.fit(series).forecast(arguments.steps)
    table = forecast.to_frame()
    table["period"] = table["period"].map(format_label)
    try:
        if arguments.out:
            _write_csv(table, arguments.out)
        if arguments.plot:
            _write_chart(forecast, arguments.plot)
    finally:
        # A full disk should not cost the user the fit.
        rank = f" of rank {model.rank_}" if hasattr(model, "rank_") else ""
        print(
            f"{type(model).__name__}{rank}, fitted to {series.shape[1]} series "
            f"from {format_label(series.index[0])} to {format_label(series.index[-1])}. "
            "The interval from lower to upper holds 90%.\n"
        )
        print(_readable(table))


def _compare(arguments: argparse.Namespace) -> None:
    series, start = _load(arguments), arguments.start
    if start is None:
        start = len(series) - max(len(series) // 5, *arguments.horizons)
    elif start.removeprefix("-").isdecimal():
        start = int(start)
    models = {name: _model(name, arguments) for name in arguments.models}
    result = evaluate(
        models,
        series,
        start=start,
        horizons=arguments.horizons,
        checkpoint=arguments.checkpoint,
        n_jobs=arguments.jobs,
    )
    periods = result.forecasts["period"]
    print(
        f"Forecasts of {series.shape[1]} series from {format_label(periods.min())} to "
        f"{format_label(periods.max())}. Lower is better, except for alpl.\n"
    )
    print(result.summary().to_string(float_format="{:.5g}".format))
    benchmark, *rivals = models
    for rival in rivals:
        print(f"\nDiebold-Mariano tests of {rival} less {benchmark}\n")
        print(result.compare(rival, benchmark).to_string(float_format="{:.3g}".format))


def _model(name: str, arguments: argparse.Namespace) -> Any:
    return _MODELS[name](
        arguments.lags, n_draws=arguments.draws, n_burn=arguments.burn, random_state=arguments.seed
    )


def _load(arguments: argparse.Namespace) -> pd.DataFrame:
    if arguments.file is None:
        series = load_us_macro()
        return select_columns(series, arguments.columns or series.columns, "The bundled data")
    series = read_csv(arguments.file, arguments.columns)
    # `fit` makes the same checks, but its messages would call the file X.
    Sample.from_series(read_table(series, str(arguments.file)), arguments.lags)
    return series


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Find before the fit what would stop its results from being saved."""
    taken = [] if arguments.file is None else [arguments.file.resolve()]
    for flag, path in [("--out", arguments.out), ("--plot", arguments.plot)]:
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


def _readable(table: pd.DataFrame) -> str:
    by_series = table.iloc[pd.factorize(table["series"])[0].argsort(kind="stable")]
    shown = by_series.set_index(["series", "period"]).drop(columns="horizon")
    # As many decimals as show three digits of each series' smallest standard deviation.
    smallest = shown.groupby("series")["std"].transform("min")
    decimals = [max(0, 2 - int(f"{std:e}".partition("e")[2])) for std in smallest]
    cells = [
        [f"{value:z.{places}f}" for value in row]
        for row, places in zip(shown.to_numpy(), decimals, strict=True)
    ]
    return pd.DataFrame(cells, index=shown.index, columns=shown.columns).to_string()


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    # A spreadsheet would run a name that starts like a formula. The apostrophe keeps it text.
    names = table["series"].str.replace(r"^(?=[=+\-@\t\r])", "'", regex=True)
    table.assign(series=names).to_csv(path, index=False)


def _write_chart(forecast: Forecast, path: Path) -> None:
    figure = forecast.plot()
    figure.savefig(path, dpi=150)
    import_pyplot().close(figure)
    print(f"Saved the chart as {path}", file=sys.stderr)
