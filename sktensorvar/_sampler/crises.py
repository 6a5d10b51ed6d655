"""What a crisis is expected to look like, and what it did to values that nobody saw."""

import numpy as np

from sktensorvar._jumps import CRISIS, CRISIS_SCALES, DECAYS, JumpShapes
from sktensorvar._sampler.block import ChainState
from sktensorvar._sampler.missing import MissingValues
from sktensorvar._typing import Array, Mask, Positions

# A period starts as a crisis if this share of the series, and at least two, move by this many
# standard deviations.
_CROWD, _FAR = 0.25, 5.0
# The covariance is brought up to date this often, and keeps this share of its earlier value.
_EVERY, _KEPT = 20, 0.8
# A share of each variance that is the series' alone, so that a near identity can break.
APART = 0.02
# However volatile a series is, a crisis may move it this many times as much as usual.
_LEAST_SCALE = 3.0


def crowded(scores: Array) -> Mask:
    """Whether each row of absolute `scores` (…, N) looks like a crisis."""
    return np.sum(scores > _FAR, axis=-1) >= max(2, _CROWD * scores.shape[-1])


def crisis_precisions(covariances: Array) -> dict[str, Array]:
    """As the kernel takes them."""
    precisions = np.ascontiguousarray(np.linalg.inv(covariances), dtype=np.float64)
    return {"precisions": precisions, "log_determinants": np.linalg.slogdet(precisions).logabsdet}


class CrisisCovariance:
    """That of the usual residuals, times the square of each scale (Lenza and Primiceri 2022).

    It follows the chain during the burn-in, and is then held. So it is part of the prior of the
    kept draws, and H and the volatilities need not know of crises. No series' standard deviation
    is above `widest`, at which a log would give absurd levels.
    """

    def __init__(self, state: ChainState, units: Array, widest: Array, n_burn: int) -> None:
        self._state, self._widest, self._left = state, widest, n_burn
        self._usual = state.variable("crisis_covariance", np.diag(units**2))
        self._rows = ~state.unstarted[: state.n_rows].T
        self.by_scale = self._scaled()
        self.for_kernel = crisis_precisions(self.by_scale)

    def adapt(self) -> None:
        self._left -= 1
        if self._left < 0 or self._left % _EVERY:
            return
        state, impact = self._state, np.linalg.inv(self._state.contemporaneous)
        logs = np.log(np.where(self._rows, state.weights[:, : state.n_rows], 1))
        variances = np.exp(-logs.sum(axis=1) / self._rows.sum(axis=1))
        self._usual += (1 - _KEPT) * (impact * variances @ impact.T - self._usual)
        self.by_scale[:] = self._scaled()
        for name, value in crisis_precisions(self.by_scale).items():
            self.for_kernel[name][:] = value

    def _scaled(self) -> Array:
        variances = np.diag(self._usual)
        most = np.maximum(self._widest / np.sqrt(variances), _LEAST_SCALE)
        scales = np.minimum(CRISIS_SCALES[:, None], most)
        moved = ~self._state.assumptions.fixed * np.ones(len(variances))
        usual = (1 - APART) * self._usual * np.outer(moved, moved)
        np.fill_diagonal(usual, variances)
        return scales[:, :, None] * usual * scales[:, None]


class UnseenMoves:
    """Redraws what crises did to missing cells, which move along, so that no shock changes.

    Drawn in turn with those cells, a move of many standard deviations would crawl by one at a time.
    """

    def __init__(
        self,
        state: ChainState,
        missing: MissingValues,
        shapes: JumpShapes,
        covariance: CrisisCovariance,
    ) -> None:
        self._state, self._missing, self._covariance = state, missing, covariance
        self._echoes, absent = shapes.echoes[CRISIS], state.missing[state.n_lags :]
        to_the_end = np.logical_and.accumulate(absent[::-1])[::-1]
        self._free = np.where(self._echoes == 0, absent, to_the_end)
        self._free &= ~(state.unstarted[: state.n_rows] | state.assumptions.fixed)
        self._sums = state.constraints.on_unknowns(state.table, state.missing)[0]
        self._rows: Positions = np.empty(0, np.intp)

    def redraw(self, crises: Array, sizes: Array, values: Array) -> None:
        """Of the crises' `sizes` (T, N), with their effects in `values`."""
        if not np.array_equal(rows := np.flatnonzero(crises), self._rows):
            self._lay_out(rows)
        if not len(rows) or not self._basis.shape[1]:
            return
        precisions = self._covariance.for_kernel["precisions"][crises[rows].astype(int) - 1]
        (places, series), basis = self._cells, self._basis
        pulls = (precisions @ sizes[rows, :, None])[places, series, 0]
        precision = precisions[places[:, None], series[:, None], series]
        precision *= places[:, None] == places
        root = np.linalg.cholesky(basis.T @ precision @ basis)
        noise = [self._state.stream.normal() for _ in root]
        change = basis @ np.linalg.solve(root.T, noise - np.linalg.solve(root, pulls @ basis))
        sizes[rows[places], series] += change
        moves = self._effects @ change
        values[self._moved] += moves[len(moves) - len(self._moved[0]) :]
        self._missing.shift(moves)

    def _lay_out(self, rows: Positions) -> None:
        """Each free cell's effect on the missing ones, and the changes that keep known sums."""
        self._rows, self._cells = rows, np.nonzero(self._free[rows])
        periods, columns = np.nonzero(self._state.missing)
        periods = periods - self._state.n_lags
        self._moved = periods[periods >= 0], columns[periods >= 0]
        ages, series = periods[:, None] - rows[self._cells[0]], self._cells[1]
        shapes = (ages == 0) + (ages > 0) * self._echoes[series] * DECAYS[CRISIS] ** abs(ages - 1)
        self._effects = shapes * (columns[:, None] == series)
        on_sums = self._sums @ self._effects
        sizes, vectors = np.linalg.eigh(on_sums.T @ on_sums)
        self._basis = vectors[:, sizes < 1e-12]
