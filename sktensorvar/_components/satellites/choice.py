"""Reads the parameter `satellites`, and chooses the satellites' equations before the chain."""

from typing import Any

import numpy as np

from sktensorvar._components.satellites import Satellites
from sktensorvar._components.satellites.near_identities import (
    NEAR_IDENTITY,
    SatelliteTerms,
    find_satellites,
)
from sktensorvar._interfaces.component import Components
from sktensorvar._interfaces.roles import Covariance
from sktensorvar._posterior.draws import Draws
from sktensorvar._tables.sample import Sample
from sktensorvar._threads import single_threaded_blas
from sktensorvar._typing import Array, Mask, Positions


def choose_satellites(
    given: Any,
    sample: Sample,
    exog: Array,
    starts: Positions,
    others: Components,
    *,
    most_terms: int | None,
    earlier: Draws | None,
) -> SatelliteTerms | None:
    """Return the satellites' regressors, or None if there are no satellites.

    `others` are the model's other components. A warm start keeps the satellites of the `earlier`
    fit.
    """
    N, is_auto = sample.labels.n_series, isinstance(given, str) and given == "auto"
    traits, is_ordered = others.traits(N), others.of(Covariance)[0].is_triangular
    barred = traits.exogenous | sample.hidden | traits.fixed | (not is_ordered)
    # A series that must reach a target, or that mostly stands still, cannot follow the others.
    on_their_own = traits.has_target | (traits.noises > 0)
    candidates = ~(barred | on_their_own) if is_auto else _named(given, sample, barred, is_ordered)
    if earlier is not None:
        if not is_auto and (candidates != (before := earlier.traits.satellites > 0)).any():
            raise ValueError(
                "warm_start=True cannot continue the last fit, because satellites changed from "
                f"{sample.labels.series[before].tolist()} to {given!r}. Set warm_start=False to "
                "start afresh."
            )
        kept = earlier.components.find(Satellites)
        return kept.equations if kept else None
    if N == 1 or not candidates.any():
        return None
    table = np.hstack([sample.guessed.targets, sample.guessed.lag_matrix])
    table[:, np.tile(sample.hidden | traits.fixed, 1 + sample.n_lags)] = np.nan
    limit = NEAR_IDENTITY if is_auto else np.inf
    with single_threaded_blas():
        return find_satellites(table, N, exog, candidates, starts, limit, most_terms)


def _named(given: Any, sample: Sample, barred: Mask, is_ordered: bool) -> Mask:
    labels = sample.labels
    is_empty = given is None or not np.size(np.array(given, object))
    positions = [] if is_empty else labels.positions_of(given, "satellites")
    named = np.isin(range(labels.n_series), positions)
    if named.any() and not is_ordered:
        raise ValueError(
            "Satellites come last in a triangular H, so they need covariance='cholesky'."
        )
    if (named & barred).any():
        raise ValueError(
            f"The series {labels.series[named & barred].tolist()} cannot be satellites, because "
            "they are block_exogenous, of a lower frequency, or constant."
        )
    if named.all():
        raise ValueError("satellites names all the series, which leaves none for them to follow.")
    return named
