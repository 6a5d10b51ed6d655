import io
import sys

import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from tests.models import quick


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_each_panel_shows_its_series_history_median_and_bands(macro):
    forecast = quick().fit(macro).forecast(4)
    figure = forecast.plot(["unemp", "cpi"], levels=[0.8], n_history=10)
    for panel, name in zip(figure.axes, ["unemp", "cpi"], strict=True):
        observed, median = (line.get_xydata() for line in panel.lines[:2])
        assert panel.get_title("left") == name
        assert_allclose(observed[:, 1], macro[name][-10:])
        assert_allclose(median[0], observed[-1])
        assert_allclose(median[1:, 1], forecast.median[name])
        corners = panel.collections[0].get_paths()[0].vertices
        ends = sorted(set(corners[corners[:, 0] == 13, 1]))
        assert_allclose(ends, [bound[name].iloc[-1] for bound in forecast.interval(0.8)])
        ticks = {tick.get_text(): tick.get_position()[0] for tick in panel.get_xticklabels()}
        assert ticks == {"2008": 3, "2009": 7, "2010": 11}


def test_names_stay_text(macro):
    figure = quick().fit(macro.rename(columns={"cpi": r"US$ per $\oil"})).forecast(2).plot()
    svg = io.StringIO()
    figure.savefig(svg, format="svg")
    assert r"US$ per $\oil" in svg.getvalue()


def test_a_chart_goes_into_the_users_axes(macro):
    forecast = quick().fit(macro.to_numpy()).forecast(2)
    figure, ax = pyplot.subplots()
    assert forecast.plot(1, ax=ax) is figure
    with pytest.raises(ValueError, match="1 Axes for 3 series"):
        forecast.plot(ax=ax)
    with pytest.raises(ValueError, match=r"\['gdp'\] was given"):
        forecast.plot("gdp")


def test_a_missing_matplotlib_is_explained(macro, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        quick().fit(macro).forecast(2).plot()
