"""Tests of the layouts that statistical offices use. The numbers and names are made up."""

import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt
from numpy.testing import assert_array_equal

MONTHS = pd.period_range("2010-01", periods=24, freq="M")
QUARTERS = pd.period_range("2010Q1", periods=24, freq="Q")
YEARS = pd.period_range("1991", periods=24, freq="Y")
VALUES = np.round(50 + np.random.default_rng(1).normal(size=(24, 2)).cumsum(axis=0), 1)
A, B = VALUES.T
NAMES = ["jobs", "pay"]
MONTH_NAMES = ",".join(MONTHS[:12].strftime("%b"))


def down(header, labels, pattern="{},{},{}"):
    rows = (pattern.format(label, *pair) for label, pair in zip(labels, VALUES, strict=True))
    return "\n".join([header, *rows]) + "\n"


def long(header, labels, pattern):
    rows = [
        pattern.format(name=name, k=k, t=label, v=VALUES[row, k])
        for k, name in enumerate(NAMES)
        for row, label in enumerate(labels)
    ]
    return "\n".join([header, *rows]) + "\n"


def joined(cells, mark=","):
    return mark.join(map(str, cells))


def across(header, labels, first="jobs", second="pay", mark=","):
    rows = [header, *labels], [first, *A], [second, *B]
    return "".join(joined(row, mark) + "\n" for row in rows)


def calendar(header, size, pattern="{},{}", values=A):
    rows = (pattern.format(2010 + k, joined(row)) for k, row in enumerate(values.reshape(-1, size)))
    return "\n".join([header, *rows]) + "\n"


BOTH = {
    "across": (across("Series", QUARTERS), QUARTERS),
    "across, with titles": (
        "Table 3\n\n" + across("", MONTHS.strftime("%b %Y")) + "Source: x\n",
        MONTHS,
    ),
    "across, years": (across("Country,Indicator,Code", YEARS, "XY,jobs,A.1", "XY,pay,A.2"), YEARS),
    "across, bracketed years": (across("Name", [f"{y} [YR{y}]" for y in YEARS]), YEARS),
    "across, numbered lines": (across("Line,", QUARTERS, "1,jobs", "2,pay"), QUARTERS),
    "across, tabs": (across("geo\\TIME_PERIOD", MONTHS, mark="\t"), MONTHS),
    "across, years over quarters": (
        joined(["", *(q.year if q.quarter == 1 else "" for q in QUARTERS)])
        + "\n"
        + across("", [f"Q{q.quarter}" for q in QUARTERS]),
        QUARTERS,
    ),
    "long": (long("unique_id,ds,y", MONTHS.to_timestamp(), "{name},{t},{v}"), MONTHS),
    "long, any names": (long("when,what,how much", QUARTERS, "{t},{name},{v}"), QUARTERS),
    "long, years": (long("variable,year,value", YEARS, "{name},{t},{v}"), YEARS),
    "long, years and periods": (
        long(
            "series_id,year,period,value,footnote_codes",
            MONTHS.strftime("%Y,M%m"),
            "{name},{t},{v},",
        ),
        MONTHS,
    ),
    "SDMX": (
        long(
            "DATAFLOW,LAST UPDATE,freq,item,Item,TIME_PERIOD,OBS_VALUE,OBS_FLAG,UNIT_MULT,DECIMALS",
            YEARS,
            "X:Y(1.0),01/02/24 11:00:00,A,{name},All {name},{t},{v},p,{k},1",
        ),
        YEARS,
    ),
    "flags": (down("date,jobs,Status,pay,Status", QUARTERS, "{},{},p,{},"), QUARTERS),
    "spaces": (down("date jobs pay", QUARTERS, "{} {} {}"), QUARTERS),
    "spaces and commas": (down("date jobs pay", QUARTERS, "{} {} {}").replace(".", ","), QUARTERS),
    "numbered columns": (down("date,jobs,pay\n[1],[2],[3]", QUARTERS), QUARTERS),
    "plainly numbered columns": (down("date,jobs,pay\n1,2,3", QUARTERS), QUARTERS),
    "facts below": (down("date,jobs,pay\nMultiplier,1,1\nDecimals,1,1", QUARTERS), QUARTERS),
    "facts above": (
        down(
            "Title,jobs,pay\nFrequency,Monthly,Monthly\nType,Original,Trend\n"
            "Publication date,01-Feb-2012,02-Feb-2012\nSeries ID,J1,P1",
            MONTHS,
        ),
        MONTHS,
    ),
    "parts of the date too": (
        down("date,year,month,jobs,pay", MONTHS.strftime("%Y-%m-01,%Y,%m")),
        MONTHS,
    ),
    **{
        f"years as {form}": (
            down("year,jobs,pay", [form.format(y.year - 1, y.year, y.year % 100) for y in YEARS]),
            YEARS,
        )
        for form in [
            "{0}-{2:02}",
            "{0}/{2:02}",
            "{0}/{1}",
            "FY{1}",
            "FY {0}-{2:02}",
            "{1}y",
            "Y{1}",
        ]
    },
}


