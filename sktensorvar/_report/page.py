"""The rendering of a report as one HTML page, with inline charts."""

import math
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np

from sktensorvar._charts.fan_chart import Fan
from sktensorvar._charts.style import period_ticks
from sktensorvar._report.content import Chart, Content
from sktensorvar._typing import Array

# A chart's size and the edges of its plotting area, in SVG coordinates.
_FRAME = {"width": 340, "height": 190, "left": 52, "right": 332, "top": 8, "bottom": 168}
_MOST_LINES = 5


def page_of(content: Content) -> bytes:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": _number, "drawn": _drawn}
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(content=content, frame=_FRAME).encode(errors="replace")


def _number(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}".replace("-", "−") if math.isfinite(value) else ""


def _drawn(chart: Chart) -> dict[str, Any]:
    """Return the SVG coordinates of a chart's ticks, bands, lines and markers."""
    fan, beneath, last = chart.fan, chart.beneath, len(chart.rows) - 1
    shown = [fan.observed, fan.median, *(end for band in fan.bands.values() for end in band)]
    values = np.concatenate([*shown, beneath.median if beneath else []])
    ticks, decimals = _ticks(values[np.isfinite(values)])

    def x_of(places: Any) -> Array:
        return _FRAME["left"] + (_FRAME["right"] - _FRAME["left"]) * np.divide(places, last)

    def y_of(heights: Any) -> Array:
        return np.interp(heights, ticks[[0, -1]], [_FRAME["bottom"], _FRAME["top"]])

    def line(places: Any, heights: Array) -> str:
        """Return an SVG path through the points, with a break at each missing value."""
        known = np.isfinite(heights) & (places >= 0) & (places <= last)
        pens = np.where(np.append(False, known[:-1]), "L", "M")
        steps = zip(pens[known], x_of(places)[known], y_of(heights)[known], strict=True)
        return "".join(f"{pen}{x:.1f} {y:.1f}" for pen, x, y in steps)

    def median(each: Fan) -> str:
        return line(each.places, each.from_origin(each.median))

    around = np.append(fan.places, fan.places[::-1])
    places, names = period_ticks(chart.rows)
    return {
        "lines": [(y_of(tick), _number(tick, decimals)) for tick in ticks],
        "dates": list(zip(x_of(places), names, strict=True)),
        "origin": x_of(fan.places[0]),
        "bands": [
            line(around, np.append(fan.from_origin(lower), fan.from_origin(upper)[::-1]))
            for lower, upper in fan.bands.values()
        ],
        "observed": line(np.arange(len(fan.observed)), fan.observed),
        "median": median(fan),
        "beneath": beneath and median(beneath),
        "conditions": list(
            zip(x_of(fan.places[1:][fan.fixed]), y_of(fan.median[fan.fixed]), strict=True)
        ),
    }


def _ticks(values: Array) -> tuple[Array, int]:
    """Return round axis ticks that span the values, and the number of decimals that they need."""
    low, high = (values.min(), values.max()) if len(values) else (0, 0)
    extent = max(high - low, 1e-6 * abs(high)) or 1
    power = math.floor(math.log10(extent / _MOST_LINES))
    size = next(size for size in (1, 2, 5, 10) if size * 10.0**power >= extent / _MOST_LINES)
    step = size * 10.0**power
    first, last = math.floor(low / step), math.ceil(high / step)
    return step * np.arange(first, max(last, first + 1) + 1), max(0, -power - (size == 10))
