"""Turns a fitted model into the content of a saved file, and that content back into a fit."""

import os
from collections.abc import Mapping
from dataclasses import astuple
from functools import singledispatch
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone

from sktensorvar._interfaces.component import Axes, Components
from sktensorvar._model.fitted import FittedModel, FittedVAR
from sktensorvar._posterior.draws import Draws
from sktensorvar._sampler.chain_state import Snapshot
from sktensorvar._storage.archive import write_model_file
from sktensorvar._storage.values import decode, encode
from sktensorvar._tables.aggregates import KINDS, Aggregate
from sktensorvar._tables.codes import CODES
from sktensorvar._tables.exog import Layout
from sktensorvar._tables.labels import Labels
from sktensorvar._tables.sample import Sample
from sktensorvar._tables.scaling import Scaling
from sktensorvar._tables.table import Table
from sktensorvar._typing import Array


def describe_model(model: BaseEstimator) -> dict[str, Any]:
    if not type(model).__module__.startswith("sktensorvar."):
        raise ValueError(
            f"{type(model).__name__} cannot be saved, because loading runs no code from outside "
            "sktensorvar. Pickle it."
        )
    parameters = model.get_params(deep=False)
    fit: FittedModel | None = getattr(model, "_fit", None)
    saved = {"class": type(model).__name__, "fit": fit and describe_fit(fit)}
    if parameters.pop("estimators", None) is not None:
        members = {name: part for name, part in model.get_params().items() if hasattr(part, "fit")}
        saved["estimators"] = describe_models({name: clone(part) for name, part in members.items()})
    return {**saved, "parameters": encode(parameters)}


def write_with_codes(
    path: str | os.PathLike[str], model: BaseEstimator, levels: Table, codes: list[int]
) -> None:
    """Save a model fitted on Stationarize's output, with the raw data and transformation codes."""
    content = {**describe_model(model), "stationarize": describe_levels(levels, codes)}
    write_model_file(Path(path), content)


def describe_levels(levels: Table, codes: list[int]) -> dict[str, Any]:
    return {
        "levels": levels.values,
        "labels": encode([levels.columns, levels.index]),
        "codes": codes,
    }


def restore_levels(saved: dict[str, Any]) -> tuple[Table, list[int]]:
    levels = Table("its data", saved["levels"], *decode(saved["labels"]))
    columns, index, codes = levels.columns, levels.index, saved["codes"]
    sizes = levels.values.shape if columns is None or index is None else (len(index), len(columns))
    require_sizes(sizes == levels.values.shape == (len(levels), len(codes)), "levels")
    require_sizes(all(code in CODES for code in codes), "codes")
    return levels, codes


def describe_models(models: Mapping[str, BaseEstimator]) -> list[Any]:
    return [[name, describe_model(model)] for name, model in models.items()]


@singledispatch
def describe_fit(fit: FittedModel) -> Any:
    """Return what to save of a fitted model. Each class of fit registers its own implementation."""
    raise NotImplementedError


@describe_fit.register
def _(fit: FittedVAR) -> dict[str, Any]:
    sample = fit.sample
    _require_lasting_dates(sample)
    return {
        "series": sample.series,
        "lag_matrix": sample.lag_matrix,
        "exog": sample.exog,
        "columns": encode(sample.labels.columns),
        "index": encode(sample.labels.index),
        "layout": encode([sample.layout.columns, sample.layout.exog]),
        "aggregates": [list(astuple(slow)) for slow in sample.aggregates],
        "scaling": [fit.scaling.centre, fit.scaling.scale],
        "exog_scaling": [fit.exog_scaling.centre, fit.exog_scaling.scale],
        "draws": fit.draws.stored,
        "components": encode(list(fit.draws.components)),
        "structure": encode(fit.structure),
        "feature_columns": encode(fit.feature_columns),
        "vector_target": fit.vector_target,
        "description": fit.description,
        "bounded": fit.bounded,
        "snapshots": [[chain.variables, chain.generator] for chain in fit.snapshots],
        "means": fit.means,
        "histories": fit.histories,
    }