@pytest.mark.parametrize(("content", "index"), BOTH.values(), ids=BOTH)
def test_a_layout_gives_the_table_of_a_plain_file(read, content, index):
    table = read(content)
    assert (table.columns.tolist(), table.index.tolist()) == (NAMES, index.tolist())
    assert_array_equal(table, VALUES)


@pytest.mark.parametrize(
    ("content", "index"),
    [
        (calendar(f"Year,{MONTH_NAMES},Annual,HALF1", 12, "{},{},1.5,2.5"), MONTHS),
        (calendar("Prices\n\n,Q1,Q2,Q3,Q4", 4), QUARTERS),
        (calendar("Jahr,I,II,III,IV", 4), QUARTERS),
        (
            "Month,2010,2011,2012\n"
            + "".join(
                f"{m.strftime('%B')},{A[k]},{A[k + 12]},\n" for k, m in enumerate(MONTHS[:12])
            ),
            MONTHS,
        ),
        (
            f"Year,{joined((MONTHS + 6)[:12].strftime('%b'))}\n"
            f"2010-11,{joined(A[:12])}\n2011-12,{joined(A[12:])}\n",
            MONTHS + 6,
        ),
    ],
    ids=["months", "quarters", "roman", "years across", "fiscal"],
)
def test_the_parts_of_each_year_become_one_series(read, content, index):
    table = read(content)
    assert table.index.equals(index)
    assert_array_equal(table, VALUES[:, :1])


def test_calendars_of_several_series_and_an_unfinished_year(read):
    content = calendar(f"Series,Year,{MONTH_NAMES}", 12, "jobs,{},{}")
    content += calendar("", 12, "pay,{},{}", B) + "pay,2012,7" + "," * 11 + "\n"
    table = read(content)
    assert table.columns.tolist() == NAMES
    assert_array_equal(table, [*VALUES, [np.nan, 7]])


def test_numbered_columns_beside_years_need_the_option(read):
    content = calendar("year,1,2,3,4", 4)
    with pytest.raises(ValueError, match="frequency='Y' or frequency='Q'"):
        read(content)
    assert read(content, frequency="Y").shape == (6, 4)
    assert read(content, frequency="Q").index.equals(QUARTERS)


def test_a_long_table_never_splices_or_overwrites_series(read):
    content = "unique_id,ds,y\n" + "".join(f"{k // 12},{m},{A[k]}\n" for k, m in enumerate(MONTHS))
    assert read(content).count().to_dict() == {"0": 12, "1": 12}
    with pytest.raises(ValueError, match=r"2010-03 is repeated for '0' .* line 26"):
        read(content + "0,2010-03,1\n")
    with pytest.raises(ValueError, match=r"Line 26 .* has '201-03' for a date"):
        read(content + "0,201-03,1\n")


def test_a_panel_has_each_column_for_each_unit(read):
    table = read(long("unit,date,a,b", QUARTERS, "{name},{t},{v},-{v}"))
    assert table.columns.tolist() == ["jobs a", "jobs b", "pay a", "pay b"]
    assert_array_equal(table.T, [A, -A, B, -B])


def test_steps_may_stand_for_dates_and_other_columns_are_named(read):
    with pytest.warns(UserWarning, match=r"\['price'\] were left out"):
        table = read(long("unique_id,ds,y,price", range(1, 25), "{name},{t},{v},-{v}"))
    assert_array_equal(table, VALUES)


