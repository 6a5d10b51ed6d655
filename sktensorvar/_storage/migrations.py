"""Converts the content of a model that was saved in formats 1 to 5 to that of format 6.

All data and draws are kept. Every number that a later forecast depends on is written out here, so
that a change to a default cannot change a migrated model.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sktensorvar._lags import unstack_lags
from sktensorvar._storage.values import decode, encode
from sktensorvar._tables.aggregates import Aggregate
from sktensorvar._typing import Array, Mask

_Saved = dict[str, Any]
# The prior of jumps in formats 4 and 5.
_JUMP_PRIOR: _Saved = {
    "decays": [0.0, 0.6, 0.9, 1.0, 0.9],
    "kind_odds": [[0.6, 0.15, 0.15, 0.1], [0.25, 0.1, 0.1, 0.55]],
    **{"jumps": 0.5, "calm_periods": 20.0, "kind_weight": 1.0, "least_width": 5.0, "n_widths": 10},
    **{"rare_chance": 3e-4, "rare_widths": [50.0, 2000.0], "crisis_scales": [6.0, 18.0, 54.0]},
    **{"crisis_independent_share": 0.02, "crisis_undone": 0.5, "crisis_fades_above": 0.5},
    "crisis_transitions": [
        [0.998, 0.001, 0.0007, 0.0003],
        [0.55, 0.35, 0.08, 0.02],
        [0.25, 0.4, 0.25, 0.1],
        [0.1, 0.35, 0.4, 0.15],
    ],
}
_OUTLIER_PRIOR = {"kind_odds": [[1, 0, 0, 0]] * 2, "crisis_fades_above": 1, "expects_more": False}
_RENAMED = {
    "last_outliers": "last_irregular",
    "outliers": "irregular",
    "outlier_chance": "irregular_chance",
    "outlier_scales": "jump_units",
    "jump_sizes": "innovations",
}
_LAG_PRIORS = {
    "MinnesotaVAR": "Minnesota",
    "NormalGammaVAR": "NormalGamma",
    "HorseshoeVAR": "Horseshoe",
    "FlatVAR": "Flat",
}
_DIFFERENCING_CODES = 2, 3, 5, 6, 7
_KINDS = "amount", "price", "rate", "share", "balance", "yoy", "year_to_date", "cumulative"


def migrate(model: _Saved, differenced: Mask | None = None) -> None:
    """Convert a saved model's content to the current format, in place.

    If the model is part of an AutoVAR, `differenced` marks the series that AutoVAR differenced.
    """
    if (fit := model["fit"]) is None:
        return
    if model["class"] == "AutoVAR":
        migrate(fit["pool"], fit["recipe"] and _migrate_choices(fit["recipe"]))
    elif model["class"] == "ForecastPool":
        for _, member in fit[0]:
            migrate(member, differenced)
    else:
        _migrate_fit(model["class"], fit, decode(model["parameters"]), differenced)


def _migrate_choices(recipe: _Saved) -> Mask:
    """Add the settings that an older saved AutoVAR lacks. Return a mask of differenced series."""
    is_differenced = np.isin(recipe["codes"], _DIFFERENCING_CODES)
    series = np.delete(is_differenced, decode(recipe["exog"]))
    for name in "aggregates", "moved", "half_lives", "steady_states", "identities", "calendar":
        recipe.setdefault(name, [])
    for name in "effects", "term_errors", "closed":
        recipe.setdefault(name, None)
    # Format 2 gave every differenced series a drift, and knew no limits but the user's bounds.
    trends = recipe.pop("trends", None) or is_differenced.tolist()
    if not recipe.get("limits"):
        counts = np.ones(len(recipe["codes"]))
        for column in (column for column, kind in recipe["aggregates"] if kind == "sum"):
            counts[column] = np.diff(np.flatnonzero(~np.isnan(recipe["levels"][:, column]))).min()
        bounds = recipe["bounds"] / np.delete(counts, decode(recipe["exog"]))
        recipe["limits"] = [bounds, bounds, np.zeros_like(bounds), np.zeros(len(series))]
    # Floors could give way at once, a rate stood still at one, and other series had a faint band.
    width, sizes = recipe["limits"][2], np.nanmax(np.abs(recipe["levels"]), axis=0)
    width *= width > 1e-6 * np.delete(sizes, decode(recipe["exog"]))
    recipe["limits"] += [np.ones(len(series)), np.zeros(len(series))]
    recipe["workings"], recipe["readings"] = [], list(_readings(recipe, trends))
    return series


def _readings(recipe: _Saved, trends: list[bool]) -> Iterator[list[Any]]:
    """Yield for each column the kind that comes nearest to how an older AutoVAR treated it."""
    columns = np.delete(np.arange(len(trends)), decode(recipe["exog"]))
    floored = columns[np.isfinite(recipe["limits"][0][0])]
    for k, (code, trend) in enumerate(zip(recipe["codes"], trends, strict=True)):
        is_amount = code > 3 or (trend and k in floored)
        kind = "amount" if is_amount else "rate" if k in floored else "balance"
        yield [kind, [float(kind == name) for name in _KINDS], np.array([trend, np.inf])]


def _migrate_fit(name: str, fit: _Saved, parameters: _Saved, differenced: Mask | None) -> None:
    fit.setdefault("aggregates", [])
    fit.setdefault("bounded", False)
    for arrays in fit["draws"], *fit["means"], *fit["histories"]:
        arrays.update({new: arrays.pop(old) for old, new in _RENAMED.items() if old in arrays})
    structure: _Saved = {"own_lag_decay": 0.0} if name == "OwnLagTensorVAR" else {}
    # An AutoVAR without a long run gains one in a warm start, so its members record none.
    if differenced is None:
        structure |= {"memory": [], "block_exogenous": [], "the use of steady_state": False}
    structure |= decode(fit["structure"])
    if differenced is not None and not structure.get("memory"):
        structure.pop("memory", None)
        structure.pop("the use of steady_state", None)
    fit["structure"], settings = encode(structure), parameters | structure
    fit["components"] = [
        *_mean_terms(name, fit, settings),
        *_other_terms(fit, settings, differenced),
    ]


def _record(name: str, **fields: Any) -> _Saved:
    """Return an object of class `name` as a model file encodes it, from its encoded `fields`."""
    return {"kind": "record", "value": [name, [list(item) for item in fields.items()]]}


def _mean_terms(name: str, fit: _Saved, settings: _Saved) -> Iterator[_Saved]:
    draws, mean = fit["draws"], settings.get("own_lag_mean", 0.0)
    if name in _LAG_PRIORS:
        yield _record("FreeLags", prior=_record(_LAG_PRIORS[name]), own_lag_mean=mean)
    else:
        names = "rank", "gamma1", "gamma2", "max_rank", "prior", "nu", "interweave"
        yield _record("Tensor", **{key: settings[key] for key in names})
    if "own_lag" in draws:
        yield _record("OwnLags", mean=mean, decay=settings["own_lag_decay"])
    if "memory_decay" in draws:
        del draws["memory_decay"]
        rank = draws["memory_response"].shape[-1] if "memory_response" in draws else 0
        yield _record("Memories", half_lives=settings["memory"], rank=rank)
        for history in fit["histories"]:
            history.setdefault("memory_firsts", _first_known_rows(fit))
    if equations := fit.pop("satellites", None):
        yield _record("Satellites", series=equations[0], terms=equations[1])
    if "steady_state" in draws:
        # Their priors were not saved, and nothing after a fit reads them.
        steady, later = draws["steady_state"], [[np.nan] * draws["intercept"].shape[1]] * 2
        moments = {"means": steady.mean(axis=0).tolist(), "stds": steady.std(axis=0).tolist()}
        yield _record(
            "SteadyStates", **moments, targets=later if "later_intercept" in draws else None
        )
    elif "intercept" in draws:
        yield _record("Intercept")
    if "exog_coef" in draws:
        yield _record("OutsideRegressors")


def _other_terms(fit: _Saved, settings: _Saved, differenced: Mask | None) -> Iterator[_Saved]:
    draws = fit["draws"]
    if "exogenous" in draws:
        yield _record("ExogenousBlock", series=(draws.pop("exogenous")[0] > 0.5).tolist())
    if "missing" in draws or "starts" in draws:
        starts = draws.pop("starts", np.zeros(1))[0].round().astype(int)
        draws.setdefault("missing", np.zeros((len(draws["last_log_variance"]), 0)))
        yield _record("MissingValues", starts=starts.tolist())
    if "last_excess" in draws:
        yield _record("CensoredValues", cells=[], carry=[0.0] * draws["last_excess"].shape[1])
    if "last_irregular" in draws:
        yield _jumps(fit, differenced)
    if "degrees" in draws:
        yield _record("StudentTails")
    yield _record(
        "TriangularCovariance" if "below_diagonal" in draws else "OrderInvariantCovariance"
    )
    floor = settings.get("volatility_floor") if fit["bounded"] else None
    yield _record("StochasticVolatility" if "sv_mu" in draws else "ConstantVolatility", floor=floor)


def _jumps(fit: _Saved, differenced: Mask | None) -> _Saved:
    """Return an encoded Jumps component for an older fit, whose outliers become jumps."""
    draws, (n_draws, n_lags, n_series) = fit["draws"], fit["draws"]["last_irregular"].shape
    prior: _Saved = _JUMP_PRIOR | (_OUTLIER_PRIOR if differenced is None else {})
    differenced = np.zeros(n_series, bool) if differenced is None else differenced
    if "jumps_due" not in draws:
        # An outlier in a difference is a jump that stays, and any other is one that passes.
        kinds = np.equal.outer(range(5), np.where(differenced, 3, 0))[:, None]
        echoes = np.array(prior["decays"])[:, None] - differenced
        echoes[4] *= prior["crisis_undone"] * differenced
        for means, history in zip(fit["means"], fit["histories"], strict=True):
            means["innovations"] = kinds * means["irregular"]
            means["jump_chances"] = kinds * means["irregular_chance"]
            units = history["jump_units"]
            history["jump_echoes"] = echoes
            history["jump_periods"] = np.full(n_series, float(len(means["irregular"])))
            history["crisis_covariances"] = np.multiply.outer([6, 18, 54], np.diag(units)) ** 2
        # Nothing shows yet whether a jump in the last row stays, so the draws share out the kinds.
        picks = np.arange(n_draws) * (np.sqrt(5) - 1) / 2 % 1
        last_kinds = np.searchsorted(np.cumsum(prior["kind_odds"][1]), picks)
        last = draws["last_irregular"][:, -1:] * differenced
        draws["jumps_due"] = np.eye(5)[last_kinds, :, None] * echoes * last
        draws["jump_counts"] = np.zeros((n_draws, 4, n_series))
        draws["jump_spread"] = np.tile(np.outer([0, 5], units), (n_draws, 1, 1))
        draws["last_crisis"] = np.zeros((n_draws, 1))
    for means in fit["means"]:
        means.setdefault("irregular_chance", np.minimum(means["jump_chances"].sum(axis=0), 1))
        means["irregular"] = np.pad(means["irregular"], [(n_lags, 0), (0, 0)])
    # These memories were fitted with the jumps in them.
    series = dict.fromkeys(["differenced", "remembered"], differenced.tolist())
    return _record("Jumps", prior=_record("JumpPrior", **prior), **series)


def _first_known_rows(fit: _Saved) -> Array:
    """Return each series' first row that has a value, or is part of a published aggregate."""
    table = unstack_lags(fit["lag_matrix"], fit["series"][-len(fit["lag_matrix"]) :])
    firsts = np.argmax(~np.isnan(table), axis=0).astype(float)
    for slow in (Aggregate(*each) for each in fit["aggregates"]):
        firsts[slow.series] = max(0, firsts[slow.series] + 1 - len(slow.weights))
    return firsts
