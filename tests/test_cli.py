import io
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sktensorvar import (
    AutoVAR,
    FlatVAR,
    ForecastPool,
    MinnesotaVAR,
    OwnLagTensorVAR,
    TensorVARRegressor,
    load,
)
from sktensorvar._cli import main
from sktensorvar._estimators.base import BaseVAR
from sktensorvar.datasets import load_us_macro
from sktensorvar.model_selection import evaluate
from sktensorvar.preprocessing import Stationarize, forecast_levels
from tests.models import quick

QUICK = ["forecast", "--draws", "60", "--burn", "60", "--lags", "2", "--steps", "2"]


@pytest.fixture
def file(macro, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    macro.to_csv("series.csv")
    return tmp_path / "series.csv"


def test_the_command_gives_the_librarys_forecast(macro, file, capsys):
    flags = ["--model", "tensor", "--columns", "unemp, cpi", "--seed", "3", "--out", "out.csv"]
    assert main([*QUICK, str(file), *flags, "--plot", "fan.png"]) == 0
    expected = quick(TensorVARRegressor, random_state=3).fit(macro[["unemp", "cpi"]]).forecast(2)
    saved = pd.read_csv("out.csv")
    assert saved["period"].tolist() == ["2009Q4", "2009Q4", "2010Q1", "2010Q1"]
    assert_allclose(saved.iloc[:, 3:], expected.to_frame().iloc[:, 3:])
    assert file.with_name("fan.png").read_bytes().startswith(b"\x89PNG")
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("unemp"))
    assert_allclose(np.array(row.split()[2:], float), saved.iloc[0, 3:].astype(float), atol=5e-4)


@pytest.mark.slow
def test_the_pool_is_the_one_that_the_guide_recommends(macro, file):
    assert main([*QUICK, str(file), "--model", "pool", "--out", "out.csv"]) == 0
    several = {"n_chains": 4, "n_draws": quick().n_draws // 4}
    members = [
        quick(MinnesotaVAR),
        quick(OwnLagTensorVAR, own_lag_decay=1, **several),
        quick(TensorVARRegressor, rank="signal", errors="student_t", **several),
    ]
    pool = ForecastPool(members, weights=[2, 1, 1])
    expected = pool.fit(macro).forecast(2).to_frame()
    assert_allclose(pd.read_csv("out.csv").iloc[:, 3:], expected.iloc[:, 3:])


@pytest.mark.slow
def test_without_a_file_it_forecasts_the_bundled_data(tmp_path):
    command = [sys.executable, "-m", "sktensorvar", *QUICK]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "10 series from 1959Q2 to 2009Q3" in done.stdout
    assert done.stderr == ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv"),
        (["--steps", "0"], "--steps"),
        (["--model", "ridge"], "own-lag"),
        (["--columns", "gdp"], "no column 'gdp'. Choose from realgdp"),
        (["series.csv", "--lags", "50"], "series.csv has too few rows"),
        (["series.csv", "--out", "./series.csv"], "would overwrite"),
        (["--out", "absent/out.csv"], "folder that exists"),
        (["--plot", "fan.doc"], "must end in .png"),
    ],
)
def test_a_mistake_gets_one_line_and_status_two(file, capsys, arguments, message):
    before = file.read_bytes()
    assert main([*QUICK, *arguments]) == 2
    output = capsys.readouterr()
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert message in output.err
    assert file.read_bytes() == before


@pytest.mark.filterwarnings("default::UserWarning")
def test_a_warning_is_one_line_on_standard_error(macro, file, capsys):
    macro.assign(twice=2 * macro["cpi"]).to_csv(file)
    assert main([*QUICK, str(file), "--burn", "1000", "--model", "own-lag"]) == 0
    assert capsys.readouterr().err.startswith("sktensorvar: warning: The shocks to ['twice']")


def test_a_name_that_the_terminal_cannot_show_is_escaped(macro, file, monkeypatch):
    macro.rename(columns={"cpi": "précios"}).to_csv(file)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert main([*QUICK, str(file)]) == 0
    assert rb"pr\xe9cios" in sys.stdout.buffer.getvalue()


def test_names_stay_text_in_a_spreadsheet(macro, file):
    macro.set_axis(["=1+1", "prix €", "a,b"], axis=1).to_csv(file)
    assert main([*QUICK, str(file), "--out", "out.csv"]) == 0
    assert pd.read_csv("out.csv")["series"][:3].tolist() == ["'=1+1", "prix €", "a,b"]


