"""Wraps a model that was fitted after Stationarize, so that it acts as a model of the levels."""

from dataclasses import replace

import numpy as np

from sktensorvar._lags import stack_lags
from sktensorvar._model.fitted import FittedModel, TransformedModel
from sktensorvar._tables.aggregates import Aggregate
from sktensorvar._tables.sample import Sample
from sktensorvar._transformation.transformation import Transformation


def in_levels(fit: FittedModel, whole: Transformation) -> TransformedModel:
    """Wrap a model that was fitted on Stationarize's output, so that it works in levels.

    `whole` maps the levels to the columns that the model was given, including any regressors.
    """
    if not fit.transformation.is_identity:
        raise ValueError(
            "AutoVAR takes levels, and differences them itself. Leave Stationarize out, and give "
            "any codes to AutoVAR."
        )
    if fit.sample.layout.width != whole.levels.width:
        raise _not_its_output()
    # A scaler may have dropped the names.
    layout, n_lags = replace(fit.sample.layout, columns=whole.levels.columns), fit.sample.n_lags
    series = whole.split(layout.series, layout.exog, [])
    series = replace(series, aggregates=_aggregates(fit.sample, series))
    _require_source(fit.sample, series)
    levels, exog = series.levels.values, whole.levels.values[n_lags:, layout.exog]
    lags = stack_lags(levels, n_lags)[:-1]
    sample = Sample(levels, lags, exog, series.labels, layout, aggregates=series.aggregates)
    return TransformedModel(fit, sample, series, layout.columns, vector_target=False)


def _aggregates(sample: Sample, series: Transformation) -> tuple[Aggregate, ...]:
    """Return the model's rules for aggregating hidden series, restated for levels.

    Raise ValueError unless the model knows how Stationarize transformed each of those series.
    """
    told = {slow.series: (slow.order, slow.logged) for slow in sample.aggregates}
    known = series.slow
    rescaled = series.units.centre.any() or (series.units.scale != 1).any()
    for k in {*told, *(k for k, slow in known.items() if slow.order)}:
        if rescaled or k not in known or told.get(k) != known[k][1:3]:
            raise ValueError(
                f"{series.levels.column_name(k)} has a lower frequency, and the model was not "
                "told how Stationarize transformed it. Pass a DataFrame, put the model right "
                "after Stationarize, and give both the same aggregates."
            )
    first = len(sample.series) - len(series.levels)
    return tuple(replace(slow.from_row(first), order=0, logged=False) for slow in sample.aggregates)


def _require_source(sample: Sample, series: Transformation) -> None:
    """Raise ValueError unless the model's data end with the same rows as Stationarize's output.

    Otherwise forecasts would start from the wrong levels, and still look plausible.
    """
    count, ours = sample.n_lags + 1, series.stationary()
    theirs, slack = series.units.to_user(sample.series[-count:]), 1e-9 * np.nanmax(np.abs(ours), 0)
    if len(ours) < count or not np.isclose(ours[-count:], theirs, 0, slack, equal_nan=True).all():
        raise _not_its_output()


def _not_its_output() -> ValueError:
    return ValueError(
        "The model was not fitted on the output of this Stationarize: their columns or last rows "
        "differ. Fit both on the same table."
    )
