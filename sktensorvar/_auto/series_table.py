"""The table of AutoVAR's summary, with a row for each series, and the phrases in it."""

import numpy as np
import pandas as pd

from sktensorvar._auto.fitted_auto import FittedAuto
from sktensorvar._auto.settling import Settling
from sktensorvar._tables.units import format_figure

_CODES = {
    1: "level",
    2: "change",
    3: "change of change",
    4: "log",
    5: "change of log",
    6: "change of change of log",
    7: "change of growth",
}
_HIDDEN = {"yoy": "hidden index", "year_to_date": "flows", "cumulative": "flows"}


def series_table(fit: FittedAuto, found: Settling) -> pd.DataFrame:
    """Return the table. `fit` has the modelled series as its data."""
    seasons, places = fit.transformation.seasons, range(fit.sample.labels.n_series)
    effects = np.zeros((0, len(places))) if seasons.effects is None else seasons.effects
    columns = {
        "kind": [fit.spec.kinds[k] for k in fit.spec.series],
        "transformation": [_transformation(fit, k) for k in places],
        "seasons": seasons.terms.any(axis=0) | effects[: len(seasons.calendar)].any(axis=0),
        "limits": [_limits(fit, k) for k in places],
        "settles": [settles_at(fit, found, k) for k in places],
    }
    return pd.DataFrame(columns, fit.sample.labels.series)


def settles_at(fit: FittedAuto, found: Settling, k: int) -> str:
    value, kind = format_figure(found.values[k]), fit.spec.kinds[fit.spec.series[k]]
    if found.trends[k] and kind != "yoy":
        unit = "period" if fit.sample.labels.timeline is None else "year"
        value = f"{value}{'%' * bool(fit.transformation.logged[k])} a {unit}"
    return f"flows {value}" if k in fit.workings.series and kind != "yoy" else value


def _transformation(fit: FittedAuto, k: int) -> str:
    transformation, kind = fit.transformation, fit.spec.kinds[fit.spec.series[k]]
    words = _CODES[transformation.codes[k]]
    words = words.replace("log", "logit") if np.isfinite(transformation.ends[k]) else words
    return f"{words} of {_HIDDEN[kind]}" if k in fit.workings.series else words


def _limits(fit: FittedAuto, k: int) -> str:
    transformation = fit.transformation
    assert transformation.limits is not None
    low, high = transformation.limits.usual[:, k] * transformation.counts[k]
    if transformation.logged[k]:
        ends = sorted([0, transformation.ends[k]])
        low, high = max(low, ends[0]), min(high, ends[1])
    if np.isfinite([low, high]).all():
        return f"{low:g} to {high:g}"
    return f"from {low:g}" if low > -np.inf else f"up to {high:g}" if high < np.inf else "none"
