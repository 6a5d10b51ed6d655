"""Reading the accounting identities that a user declares, and detecting others in the data."""

import warnings
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from sklearn.linear_model import orthogonal_mp_gram

from sktensorvar._auto.spec import ModelSpec
from sktensorvar._parameters import REAL, Rule
from sktensorvar._tables.codes import logged_and_compounded
from sktensorvar._tables.identities import Identities, Identity, last_place
from sktensorvar._tables.sample import Sample
from sktensorvar._typing import Array, Mask, Positions


def _are_weights(parts: Any) -> bool:
    weights = parts.values() if isinstance(parts, Mapping) else ()
    return len(weights) > 0 and all(REAL.accepts(weight) and weight != 0 for weight in weights)


IDENTITIES = Rule(
    "None, or a dict from each total to a dict of its parts and their weights, such as "
    "{'GDP': {'C': 1, 'I': 1, 'X': 1, 'M': -1}}",
    lambda value: (
        value is None or (isinstance(value, Mapping) and all(map(_are_weights, value.values())))
    ),
)
_FEWEST_ROWS = 12
# A series is searched only if all the others leave less than this share of its variance, and
# what the rounding of this many series would.
_SUSPECT, _ROUNDED_PARTS = 0.01, 10
# The parts of a sum, times the series that are searched. It bounds the time of the search.
_MOST_WORK = 4000


def read_identities(given: Any, sample: Sample) -> Identities:
    """Read the accounting identities that the user declared, such as GDP = C + I + G.

    If one misses the data by more than rounding, the gap becomes an extra series, its discrepancy.
    """
    labels, declared = sample.labels, dict[int, Identity]()
    for name, parts in dict(given or {}).items():
        total, *others = (labels.positions_of([each], "identities")[0] for each in (name, *parts))
        declared[total] = Identity(total, others, list(map(float, parts.values())))
        _require_alike(declared[total], sample)
    try:
        order = TopologicalSorter({k: each.parts for k, each in declared.items()}).static_order()
        ordered = [declared[k] for k in order if k in declared]
    except CycleError as error:
        names = labels.series[list(dict.fromkeys(error.args[1]))].tolist()
        raise ValueError(
            f"identities makes {names} parts of themselves. Leave one of those sums out."
        ) from error
    found, place = [], labels.n_series
    for identity in ordered:
        total, parts, weights, *_ = identity
        if not identity.holds_in(sample.series):
            identity = Identity(total, [*parts, place], [*weights, 1], True)
            place += 1
        found.append(identity)
    return Identities(found)


def _require_alike(identity: Identity, sample: Sample) -> None:
    members, names = [identity.total, *identity.parts], sample.labels.series.tolist()
    start = f"In identities, {names[identity.total]!r} and its parts"
    if len({_frequencies(sample)[k] for k in members}) > 1:
        raise ValueError(f"{start} must have one frequency, and one kind in aggregates.")
    if (count := np.sum(~np.isnan(sample.series[:, members]).any(axis=1))) < _FEWEST_ROWS:
        raise ValueError(f"{start} are all known in only {count} rows, and need {_FEWEST_ROWS}.")


def _frequencies(sample: Sample) -> list[tuple[Any, ...]]:
    slow = {each.series: (each.kind, *each.spacing) for each in sample.aggregates}
    return [slow.get(k, ()) for k in range(sample.labels.n_series)]


def _require_free_totals(
    declared: Identities, sample: Sample, settled: Mask, compounded: Mask
) -> None:
    for total, parts, *_ in declared:
        name = sample.labels.series.tolist()[total]
        if settled[total]:
            raise ValueError(
                f"{name!r} is the sum of its parts, so it can have no bounds or steady state of "
                "its own. Give them to its parts."
            )
        if compounded[parts].any():
            raise ValueError(f"A part of {name!r} has code 7, which no identity allows. Use 5.")


