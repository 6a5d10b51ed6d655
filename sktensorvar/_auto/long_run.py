"""Chooses the priors that depend on the levels: those of memories, steady states, jumps and limits.

The numbers here were chosen on the panels of benchmarks/long_run.py that are marked for design.
"""

import numpy as np
import pandas as pd

from sktensorvar._auto.odd_series import breaks_in
from sktensorvar._auto.peers import choose_peers
from sktensorvar._auto.spec import ModelSpec
from sktensorvar._auto.trends import chance_of_a_pull, trend_growth
from sktensorvar._calendars.timeline import Timeline
from sktensorvar._components.covariance import TriangularCovariance
from sktensorvar._components.isolated_series import FixedSeries, MutedSeries
from sktensorvar._components.jumps import Jumps
from sktensorvar._components.jumps.jump_prior import JumpPrior
from sktensorvar._components.limits import CensoredValues
from sktensorvar._components.memories import Memories
from sktensorvar._components.no_runaways import NoRunaways
from sktensorvar._components.steady_states import SteadyStates
from sktensorvar._distributed_lags import decays_of
from sktensorvar._interfaces.component import Component
from sktensorvar._lags import persistence
from sktensorvar._sampler.priors import NormalGamma
from sktensorvar._tables.codes import CODES
from sktensorvar._tables.sample import Sample
from sktensorvar._transformation.transformation import Transformation
from sktensorvar._typing import Array, Mask

# A business cycle's, and a generation's.
HALF_LIVES_IN_YEARS = 2, 10
# A series without a trend is a random walk, or else closes about this share of its distance from
# the slower one's trend in a year.
YEARLY_PULL = 0.35
# That pull fades as the chance of a trend rises to this.
SURE_TREND = 0.9
# In a year, series close at least this share of their distance from the user's steady states.
TARGET_PULL = 0.2
# Other series are expected to respond mostly to the recent levels of those without a trend, such
# as rates and spreads. Trends and long memories are soon correlated by chance, and count this much.
MINOR_WEIGHT = 0.2
# With less, a rate that stays high would not weigh on output. Most other effects are nil, and a
# scale that they share would go to zero with them.
LEAST_CROSS_SCALE = 0.55
# The share of trend growth's standard error that its prior gets. The likelihood is no good judge
# of it: recessions are volatile and count for little, so it finds the growth of calm years.
GROWTH_DOUBT = 0.5
# A seasonal series is noisy if its changes have a lower autocorrelation than this.
NOISY = -0.2
# What a series has done to others at its usual values is no guide once it stays this many standard
# deviations away from them, as in an inflation that takes off.
UNPRECEDENTED = 4.0
# Inflation is hard to forecast from other series (Stock and Watson 2007), so their effects on a
# price get this share of the usual prior standard deviation.
PRICE_OPENNESS = 0.3
# A prior mean or a weight of this size holds a coefficient at zero.
_NOTHING = 1e-12


def choose_half_lives(timeline: Timeline | None) -> list[float]:
    """Return the memories' half-lives in rows.

    A year is taken as 4 rows if the data have no dates, and as at most 12 even for weeks or days.
    """
    per_year = 4 if timeline is None else np.clip(timeline.per_year, 1, 12)
    return [float(years * per_year) for years in HALF_LIVES_IN_YEARS]


def choose_components(
    spec: ModelSpec,
    transformation: Transformation,
    sample: Sample,
    rank: int | None,
    exogenous: Mask,
) -> tuple[Component, ...]:
    """Return one pooled model's components for jumps, memories, steady states and limits.

    `rank` is the rank of that model's tensor, or None if it has no tensor. `exogenous` marks the
    series that the others never move.
    """
    widest = [2 * CODES[code].widest_shock for code in transformation.codes]
    has_break = _has_break(transformation)
    # The level of a rate matters however it got there. That of a series with a new unit does not.
    remembered = (spec.trends < 0.5) & ~has_break
    prior = JumpPrior(lasting_chances=spec.chances_that("jumps_stay"))
    jumps = Jumps(prior, transformation.orders > 0, widest, transformation.noises, remembered)
    sway, found = _sway(transformation), list[Component]([jumps])
    correction, openness = choose_peers(spec, transformation, len(sample.series), exogenous)
    # The hidden index behind a rate over a year may be that of output.
    is_price = spec.chances_that("jumps_stay") - spec.chances_that("is_worked_out")
    of_prices = np.round(1 - (1 - PRICE_OPENNESS) * is_price, 2)
    if (sway * openness * of_prices < 1).any():
        found.append(MutedSeries(sway, openness * of_prices))
    if spec.half_lives:
        # A break is often followed by wild moves that pass for volatility, and stay in memories.
        given = Memories.low_rank if rank else 0, sway * ~has_break, openness
        found += [_memories(spec, transformation, sample, *given), correction]
        found.append(NoRunaways(spec.half_lives[-1]))
    means, stds = steady_states(spec, transformation)
    if spec.steady_states or np.isfinite(stds).any():
        later = targets(spec, transformation) if spec.steady_states else None
        found.append(
            SteadyStates(means, stds, later, TARGET_PULL / max(transformation.per_year, 1))
        )
    sides, carry = transformation.censoring(transformation.undifferenced(), -len(sample.targets))
    if sides is not None and (cells := np.nonzero(np.abs(sides) == 1))[0].size:
        found.append(CensoredValues(np.transpose([*cells, sides[cells].astype(int)]), carry))
    if (count := sample.labels.n_series) > len(sample.targets):
        # So few rows cannot tell how far to shrink H, and its entries would multiply the variances.
        # This prior gives the earlier series together about half of a series' variance.
        shrinkage, weight = 4.0 * count, float(count**2)
        of_h = NormalGamma(shrinkage_prior=(weight, weight / shrinkage), start=(1.0, shrinkage))
        found.append(TriangularCovariance(of_h))
    if transformation.fixed.any():
        found.append(FixedSeries(transformation.fixed))
    return tuple(found)


