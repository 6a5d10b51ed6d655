import re

import pandas as pd
import pytest

from sktensorvar._reading import read_csv

CLEAN = "date,gdp,précios\n2000Q1,1.5,-2.25\n2000Q2,1200.5,0.125\n2000Q3,3,4e-3\n"
EXPECTED = pd.DataFrame(
    {"gdp": [1.5, 1200.5, 3], "précios": [-2.25, 0.125, 0.004]},
    index=pd.period_range("2000Q1", periods=3, freq="Q", name="date"),
)

SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows lines": CLEAN.replace("\n", "\r\n").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "Excel's hint": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "dates last": re.sub(r"(?m)^(\w+),(.*)", r"\2,\1", CLEAN).encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "empty rows and columns": CLEAN.replace("\n", ",\n,,,\n").encode(),
    "quotes": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN).encode(),
    "typeset minus": CLEAN.replace("-", "\N{MINUS SIGN}").encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, columns=None):
        path = tmp_path / "series.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_csv(path, columns)

    return read


@pytest.mark.parametrize("form", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(read, form):
    pd.testing.assert_frame_equal(read(SAVED[form]), EXPECTED, check_column_type=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no data"),
        (CLEAN.encode("cp1252"), "Line 1 .* is not UTF-8"),
        (CLEAN.replace("2000Q2", "01/04/2000"), "Line 3 .* has '01/04/2000' for a date"),
        (CLEAN.replace("1200.5", '"1,200.5"'), "'gdp' .* non-numeric value '1,200.5' at 2000Q2"),
        (CLEAN.replace(",0.125", ""), "Line 3 .* has 2 cells"),
        (CLEAN.partition("\n")[2].replace("e-", ""), "Put a row of names above it"),
        ("a;b\n1.234;5\n7;8\n", "could be a decimal or a thousands"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused_with_its_place(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_a_blank_line_in_a_single_column_is_a_missing_value(read):
    assert read("a\n1.5\n\n2.5\n")["a"].isna().tolist() == [False, True, False]


def test_only_the_chosen_columns_need_be_numbers(read):
    assert read(CLEAN.replace("0.125", "see note"), ["gdp"])["gdp"].tolist() == [1.5, 1200.5, 3]
