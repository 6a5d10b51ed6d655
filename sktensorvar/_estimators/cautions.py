"""Errors and warnings about data that prevent a fit, or make its results doubtful."""

import warnings
from typing import Any

import numpy as np

from sktensorvar._components.volatility import COLLAPSED_VARIANCE
from sktensorvar._lags import explained_by, persistence, unexplained_shares
from sktensorvar._model.fitted import FittedVAR
from sktensorvar._tables.sample import Sample
from sktensorvar._tables.scaling import Scaling
from sktensorvar._tables.spacing import slow_columns
from sktensorvar._tables.table import Table, column_keys
from sktensorvar._typing import Mask

# A series looks non-stationary if its autocorrelation ρ is above the first number, and T (1 − ρ) is
# below the second. T (1 − ρ) is that low for four random walks in five, and near zero for a trend.
_PERSISTENT, _DICKEY_FULLER = 0.9, 8.0


class CollinearError(ValueError, FloatingPointError):
    """A numerical failure whose cause is in the data."""


def require_independent(sample: Sample, left: float = COLLAPSED_VARIANCE) -> None:
    """Raise CollinearError for the first series that is a linear combination of earlier ones.

    A series counts as one if the earlier ones leave less than the share `left` of its variance.
    """
    for k in np.flatnonzero(unexplained_shares(sample.targets) < left):
        complete = sample.targets[~np.isnan(sample.targets).any(axis=1)]
        series = Scaling.of(complete, centre=True, scale=True).to_working(complete)
        weights, names = np.linalg.lstsq(series[:, :k], series[:, k])[0], sample.labels.series
        raise CollinearError(
            f"Sampling cannot work, because the series {names.tolist()[k]!r} is a duplicate or an "
            f"exact linear combination of {names[:k][np.abs(weights) > 1e-3].tolist()}. Drop it."
        )


def warn_of_collapse(fit: FittedVAR) -> None:
    """Warn of series whose shocks are exactly zero, so that their variance sinks to its floor.

    Satellites are left out, since their tiny shocks do no harm.
    """
    sample, lowest = fit.sample, np.min([chain["log_variance"] for chain in fit.means], axis=(0, 1))
    exact = unexplained_shares(sample.guessed.targets) < COLLAPSED_VARIANCE
    at_floor = lowest < np.log(fit.histories[0]["collapsed_variance"])
    at_floor &= fit.draws.traits.satellites == 0
    collapsed = sample.labels.series[exact | at_floor].tolist()
    if collapsed:
        warnings.warn(
            f"The shocks to {collapsed} have almost no variance in some periods, so intervals and "
            "densities are unreliable. If such a series is a trend, a copy of another, or a "
            "combination of others or their lags, drop it. If it repeats one value, keep the "
            "default volatility_floor.",
            stacklevel=4,
        )


def nonstationary(sample: Sample) -> Mask:
    """Return a mask of the series that look non-stationary once the regressors are taken out."""
    if not sample.has_true_lags:
        return np.zeros(sample.labels.n_series, bool)
    targets = sample.guessed.targets
    series = Scaling.of(targets, centre=True, scale=True).to_working(targets)
    exog = Scaling.of_regressors(sample.exog, centre=True).to_working(sample.exog)
    series -= exog @ explained_by(exog, np.nan_to_num(series))
    slopes, counts = persistence(series), (~np.isnan(series)).sum(axis=0)
    return (slopes > _PERSISTENT) & (counts * (1 - slopes) < _DICKEY_FULLER)


def warn_of_nonstationary(sample: Sample, can_centre_on_walks: bool) -> None:
    """Warn of non-stationary series, which a prior that shrinks towards white noise suits badly."""
    if (flagged := nonstationary(sample)).any():
        warnings.warn(
            f"The series {sample.labels.series[flagged].tolist()} look non-stationary, and the "
            "prior assumes otherwise, so forecasts may be pulled towards the sample's mean. Take "
            "differences, as Stationarize does, or "
            f"{'set' if can_centre_on_walks else 'use OwnLagTensorVAR with'} own_lag_mean=1.",
            stacklevel=4,
        )


def warn_of_slow_series(table: Table, aggregates: Any) -> None:
    """Warn of lower-frequency series that were not declared as means, sums or last values."""
    names = column_keys(table)
    unnamed = [
        names[k]
        for k in slow_columns(table)
        if names[k] not in dict({} if aggregates is None else aggregates)
        and not (k in table.slow and table.slow[k].kind)
    ]
    if unnamed:
        warnings.warn(
            f"The series {unnamed} have a lower frequency than the table, and each value is taken "
            "as that of its own row. If they are means or sums of their periods, pass "
            f"aggregates={dict.fromkeys(unnamed, 'mean')}, or 'sum'. 'last' changes nothing.",
            stacklevel=4,
        )


def require_series_for(aggregates: Any) -> None:
    if aggregates is not None and len(aggregates):
        raise ValueError("aggregates needs the series themselves, and no lag matrix. Call fit(Y).")
