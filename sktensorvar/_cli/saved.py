"""Getting data and forecasts from a saved model, which may include a transformation step."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from sktensorvar import Forecast, load
from sktensorvar._calendars.timeline import format_label
from sktensorvar._estimators.forecaster import fit_of
from sktensorvar._pipelines.stationarize import transformation_of
from sktensorvar._pipelines.steps import unwrap
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.table import Table
from sktensorvar.preprocessing import forecast_levels


def data_of(estimator: BaseEstimator) -> Table:
    steps, model = unwrap(estimator)
    if steps:
        return transformation_of(steps[0]).levels
    fit = fit_of(model)
    return Table("X", fit.table, fit.sample.layout.columns, fit.sample.labels.index)


def forecast_of(estimator: BaseEstimator, steps: int, **given: Any) -> Forecast:
    if unwrap(estimator)[0]:
        return forecast_levels(estimator, steps, **given)
    result: Forecast = estimator.forecast(steps, **given)
    return result


def previous_forecast(path: Path, labels: Labels, n_known: int, exog: pd.DataFrame) -> Forecast:
    """Load the previous round's model, and return its forecast up to this round's last period.

    `exog` holds this round's exogenous regressors for all rows, both observed and forecast.
    """
    estimator = load(path)
    data, layout = data_of(estimator), fit_of(unwrap(estimator)[1]).sample.layout
    theirs = Labels.of(layout.split(data)[0])
    if not theirs.series.isin(labels.series).any():
        raise ValueError(f"{path} has none of this round's series. Give the last round's model.")
    if (theirs.timeline and theirs.timeline.per_year) != (
        labels.timeline and labels.timeline.per_year
    ):
        raise ValueError(f"{path} was fitted to data of another frequency than this round's.")
    last = Table("the forecast", np.empty((1, 0)), None, exog.index[-1:])
    places = theirs.place(last) if labels.index is not None else None
    steps = (len(exog) if places is None else int(places[0]) + 1) - len(data)
    if steps < len(exog) - n_known:
        end = format_label(theirs.rows(0, len(data))[-1])
        raise ValueError(
            f"The data of {path} end at {end}, after this round's. Give an earlier model."
        )
    if absent := [name for name in layout.exog_names if name not in exog]:
        raise ValueError(f"{path} needs the regressors {absent}. Name them in --exog.")
    regressors = exog[layout.exog_names].to_numpy()[-steps:] if layout.exog else None
    return forecast_of(estimator, steps, exog=regressors)
