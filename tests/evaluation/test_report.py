"""Tests of the tables, hypothesis tests and charts of an Evaluation."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from sktensorvar import FlatVAR, MinnesotaVAR
from sktensorvar._evaluation.hypotheses import diebold_mariano
from sktensorvar.datasets import load_us_macro
from sktensorvar.model_selection import evaluate
from tests.models import quick


@pytest.fixture(scope="module")
def result():
    models = {
        "tensor": quick(),
        "_min$ne$ota": quick(MinnesotaVAR),
        "small": (quick(FlatVAR), "cpi"),
        "ridge": Ridge(),
    }
    Y = load_us_macro()[["realgdp", "cpi", "unemp"]][-80:]
    yield evaluate(models, Y, start=-24, horizons=(1, 4), step=2)
    pyplot.close("all")


def errors(result, model, horizon):
    cells = result.forecasts.query("model == @model and horizon == @horizon")
    return cells.assign(e=cells["actual"] - cells["mean"]).pivot(
        index="origin", columns="series", values="e"
    )


@pytest.mark.slow
def test_tables_average_the_forecasts(result):
    summary, by_series, own = result.summary(), result.by_series(), errors(result, "tensor", 4)
    assert by_series.index.names == ["model", "horizon", "series"]
    assert summary.columns.tolist() == ["msfe", "mae", "alpl", "crps", "n_origins", "n_series"]
    row = summary.loc["tensor", 4]
    assert_allclose(row[["msfe", "mae", "n_origins"]], [np.mean(own**2), np.mean(abs(own)), 11])
    assert row["alpl"] == pytest.approx(result.by_origin().loc["tensor", 4]["alpl"].mean())
    assert by_series.loc["tensor", 4, "cpi"]["msfe"] == pytest.approx(np.mean(own["cpi"] ** 2))


def test_relative_losses_are_ratios_and_densities_are_differences(result):
    own, theirs = (result.by_series().loc[name, 4, "cpi"] for name in ("tensor", "small"))
    relative = result.by_series(relative_to="small")
    assert set(relative.index.get_level_values("series")) == {"cpi"}
    expected = (own / theirs).iloc[:4].to_dict() | {"alpl": own["alpl"] - theirs["alpl"]}
    assert relative.loc["tensor", 4, "cpi"].iloc[:4].to_dict() == pytest.approx(expected)
    assert "small" not in result.summary(relative_to="tensor").index


def test_a_comparison_allows_for_the_overlap_of_forecasts(result):
    losses = (errors(result, "tensor", 4) ** 2 - errors(result, "ridge", 4) ** 2).mean(axis=1)
    table = result.compare("tensor", "ridge")
    assert table.loc[4].index.tolist() == ["msfe", "mae"]
    row = table.loc[4, "msfe"]
    assert row["better"] == ("tensor" if losses.mean() < 0 else "ridge")
    expected = [losses.mean(), *diebold_mariano(losses.to_numpy(), 2)]
    assert_allclose(row[["difference", "statistic", "p_value"]].tolist(), expected)


def test_joint_scores_of_different_series_are_not_compared(result):
    with pytest.raises(ValueError, match="choose one with series="):
        result.compare("tensor", "small")
    assert len(result.compare("tensor", "small", series="cpi")) == 8


def test_cumulative_lines_end_at_the_total_gain(result):
    figure = result.plot("msfe")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["_min$ne$ota", "ridge"]
    gain = (errors(result, "tensor", 4) ** 2 - errors(result, "ridge", 4) ** 2).mean(axis=1)
    assert_allclose(figure.axes[1].lines[-1].get_ydata(), gain.cumsum())


def test_histograms_count_where_outcomes_fell(result):
    figure = result.plot_calibration("cpi", bins=4)
    pit = result.forecasts.query("model == 'tensor' and horizon == 1 and series == 'cpi'")["pit"]
    assert len(figure.axes) == 6
    heights = [bar.get_height() for bar in figure.axes[0].patches]
    assert_allclose(heights, np.histogram(pit, 4, (0, 1), density=True)[0])
