"""The effect of a scenario: its paths less those of a baseline, with common random numbers."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sktensorvar._forecasting.derived import derive, in_units
from sktensorvar._forecasting.distribution import PathDistribution
from sktensorvar._forecasting.projecting import project
from sktensorvar._forecasting.projection import Projection, Source
from sktensorvar._scenarios.request import Pairing
from sktensorvar._tables.units import LEVEL


def minus(scenario: Projection, baseline: Projection) -> Projection:
    """Return the effect of a scenario, as the distribution of its paths less the baseline's.

    Each scenario draws its own volatilities, and their noise would swamp the effect. So the
    volatilities of one of the two forecasts are kept, and the other is simulated again with them.
    """
    ours, theirs = scenario.source, baseline.source
    if ours is None or theirs is None or not ours.has_draws_of(theirs):
        raise ValueError(
            "minus pairs the paths of two forecasts, so both must come from one fitted model. To "
            "set two rounds against each other, use news."
        )
    if not (
        scenario.rows.equals(baseline.rows)
        and scenario.labels.series.equals(baseline.labels.series)
    ):
        raise ValueError("baseline must be a Forecast of the same series and periods.")
    baseline = in_units_of(scenario, baseline)
    if baseline.units != scenario.units:
        raise ValueError("Only one of the two forecasts is of growth. Take that of both.")
    sources = [source for each in (scenario, baseline) if (source := each.source)]
    driven = [source for source in sources if source.request.shocks is not None]
    if len({repr(source.request.identification) for source in driven}) > 1:
        raise ValueError("minus needs the shocks of both scenarios to be identified in one way.")
    leader = (driven or [source for source in sources if source.request.is_scenario] or sources)[0]
    pairing = Pairing(leader.variances, leader.request.identification if driven else None)
    paired = (
        side if source is leader and source.keeps_shocks else _again(source, pairing)
        for side, source in zip((scenario, baseline), sources, strict=True)
    )
    return _difference(scenario, baseline, *paired)


def _again(source: Source, pairing: Pairing) -> Projection:
    projection = project(source.fit, replace(source.request, pairing=pairing))
    for step in source.derivations:
        projection = step(projection, warns=False)
    return projection


def _difference(*sides: Projection) -> Projection:
    """Return the distribution of the difference between a scenario and a baseline.

    `sides` holds four forecasts: the scenario, the baseline, and both again with common random
    numbers. The first pair gives the mean of the difference, and the second pair its spread.
    """
    scenario, baseline, ours, theirs = sides
    paths = ours.samples() - theirs.samples()
    means = scenario.mean - baseline.mean
    paths += means - paths.mean(axis=0)
    count = min(each.distribution.last_rows.n_rows for each in sides)
    first, second = (each.paths_from(len(each.observed) - count)[:, :count] for each in sides[2:])
    return Projection(
        PathDistribution(paths, first - second),
        scenario.observed - baseline.observed,
        scenario.labels,
        scenario.layout,
        np.where(scenario.fixed & baseline.fixed, means, np.nan),
        estimated=scenario.estimated,
        units=scenario.units,
        sides=sides,
        cautions=tuple(dict.fromkeys(scenario.cautions + baseline.cautions)),
    )


def in_units_of(forecast: Projection, other: Projection) -> Projection:
    """Convert the forecast `other` to the units of `forecast`, such as annual growth.

    A series that `forecast` lacks is put in levels.
    """
    known = dict(zip(forecast.labels.series.tolist(), forecast.words, strict=True))
    words = tuple(known.get(name, LEVEL) for name in other.labels.series.tolist())
    return other if words == other.words else derived_from(other, partial(in_units, words=words))


def derived_from(projection: Projection, step: Callable[..., Projection]) -> Projection:
    """Apply `step`, such as a change of units, to a forecast or to a scenario's effect.

    For an effect, the step is applied to the scenario and the baseline before they are subtracted.
    That gives, for example, the effect on annual growth rather than the growth of the effect.
    """
    if not projection.sides:
        return derive(projection, step)
    return _difference(*(step(side, warns=False) for side in projection.sides))
