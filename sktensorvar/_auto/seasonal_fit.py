"""Estimating the seasons, calendar effects and regressors' effects of one series jointly."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import softmax
from scipy.stats import chi2, norm, rankdata

from sktensorvar._auto.local_level import FLAT, LocalLevel, Variances, Weights
from sktensorvar._sampler.robust import robust_variance
from sktensorvar._typing import Array, Positions

# The variances that the posterior is averaged over, with equal prior odds.
NOISES = 0.02, 0.25, 0.55, 0.8, 0.93, 0.99
DRIFTS = 1e-4, 0.005, 0.02, 0.06, 0.15, 0.4, 1.2
# The log Bayes factors needed for seasons, and for a calendar effect if only one were tried.
SEASONAL_EVIDENCE, CALENDAR_EVIDENCE = 3.0, 3.5
# Seasons, or calendar effects without them, must also explain this share of the squared changes,
# since published adjustments leave small patterns that do not last.
LEAST_SHARE, RECENT_CYCLES = 0.1, 20
# The prior standard deviation of the pattern's growth, as a share, over the range of the level.
AMPLITUDE = 0.7
# Errors are Student-t, so that a crisis or a break does not bend the pattern.
DEGREES, _REWEIGHTINGS = 8.0, 4
# The regression runs only if a rank test on the changes is significant at these levels.
_SEASONS_SHOW, _CALENDAR_SHOWS = 0.1, 0.01
_MOST_EFFECTS = 60
# A season has moved if three cycles lie this many standard deviations from the two before them.
_MOVED = 4.0


class Candidates(NamedTuple):
    """The calendar regressors to choose from, in groups that are accepted or rejected whole."""

    columns: Array
    groups: list[Positions]

    @property
    def has_waves(self) -> bool:
        return any(len(group) == 2 for group in self.groups)


@dataclass(frozen=True)
class SeasonalFit:
    """The estimated seasonal terms and calendar effects of one series.

    `terms` has the seasonal term of each row of the sample and of the next cycle. `root` is a
    square root of the covariance of the next cycle's terms. `effects` has the coefficients of the
    `chosen` calendar regressors and then of the user's, with their standard errors in `errors`.
    """

    evidence: float
    terms: Array
    root: Array
    drift: float
    gain: float
    chosen: Positions
    effects: Array
    errors: Array


def fit_seasons(
    values: Array, period: int, regressors: Array, calendar: Candidates
) -> SeasonalFit | None:
    """Estimate one series' seasonal and calendar effects, or return None if it has neither."""
    known, changes = ~np.isnan(values), np.diff(values)
    if known.sum() < 8 or not np.ptp(values[known]):
        return None
    is_seasonal = period > 1 and len(values) > 2 * period and _shows_seasons(values, period)
    if not is_seasonal and not _shows_calendar(changes, calendar):
        return None
    size = np.abs(np.diff(values[known])).mean()
    sizes = np.ptp(regressors, axis=0)
    sizes[sizes == 0] = 1
    given = (regressors - regressors.mean(axis=0)) / sizes
    given = np.column_stack([given, np.linspace(-1, 1, len(values))])
    values = np.nan_to_num(values - np.nanmean(values)) / size
    weights = Weights(1.0 * known, np.ones(len(values)))
    flat, start = np.full(given.shape[1], FLAT), Variances(0.55, 0.02, 100.0)
    base = LocalLevel(values, period if is_seasonal else 1, given, flat, start, weights)

    # A holiday must be in the model before it can be told from an outlier.
    model = _reweighted(_with_moves(_tuned(_with_calendar(_tuned(base), calendar)[0])))
    model, chosen = _with_calendar(replace(model, regressors=given, precisions=flat), calendar)
    models, evidence = _averaged(model), 0.0
    if model.period > 1:
        plain = _averaged(replace(model, period=1))
        evidence = models[0][1].log_evidence - plain[0][1].log_evidence
        share = _share(models[0][1], models[0][1].states[1], RECENT_CYCLES * period)
        if evidence < SEASONAL_EVIDENCE or share < LEAST_SHARE:
            models, evidence = plain, 0.0
    of_calendar = calendar.columns[:, chosen] @ models[0][1].effects[given.shape[1] :]
    # Slow waves, which only weeks and days have, hardly show in the changes.
    is_slight = (
        _share(models[0][1], of_calendar, len(values)) < LEAST_SHARE and not calendar.has_waves
    )
    if not evidence and (is_slight or not len(chosen)):
        return None
    n_effects, shapes = model.regressors.shape[1], np.empty((len(values), 0))
    if evidence:
        shapes = _pattern_times_level(models[0][1], given.shape[1] - 1)
        regressors = np.hstack([model.regressors, shapes])
        precisions = np.append(model.precisions, np.full(shapes.shape[1], models[0][1].scale))
        models = _averaged(replace(model, regressors=regressors, precisions=precisions))
    order = np.r_[given.shape[1] : n_effects, : len(sizes)]
    units = size / np.append(np.ones(len(chosen)), sizes)
    return _summarised(models, period, evidence, size, chosen, order, units, shapes)