def with_exact_sums(declared: Identities, sample: Sample, spec: ModelSpec) -> Identities:
    """Return the `declared` identities, and any sums with weights ±1 found to hold in `sample`."""
    logged, compounded = logged_and_compounded([spec.codes[k] for k in spec.series])
    grows = logged & (spec.trends > 0.5)
    settled = np.array([spec.names[k] in spec.steady_states for k in spec.series])
    settled |= np.isfinite(spec.bounds).any(axis=0)
    _require_free_totals(declared, sample, settled, compounded)
    free, found = ~compounded[: sample.labels.n_series], list[Identity]()
    free[declared.totals] = False
    frequencies, levels = _frequencies(sample), sample.series
    for frequency in dict.fromkeys(frequencies):
        group = np.flatnonzero(free & [each == frequency for each in frequencies])
        group, gram, scales, most = _products(levels, group)
        for target in _suspects(gram, levels[:, group]) if most else ():
            # A series may be in several sums.
            while free[group[target]]:
                signs = _sum_with(target, free[group], gram, scales, most)
                used = signs != 0
                identity = _as_identity(group[used], signs[used], levels, grows, settled)
                if identity is not None and not identity.holds_in(levels):
                    identity = identity.with_constant(levels)
                if identity is None or not identity.holds_in(levels):
                    break
                found.append(identity)
                free[identity.total] = False
    return Identities([*found[::-1], *declared])


def _products(levels: Array, group: Positions) -> tuple[Positions, Array, Array, int]:
    """Compute the correlations of the series' changes, in which to search for exact sums.

    Only the rows with the fewest gaps are used. Return the series of `group` that are complete and
    vary there, their changes' uncentred correlations and norms, and the most terms a sum may have.
    """
    values = levels[:, group]
    changes = np.diff(values[~np.isnan(values).all(axis=1)], axis=0)
    count = min(2 * len(group) + 5 * _FEWEST_ROWS, max(len(changes) // 2, _FEWEST_ROWS))
    changes = changes[np.argsort(np.isfinite(changes).sum(axis=1), kind="stable")[-count:]]
    moving = np.any(np.abs(changes) > 0, axis=0) & np.isfinite(changes).all(axis=0)
    changes = changes[:, moving]
    if len(changes) < _FEWEST_ROWS or moving.sum() < 2:
        return group[:0], np.empty((0, 0)), np.empty(0), 0
    # Large rows are scaled down so that a crisis cannot dominate. An exact sum is unaffected.
    changes /= 1 + np.linalg.norm(changes / np.abs(changes).mean(axis=0), axis=1, keepdims=True)
    scales = np.linalg.norm(changes, axis=0)
    most = min(len(changes) // 2, max(8, _MOST_WORK // len(scales)))
    return group[moving], (changes / scales).T @ (changes / scales), scales, most


def _suspects(gram: Array, levels: Array) -> Positions:
    columns = [column[~np.isnan(column)] for column in levels.T]
    rounding = [(last_place(each) / np.abs(np.diff(each)).mean()) ** 2 / 6 for each in columns]
    left = 1 / np.diag(np.linalg.inv(gram + 1e-8 * np.eye(len(gram))))
    return np.flatnonzero(left < _SUSPECT + _ROUNDED_PARTS * np.array(rounding))


def _sum_with(target: int, free: Mask, gram: Array, scales: Array, most: int) -> Array:
    """Try to write the series `target` as a sum of a few others with integer weights.

    Return one weight for each series, with −1 for `target`. The sum need not be exact.
    """
    others, signs = np.setdiff1d(np.flatnonzero(free), target), -np.eye(len(gram))[target]
    if len(others):
        # It warns when it ends early, as it does once the sum is exact.
        with warnings.catch_warnings(action="ignore"):
            coef = orthogonal_mp_gram(
                gram[np.ix_(others, others)],
                gram[others, target],
                n_nonzero_coefs=min(most, len(others)),
            )
        # A series that is small beside the target can get any weight from rounding alone.
        left = np.sqrt(max(1 - np.dot(coef, gram[others, target]), 1e-14) / most)
        signs[others] = np.round(coef * scales[target] / scales[others]) * (np.abs(coef) > 5 * left)
    return signs


def _as_identity(
    members: Positions, signs: Array, levels: Array, grows: Mask, settled: Mask
) -> Identity | None:
    """Rewrite a relation such as a − b − c = 0 as the identity a = b + c, or return None.

    The series on the left, the total, is a spread (a series with negative values) if there is one.
    Otherwise it is the largest, so that the parts go on growing in proportion. A series with bounds
    or a steady state is never the total.
    """
    if len(members) < 2 or np.abs(signs).max() > 1 or settled[members].all():
        return None
    is_spread = (levels[:, members] < 0).any(axis=0) & ~grows[members].any()
    sizes = np.nanmean(np.abs(levels[:, members]), axis=0) * ~is_spread
    place = np.lexsort([members, sizes, is_spread, ~settled[members]])[-1]
    parts, weights = np.delete(members, place), -signs[place] * np.delete(signs, place)
    return Identity(int(members[place]), parts.tolist(), weights.tolist(), is_declared=False)
