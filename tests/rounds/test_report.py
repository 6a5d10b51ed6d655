import re
from html.parser import HTMLParser

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sktensorvar import MinnesotaVAR, load
from sktensorvar._cli import main
from sktensorvar.model_selection import evaluate
from tests.models import quick, quick_auto
from tests.rounds.conftest import UNITS, quarterly_levels, years_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The scenario is implausible")]
HOSTILE = ["<script>alert(1)</script>", "=1+1", '" onload="x']
QUICK = ["--draws", "200", "--burn", "100"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.texts.append(data.strip())


def table_in(path, sheet, title):
    """The means, by series."""
    rows = list(openpyxl.load_workbook(path)[sheet].values)
    first = next(k for k, row in enumerate(rows) if row[0] == title)
    table = pd.DataFrame(rows[first + 1 :], columns=rows[first])
    table = table[table["Figure"].eq("mean").cummin()].set_index(title)
    return table.drop(columns=["Units", "Figure"]).dropna(axis=1, how="all").astype(float)


def test_the_workbook_has_the_forecasts_figures_and_the_page_shows_them(fitted, tmp_path):
    model, table = fitted
    baseline, previous = model.forecast(10, units=UNITS), quick_auto().fit(table[:-1]).forecast(11)
    scenario = model.forecast(10, units=UNITS, conditions={"cpi": {"2021": 2}})
    page, book = tmp_path / "round.html", tmp_path / "round.xlsx"
    baseline.report([page, book], scenarios={"On target": scenario}, previous=previous)

    assert_allclose(table_in(book, "Forecast", "Quarterly").T[-10:], baseline.mean)
    years = baseline.resample(years_of(table)).mean
    assert_allclose(table_in(book, "Forecast", "Annual").T[-3:], years)
    effect = table_in(book, "Scenario 1", "Quarterly, less the forecast")
    assert_allclose(effect.T, scenario.mean - baseline.mean, atol=1e-9)
    changes = table_in(book, "Changes", "2021")
    last_round = previous.in_units(UNITS).resample(years_of(table)).mean.loc["2021"]
    assert_allclose(changes["Last round"], last_round)
    assert_allclose(changes["This round"], years.loc["2021"])
    assert_allclose(changes.loc[:, :"New fit"].sum(axis=1), changes["This round"])
    assert_allclose(changes.loc["cpi", "On target"], 2)

    shown = Page(page)
    assert {"What the model chose", "% at an annual rate", "Scenario: On target"} <= {*shown.texts}
    assert f"{years.loc['2021', 'cpi']:.1f}" in shown.texts
    links = [value for name, value in shown.attributes if name in ("src", "href")]
    assert all(link.startswith("#") for link in links)
    assert not re.search(r"url\(|@import|\bnan\b", page.read_text("utf-8"))


def test_months_are_reported_by_quarter_with_the_nowcast(mixed, tmp_path):
    forecast = mixed[0].forecast(15, units={"gdp": "annualized"})
    forecast.report(book := tmp_path / "round.xlsx")
    assert_allclose(table_in(book, "Forecast", "Quarterly").T[-6:], forecast.resample("Q").mean)


def test_a_table_without_dates_or_names_has_a_report(tmp_path):
    rows = np.random.default_rng(0).normal(size=(50, 2))
    forecast = quick(MinnesotaVAR).fit(rows).forecast(3)
    previous = quick(MinnesotaVAR).fit(rows[:-1]).forecast(4)
    forecast.report([book := tmp_path / "round.xlsx", tmp_path / "round.html"], previous=previous)
    assert_allclose(table_in(book, "Forecast", "By period").T[-3:], forecast.mean)
    assert_allclose(table_in(book, "Changes", "50")["This round"], forecast.mean[0])


def test_the_models_warnings_head_the_page(plain, tmp_path):
    scenario = plain.forecast(4, conditions={"rate": 40})
    plain.forecast(4).report(page := tmp_path / "round.html", scenarios={"Wild": scenario})
    assert any("scenario Wild: The scenario is implausible" in text for text in Page(page).texts)
    with pytest.raises(ValueError, match=r"must end in \.html or \.xlsx"):
        scenario.report(tmp_path / "round.pdf")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_names_stay_text_in_every_output(folder):
    table = quarterly_levels().set_axis(HOSTILE, axis=1)
    table.to_csv("now.csv")
    table[-1:].set_axis(table.index[-1:] + 1).iloc[:, 1:2].to_csv("=2+2 <b>.csv")
    quick_auto().fit(table[:-1]).save("last.stv")
    flags = ["--scenario", "=2+2 <b>.csv", "--previous", "last.stv", "--out", "out.xlsx"]
    assert (
        main(["forecast", "now.csv", *QUICK, *flags, "--report", "a.html", "--report", "a.xlsx"])
        == 0
    )
    page = Page(folder / "a.html")
    assert not page.tags & {"script", "b"}
    assert "onload" not in dict(page.attributes)
    assert {*HOSTILE, "=2+2 <b>"} <= {*page.texts}
    for name in ("a.xlsx", "out.xlsx"):
        cells = [c for sheet in openpyxl.load_workbook(name) for row in sheet.rows for c in row]
        assert {*HOSTILE} <= {cell.value for cell in cells}
        assert "f" not in {cell.data_type for cell in cells}


@pytest.mark.parametrize("frequency", ["Q-DEC", "Q-MAR"])
def test_one_command_does_the_round(folder, frequency):
    table = quarterly_levels(frequency)
    table.to_parquet("now.parquet")
    table[:-1].to_parquet("then.parquet")
    (folder / "view.csv").write_text("date,CPI,rate\n2020Q3,,5\n2020Q4,,5\n2021Q1,,5\n2021,2.5,\n")
    assert main(["forecast", "then.parquet", *QUICK, "--save", "last.stv"]) == 0
    flags = [
        "--units",
        "gdp=annualized,cpi=yoy",
        "--scenario",
        "view.csv",
        "--previous",
        "last.stv",
    ]
    flags += ["--report", "a.xlsx", "--annual", "--out", "a.parquet", "--save", "now.stv"]
    flags += ["--bounds", "rate=0:", "--steady-state", "rate=4:0.1", "--block-exogenous", "gdp"]
    assert main(["forecast", "now.parquet", *QUICK, *flags]) == 0
    model = load("now.stv")
    assert (model.bounds, model.steady_state) == ({"rate": (0, None)}, {"rate": (4, 0.1)})
    assert model.block_exogenous == ["gdp"]
    given = {"rate": [5, 5, 5], "cpi": {"2021": 2.5}}
    years = model.forecast(10, units=UNITS, conditions=given).resample(years_of(table))
    saved = pd.read_parquet("a.parquet")
    assert_allclose(saved["mean"], years.to_frame()["mean"])
    assert saved["units"].tolist()[:3] == ["annualized", "yoy", "level"]
    assert_allclose(table_in("a.xlsx", "Changes", "2021")["view"], years.mean.loc["2021"])


@pytest.mark.filterwarnings("default:.*which the data cover")
def test_a_scenario_file_may_fix_the_quarter_that_is_being_nowcast(mixed, folder, capsys):
    mixed[1].to_csv("now.csv")
    (folder / "view.csv").write_text("date,gdp\n2014Q2,1\n2014Q3,7\n")
    mixed[0].save("now.stv")
    flags = ["--scenario", "view.csv", "--units", "gdp=annualized", "--report", "a.xlsx"]
    assert main(["forecast", "--from", "now.stv", *flags]) == 0
    assert "rows up to 2014Q2, which the data cover" in capsys.readouterr().err
    assert_allclose(table_in("a.xlsx", "Scenario 1", "Quarterly").loc["gdp", "2014Q3"], 7)


def test_without_a_report_the_changes_are_printed(plain, folder, capsys):
    plain.save("now.stv")
    quick_auto().fit(quarterly_levels()[:-1].to_timestamp()).save("last.stv")
    assert main(["forecast", "--from", "now.stv", "--previous", "last.stv", "--plot", "a.png"]) == 0
    assert re.search(r"2021 +Last round +Revisions +New data +New fit", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--steps", "10000000000"], "There is room for"),
        (["--units", "gdp=growth"], "units['gdp'] must be"),
        (["--units", "GDP=yoy"], "keys of units"),
        (["--units", "yoy", "--growth", "4"], "Keep one"),
        (["--report", "a.pdf"], "must end in .html or .xlsx"),
        (["--report", "now.csv"], "would overwrite"),
        (["--previous", "absent.stv"], "absent.stv"),
        (["--annual", "--steps", "1"], "needs 2 steps"),
        (["--bounds", "rate=0"], "needs pairs such as"),
        (["--bounds", "rate=0:", "--model", "flat"], "has no --bounds"),
    ],
)
def test_mistakes_are_found_before_the_fit(folder, capsys, monkeypatch, flags, message):
    monkeypatch.setattr("sktensorvar._cli.forecasting.build", None)
    quarterly_levels().to_csv("now.csv")
    assert main(["forecast", "now.csv", *flags]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2018-01-07", periods=110, freq="W"),
        pd.date_range("1990-01-01", periods=110, freq="QS", tz="Europe/Paris"),
        pd.period_range("1960Q2", periods=110, freq="2Q"),
        pd.Index(range(1901, 2011)),
    ],
    ids=["weeks", "dates", "half-years", "years"],
)
def test_a_round_can_be_done_in_any_calendar(index, tmp_path):
    table, units = quarterly_levels().set_axis(index), {"cpi": "yoy"}
    forecast = quick_auto().fit(table).forecast(50, units=units)
    previous = quick_auto().fit(table[:-1]).forecast(51)
    forecast.report(page := tmp_path / "round.html", previous=previous)
    assert "New fit" in Page(page).texts
    walk = evaluate({"walk": "random_walk"}, table, units=units, vintages={index[-2]: table[:-1]})
    assert_allclose(walk.forecasts["mean"].iloc[2], table["rate"].iloc[-2])