def _require_lasting_dates(sample: Sample) -> None:
    """Raise ValueError if saving and reloading the model would change its forecasts' dates."""
    labels, stop = sample.labels, len(sample.series) + 400
    try:
        index = decode(encode(labels.index))
        again = Labels.of(Table("X", sample.series, labels.columns, index))
        lasts = again.rows(0, stop).equals(labels.rows(0, stop))
    except (ValueError, LookupError):
        lasts = labels.timeline is None
    if not lasts:
        raise ValueError(
            "The model cannot be saved, because its dates follow a calendar or time zone that has "
            "no standard name. Fit it with a PeriodIndex, or without dates."
        )


def restore_fit(saved: dict[str, Any]) -> FittedVAR:
    """Rebuild a VAR's fit from a saved file's content, checking that its sizes are consistent.

    Every size is taken from an array that has been read, or is checked against one, so that a
    damaged file cannot cause a huge allocation.
    """
    series, lag_matrix, exog = saved["series"], saved["lag_matrix"], saved["exog"]
    (n_rows, n_exog), n_series = exog.shape, series.shape[1]
    n_lags = lag_matrix.shape[1] // n_series
    columns, index = decode(saved["columns"]), decode(saved["index"])
    layout = Layout(n_series + n_exog, *decode(saved["layout"]))
    require_sizes(
        lag_matrix.shape == (n_rows, n_series * n_lags) and n_lags > 0 < n_rows <= len(series),
        "lags",
    )
    require_sizes(index is None or (len(index), len(columns)) == series.shape, "labels")
    require_sizes(len(layout.series) == n_series and len(layout.exog) == n_exog, "regressors")
    labels = Labels.of(Table("its data", series, columns, index))
    aggregates = tuple(Aggregate(*slow) for slow in saved["aggregates"])
    for slow in aggregates:
        sound = slow.kind in KINDS and slow.order in range(3) and slow.series in range(n_series)
        require_sizes(sound and 0 <= slow.phase < slow.span <= len(series), "aggregates")
    fit = FittedVAR(
        Sample(series, lag_matrix, exog, labels, layout, aggregates=aggregates),
        _scaling(saved["scaling"], n_series),
        _scaling(saved["exog_scaling"], n_exog),
        Draws(saved["draws"], n_series, n_lags, Components(decode(saved["components"]))),
        decode(saved["structure"]),
        decode(saved["feature_columns"]),
        bool(saved["vector_target"]),
        str(saved["description"]),
        bool(saved["bounded"]),
        [Snapshot(*chain) for chain in saved["snapshots"]],
        saved["means"],
        saved["histories"],
    )
    _require_consistent_draws(fit)
    return fit


def _scaling(parts: list[Array], count: int) -> Scaling:
    require_sizes(np.shape(parts) == (2, count), "scales")
    return Scaling(*parts)


def _require_consistent_draws(fit: FittedVAR) -> None:
    draws, (n_rows, n_exog), n_chains = fit.draws, fit.sample.exog.shape, len(fit.snapshots)
    require_sizes(len(draws) >= n_chains == len(fit.means) == len(fit.histories) > 0, "chains")
    lengths: dict[str | int, int] = {
        "draw": len(draws),
        "series": draws.n_series,
        "lag": draws.n_lags,
        "regressor": draws.n_series * draws.n_lags,
        "exog": n_exog,
        "period": n_rows,
        "row": draws.n_lags + n_rows,
    }

    def require_axes(name: str, values: Array, axes: Axes) -> None:
        expected = [
            axis if isinstance(axis, int) else lengths.setdefault(axis, length)
            for axis, length in zip(axes, values.shape, strict=True)
        ]
        require_sizes(list(values.shape) == expected, name)

    declared = {name for component in draws.components for name in component.draw_axes()}
    require_sizes(declared == draws.stored.keys(), "components")
    for component in draws.components:
        lengths.update(component.axis_lengths(draws, fit.sample).items())
        for name, axes in component.draw_axes().items():
            require_axes(f"draws of {name}", draws.stored[name], ("draw", *axes))
        for name, axes in component.chain_axes().items():
            for means, history in zip(fit.means, fit.histories, strict=True):
                require_axes(name, (means | history)[name], axes)


def require_sizes(condition: Any, subject: str) -> None:
    if not condition:
        raise ValueError(f"the sizes of its {subject} do not fit the rest")
