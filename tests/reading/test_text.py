import re

import numpy as np
import pandas as pd
import pytest

from sktensorvar._cli import main
from sktensorvar.datasets import read_series

CLEAN = "date,gdp,précios\n2000Q1,1.5,-2.25\n2000Q2,1200.5,0.125\n2000Q3,3,4e-3\n"
HEAD, *ROWS = CLEAN.splitlines(keepends=True)
EXPECTED = pd.DataFrame(
    {"gdp": [1.5, 1200.5, 3], "précios": [-2.25, 0.125, 0.004]},
    index=pd.period_range("2000Q1", periods=3, freq="Q"),
)
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "byte-order mark before a quote": CLEAN.replace("date", '"date"').encode("utf-8-sig"),
    "tabs": CLEAN.replace(",", "\t"),
    "Windows lines": CLEAN.replace("\n", "\r\n"),
    "decimal commas": CONTINENTAL,
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "continental thousands": CONTINENTAL.replace("1200", "1.200"),
    "spaced thousands": CONTINENTAL.replace("1200", "1\N{NARROW NO-BREAK SPACE}200"),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "dates last": re.sub(r"(?m)^(\w+),(.*)", r"\2,\1", CLEAN),
    "spaces": CLEAN.replace(",", " , "),
    "aligned by spaces": CLEAN.replace(",", "    "),
    "empty rows and columns": CLEAN.replace("\n", ",\n,,,\n"),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "typeset minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "accountant's minus": CLEAN.replace("-2.25", "(2.25)"),
    "title": "US data, real, 2000\nDownloaded:,2024-05-01\n\n" + CLEAN,
    "notes": CLEAN + "\nSource: BEA, 2024\nTotal,1205,-2.121\n* revised in 2001,,\n",
    "units": "".join([HEAD, ",$bn,%\n", *ROWS]),
    "repeated header": "".join([HEAD, ROWS[0], HEAD, *ROWS[1:]]),
    "row numbers": "".join(f"{k or ''},{line}" for k, line in enumerate([HEAD, *ROWS])),
    "R's row names": HEAD + "".join(f"{k},{line}" for k, line in enumerate(ROWS, 1)),
    "no name for the dates": CLEAN.removeprefix("date"),
    "newest first": "".join([HEAD, *ROWS[::-1]]),
    "year and quarter": CLEAN.replace("date", "Year,Quarter").replace("0Q", "0,"),
    "year written once": CLEAN.replace("date", "year,qtr")
    .replace("2000Q", ",Q")
    .replace("\n,", "\n2000,", 1),
    "provisional": CLEAN.replace("Q3", "Q3 (p)"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(read, form):
    pd.testing.assert_frame_equal(
        read(SAVED[form]), EXPECTED, check_names=False, check_column_type=False
    )


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "prècios"),
        ("cp1250", "směnný kurz"),
        ("cp1251", "цены"),
        ("utf-16", "précios"),
        ("utf-16-le", "prices"),
        ("utf-16-be", "précios"),
    ],
)
@pytest.mark.parametrize("delimiter", ",\t")
def test_text_that_is_not_utf_8_is_read_once_its_encoding_is_named(read, encoding, name, delimiter):
    content = CLEAN.replace("précios", name).replace(",", delimiter).encode(encoding)
    with pytest.raises(ValueError, match=r"Line 1 .* encoding=.*cp1252.*cp1250.*cp1251.*utf-16"):
        read(content)
    expected = EXPECTED.set_axis(["gdp", name], axis=1).rename_axis("date")
    pd.testing.assert_frame_equal(read(content, encoding=encoding), expected)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_the_first_line_that_cannot_be_decoded_is_named(read, line_end):
    with pytest.raises(ValueError, match=r"Line 5 .* is not UTF-8 text"):
        read((CLEAN.replace("é", "e") + "État\n").replace("\n", line_end).encode("cp1252"))


def test_an_unknown_encoding_is_refused(read):
    with pytest.raises(ValueError, match="encoding must be a name such as"):
        read(CLEAN, encoding="western")


