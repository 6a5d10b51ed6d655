"""Facts about the model that one component declares and others must respect."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sktensorvar._typing import Array, Mask, Positions

# A prior precision that holds a coefficient at zero, to rounding, in any kernel. It is above any
# that a shrinkage prior can reach, so the updates of those priors can recognise it and skip it.
PINNED = 1e120


@dataclass(frozen=True)
class Traits:
    """Facts about the model, collected from all components before any Gibbs step is built.

    Attributes
    ----------
    exogenous : (N,) of bool
        The series that the others never move.
    fixed : (N,) of bool
        The series that are constant or a straight line. The sampler is given noise in their place.
    has_target : (N,) of bool
        The series whose steady state is set for the periods after the last row.
    remembered : (N,) of bool
        The series whose jumps are left in their memories, although they are taken out of the lags.
    noises : (N,)
        The standard deviation of the shocks of a series that mostly stands still, or else zero.
    sway, openness : (N,)
        Factors on the prior standard deviations of the effects of each series' lags on the others,
        and of the effects of the others' lags and memories on it.
    starts : (N,) of int
        Each series' first row. Earlier cells are held at their prior means, and are not drawn.
    satellites : (N,) of int
        Each satellite's number, counted from 1, and zero for the other series.
    has_irregular_part : bool
        Whether jumps are taken out of the series before they enter the lags.
    has_heavy_tails : bool
        Whether the shocks' variances have random multipliers.
    has_sparse_lags : bool
        Whether the prior of the lag coefficients sets most of them near zero.
    has_unit_shocks : bool
        Whether H carries the scale of the series, so that the shocks' variances are near one.
    """

    exogenous: Mask
    fixed: Mask
    has_target: Mask
    remembered: Mask
    noises: Array
    sway: Array
    openness: Array
    starts: Positions
    satellites: Positions
    has_irregular_part: bool = False
    has_heavy_tails: bool = False
    has_sparse_lags: bool = False
    has_unit_shocks: bool = False

    @classmethod
    def plain(cls, n_series: int) -> Self:
        nobody, zeros = np.zeros(n_series, bool), np.zeros(n_series, np.intp)
        ones = np.ones(n_series)
        return cls(nobody, nobody, nobody, nobody, 0 * ones, ones, ones, zeros, zeros)

    @property
    def causal_order(self) -> Positions:
        """The order of the series in a triangular H.

        Satellites come last. The rest are sorted by the row in which their data start, with
        exogenous series first among those that start together.
        """
        return np.lexsort([~self.exogenous, self.starts, self.satellites])

    def forbidden(self, n_lags: int = 1) -> Mask:
        """Mark the coefficients (N, N·n_lags) by which other series would move exogenous ones."""
        return np.tile(self.exogenous[:, None] & ~self.exogenous, n_lags)

    def forbidden_margins(self, kinds: Array, n_lags: int) -> Mask:
        """Mark the entries of the tensor's margins that must be zero to keep series exogenous.

        Each rank-one term either uses only exogenous series as predictors (1 in `kinds`), or has no
        effect on them (0). The result has a row per term, with the three margins side by side.
        """
        reads_them = (kinds == 1)[:, None]
        pinned = np.hstack([~reads_them & self.exogenous, reads_them & ~self.exogenous])
        return np.pad(pinned & self.exogenous.any(), [(0, 0), (0, n_lags)])