def _summarised(
    models: list[tuple[float, LocalLevel]],
    period: int,
    evidence: float,
    size: float,
    chosen: Positions,
    order: Positions,
    units: Array,
    shapes: Array,
) -> SeasonalFit:
    """Average a series' seasonal models by their posterior probabilities, in the series' units.

    The last regressors, `shapes`, let the seasonal amplitude vary, so their effect counts as
    seasonal. `order` picks the coefficients to report, and `units` has their scale factors.
    """
    shares, best = np.array([share for share, _ in models]), models[0][1]
    first = len(best.effects) - shapes.shape[1]
    paths = np.array([model.states[1] + shapes @ model.effects[first:] for _, model in models])
    paths = np.hstack([paths[:, :period], paths, paths[:, -period:], paths[:, -period:]])
    # The mean over a cycle is part of the level.
    paths = size * (paths - uniform_filter1d(paths, period))[:, period:-period]
    terms, covariance = shares @ paths, np.zeros((period, period))
    if best.period > 1:
        apart = (paths - terms)[:, -period:]
        # Twice, since the noise that the terms took up is also missing from the VAR's shocks.
        covariance = 2 * size**2 * best.last_cycle_covariance() + apart.T * shares @ apart
    sizes, vectors = np.linalg.eigh(covariance)
    noise, drift = shares @ [(m.variances.noise, m.variances.drift * m.scale) for _, m in models]
    ratio = (1 - noise) / noise
    return SeasonalFit(
        evidence,
        terms,
        vectors * np.sqrt(np.maximum(sizes, 0)),
        size * np.sqrt(drift) * (best.period > 1),
        (np.sqrt(ratio**2 + 4 * ratio) - ratio) / 2,
        chosen,
        units * (shares @ [model.effects for _, model in models])[order],
        units * best.effect_errors[order],
    )


def _pattern_times_level(model: LocalLevel, trend: int) -> Array:
    """Return a one-column regressor that lets the seasonal amplitude vary with the series' level.

    Few seasonal patterns are exactly additive or exactly proportional. `trend` is the position of
    the time trend among the model's regressors.
    """
    (level, seasons), period = model.states, model.period
    mean, places = uniform_filter1d(seasons, period), np.arange(len(seasons)) % period
    pattern = (np.bincount(places, seasons - mean) / np.bincount(places))[places]
    level = level + mean + model.regressors[:, trend] * model.effects[trend]
    level = uniform_filter1d(level, period, mode="nearest")
    level[-period:] = level[-period:].mean()
    return (AMPLITUDE * pattern * (level - level.mean()) / (np.ptp(level) + 1e-9))[:, None]


def _ranked(values: Array) -> Array:
    """Return the normal scores of `values`, which are robust to outliers, with zero for NaN."""
    ranks = rankdata(values, nan_policy="omit")
    scores = np.nan_to_num(norm.ppf(ranks / (1 + np.sum(~np.isnan(values)))))
    return scores / (np.sqrt(np.sum(scores**2) / max(1, np.sum(~np.isnan(values)))) or 1)


def _shows_seasons(values: Array, period: int) -> bool:
    """Return whether a rank test on the series' recent changes suggests a seasonal pattern."""
    rows = np.flatnonzero(~np.isnan(values))
    changes, recent = np.diff(values[rows]), rows[1:] > rows[-1] - max(RECENT_CYCLES * period, 200)
    seasons, scores = rows[1:][recent] % period, _ranked(changes[recent])
    counts = np.bincount(seasons)
    squares = np.sum(np.bincount(seasons, scores) ** 2 / np.maximum(counts, 1))
    return bool(chi2.sf(squares, max(1, np.count_nonzero(counts) - 1)) < _SEASONS_SHOW)


def _shows_calendar(changes: Array, calendar: Candidates) -> bool:
    if not calendar.groups:
        return False
    columns = np.diff(calendar.columns, axis=0) * ~np.isnan(changes)[:, None]
    squares = (_ranked(changes) @ columns) ** 2 / np.maximum(np.sum(columns**2, axis=0), 1e-12)
    # Noise in the level hides a slow wave from the changes, and not from their sums.
    return calendar.has_waves or bool(chi2.sf(squares.max(), 1) * len(squares) < _CALENDAR_SHOWS)


def _tuned(model: LocalLevel) -> LocalLevel:
    """Return `model` with each of its variances set in turn to raise the marginal likelihood."""
    for _ in range(2 if model.period > 1 else 1):
        model = _likeliest(model, "noise", NOISES)
        if model.period > 1:
            pattern = np.var(model.states[1, : model.period]) / model.scale + 0.01
            model = replace(model, variances=model.variances._replace(pattern=pattern))
            model = _likeliest(model, "drift", DRIFTS[::2])
    return model


def _likeliest(model: LocalLevel, name: str, values: tuple[float, ...]) -> LocalLevel:
    tried = [model.variances._replace(**{name: value}) for value in values]
    return max((replace(model, variances=each) for each in tried), key=lambda m: m.log_evidence)