def test_of_several_frequencies_the_highest_is_read_unless_another_is_asked_for(read):
    content = down(
        '"Title","jobs","pay"\n"CDID","J1","P1"\n"Release date","15-01-2012","15-01-2012"',
        QUARTERS.strftime("%Y Q%q"),
    )
    content += "2010,1,2\n2011,3,4\n" + down("", MONTHS.strftime("%Y %b").str.upper(), "{},{},")
    with pytest.warns(UserWarning, match="Its months were read.* 1 series that have no months"):
        table = read(content)
    assert (table.columns.tolist(), table.index.tolist()) == (["jobs"], MONTHS.tolist())
    assert_array_equal(read(content, frequency="Q"), VALUES)


@pytest.mark.parametrize("name", ["YR", "time", "MON", "Q", "day", "period"])
@pytest.mark.parametrize("dates", ["date", "year"])
def test_a_series_may_have_the_name_of_a_date_column(read, name, dates):
    assert_array_equal(read(down(f"{dates},pay,{name}", YEARS)), VALUES)


def test_weeks_follow_each_other_across_a_long_year(read):
    weeks = pd.period_range("2015-10-05", periods=24, freq="W")
    iso = weeks.end_time.strftime("%G-W%V")
    assert "2015-W53" in iso
    assert read(down("week,jobs,pay", iso)).index.equals(weeks)
    assert read(down("year,week,jobs,pay", iso.str.replace("-W", ","))).index.equals(weeks)
    stata = [f"{2015 + k // 52}w{k % 52 + 1}" for k in range(41, 65)]
    found = read(down("week,jobs,pay", stata)).index
    assert (len(found), found[-1].end_time.strftime("%G-W%V")) == (24, "2016-W13")


def test_a_fiscal_year_can_be_given_its_last_month(read):
    table = read(BOTH["years as {0}-{2:02}"][0], frequency="Y-JUN")
    assert table.index[0].start_time == pd.Timestamp("1990-07-01")


@pytest.mark.parametrize("mark", ["N/E", "(D)", "[x]", ": c", "....", ".a", "n.d."])
def test_a_mark_for_a_missing_value(read, mark):
    assert_array_equal(read(f"date,a\n2000Q1,{mark}\n2000Q2,1\n")["a"], [np.nan, 1])


def test_code_zero_leaves_a_series_as_it_is(read):
    assert read(down("date,jobs,pay\ntcode,0,5", YEARS)).attrs["codes"] == {"jobs": 1, "pay": 5}


def test_one_far_off_date_is_refused_without_counting_up_to_it(read, monkeypatch):
    monkeypatch.setattr("sktensorvar._reading.file.full_range", None)
    with pytest.raises(ValueError, match="followed by 2220-01-05"):
        read("date,a\n01/13/2020,1\n01/14/2020,2\n01/15/2020,2\n01/05/2220,3\n")


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def xls(file):
    book = xlwt.Workbook()
    sheet, day = book.add_sheet("data"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for column, name in enumerate(["date", *NAMES]):
        sheet.write(0, column, name)
    for row, date in enumerate(QUARTERS.to_timestamp(), 1):
        sheet.write(row, 0, date, day)
        for column, value in enumerate(VALUES[row - 1], 1):
            sheet.write(row, column, value)
    book.save(file)


def ods(file):
    def row(label, cells):
        kind = '<table:table-cell office:value-type="{}" office:{}="{}"/>'
        texts = [kind.format("string", "string-value", own) for own in label]
        numbers = [kind.format("float", "value", own) for own in cells]
        return f"<table:table-row>{''.join(texts + numbers)}</table:table-row>"

    rows = row(["date", *NAMES], []) + "".join(map(row, zip(QUARTERS), VALUES))
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="data">{rows}</table:table>')


TABLE = pd.DataFrame(VALUES, QUARTERS.rename("date"), NAMES)
STAMPED = TABLE.to_timestamp()
BINARY = {
    "xls": xls,
    "ods": ods,
    "stata": lambda file: STAMPED.astype("float32").to_stata(file, convert_dates={"date": "tq"}),
    "new stata": lambda file: STAMPED.to_stata(file, version=118),
    "parquet": TABLE.to_parquet,
    "long parquet": STAMPED.reset_index().melt("date").to_parquet,
}


@pytest.mark.parametrize("write", BINARY.values(), ids=BINARY)
def test_a_binary_file_is_known_by_its_content_and_refused_if_cut(read, write):
    pd.testing.assert_frame_equal(read(saved(write)), TABLE, check_exact=True)
    with warnings.catch_warnings(action="ignore"), pytest.raises(ValueError, match=r"series\.csv"):
        read(saved(write)[:-300] if write is not xls else saved(write)[:1500])
