"""Hold a file's cells as text in a form common to all formats, and limit the size of files."""

import datetime
import importlib
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

# FRED-MD takes 0.7 MB, and has a hundred thousand cells.
MOST_BYTES, MOST_CELLS = 100_000_000, 20_000_000


class Typed(str):
    """The text of a cell that was stored as a number, so its decimal mark is always a point."""


class Percent(Typed):
    """The text of a percentage cell as the sheet shows it: 5.25 for a stored value of 0.0525."""


class Placeholder(Typed):
    """The dummy result that a program stored for a formula that it could not calculate."""


class PeriodText(str):
    """The text of a cell that held a pandas quarter or year.

    The original is kept as `period`, because the text does not say when a fiscal year ends.
    """

    period: pd.Period


@dataclass(frozen=True)
class Grid:
    """The cells of one file or sheet as text, before their meaning is known.

    `rows` maps line numbers to lists of trimmed cells. Rows may be blank, and may differ in length.
    """

    name: str
    rows: dict[int, list[str]]
    delimiter: str | None = None
    ends_cleanly: bool = True
    counts_from_1904: bool = False  # day numbers start in 1904, as in old Mac workbooks
    codes: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        require_few_cells(self.name, len(self.rows) * self.width)

    @property
    def width(self) -> int:
        return max(map(len, self.rows.values()), default=0)

    def filled_rows(self) -> dict[int, list[str]]:
        """Return the rows that are not blank, by line number, padded to the width of the widest."""
        width = self.width
        return {
            line: row + [""] * (width - len(row)) for line, row in self.rows.items() if any(row)
        }


def import_reader(module: str, files: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        raise ImportError(f"{files} need {package}. Install it: pip install {package}") from error


def read_bytes(path: Path) -> bytes:
    # The read is bounded, because a pipe has no size to check beforehand.
    with path.open("rb") as file:
        content = file.read(MOST_BYTES + 1)
    require_few_bytes(path, len(content))
    return content


def require_few_bytes(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        raise ValueError(
            f"{path} is too large: it holds more than the limit of {MOST_BYTES // 10**6} MB. Keep "
            "only the series that you need, or read it with pandas."
        )


def require_few_cells(name: str, count: int) -> None:
    if count > MOST_CELLS:
        raise ValueError(
            f"{name} is too large: its rows and columns span more than the limit of "
            f"{MOST_CELLS:,} cells. Keep only the series that you need, or read it with pandas."
        )


def cell_text(value: Any) -> str:
    """Return the text of a value from a workbook, or from a Stata or Parquet file.

    Numbers, quarters and years come back as subclasses of str that record what they were.
    """
    if isinstance(value, pd.Period) and value.freqstr[0] in "QY":
        text = PeriodText(value)
        text.period = value
        return text
    if isinstance(value, bytes):
        return trimmed(value.decode(errors="replace"))
    if isinstance(value, datetime.date):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return Typed(str(value).removesuffix(".0"))
    return "" if value is None else trimmed(str(value))


def trimmed(cell: str) -> str:
    return cell.strip().strip("\ufeff\u200b\u200e\u200f").strip()
