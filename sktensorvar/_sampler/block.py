"""What a block is, and what the blocks of one chain share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sktensorvar._constraints import Constraint, Constraints
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System, padded
from sktensorvar._lags import explained_by, stack_lags, unstack_lags
from sktensorvar._sampler.assumptions import Assumptions
from sktensorvar._sampler.compact_lags import CompactLags
from sktensorvar._sampler.robust import SUSPECT, excesses, robust_variance
from sktensorvar._sampler.starts import before, unstarted_prior
from sktensorvar._typing import Array, Arrays, Mask, Positions

# The cost of a joint draw grows with the square of its unknowns, and then with the cube.
GROUP_UNKNOWNS = 240
MOST_FOR_EVERY_SWEEP, _MOST_FOR_MINOR_STEPS, _FIRST_SWEEPS = 64, 20, 50
# The share of sweeps in which each block of the long run is drawn.
LONG_RUN_TURNS = 0.15
# The thinning of a step whose cost grows with N³.
CUBIC = 1.5


class Block(ABC):
    """One part of the model. It owns its variables, and `step` redraws them given the rest."""

    @abstractmethod
    def step(self) -> None:
        """Redraw this block's variables in place."""

    def draw(self) -> Arrays:
        """What the posterior keeps of each draw. The loop copies it."""
        return {}

    def averaged(self) -> Arrays:
        """What is too large to keep, so that the posterior holds only its mean."""
        return {}

    def history(self) -> Arrays:
        """What the block has to tell of the whole run, once that is over."""
        return {}


class LagBlock(Block):
    """A block that gives a term of the lag coefficients."""

    @abstractmethod
    def add_coefficients(self, series: Positions | slice, out: Array) -> None:
        """Add to `out` (P, J, N) each equation's coefficients on these series' lags."""

    def refresh(self) -> None:
        """Catch up with a change in the lags, which the residuals already show."""


class MeanBlock(Block):
    """A part of the mean that reaches a satellite only through the series that it repeats."""

    @abstractmethod
    def shift_residuals(self, sign: float) -> None:
        """Add `sign` times this part of the mean to the residuals."""


@dataclass(frozen=True)
class Snapshot:
    """All that a chain needs to go on where it stopped."""

    variables: Arrays
    generator: Any  # the state of a NumPy bit generator


