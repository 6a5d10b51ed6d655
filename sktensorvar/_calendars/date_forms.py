"""Parsing the text of a single date. Ambiguities are settled later, from its whole column."""

import re
from typing import NamedTuple

_MONTHS = [
    "january januar janvier enero gennaio janeiro januari jänner",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
]
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}

_YEAR, _ANY_YEAR, _GAP = r"(?P<year>1[5-9]\d\d|2[01]\d\d)", r"'?(?P<year>\d{4}|\d\d)", r"[-:/._, ]*"
_QUARTER, _NAME = r"(?:q|qtr|quarter|t)\.? ?0?(?P<first>[1-4])", r"(?P<name>[^\W\d_]{3,10})"
_DAY = r"(?P<second>\d\d?)(?:st|nd|rd|th)?"
_TIME = (
    r"(?:(?:,? |t)(?P<time>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?) ?(?:z|utc|[+-]\d\d:?\d\d)?)?"
)
# The marks of a provisional figure or a footnote.
_FLAG = re.compile(r"(?<=\d) ?(\*+|\(\w\)|\[\w\]|[pre])$")

# "part" is a quarter, a month or a span, and "either" has a day and a month in an unknown order.
# A "span" is a fiscal year, such as 2000/2001.
_FORMS = [
    ("day", rf"{_YEAR}[-/.] ?(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)\.?{_TIME}"),
    ("day", rf"{_YEAR}[-/ ]{_NAME}[-/ ]{_DAY}{_TIME}"),
    ("day", rf"{_DAY}{_GAP}{_NAME}{_GAP}{_ANY_YEAR}{_TIME}"),
    ("day", rf"{_NAME}{_GAP}{_DAY}[-/, ]+{_ANY_YEAR}{_TIME}"),
    ("either", rf"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?{_ANY_YEAR}{_TIME}"),
    ("quarter", rf"{_ANY_YEAR}{_GAP}{_QUARTER}"),
    ("quarter", rf"{_QUARTER}{_GAP}{_ANY_YEAR}"),
    ("quarter", rf"(?P<first>[1-4])[qt]{_GAP}{_ANY_YEAR}"),
    ("quarter", rf"{_YEAR}{_GAP}(?P<first>[1-4])(?:q|(?:st|nd|rd|th) (?:quarter|qtr))"),
    ("quarter", rf"{_YEAR}{_GAP}(?P<name>i{{1,3}}|iv)"),
    ("half", rf"{_YEAR}{_GAP}[hs]0?(?P<first>[12])"),
    ("week", rf"{_YEAR}{_GAP}(?:w|wk|week) ?(?P<first>\d\d?)"),
    ("week", rf"(?:w|wk|week) ?(?P<first>\d\d?)[-/, ]+{_YEAR}"),
    ("year", rf"{_YEAR}{_GAP}(?:y|yr|year|a|a0?1|annual|m13|\[yr\d{{4}}\])"),
    ("year", rf"(?:y|yr|cy){_GAP}{_YEAR}"),
    ("year", rf"fy{_GAP}{_ANY_YEAR}"),
    ("span", rf"(?:fy ?)?{_YEAR} ?[-–/] ?(?:19|20)(?P<first>\d\d)"),
    ("span", rf"fy ?{_ANY_YEAR}[-–/](?P<first>\d\d)"),
    ("span", rf"{_YEAR}–(?P<first>\d\d)"),
    ("month", rf"{_YEAR}{_GAP}m(?P<first>\d\d?)"),
    ("month", rf"{_YEAR}{_GAP}{_NAME}\.?"),
    ("month", rf"{_NAME}{_GAP}{_ANY_YEAR}"),
    ("part", rf"{_YEAR}[-:/_ ](?P<first>\d\d?)"),
    ("part", rf"(?P<first>\d\d?)[-/]{_YEAR}"),
]
# These are numbers too, so they count only in a column that is known to hold dates.
_NUMERIC_FORMS = [
    ("year", rf"{_YEAR}(?:\.0)?"),
    ("fraction", rf"{_YEAR}[.,](?P<digits>\d+)"),
    ("part", rf"{_YEAR}(?P<first>\d\d)"),
    ("part", rf"(?P<first>\d\d?)\.{_YEAR}"),
    ("day", rf"{_YEAR}(?P<first>\d\d)(?P<second>\d\d)"),
    ("serial", r"(?P<digits>\d{5})"),
]
_PLAIN, _NUMERIC = (
    [(form, re.compile(pattern)) for form, pattern in forms] for forms in (_FORMS, _NUMERIC_FORMS)
)


class Label(NamedTuple):
    """The parsed parts of one date. A two-digit `year` has no century yet.

    `first` is the quarter, month or week, and `second` the day. In a date such as 03/04/2020, they
    are in the order written.
    """

    form: str
    year: int
    first: int
    second: int
    digits: str
    time: str


def parse_label(text: str, numeric: bool) -> Label | None:
    if not 3 < len(text) < 40:
        return None
    text = _FLAG.sub("", " ".join(text.lower().split()).removeprefix("'"))
    for form, pattern in _PLAIN + _NUMERIC * numeric:
        if match := pattern.fullmatch(text):
            parts = match.groupdict("")
            first = _number_of(parts["name"]) if "name" in parts else int(parts.get("first", 1))
            if first is not None:
                year, second = int(parts.get("year", 0)), int(parts.get("second", 1))
                return Label(
                    form, year, first, second, parts.get("digits", ""), parts.get("time", "")
                )
    return None


def _number_of(name: str) -> int | None:
    """Return the number of a quarter in Roman numerals, or of a month's full or shortened name."""
    months = {
        number
        for number, names in enumerate(_MONTHS, 1)
        if any(spelling.startswith(name) for spelling in names.split())
    }
    return _ROMAN.get(name) or (months.pop() if len(months) == 1 else None)
