"""Accounting identities in forecasts: totals as sums of their parts, and conditions on totals."""

from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from sktensorvar._constraints import Constraint, Constraints
from sktensorvar._forecasting.distribution import Horizons, PartlyPaths, PredictiveDistribution
from sktensorvar._scenarios.request import Request
from sktensorvar._tables.aggregates import hide
from sktensorvar._tables.identities import Identities
from sktensorvar._tables.sample import Sample
from sktensorvar._typing import Array

# Conditions that repeat each other may differ by this share, as rounded figures do.
_AGREEMENT = 1e-6


class AddedUp(PartlyPaths):
    """A predictive distribution in which each total, such as GDP, is the sum of its parts.

    It wraps the model's own forecast, `inner`, and drops the extra series that model the gaps
    between totals and their parts. A sum of levels is not a normal mixture, so a total's statistics
    come from simulated paths. Only its density is taken from `inner`.
    """

    def __init__(self, inner: PredictiveDistribution, identities: Identities, known: Array) -> None:
        last_known = known[len(known) - inner.last_rows.n_rows :]
        recent = inner.last_rows.mapped(partial(identities.added_up, known=last_known))
        is_total = np.isin(range(known.shape[1]), identities.totals)
        super().__init__(inner, identities.added_up(inner.paths()), recent, is_total)
        self.mean = identities.added_up(inner.mean)

    def _marginal(self, horizons: Horizons, actual: Array) -> tuple[Array, Array]:
        values, errors = self._inner.marginal(horizons, self._for_inner(actual, True))
        return values[:, : actual.shape[1]], errors[:, : actual.shape[1]]

    def _joint(
        self, horizons: Horizons, actual: Array, series: list[int], weights: Array | None
    ) -> tuple[Array, Array]:
        if weights is not None:
            count = self._inner.mean.shape[1] - actual.shape[1]
            weights = np.hstack([weights, np.eye(len(weights), 1).repeat(count, axis=1)])
        return self._inner.joint(horizons, self._for_inner(actual, True), series, weights)


def unbroken(
    identities: Identities, sample: Sample, history: Array
) -> tuple[Identities, list[str]]:
    """Drop each automatically detected accounting identity that fails in the new rows `history`.

    An identity that the user declared is kept even if it fails. Also return a warning of each.
    """
    levels, kept, cautions = np.vstack([sample.series, history]), [], []
    for identity in identities:
        holds = identity.has_discrepancy or not len(history) or identity.holds_in(levels)
        kept += [identity] * (holds or identity.is_declared)
        if identity.is_declared and not holds:
            cautions.append(
                f"In history, {sample.labels.series.tolist()[identity.total]!r} is not the sum of "
                "its parts, as it was in the fitted rows. Its forecast is still that sum. Fit all "
                "the rows to give it a discrepancy."
            )
    return Identities(kept), cautions


def request_of_parts(identities: Identities, sample: Sample, request: Request) -> Request:
    """Restate a forecast's conditions on totals, such as GDP, as conditions on their parts.

    Any rows of data after the fitted sample also gain columns for the discrepancies between the
    totals and the sums of their parts, because the VAR models those as extra series.
    """
    history = identities.with_discrepancies(request.history)
    known = hide(np.vstack([sample.series, request.history]), sample.aggregates)
    totals = identities.totals
    kept = [rule for rule in request.constraints if not np.isin(rule.series, totals).any()]
    for rule in request.constraints:
        if np.isin(rule.series, totals).any():
            name = sample.labels.series.tolist()[rule.series[-1]]
            rule = rule._replace(label=rule.label or f"{name!r} at step {rule.rows[-1] + 1}")
            of_parts = _of_parts(rule, identities, known)
            kept += [of_parts] * (bool(rule.std) or _adds_to(of_parts, kept, known))
    late = Constraints(_of_parts(rule, identities, known) for rule in request.late)
    return replace(request, history=history, constraints=Constraints(kept), late=late)


def _of_parts(rule: Constraint, identities: Identities, known: Array) -> Constraint:
    terms = defaultdict[tuple[int, int], float](float)
    for row, k, weight in zip(rule.rows.tolist(), rule.series.tolist(), rule.weights, strict=True):
        terms[row, k] = weight
    value = rule.value
    for total, parts, weights, *_, constant in reversed(identities):
        for row in [row for row, k in terms if k == total]:
            weight = terms.pop((row, total))
            if row < 0 and not np.isnan(known[row, total]):
                value -= weight * known[row, total]
                continue
            value -= weight * constant
            for k, share in zip(parts, weights, strict=True):
                terms[row, k] += weight * share
    cells = sorted(cell for cell, weight in terms.items() if weight)
    rows, series = np.transpose(cells)
    return rule._replace(
        rows=rows, series=series, weights=np.array([terms[cell] for cell in cells]), value=value
    )


def _adds_to(rule: Constraint, others: list[Constraint], known: Array) -> bool:
    """Return whether the constraint `rule` says anything that the exact ones in `others` do not.

    Raise a ValueError if it contradicts them.
    """
    rules = [*(other for other in others if not other.std), rule]
    steps = 1 + max(each.rows[-1] for each in rules)
    width = 1 + max(each.series.max() for each in rules)
    ahead, values = np.zeros((len(rules), steps, width)), np.array([each.value for each in rules])
    past = np.pad(known, [(0, 0), (0, width)], constant_values=np.nan)
    for place, (rows, series, weights, *_) in enumerate(rules):
        ahead[place, rows[rows >= 0], series[rows >= 0]] = weights[rows >= 0]
        values[place] -= np.nansum((weights * past[np.minimum(rows, -1), series])[rows < 0])
    ahead = ahead[:, ahead.any(axis=0)]
    shares = np.linalg.lstsq(ahead[:-1].T, ahead[-1])[0]
    if not np.allclose(shares @ ahead[:-1], ahead[-1], 0, 1e-9):
        return True
    if abs(shares @ values[:-1] - values[-1]) > _AGREEMENT * np.abs(shares) @ np.abs(values[:-1]):
        raise ValueError(
            f"conditions fixes {rule.label} and all of its parts, and they do not add up. Leave "
            "one of them free."
        )
    return False