def _averaged(model: LocalLevel) -> list[tuple[float, LocalLevel]]:
    """Refit `model` on a grid of variances, and return (posterior probability, model) pairs.

    The likeliest model comes first, and those of negligible probability are left out.
    """
    pairs = product(NOISES, DRIFTS if model.period > 1 else DRIFTS[:1])
    models = [replace(model, variances=Variances(*pair, model.variances.pattern)) for pair in pairs]
    chances = softmax([each.log_evidence for each in models])
    kept = [k for k in np.argsort(-chances, kind="stable") if chances[k] > 0.01 * chances.max()]
    return [(chances[k] / chances[kept].sum(), models[k]) for k in kept]


def _with_moves(model: LocalLevel) -> LocalLevel:
    """Let the pattern break where a season has moved for good, as when a bonus changes its month.

    This comes before the search for outliers, which would take each later cycle for one.
    """
    period, known = model.period, model.weights.noise > 0
    if period == 1 or (count := len(known) - 4 * period) <= 0:
        return model
    values = np.where(known, model.errors[0] + model.states[1], np.nan)
    cycles = np.array([values[k * period :][:count] for k in range(5)])
    before, after = cycles[:2], cycles[2:]
    gaps = np.maximum(
        after.min(axis=0) - before.max(axis=0), before.min(axis=0) - after.max(axis=0)
    )
    changes = values[period:] - values[:-period]
    if not (changes := changes[~np.isnan(changes)]).size:
        return model
    has_moved = np.pad(gaps > _MOVED * np.sqrt(robust_variance(changes) / 2), 2 * period)
    if not has_moved.any():
        return model
    weights = model.weights._replace(seasons=np.where(has_moved, 1e-6, 1))
    return _tuned(replace(model, weights=weights))


def _reweighted(model: LocalLevel) -> LocalLevel:
    """Return the model with its outliers and breaks downweighted, as for Student-t errors."""
    known = model.weights.noise > 0
    for _ in range(_REWEIGHTINGS):
        found = []
        for errors in model.errors:
            usual = robust_variance(errors[known]) + 1e-12
            found.append(np.maximum((DEGREES + 1) / (DEGREES + errors**2 / usual), 1e-7))
        model = replace(model, weights=Weights(found[0] * known, found[1], model.weights.seasons))
    return _tuned(model)


def _with_calendar(model: LocalLevel, calendar: Candidates) -> tuple[LocalLevel, Positions]:
    """Add calendar regressors by forward selection, and return the model and the chosen columns.

    They enter a group at a time, each with a prior variance that suits its estimated effect.
    """
    chosen, precisions = list[int](), list[float]()
    if not calendar.groups:
        return model, np.array(chosen, np.intp)
    gram, left = model.products(calendar.columns), list(calendar.groups)
    needed, at_first = CALENDAR_EVIDENCE + np.log(len(left)), np.diag(gram).copy()
    while left and len(chosen) < min(_MOST_EFFECTS, model.count // 4):
        scale, best = max(gram[0, 0] / model.count, 1e-12), (needed, -1, 0.0)
        singles = gram[0] ** 2 / np.maximum(np.diag(gram), 1e-6 * at_first + 1e-9)
        for place, group in enumerate(left):
            cells = group + 1
            if len(group) == 1:
                squares = singles[cells[0]] / scale
            else:
                block = gram[np.ix_(cells, cells)] + np.diag(1e-6 * at_first[cells] + 1e-9)
                squares = gram[0, cells] @ np.linalg.solve(block, gram[0, cells]) / scale
            if (ratio := squares / len(group)) > 2:
                best = max(best, (len(group) * (ratio - 1 - np.log(ratio)) / 2, place, ratio))
        if best[1] < 0:
            break
        cells = left.pop(best[1]) + 1
        prior = np.diag(gram)[cells] / (best[2] - 1) / max(1, scale / _left(gram, cells, model))
        block = gram[np.ix_(cells, cells)] + np.diag(prior)
        gram = gram - gram[:, cells] @ np.linalg.solve(block, gram[cells])
        chosen, precisions = [*chosen, *(cells - 1)], [*precisions, *np.maximum(prior, 2 * FLAT)]
    regressors = np.hstack([model.regressors, calendar.columns[:, chosen]])
    model = replace(model, regressors=regressors, precisions=np.r_[model.precisions, precisions])
    return model, np.array(chosen, np.intp)


def _left(gram: Array, cells: Positions, model: LocalLevel) -> float:
    """Return the residual variance that `model` would have with more calendar regressors.

    `gram` comes from `LocalLevel.products`, and `cells` has the new regressors' positions in it.
    """
    explained = gram[0, cells] @ np.linalg.lstsq(gram[np.ix_(cells, cells)], gram[0, cells])[0]
    return max(float(gram[0, 0] - explained) / model.count, 1e-12)


def _share(model: LocalLevel, part: Array, n_rows: int) -> float:
    """Return the share of the variance of the last `n_rows` changes that is due to this `part`."""
    rows = np.flatnonzero(model.weights.noise)[-n_rows:]
    noise, level = model.errors
    rest = robust_variance(np.diff((noise + level.cumsum())[rows]))
    explained = np.var(np.diff(part[rows]))
    return float(explained / (explained + rest + 1e-30))