def test_the_command_line_names_its_flag_for_the_encoding(tmp_path, capsys):
    (path := tmp_path / "series.csv").write_bytes(CLEAN.encode("utf-16"))
    assert main(["forecast", str(path)]) == 2
    assert "as in --encoding 'cp1252'." in capsys.readouterr().err
    assert main(["forecast", str(path), "--encoding", "utf-16", "--columns", "other"]) == 2
    assert "Choose from gdp, précios." in capsys.readouterr().err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no data"),
        (HEAD, "has no data"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not"),
        (CLEAN.replace("2000Q2", "2000Q7"), "Line 3 .* has '2000Q7' for a date"),
        (CLEAN.replace("2000Q3", "200Q3"), "Line 4 .* has '200Q3' for a date"),
        (CLEAN.replace("2000Q1", ""), "Line 2 .* has '' for a date"),
        (CLEAN.replace("2000Q2", "01/04/2000"), "Line 3 .* is not written as the other dates"),
        (CLEAN.replace("2000Q2", "2000Q1"), "2000Q1 is repeated .* lines 2 and 3"),
        (CLEAN.replace("2000Q3", "2090Q3"), "2000Q2 is followed by 2090Q3"),
        (CLEAN.replace("1200.5", "12oo"), "'gdp' .* non-numeric value '12oo' at 2000Q2, line 3"),
        (CLEAN.replace("1200.5", '"1200,5"'), "both decimal points.* and decimal commas"),
        (CLEAN.replace("1200.5", "1,200.5"), "Line 3 .* has 4 cells"),
        (CLEAN.replace("1200.5", "12%"), "with and without %"),
        (CLEAN.replace(",0.125", ""), "Line 3 .* has 2 cells"),
        (CLEAN.removesuffix(",4e-3\n"), "Line 4 .* has 2 cells"),
        (CLEAN.replace("-2.25", '"-2.25'), "quotation mark is never closed"),
        (CLEAN.replace("précios", "gdp"), "two columns called 'gdp'"),
        ("".join(ROWS), "Put a row of names above it"),
        ("1.5,2\n3,4\n", "Put a row of names above it"),
        ("date,a,date,b\n2000Q1,1,2001Q1,2\n2000Q2,3,2001Q2,4\n", "holds other dates"),
        ("date,a\nArt,5\n2000Q1,1\n2000Q2,2\n", "Line 2 .* may hold transformation codes"),
        ("a\n1,5\n2,5\n", "has numbers and no name"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused_with_its_place(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "first"),
    [
        ("a;b\n1.234;5\n7;8\n", {"decimal": ","}, ("0", "a", 1234)),
        ('a,b\n"1,234",5\n7,8\n', {"decimal": "."}, ("0", "a", 1234)),
        ("date,ВВП\n2000,1\n2001,2\n".encode("cp1251"), {"encoding": "cp1251"}, ("2000", "ВВП", 1)),
        (
            "date,przemysł_a,usługi\n2000,1,1\n".encode("cp1250"),
            {"encoding": "cp1250"},
            ("2000", "przemysł_a", 1),
        ),
        ("date,a\n01/02/2024,1\n01/03/2024,2\n", {"dayfirst": True}, ("2024-02", "a", 1)),
        ("date,a\n1959:1,1\n1959:2,2\n", {"frequency": "Q"}, ("1959Q1", "a", 1)),
        (",Output,Prices\n,GDP,CPI\n2000Q1,1,2\n2000Q2,3,4\n", {"header": 2}, ("2000Q1", "GDP", 1)),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, content, options, first):
    with pytest.raises(ValueError, match=f"{next(iter(options))}="):
        read(content)
    table = read(content, **options)
    assert (str(table.index[0]), table.columns[0], table.iloc[0, 0]) == first


@pytest.mark.parametrize(
    "lines",
    [
        "sasdate,a,b\nFaktoren,1,0\ntransform,5E+00,2\n3/1/1959,1,2\n6/1/1959,3,\n9/1/1959,5,6\n,,\n",
        "sasdate,a,b\nTransform:,5,2\n3/1/59,1,2\n6/1/59,3,\n9/1/59,5,6\n",
        ",Date,a,b\n1,tcode,5.0,2.0\n2,1959-01-01,1,2\n3,1959-04-01,3,NA\n4,1959-07-01,5,6\n",
        "TCODE;5;2\nTime;a;b\n31.03.1959;1;2\n30.06.1959;3;#N/A\n30.09.1959;5;6\n",
        "observation_date,a,b\n,5,2\n1959-01-01,1,2\n1959-04-01,3,.\n1959-07-01,5,6\n",
    ],
)
def test_databases_in_freds_style_give_their_codes(read, lines):
    table = read(lines)
    assert table.attrs == {"codes": {"a": 5, "b": 2}}
    assert table.index.equals(pd.period_range("1959Q1", periods=3, freq="Q"))
    np.testing.assert_array_equal(table, [[1, 2], [3, np.nan], [5, 6]])


def test_numbers_that_only_look_like_years_or_names_stay_what_they_are(read):
    assert read("gdp,b\n1959.1,1\n1971.3,2\n1960.2,5\n").shape == (3, 2)
    assert read("0,1\n1.5,2\n3,4\n").to_dict("list") == {"0": [1.5, 3], "1": [2, 4]}
    assert read("date,trend,a\n2000,1,5\n2001,2,3\n").columns.tolist() == ["trend", "a"]


def test_a_blank_line_in_a_single_column_is_a_missing_value(read):
    assert read("a\n1.5\n\n2.5\n3\n")["a"].isna().tolist() == [False, True, False, False]
    assert read("a\n1.5\n\n2.5\n")["a"].isna().tolist() == [False, True, False]


def test_only_the_chosen_columns_need_be_numbers(read):
    assert read(CLEAN.replace("0.125", "see note"), columns=["gdp"])["gdp"].tolist() == [
        1.5,
        1200.5,
        3,
    ]


def test_what_is_added_or_dropped_gets_a_warning(read):
    with pytest.warns(UserWarning, match="skips 1 period.* at 2000Q3"):
        assert read(CLEAN.replace("Q3", "Q4"))["gdp"].isna().tolist() == [False, False, True, False]
    with pytest.warns(UserWarning, match="Line 3 .* has only empty cells"):
        assert len(read("a,b\n0.5,2\n,\n1,1\n")) == 2
    with pytest.warns(UserWarning, match="'country' .* holds text"):
        assert read(CLEAN.replace("\n", ",US\n").replace("US", "country", 1)).shape == (3, 2)


def test_a_file_past_the_limits_is_refused_before_it_is_parsed(read, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**8 + 1)
    with pytest.raises(ValueError, match="limit of 100 MB"):
        read_series(tmp_path / "huge.csv")
    with pytest.raises(ValueError, match="limit of 20,000,000 cells"):
        read("a" + "," * 10**4 + "\n1" * 10**4)
