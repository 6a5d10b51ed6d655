"""Works out where AutoVAR's series settle in the long run, from the mean paths of its draws."""

from typing import NamedTuple

import numpy as np

from sktensorvar._auto.fitted_auto import FittedAuto
from sktensorvar._model.process import VARProcess
from sktensorvar._threads import single_threaded_blas
from sktensorvar._typing import Array, Mask

_YEARS, _MOST_STEPS, _UNDATED_STEPS, _DRAWS = 10, 520, 40, 200


class Settling(NamedTuple):
    """Where each series ends up in a long forecast of `steps` periods.

    `values` has the level of a series, or its yearly growth if it `trends`. The growth of a logged
    series is in percent. `lowest` and `highest` are the extremes of the same measure in the data.
    """

    steps: int
    trends: Mask
    values: Array
    lowest: Array
    highest: Array


def settling(fit: FittedAuto) -> Settling:
    """Forecast about ten years ahead, with regressors at their means and seasons averaged out."""
    transformation, timeline = fit.transformation, fit.sample.labels.timeline
    year = 1 if timeline is None else max(1, round(timeline.per_year))
    steps = _UNDATED_STEPS if timeline is None else max(min(_YEARS * year, _MOST_STEPS), 2)
    span, ends = min(year, steps - 1, len(transformation.levels) // 2), []
    for member, _ in fit.members:
        draws = member.draws.thinned(_DRAWS)
        process = member.process(transformation, draws)
        exog, units = np.zeros((steps, member.sample.exog.shape[1])), member.units(transformation)
        with single_threaded_blas(), np.errstate(over="ignore", invalid="ignore"):
            for _, batch in process.batches(4 * steps * process.n_series):
                paths = batch.paths(batch.inputs(exog, _expected_irregular(batch, steps)))
                ends.append(units.to_user(paths[:, [-1 - span, -1]]))
    earlier, last = np.vstack(ends).swapaxes(0, 1)

    trends, logged = fit.spec.trends > 0.5, transformation.in_percent
    # A series in second differences has no level to settle at, so its growth is reported.
    trends = (trends | (transformation.orders > 1)) & ~transformation.compounded
    counts, past = transformation.counts, transformation.undifferenced()
    links, signs = transformation.links, np.sign(transformation.ends)
    # A share levels off.
    trends &= logged | ~transformation.logged
    past = np.where(transformation.logged, past, past / counts)

    def as_growth(changes: Array) -> Array:
        with np.errstate(over="ignore"):
            yearly = changes * year / span
            return np.where(logged, 100 * np.expm1(signs * yearly), yearly * counts)

    level = links.levels(np.nanmedian(last, axis=0) + transformation.usual_season)
    if transformation.limits is not None:
        level, free = np.clip(level, *transformation.limits.usual), level
        trends &= level == free
    history = np.where(trends, as_growth(past[span:] - past[:-span]), fit.sample.series[span:])
    values = np.where(trends, as_growth(np.nanmedian(last - earlier, axis=0)), level * counts)
    return Settling(steps, trends, values, np.fmin.reduce(history), np.fmax.reduce(history))


def _expected_irregular(process: VARProcess, steps: int) -> Array | None:
    irregular = process.later_irregular(steps)
    if irregular is not None and process.irregular is not None:
        irregular[:, -steps:] += process.irregular.expected_from_new(process.draws, steps)
    return irregular
