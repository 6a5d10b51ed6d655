"""The command line's parser: the flags of each command, and the conversion of their values."""

import argparse
import csv
import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from sktensorvar import __version__
from sktensorvar._auto.kinds import KINDS
from sktensorvar._cli.model_options import ASSUMPTION_FLAGS, BENCHMARKS, MODEL_FLAGS, MODELS
from sktensorvar._tables.units import WORDS

_Convert = Callable[[str], Any]
_UNITS = f"{', '.join(WORDS)}. One word is for all series (default: level)"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See {self.prog} --help.")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="sktensorvar", description="Bayesian Tensor VARs for many series.")
    parser.add_argument("--version", action="version", version=f"sktensorvar {__version__}")
    commands = parser.add_subparsers(required=True, dest="command")
    forecast = commands.add_parser(
        "forecast",
        help="fit a model and print its forecast",
        description="Fit a model and print its forecast, with 90% intervals.",
    )
    add = forecast.add_argument
    add("--model", choices=MODELS, help="(default: auto, or own-lag with a flag that auto lacks)")
    add(
        "--steps",
        type=_at_least(1),
        help="periods to forecast (default: 8, or as far as a scenario or the regressors go)",
    )
    add(
        "--scenario",
        type=Path,
        metavar="FILE",
        help="assumed future values, with dates or from the first step, blank where free",
    )
    add("--units", type=_units, metavar="A=yoy,B=change", help=f"of results and scenario: {_UNITS}")
    add("--annual", action="store_true", help="report the means of years, or their growth")
    add("--out", type=Path, metavar="FILE", help="also save the table, as CSV, .xlsx or .parquet")
    add(
        "--report",
        type=Path,
        action="append",
        metavar="FILE",
        help="write the round as a page (.html) or a workbook (.xlsx). Give it twice for both",
    )
    add(
        "--previous",
        type=Path,
        metavar="MODEL",
        help="the last round's saved model, to show what has changed since",
    )
    add("--plot", type=Path, metavar="PNG", help="save fan charts here, as .png, .pdf or .svg")
    add("--growth", type=_at_least(1), metavar="N", help="report percent changes over N periods")
    add("--save", type=Path, metavar="MODEL", help="save the fitted model here")
    add(
        "--from",
        dest="saved",
        type=Path,
        metavar="MODEL",
        help="forecast from a saved model without fitting, after any later rows in FILE",
    )

    compare = commands.add_parser(
        "compare",
        help="score models on periods that they have not seen",
        description="Refit models period by period, and print the scores of their forecasts.",
    )
    add = compare.add_argument
    add(
        "--models",
        type=_list_of(_model_name),
        default="own-lag,minnesota",
        metavar="A,B",
        help=f"from {', '.join([*MODELS, *BENCHMARKS])}. The first is the benchmark (default: "
        "%(default)s)",
    )
    add("--units", type=_units, metavar="A=yoy,B=change", help=f"of the scores: {_UNITS}")
    add(
        "--outside",
        type=Path,
        action="append",
        metavar="FILE",
        help="forecasts to score too, in those units, with columns origin, period and the series",
    )
    add(
        "--vintages",
        type=Path,
        nargs="+",
        metavar="VINTAGE",
        help="files of the data as they once stood. Each one's last period is an origin",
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
    add("--checkpoint", type=Path, metavar="DIR", help="save finished work here, and go on from it")

    nowcast = commands.add_parser(
        "nowcast",
        help="estimate the growth of a quarterly series before it is published",
        description="Estimate a series' growth in the first quarter that it lacks, with AutoVAR.",
    )
    add = nowcast.add_argument
    add("--series", required=True, metavar="NAME", help="the series to nowcast")
    add(
        "--since",
        nargs="+",
        type=Path,
        metavar="EARLIER_FILE",
        help="an earlier vintage of the files, to show what has moved the nowcast since",
    )
    add("--plot", type=Path, metavar="PNG", help="save a chart here, as .png, .pdf or .svg")
    nowcast.set_defaults(exog=None, **dict.fromkeys([*MODEL_FLAGS, *ASSUMPTION_FLAGS]))

    for command in (forecast, compare, nowcast):
        _add_shared_arguments(command, has_models=command is not nowcast)
    _add_model_arguments(forecast, searches=False)
    _add_model_arguments(compare, searches=True)
    return parser


def _add_shared_arguments(command: argparse.ArgumentParser, has_models: bool) -> None:
    add = command.add_argument
    add(
        "files",
        nargs="*" if has_models else "+",
        type=Path,
        metavar="FILE",
        help="text, Excel, Stata or Parquet files of series, which may differ in frequency"
        + " (default: the bundled US data)" * has_models,
    )
    add("--columns", type=_names, metavar="A,B", help="the series to model (default: all)")
    add("--lags", type=_at_least(1), metavar="P", help="(default: 5, but auto chooses)")
    add("--draws", type=_at_least(1), help="draws to keep (default: 2000)")
    add("--burn", type=_at_least(0), help="sweeps to discard (default: 2000, or 500 for auto)")
    add("--seed", type=_at_least(0), metavar="S", help="(default: 0)")
    add(
        "--jobs",
        type=_checked("a number of cores, or -1 for all", lambda text: int(text) != 0, int),
        metavar="J",
        help="cores to use, or -1 for all (default: 1, but auto fits its two models at once)",
    )
    add(
        "--codes",
        type=_codes,
        metavar="5,2",
        help="FRED's transformation codes, 1 to 7: one for all series, one for each, or NAME=CODE "
        "pairs. Results are in levels (default: auto chooses, and other models take the file's own "
        "codes, if it has any)",
    )
    if has_models:
        add(
            "--exog",
            type=_names,
            metavar="A,B",
            help="columns that are regressors. Their future values follow the data in FILE, in "
            "rows where the series are blank",
        )

    add = command.add_argument_group("for what FILE leaves open").add_argument
    add("--sheet", metavar="NAME")
    add("--header", type=_at_least(1), metavar="LINE", help="the line with the names")
    add("--date-column", metavar="NAME")
    add("--dayfirst", type=_boolean, metavar="True|False")
    add("--frequency", help="Y, Q or M, or fiscal years or quarters such as Y-JUN or Q-MAR")
    add("--decimal", choices=[".", ","], metavar="MARK")
    add("--delimiter", metavar="MARK")
    add(
        "--encoding",
        metavar="NAME",
        help="the encoding of every text file that the command reads, usually cp1252, cp1250, "
        "cp1251 or utf-16 (default: UTF-8)",
    )


def _add_model_arguments(command: argparse.ArgumentParser, searches: bool) -> None:
    add = command.add_argument_group("for what you know of the series").add_argument
    add(
        "--kinds",
        type=_by_name(_checked(f"one of {', '.join(KINDS)}", KINDS.__contains__, str), "GS10=rate"),
        metavar="A=rate,B=share",
        help=f"what series are, for auto: {', '.join(KINDS)}. The others are inferred",
    )
    add(
        "--bounds",
        type=_by_name(_limits, "RATE=0:,SHARE=0:100"),
        metavar="A=0:,B=0:100",
        help="lower and upper limits, for auto. A side that is left empty has none",
    )
    add(
        "--steady-state",
        type=_by_name(_steady_state, "RATE=4.2,CPI=2:0.3"),
        metavar="A=4.2,B=2:0.3",
        help="where series settle, each with an optional standard deviation. For auto, one that "
        "trends gives its growth in percent a year",
    )
    add("--block-exogenous", type=_names, metavar="A,B", help="series that the others never move")

    add = command.add_argument_group("for models other than auto").add_argument
    add("--errors", choices=["normal", "student_t"], help="(default: normal)")
    add("--chains", type=_at_least(1), help="each keeps --draws draws (default: 1)")
    add(
        "--rank",
        type=_rank,
        metavar="R",
        help="of a tensor: a number, or the rule threshold or signal (default: threshold)",
    )
    for flag, most, meaning in [
        ("--gamma1", math.inf, "the size below which a coefficient is small (default: 0.001)"),
        ("--gamma2", 1, "the share of small coefficients that removes a column (default: 0.9)"),
    ]:
        add(
            flag,
            type=_list_of(_positive(most)) if searches else _positive(most),
            metavar="G,G" if searches else "G",
            help=f"of the threshold rule: {meaning}" + ". Several values are searched" * searches,
        )


def _checked(wanted: str, accepts: Callable[[str], bool], convert: _Convert) -> _Convert:
    """Return a flag's converter, which refuses text that `accepts` rejects or cannot parse."""

    def parse(text: str) -> Any:
        with suppress(ValueError):
            if accepts(text):
                return convert(text)
        raise argparse.ArgumentTypeError(f"needs {wanted}, not {text}")

    return parse


def _at_least(minimum: int) -> _Convert:
    wanted = f"an integer of at least {minimum}"
    return _checked(wanted, lambda text: text.isdecimal() and int(text) >= minimum, int)


def _positive(below: float) -> _Convert:
    return _checked(f"a number between 0 and {below}", lambda text: 0 < float(text) < below, float)


def _rank(text: str) -> int | str:
    if text in ("threshold", "signal"):
        return text
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"needs a rank, threshold or signal, not {text}")
    return int(text)


