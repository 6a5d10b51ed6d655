"""What AutoVAR tells its models of the long run: memories, steady states and spells at limits.

The numbers here were chosen on the panels of benchmarks/long_run.py that are marked for design.
"""

from typing import Any

import numpy as np

from sktensorvar._auto.spec import ModelSpec
from sktensorvar._auto.trends import trend_growth
from sktensorvar._data.sample import Sample
from sktensorvar._data.timeline import Timeline
from sktensorvar._lags import persistence
from sktensorvar._sampler.assumptions import MemoryPrior
from sktensorvar._transformation.transformation import Transformation

# A business cycle's, and a generation's.
HALF_LIVES_IN_YEARS = 2, 10
# A series without a trend is expected to close this share of its distance from the slower one's
# trend in a year.
YEARLY_PULL = 0.25
# Other series are expected to respond mostly to the recent levels of those without a trend, such
# as rates and spreads. Trends and long memories are soon correlated by chance, and count this much.
MINOR_WEIGHT = 0.2
# With less, a rate that stays high would not weigh on output. Most other effects are nil, and a
# scale that they share would go to zero with them.
LEAST_CROSS_SCALE = 0.55
# The share of trend growth's standard error that its prior gets. The likelihood is no good judge
# of it: recessions are volatile and count for little, so it finds the growth of calm years.
GROWTH_DOUBT = 0.5


def choose_half_lives(timeline: Timeline | None) -> list[float]:
    """Undated rows count as quarters, and weeks or days as months."""
    per_year = 4 if timeline is None else np.clip(timeline.per_year, 1, 12)
    return [float(years * per_year) for years in HALF_LIVES_IN_YEARS]


def steady_states(spec: ModelSpec, transformation: Transformation) -> dict[Any, Any]:
    """The models' `steady_state`, in the units of the stationary series."""
    timeline, found = transformation.labels.timeline, {}
    per_year, stationary = 4 if timeline is None else timeline.per_year, transformation.stationary()
    terms = transformation.seasons.at(len(transformation.levels))[-transformation.seasons.period :]
    spans = {slow.series: slow.span for slow in transformation.aggregates}
    for place, k in enumerate(spec.series):
        name, order, logged = (
            spec.names[k],
            transformation.orders[place],
            transformation.logged[place],
        )
        value, std = spec.steady_states.get(name, (np.nan, np.nan))
        if name in spec.steady_states and spec.trends[k]:
            value, std = np.log1p(value / 100) / per_year, std / (100 + value) / per_year
        elif name in spec.steady_states:
            value, std = np.divide([value, std], transformation.counts[place])
            value, std = (np.log(value), std / value) if logged else (value, std)
            value -= terms[:, place].mean()
        elif order and not spec.trends[k]:
            value, std = 0, 0
        elif order == 1 and np.isfinite(stationary[:, place]).sum() > 2:
            span = spans.get(place, 1)
            growth = trend_growth(stationary[:, place], max(1, round(per_year / span)), logged)
            # A slower series' change is over several rows, and that of a sum adds them up.
            rows = span * (1 if logged else transformation.counts[place])
            value, std = np.multiply(growth, [1, GROWTH_DOUBT]) / rows
        else:
            continue
        found[transformation.labels.series.tolist()[place]] = float(value), float(std)
    return found


def hints(spec: ModelSpec, transformation: Transformation, sample: Sample) -> dict[str, Any]:
    """The fields of `Assumptions` that depend on the levels, for a member with this sample."""
    found: dict[str, Any] = {}
    if spec.half_lives:
        found["memory"] = _memory_prior(spec, transformation, sample)
    sides, carry = transformation.censoring(transformation.undifferenced(), -len(sample.targets))
    if sides is not None and np.nan_to_num(sides).any():
        found |= {"sides": np.nan_to_num(sides), "carry": carry}
    return found


def _memory_prior(spec: ModelSpec, transformation: Transformation, sample: Sample) -> MemoryPrior:
    trends = np.take(spec.trends, spec.series)
    # A pull goes on through the lags, so a series whose changes persist needs less of it.
    momentum = np.clip(persistence(sample.guessed.targets), 0, 1)
    per_period = YEARLY_PULL * HALF_LIVES_IN_YEARS[-1] / spec.half_lives[-1]
    pulls = per_period * (1 - momentum) * (~trends & (transformation.orders > 0))
    weights = np.where(trends, MINOR_WEIGHT, 1), np.array([1, MINOR_WEIGHT])
    return MemoryPrior(np.outer(pulls, [0, -1]), *weights, LEAST_CROSS_SCALE)