def steady_states(spec: ModelSpec, transformation: Transformation) -> Array:
    """Return the prior mean and standard deviation (2, N) of each transformed series' steady state.

    For a differenced series the prior mean is its trend growth times the chance of a trend. The
    prior is flat for other series, and for those whose steady state the user gave.
    """
    stationary = transformation.stationary()
    found = np.array([[0], [np.inf]]).repeat(len(spec.series), axis=1)
    spans = {slow.series: slow.span for slow in transformation.aggregates}
    # The levels around a gap tell its growth, which counts evenly for all of its rows.
    bridged = pd.DataFrame(transformation.undifferenced()).interpolate(limit_area="inside").diff()
    for place, k in enumerate(spec.series):
        order, logged = transformation.orders[place], transformation.logged[place]
        if not order or spec.names[k] in spec.steady_states or transformation.fixed[place]:
            continue
        if not (chance := spec.readings[k].trend):
            found[:, place] = 0.0, 0.0
        elif order == 1 and np.isfinite(stationary[:, place]).sum() > 2:
            span = spans.get(place, 1)
            year = max(1, round(transformation.per_year / span))
            changes = stationary[:, place] if span > 1 else bridged[place].to_numpy()
            sign = np.sign(transformation.ends[place])
            mean, error = trend_growth(sign * changes, year, logged)
            # Growth that is barely told from none counts for less.
            mean *= sign * (mean / (np.hypot(mean, error) or 1)) ** 2
            # A slower series' change is over several rows, and that of a sum adds them up.
            rows = span * (1 if logged else transformation.counts[place])
            found[:, place] = chance * mean / rows, chance * GROWTH_DOUBT * error / rows
    return found


def targets(spec: ModelSpec, transformation: Transformation) -> Array:
    """Convert the user's steady states to the units of the transformed series.

    The result (2, N) has the values and then their standard deviations, with NaN if none was given.
    """
    usual_season, found = transformation.usual_season, np.full((2, len(spec.series)), np.nan)
    for place, k in enumerate(spec.series):
        value, std = spec.steady_states.get(spec.names[k], (np.nan, np.nan))
        if spec.readings[k].kind == "yoy":
            found[:, place] = np.divide([value, std], transformation.per_year)
        elif transformation.orders[place]:
            growth = np.sign(transformation.ends[place]) * np.log1p(value / 100)
            found[:, place] = np.divide([growth, std / (100 + value)], transformation.per_year)
        else:
            level, std = np.divide([[value], [std]], transformation.counts[place])
            links = transformation.links[[place]]
            found[:, place] = np.append(
                links.of(level) - usual_season[place], std / links.slopes(level)
            )
    return found


def _has_break(transformation: Transformation) -> Mask:
    year = int(np.clip(transformation.per_year, 1, 12))
    changes = (np.diff(each[~np.isnan(each)]) for each in transformation.undifferenced().T)
    return np.array([breaks_in(each, year).any() for each in changes])


def _sway(transformation: Transformation) -> Array:
    """Return a factor on each series' effects on the others, which is one unless it has run off."""
    year, found = int(np.clip(transformation.per_year, 3, 12)), np.ones(len(transformation.codes))
    for k, column in enumerate(transformation.stationary().T):
        known = column[~np.isnan(column)]
        if len(earlier := known[: -2 * year]) > 2 * year and (spread := earlier.std()):
            score = (np.median(known[-year:]) - earlier.mean()) / (UNPRECEDENTED * spread)
            # Rounding spares an ordinary model the work.
            found[k] = max(np.round(1 / (1 + score**4), 1), 0.02)
    return found


def _memories(
    spec: ModelSpec,
    transformation: Transformation,
    sample: Sample,
    rank: int,
    sway: Array,
    openness: Array,
) -> Memories:
    trends = spec.trends
    # A pull goes on through the lags, so a series whose changes persist needs less of it.
    momentum = np.clip(persistence(sample.guessed.targets), 0, 1)
    per_period = YEARLY_PULL * HALF_LIVES_IN_YEARS[-1] / spec.half_lives[-1]
    pulls = (
        per_period
        * (1 - momentum)
        * np.maximum(1 - trends / SURE_TREND, 0)
        * (transformation.orders > 0)
    )
    stationary, decay = transformation.stationary(), decays_of(spec.half_lives)[-1]
    for k in np.flatnonzero(pulls):
        pulls[k] *= max(chance_of_a_pull(stationary[:, k], decay, pulls[k]), _NOTHING)
    means, weights = np.outer(pulls, [0, -1]), 1 - trends * (1 - MINOR_WEIGHT)
    # A series with a target has no trend of its own to remember.
    has_target = np.array([spec.names[k] in spec.steady_states for k in spec.series])
    means[has_target] = weights[has_target] = _NOTHING
    # Nor has a rate that follows another.
    means[openness < 0.5] = _NOTHING
    # What a noisy series' memory holds is mostly noise, which the lags look after.
    is_seasonal = transformation.seasons.terms.any(axis=0)
    means[is_seasonal & (persistence(sample.guessed.targets) < NOISY)] = _NOTHING
    has_rates = np.max((1 - trends) * (1 - spec.chances_that("grows")) * ~is_seasonal)
    return Memories(
        spec.half_lives,
        rank,
        own_means=means,
        series_weights=np.maximum(weights * sway, _NOTHING),
        half_life_weights=(1, MINOR_WEIGHT),
        least_cross_scale=LEAST_CROSS_SCALE * has_rates,
        bounded=transformation.orders > 0,
    )
