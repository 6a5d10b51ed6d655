"""Parse numbers written with separators, units or flags, and recognise missing values."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from sktensorvar._reading.grid import Grid, Placeholder, Typed

_MISSING = {"", ":", "na", "n/a", "n.a.", "n.a", "nd"}
_MISSING |= {"nan", "null", "none", "<na>", "#n/a", "#na", "#n/a n/a", "#nv", "#n/d", "#n/b"}
_MISSING |= {"#div/0!", "#value!", "#num!", "#ref!", "\\n", "s/d", "k.a.", "n.v."}
_MISSING |= {"n/e", "n.e.", "n/d", "n.d.", "n/c", "n.c.", "n/p", "n/r", "n/s"}
_MISSING |= {"missing", "#missing", "not available", "unavailable", "nat", "x", "/", "#null!"}
# Runs of dots or dashes, Stata's .a to .z, Eurostat's ": c", and reasons such as (D), (NA) or [x].
_MARK = re.compile(r"[.…]+|[-–—]+|\.[a-z]|: ?@?[a-z]{1,3}|\((?:[a-z]|n/?a)\)|\[(?:[a-z]|n/?a)\]")
# After a value: Eurostat's letters, p, r and e for provisional, revised and estimated, a star, or a
# letter in brackets. Letters that could be multipliers, such as k, m and bn, are not among them.
_FLAG = re.compile(
    r"(?<=[\d%])(?: (?!bn)[bcdefinprsuz]{1,3}"
    r"| ?(?:[preEPR]|[*†‡]+|[(\[](?![kmbKMB]n?\W)[a-zA-Z]{1,2}[)\]]))$"
)
_SIGNS = str.maketrans("\N{MINUS SIGN}–\xa0\u202f\u2009’", "--   '")
_SIGNS |= str.maketrans("０１２３４５６７８９．，－％", "0123456789.,-%")
_UNITS = re.compile(r"^([+-]?) ?[$€£¥] ?| ?[$€£¥%]$")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    # Groups of two are Indian.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    number = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(
        rf"[+-]?(?:(?:{number})(?:e[+-]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or _MARK.fullmatch(cell.lower()) is not None


def is_number(cell: str) -> bool:
    bare = _bare(cell)
    return any(pattern.fullmatch(bare) for pattern in _PATTERNS.values())


def _bare(cell: str) -> str:
    """Return a number's text without its currency sign, percent sign or trailing flag.

    The accounting forms of a negative number, (5) and 5-, become -5.
    """
    if cell[-1:].isdigit() and cell.isascii() and "$" not in cell:
        return cell
    cell = _FLAG.sub("", cell.translate(_SIGNS))
    if negative := re.fullmatch(r"\((.*)\)|(.*\d)-", cell):
        return "-" + _UNITS.sub(r"\1", negative[1] or negative[2] or "")
    return _UNITS.sub(r"\1", cell)


def find_decimal(grid: Grid, cells: Iterable[str]) -> str:
    """Return the decimal mark that the cells use, which is a point or a comma.

    Numbers such as 1,234 and 1.234 are no evidence, since either mark may separate thousands. An
    error is raised if the cells use both marks, or leave the mark in doubt.
    """
    proofs: dict[str, str] = {}
    doubts: dict[str, str] = {}
    for cell in cells:
        if isinstance(cell, Typed) or not ("," in cell or ("." in cell and "." not in proofs)):
            continue
        fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_bare(cell))]
        if len(fits) == 1:
            proofs.setdefault(fits[0], cell)
        elif fits:
            doubts.setdefault("," if "," in cell else ".", cell)
    if len(proofs) == 2:
        raise ValueError(
            f"{grid.name} has both decimal points, as in {proofs['.']}, and decimal commas, as in "
            f"{proofs[',']}. Write all numbers one way."
        )
    if not proofs and ("," in doubts or (doubts and grid.delimiter == ";")):
        raise ValueError(
            f"{grid.name} has numbers such as {max(doubts.values())}, whose mark could be a "
            "decimal or a thousands one. Say which mark is the decimal one, with decimal='.' or "
            "decimal=','."
        )
    return next(iter(proofs), ".")


def to_numbers(
    cells: list[str], decimal: str, refuse: Callable[[int, str], ValueError]
) -> list[float]:
    """Convert one column's cells to floats, with NaN for missing values. 5% becomes 5.

    `refuse(row, fault)` builds the error that is raised for a cell that cannot be read.
    """
    values = []
    for row, cell in enumerate(cells):
        mark, bare = "." if isinstance(cell, Typed) else decimal, _bare(cell)
        if isinstance(cell, Placeholder):
            raise refuse(row, "a formula that no spreadsheet program has run, with the stand-in")
        if _PATTERNS[mark].fullmatch(bare):
            values.append(float(bare.translate(_TO_PLAIN[mark])))
        elif is_missing(cell):
            values.append(np.nan)
        else:
            raise refuse(row, "the non-numeric value")
    percent = np.array(["%" in cell for cell in cells])
    plain = ~percent & (np.nan_to_num(values) != 0)
    if percent.any() and plain.any():
        raise refuse(
            int(np.argmax(min(percent, plain, key=np.sum))), "numbers with and without %, such as"
        )
    return values
