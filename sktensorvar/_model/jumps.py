"""What a fit has learnt of jumps and crises, and where they stand at the last known row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sktensorvar._jumps import CRISIS, JumpPrior, JumpShapes, continued
from sktensorvar._posterior.draws import Draws
from sktensorvar._posterior.estimates import Estimates
from sktensorvar._typing import Array, Mask, Positions


@dataclass(frozen=True)
class JumpState:
    """In the working units of the draws' own series.

    Attributes
    ----------
    shapes : JumpShapes
    periods : (N,)
        In how many fitted periods each series could have jumped. With none, it never does.
    covariances : (3, N, N)
        Of a crisis' moves, at each of its scales.
    due : (D or 1, 5, N)
        What the jumps so far add to the next row, by kind.
    crisis : (D or 1,)
        The last row's scale, or 0 if it was calm.
    sizes : (D, 5, rows, N) or None
        Of the jumps in the rows that were last taken in.
    """

    shapes: JumpShapes
    periods: Array
    covariances: Array
    due: Array
    crisis: Array
    sizes: Array | None = None

    @classmethod
    def of(cls, estimates: Estimates, draws: Draws, n_back: int) -> Self | None:
        """A draw keeps only its last state. Earlier ones have their means."""
        if "jumps_due" not in draws.stored:
            return None
        first, means = estimates.histories[0], estimates.means
        shapes = JumpShapes(first["jump_echoes"])
        covariances = np.mean([chain["crisis_covariances"] for chain in estimates.histories], 0)
        due, crisis = draws.stored["jumps_due"], draws.stored["last_crisis"][:, 0].round()
        if n_back:
            due = shapes.due(means["jump_sizes"][None, :, :-n_back])
            crisis = means["jump_chances"][CRISIS, -n_back - 1, :1].round()
        return cls(shapes, first["jump_periods"], covariances, due, crisis)

    def part(self, chosen: slice | Positions) -> Self:
        def of_draws(values: Array) -> Array:
            return values[chosen] if len(values) > 1 else values

        sizes = None if self.sizes is None else of_draws(self.sizes)
        return replace(self, due=of_draws(self.due), crisis=of_draws(self.crisis), sizes=sizes)

    def after(self, sizes: Array) -> Self:
        """Some rows later, given the means of their jumps (5, rows, N)."""
        if not sizes.shape[1]:
            return self
        size = np.mean(sizes[CRISIS, -1] ** 2 / np.diag(self.covariances[0]))
        crisis = np.array([1.0 * (size > 0.25)])
        return replace(self, due=self.shapes.due(sizes[None], self.due), crisis=crisis)

    def rates(self, draws: Draws) -> Array:
        """(D, 4, N): the chance of each kind in a period. Only what has recurred is expected."""
        counts, prior = draws.stored["jump_counts"], JumpPrior()
        total = counts.sum(axis=1, keepdims=True)
        shares = (counts + prior.kind_weight * self.shapes.kind_shares) / (
            total + prior.kind_weight
        )
        return shares * np.maximum(total - 1, 0) / np.maximum(self.periods, 1)

    def usual_sizes(self, draws: Draws) -> Array:
        """(5, N): what new jumps of each kind are expected to add to their period."""
        own = np.mean(self.rates(draws) * draws.stored["jump_spread"][:, :1], axis=0)
        return np.pad(own, [(0, 1), (0, 0)])

    def crisis_of(self, moves: Array, seen: Mask, rng: np.random.Generator) -> tuple[Array, Array]:
        """The likeliest scale of a crisis whose `moves` (D, N) are partly `seen`, and all moves."""
        known, blocks = moves[:, seen], self.covariances[:, seen][:, :, seen]
        solved = np.linalg.solve(blocks, known.T)
        fits = np.sum(solved * known.T, axis=1) + np.linalg.slogdet(blocks).logabsdet[:, None]
        scales = fits.argmin(axis=0)
        drawn = rng.standard_normal(moves.shape)
        for scale, block in enumerate(blocks):
            free = drawn[scales == scale] @ self.roots[scale].T
            misses = np.linalg.solve(block, (known[scales == scale] - free[:, seen]).T)
            drawn[scales == scale] = free + misses.T @ self.covariances[scale][seen]
        return 1.0 + scales, drawn

    def still_to_come(self, n_rows: int) -> Array:
        """(D or 1, n_rows, N): what the jumps so far add to the next rows."""
        return continued(self.due, n_rows)

    @cached_property
    def roots(self) -> Array:
        return np.linalg.cholesky(self.covariances) * (self.periods > 0)[:, None]
