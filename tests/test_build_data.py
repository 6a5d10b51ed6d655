"""The script that builds the benchmarks' data, on made-up files in FRED's form."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

SCRIPT = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "build_data.py"))


def write(path, names, frequency):
    dates = pd.period_range("1959-01", "2021-12", freq=frequency).asfreq("M")
    steps = np.random.default_rng(0).normal(0, 0.01, (len(dates), len(names)))
    table = pd.DataFrame(np.exp(steps.cumsum(axis=0)), dates.strftime("%m/1/%Y"), names)
    table.loc[table.index[:2], table.columns.intersection(["GS5"])] = np.nan
    table.to_csv(path, index_label="sasdate")
    return table.set_axis(dates)


@pytest.mark.slow
def test_it_builds_the_panel_and_names_the_series_that_a_vintage_lacks(tmp_path):
    columns = [SCRIPT["RENAMED"].get(name, name) for name in SCRIPT["CODES"] if name != "AAA"]
    files = tmp_path / "md.csv", tmp_path / "qd.csv"
    monthly, _ = write(files[0], SCRIPT["MONTHLY"], "M"), write(files[1], columns, "Q")
    assert SCRIPT["build"](*files, tmp_path / "data") == [
        "GS5 (GS5 of FRED-QD) lacks 2 quarter(s), the first in 1959Q1.",
        "AAA (AAA of FRED-QD) is not in this vintage.",
    ]
    panel = pd.read_csv(tmp_path / "data" / "us_macro_40.csv", index_col=0)
    growth = np.diff(np.log(monthly["RPI"][:"2019"].to_numpy().reshape(-1, 3).mean(axis=1)))[1:]
    assert_allclose(panel["RPI"], (growth - growth.mean()) / growth.std(ddof=1), atol=1e-7)
    series = pd.read_csv(tmp_path / "data" / "us_macro_series.csv")
    assert series["name"].tolist() == panel.columns.tolist()
    assert (panel.shape, series["medium"].sum(), series["medium_alt"].sum()) == ((242, 38), 20, 20)
    with pytest.raises(ValueError, match="is not monthly"):
        SCRIPT["build"](*files[::-1], tmp_path / "data")