class ChainState:
    """The data, the random stream and the buffers that the blocks of one chain share.

    Parameters
    ----------
    lag_matrix : (T, N·P)
    targets : (T, N)
        If `lag_matrix` holds their true lags, both may have NaN for missing values.
    stream : Stream
    saved : dict of arrays, optional
        Variables from an earlier run, which take the place of the blocks' start values.
    exog : (T, K), optional
        Outside regressors.
    outliers : bool, default=False
        Whether a block will take outliers out of the targets and their lags.
    constraints : sequence of Constraint, optional
        On the missing values, by the rows of the P + T.
    starts : (N,), optional
        Cells before these rows are held at their prior means, and a series' equation begins P rows
        after its start. H must then put later series after earlier ones.
    hidden : (N,) of bool, optional
        Series that are drawn throughout. Their values in the data only stand in for them.
    assumptions : Assumptions, optional
    """

    def __init__(
        self,
        lag_matrix: Array,
        targets: Array,
        stream: Stream,
        saved: Arrays | None = None,
        exog: Array | None = None,
        outliers: bool = False,
        constraints: Sequence[Constraint] = (),
        starts: NDArray[np.intp] | None = None,
        hidden: Mask | bool = False,
        assumptions: Assumptions | None = None,
    ) -> None:
        self.n_rows, self.n_series = targets.shape
        self.n_lags = lag_matrix.shape[1] // self.n_series
        self.variables = {name: value.copy() for name, value in (saved or {}).items()}
        self.targets, self.assumptions = targets, assumptions or Assumptions.none(self.n_series)
        # The scale for start values and for priors that must be wide in any units.
        self.target_variance: Array = np.nanvar(targets, axis=0)

        self.table = unstack_lags(lag_matrix, targets)
        self.constraints = Constraints(constraints)
        self.starts = np.zeros(self.n_series, np.intp) if starts is None else starts
        self.unstarted = before(self.starts, len(self.table))
        self.given = self.table.copy()
        self.missing = (np.isnan(self.table) | hidden) & ~self.unstarted
        # The missing cells of which nothing is known, not even a stand-in.
        self.blank = self.missing & np.isnan(self.table)
        if self.missing.any() or self.unstarted.any():
            self.table[self.unstarted] = unstarted_prior(self.table, self.starts)[0][self.unstarted]
            self.table = _start_values(
                self.table,
                self.missing,
                self.variables.get("table", self.table[:0])[: len(self.table)],
            )
            lag_matrix, targets = (
                stack_lags(self.table, self.n_lags)[:-1],
                self.table[self.n_lags :],
            )

        self.has_outliers = outliers
        self.suspects = np.zeros_like(targets)
        for start in np.unique(self.starts) if outliers else ():
            cells = np.s_[start:, self.starts == start]
            self.suspects[cells] = excesses(targets[cells])
        if outliers and self.assumptions.jumps is not None:
            early = _early_jumps(self.table, self.n_lags, self.assumptions.jumps.noises)
            lag_matrix = lag_matrix - stack_lags(early, self.n_lags)[:-1]
        irregular = outliers or self.missing.any() or self.starts.any()

        # Blocks see the lags less their fit on the outside regressors. A trend and the lags of a
        # trending series would otherwise pin each other down.
        self.exog = np.empty((self.n_rows, 0)) if exog is None else exog
        self.lags_on_exog = explained_by(self.exog, lag_matrix)
        if self.exog.size:
            lag_matrix = lag_matrix - self.exog @ self.lags_on_exog
        lags_change = irregular or self.assumptions.has_steady_states
        self.lags = CompactLags(lag_matrix, self.n_series)
        self.lagged = self.lags.whole if lags_change else self.lags.view
        # The same for the shocks. A covariance that takes on their scale says so here.
        self.shock_variance = self.target_variance
        # A series in levels varies far more than its shocks, which would first fill a gap wildly.
        self.start_variance = self.autoregression_variances() if irregular else self.target_variance
        self.level_is_fixed = False
        # Free lags say here that their prior is sparse.
        self.has_sparse_lags = False
        # The volatility says here how low a variance must be to count as collapsed.
        self.least_variance = np.zeros(self.n_series)
        self.stream = stream

        # Each part of the mean takes itself out of the residuals as it is built.
        self.residuals = padded(targets.T)
        self.weights = padded(np.ones_like(targets.T))
        self.contemporaneous = np.eye(self.n_series)
        self.system = System(
            self.n_rows, self.residuals, self.weights, self.contemporaneous, self.starts
        )

    @cached_property
    def regressors(self) -> Array:
        """The lags as one table, (N·P, padded T). It follows any change in `lagged`."""
        table = self.lagged.reshape(self.n_lags * self.n_series, -1)
        return table if self.lagged.flags.writeable else padded(table)

    def autoregression_variances(self) -> Array:
        """Of each series' errors on its own lags and the regressors."""
        return self._positive([np.sum(errors**2) / spare for errors, spare in self._errors])

    @cached_property
    def typical_variance(self) -> Array:
        """The same, with little weight on the largest errors."""
        return self._positive(
            [robust_variance(errors) * len(errors) / spare for errors, spare in self._errors]
        )

    def _positive(self, variances: list[Any]) -> Array:
        known = 0.0 if self.assumptions.jumps is None else self.assumptions.jumps.noises**2
        # A trend is fitted exactly.
        return np.where(known, known, np.maximum(variances, 1e-10 * self.target_variance))

    @cached_property
    def _errors(self) -> list[tuple[Array, int]]:
        """With their degrees of freedom, from the rows without a missing or suspect cell."""
        doubtful = self.blank | self.unstarted
        doubtful[self.n_lags :] |= self.suspects != 0
        spoilt, found = sliding_window_view(doubtful, self.n_lags + 1, axis=0).any(axis=2), []
        for k, rows in enumerate(np.transpose(~spoilt)):
            regressors = np.hstack([self.lagged[:, k, : self.n_rows].T, self.exog])[rows]
            spare_rows = len(regressors) - regressors.shape[1] - 1
            if spare_rows >= 2 and np.isfinite(self.target_variance).all():
                regressors, target = regressors - regressors.mean(axis=0), self.targets[rows, k]
                target = target - target.mean()
                errors = target - regressors @ np.linalg.lstsq(regressors, target)[0]
                found.append((errors, spare_rows))
            else:
                found.append((np.sqrt(self.target_variance[k, None]), 1))
        return found

    def variable(self, name: str, start: Array) -> Array:
        """The buffer of a block's variable: its saved value if there is one, or else `start`."""
        return self.variables.setdefault(name, start)

    def replace(self, name: str, value: Array) -> Array:
        """Give a variable a new buffer, when its shape changes."""
        self.variables[name] = value
        return value

    def snapshot(self) -> Snapshot:
        variables = {name: value.copy() for name, value in self.variables.items()}
        return Snapshot(variables, dict(self.stream.bit_generator.state))