@pytest.mark.slow
def test_compare_prints_the_librarys_scores_and_keeps_a_checkpoint(macro, file, capsys):
    flags = ["--models", "flat,own-lag", "--start", "2008Q1", "--horizons", "1,2"]
    assert main(["compare", str(file), *QUICK[1:7], *flags, "--checkpoint", "work"]) == 0
    expected = evaluate({"flat": quick(FlatVAR)}, macro, start="2008Q1", horizons=(1, 2)).summary()
    output = capsys.readouterr().out
    row = next(line for line in output.splitlines() if line.startswith("flat"))
    assert_allclose(np.array(row.split()[2:], float), expected.iloc[0], rtol=1e-4)
    assert "Diebold-Mariano tests of own-lag less flat" in output
    assert main(["compare", str(file), *flags, "--checkpoint", "work"]) == 2
    assert "n_burn was 60" in capsys.readouterr().err


@pytest.fixture
def levels():
    return load_us_macro(levels=True)[["realgdp", "unemp"]][-80:]


@pytest.mark.parametrize(
    ("own", "flags"),
    [("5,2", []), (None, ["--codes", "5,2"]), ("5,1", ["--codes", "unemp=2"])],
)
def test_codes_are_applied_and_results_are_in_levels(levels, file, capsys, own, flags):
    levels.iloc[-1, 0] = np.nan
    names, rows = levels.to_csv().split("\n", 1)
    file.write_text(f"{names}\n" + f"transform,{own}\n" * bool(own) + rows)
    assert main([*QUICK, str(file), *flags, "--errors", "student_t", "--out", "out.csv"]) == 0
    pipeline = make_pipeline(Stationarize([5, 2]), quick(errors="student_t")).fit(levels)
    saved, forecast = pd.read_csv("out.csv"), forecast_levels(pipeline, 2)
    assert saved.iloc[0, :3].tolist() == ["2009Q3", 0, "realgdp"]
    assert_allclose(saved.iloc[:1, 3:], forecast.nowcast().iloc[:, 2:])
    assert_allclose(saved.iloc[1:, 3:], forecast.to_frame().iloc[:, 3:])
    assert capsys.readouterr().out.splitlines()[-1].startswith("realgdp 2009Q3")


@pytest.mark.slow
def test_an_ambiguous_file_names_the_flag_that_settles_it(macro, file, capsys):
    (1000 + macro).round(3).to_csv(file, sep=";", float_format=lambda value: f"{value - 900:.3f}")
    assert main([*QUICK, str(file)]) == 2
    assert "with --decimal '.' or --decimal ','" in capsys.readouterr().err
    assert main([*QUICK, str(file), "--decimal", "."]) == 0


@pytest.mark.parametrize(
    "index", [pd.date_range("1990-01-31", periods=80, freq="ME"), range(1, 81)]
)
def test_iso_dates_and_row_numbers_keep_their_form_and_their_checkpoints(macro, file, index):
    table = macro.set_axis(index)
    table.to_csv(file)
    evaluate({"flat": quick(FlatVAR)}, table, start=-1, checkpoint="work")
    flags = ["--models", "flat", "--start=-1", "--horizons", "1", "--checkpoint", "work"]
    assert main(["compare", str(file), *QUICK[1:7], *flags]) == 0


