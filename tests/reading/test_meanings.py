"""Tests of cell formats, stored types, and the conventions of statistical offices' files."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
import xlwt
from numpy.testing import assert_allclose
from odf import opendocument, table
from sklearn.pipeline import make_pipeline

from sktensorvar import MinnesotaVAR, load
from sktensorvar.datasets import merge_frequencies
from sktensorvar.preprocessing import Stationarize, forecast_levels
from tests.models import mixed_levels, quick, quick_auto

VALUES = np.round(100 + np.random.default_rng(0).normal(size=(12, 2)).cumsum(axis=0), 1)
MONTHS = pd.period_range("2001-01", periods=12, freq="M")
TABLE = pd.DataFrame(VALUES, MONTHS, ["output", "prices"])


def check(found, expected=TABLE):
    pd.testing.assert_frame_equal(found, expected, check_names=False, rtol=1e-12)


def saved(write, **options):
    write(file := io.BytesIO(), **options)
    return file.getvalue()


def xlsx(rows, formats=(), merged=(), epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for line, shape in enumerate(formats, 2):
        book.active.cell(line, 3).number_format = shape
    for cells in merged:
        book.active.merge_cells(cells)
    return saved(book.save)


def xls(rows, formats):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for line, (row, shape) in enumerate(zip(rows, ["General", *formats], strict=True)):
        for k, value in enumerate(row):
            sheet.write(line, k, value, xlwt.easyxf(num_format_str=shape if k == 2 else "General"))
    return saved(book.save)


def ods(rows, formats):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="data")
    sheet.addElement(table.TableRow(numberrowsrepeated=2))
    for row in rows:
        sheet.addElement(line := table.TableRow())
        line.addElement(table.TableCell(numbercolumnsrepeated=2))
        for value, kind in zip(row, ["string", "float", "percentage"], strict=True):
            text = {"valuetype": "string", "stringvalue": value}
            number = {"valuetype": kind, "value": value}
            line.addElement(table.TableCell(**text if isinstance(value, str) else number))
    book.spreadsheet.addElement(sheet)
    return saved(book.write)


def rows_with(scale):
    pairs = zip(MONTHS, VALUES.tolist(), strict=True)
    return [["date", *TABLE], *([str(month), a, b * scale] for month, (a, b) in pairs)]


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_a_percentage_is_read_as_it_is_shown(read, write):
    check(read(write(rows_with(0.01), ["0.00%", "0%;[Red]-0%"] * 6)))


@pytest.mark.parametrize("shape", ['0.00"%"', r"0.0\%", "0.0_%", "#,##0,"])
def test_a_sign_that_is_only_shown_changes_nothing(read, shape):
    check(read(xlsx(rows_with(1), [shape] * 12)))


def test_a_series_that_is_partly_in_percent_stays_on_one_scale(read):
    with pytest.warns(UserWarning, match="Only some cells"):
        check(read(xlsx(rows_with(1), ["0%"] * 5)))


def test_days_are_counted_from_the_workbooks_own_start(read):
    start, rows = pd.Timestamp("1904-01-01"), rows_with(1)
    for row, month in zip(rows[1:], MONTHS, strict=True):
        row[0] = (month.start_time - start).days
    check(read(xlsx(rows, epoch=start.to_pydatetime())))


def test_a_formula_needs_a_true_result(read):
    def written(results):
        with xlsxwriter.Workbook(file := io.BytesIO()) as book:
            sheet = book.add_worksheet()
            for line, row in enumerate(rows_with(1)):
                sheet.write_row(line, 0, row)
            for line, result in enumerate(results, 1):
                sheet.write_formula(line, 2, f"=B{line}", value=result)
        return file.getvalue()

    with pytest.raises(ValueError, match=r"'prices'.*formula"):
        read(written([0] * 12))
    check(read(written([0] * 12), columns=["output"]), TABLE[["output"]])
    check(read(written(range(12))), TABLE.assign(prices=np.arange(12.0)))


@pytest.mark.parametrize("engine", ["openpyxl", "odf"])
@pytest.mark.parametrize("by_date", [False, True])
@pytest.mark.parametrize("labels", [MONTHS.astype(str), pd.RangeIndex(2001, 2013)])
def test_a_merged_name_or_date_holds_for_its_rows(read, engine, by_date, labels):
    wide = TABLE.set_axis(labels).rename_axis(index="date", columns="series")
    long = (wide.stack() if by_date else wide.unstack()).rename("value")
    expected = TABLE.set_axis(pd.PeriodIndex([pd.Period(str(label)) for label in labels]))
    check(read(saved(long.to_excel, engine=engine)), expected)


def test_a_merged_figure_stays_one_value(read):
    rows = [[date, round(a) if k else a, b] for k, (date, a, b) in enumerate(rows_with(1))]
    with pytest.warns(UserWarning, match="lower frequency"):
        found = read(xlsx(rows, merged=[f"B{line}:B{line + 2}" for line in range(2, 14, 3)]))
    assert found["output"].notna().tolist() == [False, False, True] * 4


def test_statas_labels_name_series_and_gaps_but_leave_numbers(read):
    state = np.array([0, 1, 9] * 4, "int8")
    wide = TABLE.assign(slump=state).to_timestamp().rename_axis("date")
    labels = {"slump": {0: "no", 1: "yes", 9: "missing"}}
    expected = TABLE.assign(slump=np.where(state == 9, np.nan, state))
    check(read(saved(wide.to_stata, convert_dates={"date": "tm"}, value_labels=labels)), expected)
    long = wide[list(TABLE)].reset_index().melt("date").astype({"variable": "category"})
    check(read(saved(long.to_stata, write_index=False)))


@pytest.mark.parametrize("kind", ["parquet", "td", "tw"])
def test_only_statas_weeks_start_afresh_each_year(read, kind):
    days = pd.date_range("2018-01-01", periods=12, freq="W-MON", name="date")
    weekly = TABLE.set_axis(days)
    if kind == "parquet":
        found = read(saved(weekly.to_parquet))
    else:
        found = read(saved(weekly.to_stata, convert_dates={"date": kind}))
    assert found.index.equals(days.to_period("W-SUN" if kind == "tw" else "W-MON"))


@pytest.mark.parametrize("frequency", ["Q-MAR", "Q-JAN", "Y-JUN", "W-FRI"])
def test_parquet_keeps_its_calendar_types_and_codes(read, frequency):
    expected = TABLE.set_axis(pd.period_range("2001-01-01", periods=12, freq=frequency))
    expected = expected.assign(slump=[1, 0, np.nan] * 4)
    stored = expected.astype({"output": "Float32"}).assign(slump=[True, False, None] * 4)
    stored = stored.assign(date=stored.index).reset_index(drop=True)
    stored.attrs["codes"] = {"output": 5, "prices": 6}
    check(found := read(saved(stored.to_parquet)), expected)
    assert found.attrs["codes"] == stored.attrs["codes"]


@pytest.mark.parametrize("form", [str, lambda quarter: quarter.end_time.date()])
def test_fiscal_quarters_in_text_are_declared(read, form):
    expected = TABLE.set_axis(pd.period_range("2001Q1", periods=12, freq="Q-JAN"))
    text = expected.rename(index=form).to_csv(index_label="date")
    check(read(text, frequency="Q-JAN"), expected)


@pytest.mark.slow
def test_a_retailers_quarters_keep_their_months_through_a_fit(tmp_path):
    levels = mixed_levels()[0].shift(1, "M")
    sales = levels.gdp.dropna()
    merged = merge_frequencies(levels[["jobs"]], sales.set_axis(sales.index.asfreq("Q-JAN")))
    check(merged, levels[["jobs", "gdp"]])
    check(merge_frequencies(merged), merged)
    quick_auto().fit(merged).save(tmp_path / "model.stv")
    model = quick(MinnesotaVAR, aggregates={"gdp": "mean"})
    pipeline = make_pipeline(Stationarize(5), model).fit(merged)
    for forecast in (load(tmp_path / "model.stv").forecast(3), forecast_levels(pipeline, 3)):
        assert str(forecast.mean.index[0]) == "2015-02"
        quarters = forecast.resample("Q-JAN")
        expected = 100 * (quarters.mean["gdp"].iloc[0] / sales.iloc[-1] - 1)
        assert_allclose(quarters.growth().mean["gdp"].iloc[0], expected)


@pytest.mark.parametrize("flag", [" p", " bep", "*", " (r)", "[p]", "e", " E", "†"])
def test_a_flag_after_a_value_is_left_off(read, flag):
    flagged = TABLE.map(str).add([flag, ""])
    check(read(flagged.to_csv()))
    check(read(flagged.T.to_csv(sep="\t")))


@pytest.mark.parametrize("suffix", [" k", "m", " bn", "B", " (m)"])
def test_a_multiplier_is_no_flag(read, suffix):
    with pytest.raises(ValueError, match="non-numeric"):
        read(TABLE.map(str).add([suffix, ""]).to_csv())


def test_weights_and_codes_under_the_names_are_skipped(read):
    head = (
        "Prices in all cities\nGroup,output,prices\nGroup code,0001,0002\nSerial number,790,791\n"
    )
    body = TABLE.rename(index=lambda month: month.strftime("%Y%m")).to_csv(header=False)
    check(read(f"{head}Weight,3190706,3067112\nWeight per 10000,10000,9604\n{body}"))


@pytest.mark.parametrize("first", ["0", "101", "100,98"])
def test_a_first_row_of_whole_numbers_needs_a_word(read, first):
    text = first + "\n" + TABLE.iloc[:, : first.count(",") + 1].to_csv(header=False, index=False)
    with pytest.raises(ValueError, match=r"names or the first values.*header=1"):
        read(text)
    assert read(text, header=1).columns.tolist() == first.split(",")


def sdmx(header, pattern, **columns):
    long = TABLE.rename_axis("date").reset_index().melt("date").assign(**columns)
    return "\n".join([header, *(pattern.format(**row) for row in long.to_dict("records")), ""])


def test_sdmx_periods_may_have_labels(read):
    header = "DATAFLOW,FREQ: Frequency,ITEM: Item,TIME_PERIOD: Time period,OBS_VALUE: Value"
    pattern = "X:Y(1.0),A: Annual,{variable}: Index,{year}: The year,{value}"
    found = read(sdmx(header, pattern, year=lambda rows: 2000 + rows.date.dt.month))
    expected = TABLE.set_axis(pd.period_range("2001", periods=12, freq="Y")).add_suffix(": Index")
    check(found, expected)


def test_sdmx_multipliers_are_brought_to_the_latest(read):
    early = np.arange(24) < 5
    given = {"value": VALUES.T.ravel() * np.where(early, 1000, 1), "power": np.where(early, 3, 6)}
    header, pattern = "ITEM,TIME_PERIOD,OBS_VALUE,UNIT_MULT", "{variable},{date},{value},{power}"
    with pytest.warns(UserWarning, match="UNIT_MULT changes"):
        check(read(sdmx(header, pattern, **given)))
    check(read(sdmx(header, pattern, power=[3] * 12 + [6] * 12)))
    with pytest.raises(ValueError, match="UNIT_MULT"):
        read(sdmx(header, pattern, power=[""] + [6] * 23))


def test_sdmx_actions_are_carried_out_in_order(read):
    text = sdmx(
        "STRUCTURE,ACTION,ITEM,TIME_PERIOD,OBS_VALUE", "dataflow,I,{variable},{date},{value}"
    )
    expected = TABLE.copy()
    expected.iloc[3, 0], expected.iloc[0, 1] = np.nan, 7
    later = "dataflow,D,output,2001-04,\ndataflow,R,prices,2001-01,7\n"
    check(read(text + later), expected)
    with pytest.raises(ValueError, match="deletes a whole series"):
        read(text + "dataflow,D,output,,\n")


def test_wide_digits_are_digits(read):
    head, body = TABLE.to_csv().split("\n", 1)
    check(read(f"{head}\n{body.replace('.1', '．１')}"))


def test_a_series_that_is_spelt_in_two_ways_gets_a_warning(read):
    text = sdmx("series,date,value", "{variable},{date},{value}")
    with pytest.warns(UserWarning, match=r"'Output\.' and 'output', which were read as two"):
        read(text.replace("output", "Output.", 1))
