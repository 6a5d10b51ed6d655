"""The covariance of the series' jumps in a crisis, and the draw of those jumps in missing data."""

import numpy as np

from sktensorvar._components.jumps.jump_prior import CRISIS, JumpPrior, JumpShapes
from sktensorvar._components.missing_values import MissingValueBlock
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._sampler.robust import SUSPECT
from sktensorvar._typing import Array, Mask, Positions

# A period's start value is a crisis if this share of the series, and at least two, move far in it.
_CROWD = 0.25
# The covariance is brought up to date this often, and keeps this share of its earlier value.
_EVERY, _KEPT = 20, 0.8
# However volatile a series is, a crisis may move it this many times as much as usual.
_LEAST_SCALE = 3.0


def crowded(scores: Array) -> Mask:
    """Return whether so many series have large errors at once as to suggest a crisis.

    `scores` (…, N) are the absolute errors in standard deviations.
    """
    return np.sum(scores > SUSPECT - 1, axis=-1) >= max(2, _CROWD * scores.shape[-1])


def crisis_precisions(covariances: Array) -> dict[str, Array]:
    """Return the inverses of `covariances` and their log determinants, as the kernel needs."""
    precisions = np.ascontiguousarray(np.linalg.inv(covariances), dtype=np.float64)
    return {"precisions": precisions, "log_determinants": np.linalg.slogdet(precisions).logabsdet}


class CrisisCovariance:
    """The covariance of the series' jumps in a crisis, for each of several severities.

    It is the residuals' usual covariance, scaled up. That estimate is frozen after the burn-in and
    so becomes part of the prior, which lets the updates of H and the volatilities ignore crises.
    `widest` caps each series' standard deviation, or a logged series could reach absurd levels.
    """

    def __init__(self, prior: JumpPrior, state: ChainState, units: Array, widest: Array) -> None:
        self._prior, self._state, self._widest, self._left = prior, state, widest, state.n_burn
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
        scales = np.minimum(np.array(self._prior.crisis_scales)[:, None], most)
        moved = ~self._state.traits.fixed * np.ones(len(variances))
        usual = (1 - self._prior.crisis_independent_share) * self._usual * np.outer(moved, moved)
        np.fill_diagonal(usual, variances)
        return scales[:, :, None] * usual * scales[:, None]


class UnseenMoves:
    """Redraws a series' jump in a crisis when its value in that row is missing.

    The imputed value shifts along with the jump, so no shock changes. If the two were drawn in
    turn, a jump of many standard deviations could change by only about one in each sweep.
    """

    def __init__(
        self,
        state: ChainState,
        missing: MissingValueBlock,
        shapes: JumpShapes,
        covariance: CrisisCovariance,
    ) -> None:
        self._state, self._missing, self._covariance = state, missing, covariance
        self._decay = shapes.decays[CRISIS]
        self._echoes, absent = shapes.echoes[CRISIS], state.missing[state.n_lags :]
        to_the_end = np.logical_and.accumulate(absent[::-1])[::-1]
        self._free = np.where(self._echoes == 0, absent, to_the_end)
        self._free &= ~(state.unstarted[: state.n_rows] | state.traits.fixed)
        self._sums = state.constraints.on_unknowns(state.table, state.missing)[0]
        self._rows: Positions = np.empty(0, np.intp)

    def redraw(self, crises: Array, sizes: Array, values: Array) -> None:
        """Redraw the crisis jumps `sizes` (T, N) where data are missing, in place.

        `values` holds the effects of jumps on the series, and is updated to match.
        """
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
        """Prepare to redraw the unobserved jumps of the crises in these `rows`.

        Find each jump's effect on the missing values, and the directions in which the jumps can
        change without altering an observed aggregate, such as a quarterly total.
        """
        self._rows, self._cells = rows, np.nonzero(self._free[rows])
        periods, columns = np.nonzero(self._state.missing)
        periods = periods - self._state.n_lags
        self._moved = periods[periods >= 0], columns[periods >= 0]
        ages, series = periods[:, None] - rows[self._cells[0]], self._cells[1]
        shapes = (ages == 0) + (ages > 0) * self._echoes[series] * self._decay ** abs(ages - 1)
        self._effects = shapes * (columns[:, None] == series)
        on_sums = self._sums @ self._effects
        sizes, vectors = np.linalg.eigh(on_sums.T @ on_sums)
        self._basis = vectors[:, sizes < 1e-12]
