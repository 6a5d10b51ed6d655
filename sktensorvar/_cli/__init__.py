"""The entry point of the `sktensorvar` command, which runs a subcommand and reports its errors."""

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from sktensorvar._cli.arguments import build_parser
from sktensorvar._cli.comparing import compare
from sktensorvar._cli.forecasting import forecast
from sktensorvar._cli.nowcasting import nowcast

_COMMANDS = {"forecast": forecast, "compare": compare, "nowcast": nowcast}
_MISTAKE, _INTERRUPTED = 2, 130
# The library's messages name keyword arguments, which the command shows as its flags.
_OPTION = re.compile(
    r"\b(columns|sheet|header|date_column|dayfirst|frequency|decimal|delimiter|encoding)=(\.$)?"
)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show should not cost the user the results.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = build_parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _COMMANDS[arguments.command](arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("sktensorvar: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, ImportError, FloatingPointError, MemoryError) as error:
        print("sktensorvar: error:", _one_line(error), file=sys.stderr)
        return _MISTAKE
    return 0


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print("sktensorvar: warning:", _one_line(message), file=sys.stderr)


def _one_line(message: object) -> str:
    text = _OPTION.sub(
        lambda match: f"--{match[1].replace('_', '-')}{match[2] or ' '}", str(message)
    )
    return " ".join(text.split())