@pytest.mark.slow
def test_the_default_is_auto_which_ignores_the_files_codes_and_reports_growth(levels, file, capsys):
    names, rows = levels.to_csv().split("\n", 1)
    file.write_text(f"{names}\ntransform,6,3\n{rows}")
    assert main([*QUICK, str(file), "--growth", "4", "--out", "out.csv"]) == 0
    expected = quick(AutoVAR).fit(levels).forecast(2).growth(4).to_frame()
    assert_allclose(pd.read_csv("out.csv").iloc[:, 3:], expected.iloc[:, 3:])
    assert "amount    change of log" in capsys.readouterr().out
    assert main([*QUICK, str(file), "--kinds", "unemp=balance"]) == 0
    assert "unemp    balance" in capsys.readouterr().out
    assert main(["compare", str(file), *QUICK[1:7], "--models", "auto", "--start=-4"]) == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags", [[], ["--model", "minnesota", "--codes", "5,2"], ["--model", "flat"]], ids=str
)
@pytest.mark.parametrize("stamps", [False, True])
def test_a_saved_model_forecasts_again_and_after_later_rows(levels, file, flags, stamps):
    levels = levels.to_timestamp() if stamps else levels
    levels[:-2].to_csv(file)
    assert main([*QUICK, str(file), *flags, "--save", "model.stv", "--out", "first.csv"]) == 0
    again = ["forecast", "--from", "model.stv", "--steps", "2", "--out", "again.csv"]
    for data in ([], [str(file)]):
        assert main([*again, *data]) == 0
        assert pd.read_csv("again.csv").equals(pd.read_csv("first.csv"))
    levels.iloc[10:, ::-1].to_csv(file)
    assert main([*again, str(file)]) == 0
    saved = load("model.stv")
    forecast = partial(forecast_levels, saved) if "--codes" in flags else saved.forecast
    expected = forecast(2, history=levels[-2:]).to_frame()
    assert_allclose(pd.read_csv("again.csv").iloc[:, 3:], expected.iloc[:, 3:])


@pytest.mark.filterwarnings("default::UserWarning")
@pytest.mark.slow
def test_a_file_that_does_not_continue_the_saved_model_is_named(levels, file, capsys):
    quick(AutoVAR).fit(levels[:-2]).save("model.stv")
    revised = levels.copy()
    revised.iloc[-3, 1] += 0.1
    for table, status, message in [
        (revised, 0, "'unemp' of series.csv has the first, at 2009Q1"),
        (levels[:-3], 2, "before the data of the saved model"),
        (levels[-1:], 2, "Pass the rows from 2009Q2 on"),
        (levels[["unemp"]], 2, "no column 'realgdp'"),
    ]:
        table.to_csv(file)
        assert main(["forecast", "series.csv", "--from", "model.stv"]) == status
        assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--model", "own-lag", "--codes", "7,2"], "'realgdp' of series.csv ends too early"),
        (["--codes", "realgdp=7"], "'realgdp' of series.csv ends too early"),
        (["--growth", "99"], "--growth 99 reaches back"),
        (["--save", "absent/model.stv"], "folder that exists"),
        (["--model", "auto", "--errors", "normal"], "has no --errors"),
        (["--from", "model.stv"], "--lags and --draws and --burn would have no effect"),
    ],
)
def test_a_problem_is_reported_before_the_sampling(
    levels, file, capsys, monkeypatch, flags, message
):
    monkeypatch.delattr(BaseVAR, "_run_chains")
    levels.assign(realgdp=levels["realgdp"][:40]).to_csv(file)
    assert main([*QUICK, "series.csv", *flags]) == 2
    assert message in capsys.readouterr().err


def test_a_long_ragged_end_is_printed_and_saved_whole(levels, file, capsys):
    levels.iloc[-30:, 0] = np.nan
    levels.to_csv(file)
    assert main([*QUICK, str(file), "--out", "out.csv.gz"]) == 0
    saved = pd.read_csv("out.csv.gz")
    assert saved["horizon"][:30].tolist() == list(range(-29, 1))
    printed = capsys.readouterr().out.partition("values that are missing")[2]
    assert all(period in printed for period in saved["period"][:30])


def test_no_part_of_a_name_becomes_a_formula(levels, file):
    levels.set_axis(["a;=1+1;b", 'c; "@d\t-e'], axis=1).to_csv(file)
    assert main([*QUICK, str(file), "--out", "out.csv"]) == 0
    assert pd.read_csv("out.csv")["series"][:2].tolist() == ["a;'=1+1;b", "c;' \"@d\t'-e"]


def test_a_failed_write_leaves_the_earlier_output(file, monkeypatch):
    def fill_the_disk(table, target, **_):
        target.write(b"period,")
        raise OSError("No space left on device")

    Path("out.csv").write_text("earlier")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fill_the_disk)
    assert main([*QUICK, str(file), "--out", "out.csv"]) == 2
    assert Path("out.csv").read_text() == "earlier"
    assert not list(Path().glob(".*.tmp"))


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize(("flag", "start"), [("--out", b"period,"), ("--save", b"PK")])
def test_a_pipe_is_written_to_and_stays_a_pipe(file, flag, start):
    os.mkfifo("pipe")
    with ThreadPoolExecutor(1) as reader:
        content = reader.submit(Path("pipe").read_bytes)
        assert main([*QUICK, str(file), flag, "pipe"]) == 0
    assert content.result().startswith(start)
    assert Path("pipe").is_fifo()


