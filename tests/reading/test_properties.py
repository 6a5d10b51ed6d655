"""Tests that a table reads the same in random combinations of date, number and file formats."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.models import quick

SEEDED = settings(max_examples=300, derandomize=True, deadline=None, database=None)
DAYS = [
    "{y}-{m:02}-{d:02}",
    "{m}/{d}/{y}",
    "{d:02}/{m:02}/{y}",
    "{d:02}.{m:02}.{y}",
    "{d}-{name}-{y}",
]
DAYS += ["{y}/{m}/{d} 00:00:00", "{name} {d}, {y}", "{y}{m:02}{d:02}"]
FORMS = {
    "Y": ["{y}", "{y}-12-31", "1/1/{y}"],
    "Q": [
        "{y}Q{q}",
        "{y}-Q{q}",
        "Q{q} {y}",
        "{y}:{q}",
        "{y}:0{q}",
        "{y}q{q}",
        "{q}Q{y}",
        "{y}.{q}",
        "{y}{q}",
        *DAYS,
    ],
    "M": [
        "{y}M{m:02}",
        "{y}m{m}",
        "{y}-{m:02}",
        "{y}:{m}",
        "{name} {y}",
        "{y} {name}",
        "{y}{m:02}",
        "{m}/{y}",
        "{y}.{m:02}",
        *DAYS,
    ],
    "W": DAYS,
    "D": DAYS,
}


def written(period, form, at_end):
    day = period.end_time if at_end or period.freqstr[0] == "W" else period.start_time
    return form.format(y=day.year, m=day.month, d=day.day, q=day.quarter, name=day.month_name()[:3])


@st.composite
def dates(draw):
    frequency = draw(st.sampled_from(list(FORMS)))
    first = pd.Period(
        draw(st.dates(pd.Timestamp("1900").date(), pd.Timestamp("2020").date())), frequency
    )
    periods = pd.period_range(first, periods=draw(st.integers(14, 40)))
    form, at_end = draw(st.sampled_from(FORMS[frequency])), draw(st.booleans())
    return periods, [written(period, form, at_end) for period in periods]


@pytest.mark.slow
@SEEDED
@given(
    dates=dates(),
    names=st.lists(
        st.from_regex(r"[A-Z=][a-zé,;$\" ]{0,6}[0-9]x", fullmatch=True),
        min_size=1,
        max_size=4,
        unique=True,
    ),
    seed=st.integers(0, 100),
    marks=st.sampled_from([",.", ",.,", ";,", ";,.", ";, ", "\t.", "\t,", ";.'", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    gap=st.sampled_from(["", ".", "NA", "#N/A", "NaN"]),
    extras=st.sets(st.sampled_from(["title", "notes", "numbers", "newest", "blanks", "codes"])),
    line_end=st.sampled_from(["\n", "\r\n"]),
)
def test_any_way_of_saving_gives_the_table(
    read, dates, names, seed, marks, encoding, gap, extras, line_end
):
    (periods, labels), rng = dates, np.random.default_rng(seed)
    values = (
        rng.standard_normal((len(periods), len(names))) * 10.0 ** rng.integers(0, 7, len(names))
    ).round(2)
    values[rng.uniform(size=values.shape) < 0.1] = np.nan
    to_marks = str.maketrans({".": marks[1], ",": marks[2:]})
    rows = [
        [label, *(gap if np.isnan(value) else f"{value:,.2f}".translate(to_marks) for value in row)]
        for label, row in zip(labels, values, strict=True)
    ]
    rows = [
        ["Date", *names],
        *[["Transform:", *"5" * len(names)]] * ("codes" in extras),
        *rows[:: -1 if "newest" in extras else 1],
    ]
    if "numbers" in extras:
        rows = [[number or "", *row] for number, row in enumerate(rows)]
    if "blanks" in extras:
        rows.insert(5, [])
    rows = (
        [["Table 1: Series, 1900 on"], []] * ("title" in extras)
        + rows
        + [[], ["Source: a bank, 2021"]] * ("notes" in extras)
    )
    text = io.StringIO()
    csv.writer(text, delimiter=marks[0], lineterminator=line_end).writerows(rows)

    named = None if encoding.startswith("utf-8") else encoding
    table = read(text.getvalue().encode(encoding), encoding=named)
    assert table.index.equals(periods)
    assert table.columns.tolist() == names
    np.testing.assert_array_equal(table, values)
    assert table.attrs == ({"codes": dict.fromkeys(names, 5)} if "codes" in extras else {})


@SEEDED
@given(st.text('0123456789,;.\n"Q-/ a', max_size=60) | st.binary(max_size=30))
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_any_file_gives_numbers_or_an_error_that_names_it(read, content):
    try:
        outcome = read("date,a\n" + content if isinstance(content, str) else content)
    except ValueError as error:
        outcome = str(error)
    assert (
        "series.csv" in outcome if isinstance(outcome, str) else (outcome.dtypes == "float64").all()
    )


@pytest.mark.parametrize(
    ("labels", "first", "last"),
    [
        (["12/1/99", "1/1/00", "2/1/00"], "1999-12", "2000-02"),
        ([f"1/1/{year % 100:02}" for year in range(1959, 2026)], "1959", "2025"),
        (["Nov-59", "Dec-59", "Jan-60"], "1959-11", "1960-01"),
        (["1959.75", "1960", "1960.25"], "1959Q4", "1960Q2"),
        (["1959.09", "1959.1", "1959.11"], "1959-09", "1959-11"),
        (["1959 III", "1959 IV", "1960 I"], "1959Q3", "1960Q1"),
        (["Mär 1959", "Apr 1959", "Mai 1959"], "1959-03", "1959-05"),
        (["36526", "36557", "36586"], "2000-01", "2000-03"),
        (["2024-01-31", "2024-02-29", "2024-03-28"], "2024-01", "2024-03"),
    ],
)
def test_rarer_dates_are_read_too(read, labels, first, last):
    index = read("date,a\n" + "".join(f"{label},1.5\n" for label in labels)).index
    assert (str(index[0]), str(index[-1]), len(index)) == (first, last, len(labels))


def test_weekdays_are_forecast_without_their_weekends(read):
    days = pd.bdate_range("2024-01-01", "2024-03-01")
    values = np.random.default_rng(0).standard_normal(len(days))
    table = read(pd.Series(values, days, name="a").to_csv())
    assert quick().fit(table).forecast(1).mean.index[0] == pd.Period("2024-03-04", "D")