def _codes(text: str) -> int | list[int] | dict[str, int]:
    entries = [entry.rpartition("=") for entry in _names(text)]
    codes = [_at_least(1)(code.strip()) for _, _, code in entries]
    if entries and all(name for name, _, _ in entries):
        return {name.strip(): code for (name, _, _), code in zip(entries, codes, strict=True)}
    if not entries or any(name for name, _, _ in entries):
        raise argparse.ArgumentTypeError(f"needs codes such as 5,2 or GDP=5,RATE=2, not {text!r}")
    return codes[0] if len(codes) == 1 else codes


def _by_name(parse: _Convert, example: str) -> Callable[[str], dict[str, Any]]:
    def pairs(text: str) -> dict[str, Any]:
        entries = [entry.rpartition("=") for entry in _names(text)]
        with suppress(ValueError):
            if entries and all(name for name, _, _ in entries):
                return {name.strip(): parse(value.strip()) for name, _, value in entries}
        raise argparse.ArgumentTypeError(f"needs pairs such as {example}, not {text!r}")

    return pairs


def _units(text: str) -> str | dict[str, str]:
    return _by_name(str, "GDP=annualized,CPI=yoy")(text) if text not in WORDS else text


def _limits(text: str) -> tuple[float | None, float | None]:
    lower, upper = (None if end.lower() in ("", "none") else float(end) for end in text.split(":"))
    return lower, upper


def _steady_state(text: str) -> float | tuple[float, float]:
    value, sign, std = text.partition(":")
    return (float(value), float(std)) if sign else float(value)


def _boolean(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise argparse.ArgumentTypeError(f"needs True or False, not {text}")
    return text.lower() == "true"


def _model_name(text: str) -> str:
    if text not in (names := [*MODELS, *BENCHMARKS]):
        raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(names)}")
    return text


def _list_of(parse: _Convert) -> Callable[[str], list[Any]]:
    return lambda text: [parse(item.strip()) for item in text.split(",")]


def _names(text: str) -> list[str]:
    """Split a list of names as a CSV row, so that a name that contains a comma can be quoted."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]