def test_rank_gamma_chains_and_jobs_reach_the_papers_model(macro, file):
    for flags, settings in [
        (["--rank", "2", "--chains", "2", "--jobs", "2"], {"rank": 2, "n_chains": 2}),
        (["--gamma1", "0.05", "--gamma2", "0.5"], {"gamma1": 0.05, "gamma2": 0.5}),
    ]:
        assert main([*QUICK, str(file), *flags, "--out", "out.csv", "--save", "model.stv"]) == 0
        assert settings.items() <= load("model.stv").get_params().items()
        expected = quick(OwnLagTensorVAR, **settings).fit(macro).forecast(2).to_frame()
        assert_allclose(pd.read_csv("out.csv")["mean"], expected["mean"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("forecast --model minnesota --rank 2", "minnesota has no --rank"),
        ("forecast --model auto --chains 2", "auto has no --chains"),
        ("forecast --rank 2 --gamma1 0.1", "--gamma1 is the threshold rule's"),
        ("forecast --rank none", "needs a rank, threshold or signal"),
        ("forecast --gamma2 1.5", "between 0 and 1"),
        ("forecast --jobs 0", "needs a number of cores"),
        ("forecast --exog oil", "oil"),
        ("forecast --columns cpi --exog cpi", "leaves no series"),
        ("forecast --exog cpi", "need future values for 1 step(s), and have them for 0"),
        ("compare --models flat,minnesota --gamma1 0.1,0.2", "has no --gamma1"),
    ],
)
def test_a_flag_that_cannot_work_is_refused_before_any_fit(words, message, capsys, monkeypatch):
    monkeypatch.delattr(BaseVAR, "_run_chains")
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("flags", [["--model", "flat"], ["--model", "flat", "--codes", "2"], []])
@pytest.mark.slow
def test_regressors_take_their_future_from_the_rows_after_the_data(macro, file, flags, capsys):
    table = macro[["unemp", "cpi", "realgdp"]].copy()
    table.iloc[-3:, [0, 2]] = np.nan
    table.to_csv(file)
    words = [*QUICK[:-2], str(file), "--columns", "unemp,realgdp", "--exog", "cpi", *flags]
    assert main([*words, "--out", "out.csv", "--save", "model.stv"]) == 0
    model, future = load("model.stv"), table[["cpi"]][-3:]
    ask = partial(forecast_levels, model) if "--codes" in flags else model.forecast
    expected = ask(3, exog=future).to_frame()["mean"]
    assert_allclose(pd.read_csv("out.csv")["mean"], expected)
    assert not np.allclose(ask(3, exog=future + 1).to_frame()["mean"], expected)

    table.iloc[-3] = macro[table.columns].iloc[-3]
    table.to_csv(file)
    assert main(["forecast", str(file), "--from", "model.stv", "--out", "out.csv"]) == 0
    later = ask(2, history=table[["unemp", "realgdp", "cpi"]][-3:-2], exog=future[1:])
    assert_allclose(pd.read_csv("out.csv")["mean"], later.to_frame()["mean"])
    assert main(["forecast", str(file), "--from", "model.stv", "--steps", "3"]) == 2
    assert "for 3 step(s), and have them for 2" in capsys.readouterr().err


@pytest.mark.slow
def test_compare_searches_gamma_and_tests_the_winner(macro, file, capsys):
    words = ["compare", str(file), *QUICK[1:-2], "--start", "-3", "--horizons", "1"]
    assert main([*words, "--gamma1", "0.0001,0.1", "--gamma2", "0.5", "--exog", "cpi"]) == 0
    models = {
        f"own-lag gamma1={gamma} gamma2=0.5": quick(
            OwnLagTensorVAR, gamma1=gamma, gamma2=0.5, exog=["cpi"]
        )
        for gamma in (0.0001, 0.1)
    }
    scores = evaluate(models, macro, start=-3, horizons=[1]).summary()["alpl"]
    out, best = capsys.readouterr().out, scores.idxmax()[0]
    assert scores.nunique() == 2
    assert all(f"{score:.5g}" in out for score in scores)
    assert f"Of 2 candidates, {best} has the best alpl" in out
    assert f"tests of minnesota less {best}" in out
