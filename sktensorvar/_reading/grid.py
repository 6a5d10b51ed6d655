"""A file's cells as text, before anything is known of their meaning."""

from dataclasses import dataclass
from pathlib import Path

# FRED-MD takes 0.7 MB, and has a hundred thousand cells.
MOST_BYTES, MOST_CELLS = 100_000_000, 20_000_000


class Typed(str):
    """A number that a spreadsheet stored as one, so that its point is a decimal point."""


@dataclass(frozen=True)
class Grid:
    """`rows` maps line numbers to trimmed cells. Rows may differ in length, and be blank."""

    name: str
    rows: dict[int, list[str]]
    delimiter: str | None = None
    ends_cleanly: bool = True

    def __post_init__(self) -> None:
        require_few_cells(self.name, len(self.rows) * self.width)

    @property
    def width(self) -> int:
        return max(map(len, self.rows.values()), default=0)


def read_bytes(path: Path) -> bytes:
    # A pipe has no size to ask for, so the read is bounded too.
    require_few_bytes(path, path.stat().st_size)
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


def trimmed(cell: str) -> str:
    return cell.strip().strip("\ufeff\u200b\u200e\u200f").strip()
