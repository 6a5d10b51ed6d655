"""The prior of jumps and crises, and the shapes that they have in time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sktensorvar._interfaces.record import Plain, Record
from sktensorvar._typing import Array, Arrays, Mask

# The kinds of jump. The first four belong to one series, and a crisis hits all series at once.
PASSES, FADES_QUICKLY, FADES_SLOWLY, STAYS, CRISIS = range(5)
N_KINDS = 5


@dataclass(frozen=True)
class JumpPrior(Record):
    """The prior of jumps and crises. Sizes are in units of a series' typical shock."""

    # The share of a jump of each kind that is left a period later.
    decays: Plain = (0.0, 0.6, 0.9, 1.0, 0.9)
    # The odds of the first four kinds in a series that is not differenced, and then in one that is.
    kind_odds: Plain = ((0.6, 0.15, 0.15, 0.1), (0.25, 0.1, 0.1, 0.55))
    # The chance that each differenced series is a price level, whose jumps have these odds instead.
    lasting_chances: Plain = 0.0
    lasting_odds: Plain = (0.002, 0.002, 0.016, 0.98)
    # The chance of a recurring jump is Beta(jumps, calm_periods). The shares of its kinds are
    # Dirichlet around those odds, with the weight of `kind_weight` jumps.
    jumps: float = 0.5
    calm_periods: float = 20.0
    kind_weight: float = 1.0
    # Its size is N(m, s²), with m ~ N(0, s²). s is `least_width` times a power of two, and each
    # doubling has a quarter of the odds of the last.
    least_width: float = 5.0
    n_widths: int = 10
    # A rare jump, such as a change of unit, is not expected again. It has one of two widths.
    rare_chance: float = 3e-4
    rare_widths: tuple[float, float] = (50.0, 2000.0)
    # A period is calm, or is a crisis whose moves are one of these multiples of the usual ones.
    # Those four states are a Markov chain, in which crises are rare, short and tend to die down.
    crisis_scales: Plain = (6.0, 18.0, 54.0)
    crisis_transitions: Plain = (
        (0.998, 0.001, 0.0007, 0.0003),
        (0.55, 0.35, 0.08, 0.02),
        (0.25, 0.4, 0.25, 0.1),
        (0.1, 0.35, 0.4, 0.15),
    )
    # This share of a crisis' variance is each series' own, so that a near-identity can break.
    crisis_independent_share: float = 0.02
    # In a differenced series, this share of what a crisis did to the level is undone in the end.
    crisis_undone: float = 0.5
    # In any other series, a crisis fades if the autocorrelation is above this, and else passes.
    crisis_fades_above: float = 0.5
    # Whether a forecast expects recurring jumps again, and lets a crisis that is under way go on.
    expects_more: bool = True

    def shapes(self, differenced: Mask, autocorrelations: Array) -> "JumpShapes":
        echoes = np.array(self.decays)[:, None] - differenced
        fades = autocorrelations > self.crisis_fades_above
        echoes[CRISIS] *= np.where(differenced, self.crisis_undone, fades)
        return JumpShapes(self, echoes)


# An outlier is a jump that passes at once. `outliers=True` allows only those, in a crisis too.
OUTLIERS = JumpPrior(kind_odds=((1.0, 0, 0, 0),) * 2, crisis_fades_above=1.0, expects_more=False)


@dataclass(frozen=True)
class JumpShapes:
    """The effect over time of a jump of size one, on a series as the VAR sees it.

    From the jump's period on, the effect is 1, b, bδ, bδ² and so on. `echoes` (5, N) has b for each
    of the five kinds of jump and each series, and `decays` has each kind's δ. In a differenced
    series b is negative if the level falls back after the jump.
    """

    prior: JumpPrior
    echoes: Array

    @cached_property
    def decays(self) -> Array:
        return np.array(self.prior.decays, float)

    @property
    def kind_shares(self) -> Array:
        """The prior probabilities (4, N) that a jump passes, fades quickly or slowly, or stays."""
        is_differenced, prior = (self.echoes[PASSES] < 0).astype(int), self.prior
        usual, lasts = (
            np.array(prior.kind_odds)[is_differenced].T,
            is_differenced * prior.lasting_chances,
        )
        return np.ascontiguousarray(usual * (1 - lasts) + np.outer(prior.lasting_odds, lasts))

    @property
    def lasting_shares(self) -> Array:
        """The share of a jump that stays in the level for good, by kind and series (5, N).

        It is zero for a series that is not differenced.
        """
        fades = np.where(self.decays < 1, 1 - self.decays, 1)[:, None]
        return (self.echoes[PASSES] < 0) * (1 + self.echoes / fades)

    def for_kernel(self) -> Arrays:
        return {
            "echoes": self.echoes,
            "decays": self.decays,
            "shares": self.kind_shares,
            "transitions": np.array(self.prior.crisis_transitions),
        }

    def due(self, sizes: Array, earlier: Array | float = 0.0) -> Array:
        """Return the effect (…, 5, N) of past jumps on the next row, for the five kinds of jump.

        `sizes` (…, 5, rows, N) has the jumps of the latest rows. `earlier` is the effect of still
        older jumps on the first of those rows.
        """
        powers = self.decays[:, None] ** np.arange(sizes.shape[-2], -1, -1)
        return powers[:, :1] * earlier + self.echoes * (powers[:, None, 1:] @ sizes)[..., 0, :]

    def effects(self, sizes: Array, due: Array | float = 0.0) -> Array:
        """Return the effect (…, rows, N) of all current and earlier jumps on each row.

        `sizes` (…, 5, rows, N) has the jumps of each of the five kinds. `due` is the effect of
        older jumps on the first row.
        """
        total = sizes.sum(axis=-3)
        state = due + np.zeros(sizes.shape[:-2] + sizes.shape[-1:])
        for row in range(sizes.shape[-2]):
            total[..., row, :] += state.sum(axis=-2)
            state = self.decays[:, None] * state + self.echoes * sizes[..., row, :]
        return total

    def continued(self, due: Array, n_rows: int) -> Array:
        """Extend past jumps' effects over `n_rows` rows, given their effect `due` on the first."""
        return self.decays ** np.arange(n_rows)[:, None] @ due
