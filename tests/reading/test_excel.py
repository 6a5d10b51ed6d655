import datetime
import io
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt
from openpyxl import Workbook

DAYS = [datetime.datetime(2000, month, 1) for month in (1, 4, 7, 10)]
ROWS = [["A title"], [], [None, "date", "a", "b"], [None, "transform", 5, 1]]
ROWS += [
    [None, day, 1.234, other] for day, other in zip(DAYS, [7, "#N/A", "1,5", None], strict=True)
]


def workbook(**sheets):
    book, file = Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_a_workbook_gives_the_table_of_its_one_sheet_of_data(read):
    table = read(workbook(README=[["Updated", 2024], ["Source: FRED"]], Quarterly=ROWS))
    assert table.index.equals(pd.period_range("2000Q1", periods=4, freq="Q"))
    np.testing.assert_array_equal(table.T, [[1.234] * 4, [7, np.nan, 1.5, np.nan]])
    assert table.attrs["codes"] == {"a": 5, "b": 1}


def test_several_sheets_of_data_need_a_choice(read):
    content = workbook(first=ROWS, second=ROWS[:-1])
    with pytest.raises(ValueError, match=r"\['first', 'second'\]. Choose one, as in sheet="):
        read(content)
    assert len(read(content, sheet="second")) == len(read(content, sheet=2)) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (workbook(data=[*ROWS, [None, "2001-01-01", "=1+1", 2]]), "C9 .* formula without a saved"),
        (workbook(data=ROWS)[:2000], "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "damaged, has a password"),
    ],
    ids=["formula", "cut", "xls"],
)
def test_a_workbook_that_cannot_be_read_says_why(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_an_archive_that_is_not_a_workbook_is_refused(read):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("series.csv", "date,a\n2000,1\n")
    with pytest.raises(ValueError, match=r"series\.csv is damaged, .* or is not a workbook"):
        read(file.getvalue())


@pytest.mark.parametrize(
    ("module", "package"), [("xlrd", "xlrd"), ("python_calamine", "python-calamine")]
)
def test_a_library_that_is_missing_is_named(read, monkeypatch, module, package):
    book = xlwt.Workbook()
    book.add_sheet("data").write(0, 0, "date")
    book.save(file := io.BytesIO())
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"pip install {package}$"):
        read(file.getvalue())
