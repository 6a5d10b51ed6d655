import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sktensorvar._cli import main
from sktensorvar.datasets import merge_frequencies, read_series
from tests.models import mixed_levels

QUICK = ["--draws", "80", "--burn", "60", "--lags", "2"]


def apart(table):
    quarters = table["gdp"].dropna()
    return table[["jobs", "rate"]], quarters.set_axis(quarters.index.asfreq("Q"))


@pytest.mark.parametrize(
    "redate",
    [
        lambda t: t,
        lambda t: t.to_timestamp(),
        lambda t: t.to_timestamp(how="end")[::-1],
        lambda t: t.set_axis(t.index.astype(str)),
    ],
)
def test_tables_merge_however_they_are_dated(ragged, redate):
    monthly, quarterly = map(redate, apart(ragged))
    monthly.attrs["codes"], quarterly.attrs["codes"] = {"jobs": 5, "rate": 2}, {"gdp": 5, "c": 1}
    merged = merge_frequencies(monthly, quarterly)
    assert_frame_equal(merged, ragged)
    assert merged.attrs == {"codes": {"jobs": 5, "rate": 2, "gdp": 5}}


def test_years_end_where_their_labels_say(ragged):
    years = pd.Series([1.0, 2.0], name="debt")
    for index, first in [
        ([1999, 2000], "1999-12"),
        (pd.period_range("2000", periods=2, freq="Y-JUN"), "2000-06"),
    ]:
        merged = merge_frequencies(ragged, years.set_axis(index))
        assert str(merged["debt"].first_valid_index()) == first
        assert merged.index[0] == merged["debt"].first_valid_index() - 11


def test_tables_that_cannot_be_merged_are_named(ragged):
    weekly = pd.Series(1.0, pd.date_range("2000", periods=9, freq="W"))
    for other, message in [
        (ragged, "both have the series 'jobs'"),
        (weekly, "table 2 is not monthly"),
        (ragged.to_numpy(), "table 2 has no dates"),
    ]:
        with pytest.raises(ValueError, match=message):
            merge_frequencies(ragged, other)


def test_a_file_may_have_a_quarter_in_its_first_month(ragged, tmp_path):
    ragged.assign(gdp=ragged["gdp"].shift(-2)).to_timestamp().to_csv(
        tmp_path / "a.csv", index_label="date"
    )
    with pytest.warns(UserWarning, match="moved to the last rows"):
        assert_frame_equal(read_series(tmp_path / "a.csv"), ragged, check_names=False)


@pytest.mark.slow
def test_the_nowcast_command_explains_its_move_from_one_file_or_several(
    ragged, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    later = mixed_levels()[0]
    later.iloc[-1, 2], later.iloc[-3, 1] = None, 0
    tables = {"old": ragged, "new": later, "m": apart(later)[0], "q": apart(later)[1]}
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index_label="date")
    flags, outputs = ["--series", "gdp", *QUICK, "--since", "old.csv"], []
    for files in (["new.csv"], ["m.csv", "q.csv"]):
        assert main(["nowcast", *files, *flags, "--plot", "news.png"]) == 0
        outputs.append(capsys.readouterr().out)
    assert outputs[0] == outputs[1]
    for words in ("Growth of gdp in 2014Q4", "1 revised value", "2 new value", "Revised: rate (1)"):
        assert words in outputs[0]
    assert (tmp_path / "news.png").read_bytes().startswith(b"\x89PNG")
    assert main(["nowcast", "old.csv", *flags[:-1], "new.csv"]) == 2
    assert "old.csv is older than the fit" in capsys.readouterr().err
    assert (
        main(["forecast", "m.csv", "q.csv", "--model", "own-lag", "--codes", "5,2,5", *QUICK]) == 0
    )
    assert "For ['gdp'], rows are the hidden values" in capsys.readouterr().out
