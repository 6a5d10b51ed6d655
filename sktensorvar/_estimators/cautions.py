"""What to tell users whose data stop a fit, or make its results doubtful."""

import warnings

import numpy as np

from sktensorvar._data.sample import Sample
from sktensorvar._data.scaling import Scaling
from sktensorvar._lags import explained_by, persistence
from sktensorvar._sampler.chain import Chain

# As a share of the series' variance. Even a smooth series in levels has shocks far above this.
_COLLAPSED_VARIANCE = 1e-8
# For four random walks in five, T (1 − ρ) is below the second. A trend's is near zero.
_PERSISTENT, _DICKEY_FULLER = 0.9, 8.0


class CollinearError(ValueError, FloatingPointError):
    """A numerical failure whose cause is in the data."""


def require_independent(sample: Sample) -> None:
    """For a fit that has failed: name the first series that earlier ones add up to."""
    complete = sample.targets[~np.isnan(sample.targets).any(axis=1)]
    if len(complete) <= complete.shape[1] or not np.ptp(complete, axis=0).all():
        return
    series = Scaling.of(complete, centre=True, scale=True).to_working(complete)
    left_over = np.abs(np.diag(np.linalg.qr(series, mode="r"))) / np.sqrt(len(series))
    for k in np.flatnonzero(left_over**2 < _COLLAPSED_VARIANCE):
        weights, names = np.linalg.lstsq(series[:, :k], series[:, k])[0], sample.labels.series
        raise CollinearError(
            f"Sampling failed, because the series {names.tolist()[k]!r} is a duplicate or an exact "
            f"linear combination of {names[:k][np.abs(weights) > 1e-3].tolist()}. Drop it."
        )


def warn_of_collapse(chains: list[Chain], sample: Sample) -> None:
    """Shocks of exactly zero have unbounded likelihood, and their variance sinks to its floor."""
    lowest = np.min([chain.means["log_variance"] for chain in chains], axis=(0, 1))
    floor = np.log(_COLLAPSED_VARIANCE * chains[0].shock_variance)
    collapsed = sample.labels.series[lowest < floor].tolist()
    if collapsed:
        warnings.warn(
            f"The shocks to {collapsed} have almost no variance in some periods, so intervals and "
            "densities are unreliable. If such a series repeats one value, use "
            "volatility='constant'. If it is a trend, a copy of another series, or a combination "
            "of others or their lags, drop it.",
            stacklevel=3,
        )


def warn_of_wandering(sample: Sample, can_centre_on_walks: bool) -> None:
    """For a prior that shrinks towards white noise. Regressors may explain a series' trend."""
    if not sample.has_true_lags:
        return
    series = Scaling.of(sample.targets, centre=True, scale=True).to_working(sample.targets)
    exog = Scaling.of_regressors(sample.exog, centre=True).to_working(sample.exog)
    series -= exog @ explained_by(exog, np.nan_to_num(series))
    slopes, counts = persistence(series), (~np.isnan(series)).sum(axis=0)
    wanders = (slopes > _PERSISTENT) & (counts * (1 - slopes) < _DICKEY_FULLER)
    if wanders.any():
        warnings.warn(
            f"The series {sample.labels.series[wanders].tolist()} look non-stationary, and the "
            "prior assumes otherwise, so forecasts may be pulled towards the sample's mean. Take "
            "differences, as Stationarize does, or "
            f"{'set' if can_centre_on_walks else 'use OwnLagTensorVAR with'} own_lag_mean=1.",
            stacklevel=3,
        )
