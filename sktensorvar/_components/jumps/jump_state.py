"""Carries the effects of past jumps into a forecast, and simulates new jumps there."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from sktensorvar._components.jumps.jump_prior import CRISIS, N_KINDS, JumpPrior, JumpShapes
from sktensorvar._components.jumps.jump_rows import NewJumps
from sktensorvar._interfaces.states import IrregularPart, RowSampler
from sktensorvar._model.new_rows import NewRows
from sktensorvar._model.process import VARProcess
from sktensorvar._posterior.draws import Draws
from sktensorvar._posterior.estimates import Estimates
from sktensorvar._typing import Array, Mask

if TYPE_CHECKING:
    from sktensorvar._forecasting.simulation import Outlook, Simulation

_SEED_KEY = 0, 8


@dataclass(frozen=True)
class JumpState(IrregularPart):
    """What a forecast needs to know of the jumps up to the last known row, for each draw.

    `innovations` has the jumps' sizes. An axis of length 5 runs over the kinds of jump: passing,
    fading quickly, fading slowly, staying, and crises.

    Attributes
    ----------
    shapes : JumpShapes
    remembered : (5, N)
        The share of a future jump of each kind that enters the memories.
    units : (N,)
        Each series' typical shock.
    periods : (N,)
        The number of fitted periods in which each series could have jumped. With none, it never
        does.
    covariances : (3, N, N)
        The covariance of a crisis' moves at each of three levels of severity.
    due : (D or 1, 5, N)
        What the jumps so far add to the next row, by kind.
    remembered_due : (D or 1, 5, N)
        The part of `due` that comes from jumps which are in the memories.
    crisis : (D or 1,)
        The severity of the crisis in the last row, or 0 if that row was calm.
    """

    shapes: JumpShapes
    remembered: Array
    units: Array
    periods: Array
    covariances: Array
    due: Array
    remembered_due: Array
    crisis: Array

    drawn = "values", "innovations", "due", "remembered_due", "crisis"

    @classmethod
    def of(cls, prior: JumpPrior, estimates: Estimates, draws: Draws, n_back: int) -> Self:
        """Return the jumps' state as it was `n_back` rows before the end of the fitted sample.

        Draws store the jumps' effects for the last P rows only, so posterior means stand in for
        those of earlier rows.
        """
        first, means, n_lags = estimates.histories[0], estimates.means, draws.n_lags
        shapes = JumpShapes(prior, first["jump_echoes"])
        covariances = np.mean([chain["crisis_covariances"] for chain in estimates.histories], 0)
        values, due = draws.stored["last_irregular"], draws.stored["jumps_due"]
        crisis = draws.stored["last_crisis"][:, 0].round()
        if n_back:
            earlier = means["irregular"][-n_back - n_lags : -n_lags][:n_lags]
            earlier = np.broadcast_to(earlier, (len(values), *earlier.shape))
            values = np.concatenate([earlier, values], axis=1)[:, :n_lags]
            due = shapes.due(means["innovations"][None, :, :-n_back])
            crisis = np.append(0, means["jump_chances"][CRISIS, :-n_back, 0])[-1:].round()
        mask, no_rows = draws.traits.remembered, np.zeros((1, N_KINDS, 0, draws.n_series))
        learnt = shapes.lasting_shares * mask, first["jump_units"], first["jump_periods"]
        return cls(values, no_rows, shapes, *learnt, covariances, due, due * mask, crisis)

    @cached_property
    def crisis_roots(self) -> Array:
        return np.linalg.cholesky(self.covariances) * (self.periods > 0)[:, None]

    def rates(self, draws: Draws) -> Array:
        """Return the chance (D, 4, N) of a jump in a future period, for the four kinds of jump.

        It grows with the number of times that the series has jumped. Crises and one-off jumps do
        not count.
        """
        counts, prior = draws.stored["jump_counts"], self.shapes.prior
        total = counts.sum(axis=1, keepdims=True)
        shares = (counts + prior.kind_weight * self.shapes.kind_shares) / (
            total + prior.kind_weight
        )
        return prior.expects_more * shares * np.maximum(total - 1, 0) / np.maximum(self.periods, 1)

    def still_to_come(self, n_rows: int) -> Array:
        return self.shapes.continued(self.due, n_rows)

    def remembered_to_come(self, n_rows: int) -> Array:
        return self.shapes.continued(self.remembered_due, n_rows)

    def expected_from_new(self, draws: Draws, n_rows: int) -> Array:
        own = np.mean(self.rates(draws) * draws.stored["jump_spread"][:, :1], axis=0)
        return self.shapes.effects(np.pad(own, [(0, 1), (0, 0)])[:, None].repeat(n_rows, axis=1))

    def after(self, innovations: Array) -> Self:
        if not innovations.shape[1]:
            return self
        size = np.mean(innovations[CRISIS, -1] ** 2 / np.diag(self.covariances[0]))
        crisis = np.array([1.0 * (size > 0.25)])
        due, left = self.shapes.due(innovations[None], self.due), self._left(innovations.shape[1])
        return replace(self, due=due, remembered_due=left, crisis=crisis)

    def effect_of_cell(
        self, innovations: Array, series: int, fresh: Mask, unseen: Mask, n_rows: int
    ) -> Array:
        # A new value reveals its own jumps, and a share of a crisis' moves in the missing cells.
        squares = innovations[CRISIS] ** 2 * fresh
        shares = np.outer(np.arange(N_KINDS) == CRISIS, unseen) * squares[series]
        shares /= squares.sum() or 1
        shares[:, series] = 1
        sizes = innovations * shares
        later = self.shapes.continued(self.shapes.echoes * sizes, n_rows - 1)
        return np.vstack([sizes.sum(axis=0), later])

    def before_rows(self, process: VARProcess, rows: NewRows) -> tuple[Self, RowSampler]:
        def of_each(values: Array) -> Array:
            return np.broadcast_to(values, (len(process), *values.shape[1:])).copy()

        return replace(
            self,
            values=of_each(np.asarray(process.later_irregular(len(rows)))),
            innovations=np.zeros((len(process), N_KINDS, *rows.values.shape)),
            due=of_each(self.due),
            remembered_due=self._left(len(rows)),
            crisis=of_each(self.crisis),
        ), NewJumps(self, np.isnan(rows.values), process.draws.n_lags)

    def in_forecast(self, simulation: "Simulation", outlook: "Outlook") -> "Simulation":
        """Add jumps to a forecast: the effects of past ones, new ones, and any ongoing crisis.

        No new crisis begins, since the data do not say when the next one comes or how large it is.
        """
        draws, shapes = simulation.process.draws, self.shapes
        n_draws, n_series, steps = len(draws), draws.n_series, len(simulation.exog)
        rng = np.random.default_rng(simulation.seeds(*_SEED_KEY))
        # A scenario's shocks would have to undo the jumps of the series that it fixes.
        is_free = ~np.isin(range(n_series), [k for r in simulation.constraints for k in r.series])
        limits, spread = self.rates(draws).cumsum(axis=1), draws.stored["jump_spread"]
        spread = spread * np.minimum(1, outlook.widest / np.hypot(spread[:, :1], spread[:, 1:]))
        due = np.broadcast_to(self.due, (n_draws, N_KINDS, n_series)).copy()
        crisis = np.broadcast_to(self.crisis * shapes.prior.expects_more, n_draws).astype(int)
        transitions = np.cumsum(shapes.prior.crisis_transitions, axis=1)[:, :-1]
        # Draws come in pairs with opposite moves, so that a crisis adds little noise to the mean.
        pairs, signs = np.arange(n_draws) // 2, 1 - 2 * (np.arange(n_draws) % 2)
        effects, remembered = np.empty((2, n_draws, steps, n_series))
        for step in range(steps):
            sizes, picks = np.zeros_like(due), rng.random((n_draws, n_series))
            hit, series = np.nonzero(picks < limits[:, -1])
            kinds = np.sum(picks[hit, series, None] >= limits[hit, :, series], axis=1)
            sizes[hit, kinds, series] = rng.normal(*spread[hit, :, series].T)
            if crisis.any():
                crisis = (crisis > 0) * np.sum(
                    rng.random(n_draws)[pairs, None] > transitions[crisis], 1
                )
                noise = rng.standard_normal((n_draws, n_series))[pairs] * signs[:, None]
                for scale, root in enumerate(self.crisis_roots, 1):
                    sizes[crisis == scale, CRISIS] = noise[crisis == scale] @ root.T
            sizes *= is_free
            effects[:, step] = (sizes + due).sum(axis=1)
            remembered[:, step] = np.einsum("dkn,kn->dn", sizes, self.remembered)
            due = shapes.decays[:, None] * due + shapes.echoes * sizes
        remembered += self.remembered_to_come(steps)
        return replace(simulation.adding(effects), remembered=remembered)

    def _left(self, n_rows: int) -> Array:
        """Return the effects, `n_rows` rows later, of those past jumps that enter the memories."""
        return self.remembered_due * self.shapes.decays[:, None] ** n_rows