class Turns:
    """When a step is taken: in a `share` of the sweeps, and with many series in fewer still.

    Its chance then falls with N to the power `thinning`. That is most for the steps whose cost
    grows with N³, and none for one that holds the chain back. A chance, and not a count of sweeps,
    lets a warm start go on exactly. New variables get all of their first turns.
    """

    def __init__(
        self, state: ChainState, is_new: bool, share: float = 1.0, thinning: float = 1.0
    ) -> None:
        self._stream, self._sure = state.stream, round(_FIRST_SWEEPS * share) * is_new
        self._chance = share * min(1, MOST_FOR_EVERY_SWEEP / state.n_series) ** thinning

    def is_due(self) -> bool:
        self._sure -= 1
        return self._sure >= 0 or self._chance >= 1 or self._stream.uniform() <= self._chance

    def insist(self) -> None:
        self._sure = max(self._sure, 1)


def minor_share(state: ChainState) -> float:
    """Of the sweeps, for a step that mixes better than the lags of more than a few series do.

    Sparse lags come and go as H lets them, and cost far more than it does.
    """
    least = 1 if state.has_sparse_lags else 0.5
    return float(np.clip(_MOST_FOR_MINOR_STEPS / state.n_series, least, 1))


def lag_coefficients(
    state: ChainState, blocks: Sequence[LagBlock], series: Positions | None = None
) -> Array:
    """(P, J, N): each equation's coefficients on the lags of these series, or else of all."""
    coef = np.zeros(
        (state.n_lags, state.n_series if series is None else len(series), state.n_series)
    )
    for block in blocks:
        block.add_coefficients(slice(None) if series is None else series, coef)
    return coef


def _start_values(table: Array, missing: Mask, earlier: Array) -> Array:
    """Gaps get the values of an earlier run, or else straight lines between their neighbours."""
    filled, rows = table.copy(), np.arange(len(table))
    np.copyto(filled[: len(earlier)], earlier, where=missing[: len(earlier)])
    for column in filled.T:
        known = ~np.isnan(column)
        column[:] = np.interp(rows, rows[known], column[known])
    return filled


def _early_jumps(table: Array, n_lags: int, noises: Array | float) -> Array:
    """The moves of still series in the first P rows: plain jumps, though no equation tells so."""
    apart = table - np.median(table, axis=0)
    apart[n_lags:] = 0
    return apart * (np.greater(noises, 0) & (np.abs(apart) > SUSPECT * noises))
