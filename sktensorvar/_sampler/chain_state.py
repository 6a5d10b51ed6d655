"""The data, the random stream and the buffers that the blocks of one chain share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sktensorvar._constraints import Constraint, Constraints
from sktensorvar._interfaces.component import Components, Role
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System, padded
from sktensorvar._lags import explained_by, stack_lags, unstack_lags
from sktensorvar._sampler.lag_table import LagTable
from sktensorvar._sampler.robust import robust_variance, suspect_moves
from sktensorvar._sampler.starts import before, unstarted_prior
from sktensorvar._typing import Array, Arrays, Mask

if TYPE_CHECKING:
    from sktensorvar._sampler.block import Block


@dataclass(frozen=True)
class Snapshot:
    """The variables and the random state from which a chain continues where it stopped."""

    variables: Arrays
    generator: Any  # the state of a NumPy bit generator


class ChainState:
    """The state of one chain, in working units.

    Blocks communicate only through five buffers, which each keeps up to date with its own
    variables: `residuals`, `contemporaneous` (H), `weights` (the shocks' inverse variances), `lags`
    and `irregular` (the jumps' effect on the P + T rows, which is removed from the lags).

    Parameters
    ----------
    components : Components
    lag_matrix : (T, N·P)
    targets : (T, N)
        The rows to explain. Both arrays may have NaN for missing values, provided that
        `lag_matrix` holds the lags of `targets`.
    stream : Stream
    saved : dict of arrays, optional
        Variables from an earlier run, which take the place of the blocks' start values.
    exog : (T, K), optional
        The values of K outside regressors.
    constraints : sequence of Constraint, optional
        Linear constraints on missing values, such as a published quarter's on its three months.
        Their rows are numbered within the P + T rows.
    hidden : (N,) of bool, optional
        Series that are drawn in every row. Their values in the data are only start values.
    n_burn : int, default=0
        The number of sweeps during which blocks may still adapt.
    """

    def __init__(
        self,
        components: Components,
        lag_matrix: Array,
        targets: Array,
        stream: Stream,
        saved: Arrays | None = None,
        exog: Array | None = None,
        constraints: Sequence[Constraint] = (),
        hidden: Mask | bool = False,
        n_burn: int = 0,
    ) -> None:
        self.n_rows, self.n_series = targets.shape
        self.n_lags = lag_matrix.shape[1] // self.n_series
        self.components, self.traits = components, components.traits(self.n_series)
        self.stream, self.n_burn, self.is_warm = stream, n_burn, saved is not None
        self.variables = {name: value.copy() for name, value in (saved or {}).items()}
        self.blocks: list[Block] = []
        self.targets, self.constraints = targets, Constraints(constraints)
        # The scale for start values, and for priors that must be wide in any units.
        self.target_variance: Array = np.nanvar(targets, axis=0)

        starts, self.given = self.traits.starts, unstack_lags(lag_matrix, targets)
        self.table, self.unstarted = self.given.copy(), before(starts, len(self.given))
        self.missing = (np.isnan(self.table) | hidden) & ~self.unstarted
        # The missing cells that do not even have a start value in the data.
        self.blank = self.missing & np.isnan(self.table)
        if self.missing.any() or self.unstarted.any():
            self.table[self.unstarted] = unstarted_prior(self.table, starts)[0][self.unstarted]
            earlier = self.variables.get("table", self.table[:0])[: len(self.table)]
            self.table = _start_values(self.table, self.missing, earlier)
            lag_matrix = stack_lags(self.table, self.n_lags)[:-1]

        self.exog = np.empty((self.n_rows, 0)) if exog is None else exog
        self.suspects, self.irregular = np.zeros((2, *self.table.shape))
        if self.traits.has_irregular_part:
            self.suspects = suspect_moves(self.unexplained, self.n_lags, starts, self.traits.noises)
            # No equation explains the first P rows, so their irregular part is fixed here.
            self.irregular[: self.n_lags] = self.suspects[: self.n_lags]
            lag_matrix = lag_matrix - stack_lags(self.irregular, self.n_lags)[:-1]

        # Blocks see the lags less their fit on the outside regressors. A trend and the lags of a
        # trending series would otherwise pin each other down.
        self.lags_on_exog = explained_by(self.exog, lag_matrix)
        if self.exog.size:
            lag_matrix = lag_matrix - self.exog @ self.lags_on_exog
        self.lags = LagTable(lag_matrix, self.n_series)
        # A series in levels varies far more than its shocks, which would first fill a gap wildly.
        has_latent_values = self.traits.has_irregular_part or self.missing.any() or starts.any()
        self.start_variance = (
            self.autoregression_variances() if has_latent_values else self.target_variance
        )

        # Each part of the mean takes itself out of the residuals as it is built.
        self.residuals = padded(self.table[self.n_lags :].T)
        self.weights = padded(np.ones_like(targets.T))
        self.contemporaneous = np.eye(self.n_series)
        self.system = System(
            self.n_rows, self.residuals, self.weights, self.contemporaneous, starts
        )

    @property
    def unexplained(self) -> Array:
        """The table less its fit on the outside regressors, whose effects are not jumps."""
        table, rows = self.table.copy(), self.table[self.n_lags :]
        table[self.n_lags :] -= self.exog @ explained_by(self.exog, rows - np.median(rows, axis=0))
        return table

    def build_blocks(self) -> list["Block"]:
        """Ask each component for its blocks, and return them all in the order of a sweep."""
        stages = []
        for component in self.components:
            self.blocks += (blocks := component.blocks(self))
            stages += [block.stage or component.stage for block in blocks]
        self.blocks = [self.blocks[place] for place in np.argsort(stages, kind="stable")]
        return self.blocks

    def find_block(self, kind: type[Role]) -> Role | None:
        return next((block for block in self.blocks if isinstance(block, kind)), None)

    def autoregression_variances(self) -> Array:
        """Return the error variance of each series on its own lags and the outside regressors."""
        return self._positive([np.sum(errors**2) / spare for errors, spare in self._errors])

    @cached_property
    def typical_variance(self) -> Array:
        """The error variance of each series' own autoregression, with its largest errors capped."""
        return self._positive(
            [robust_variance(errors) * len(errors) / spare for errors, spare in self._errors]
        )

    def _positive(self, variances: list[Any]) -> Array:
        known = self.traits.noises**2
        # A trend is fitted exactly.
        return np.where(known, known, np.maximum(variances, 1e-10 * self.target_variance))

    @cached_property
    def _errors(self) -> list[tuple[Array, int]]:
        """The residuals of each series' own autoregression, and their degrees of freedom.

        Rows that involve a missing value or a suspected jump are left out.
        """
        doubtful = self.blank | self.unstarted | (self.suspects != 0)
        spoilt, found = sliding_window_view(doubtful, self.n_lags + 1, axis=0).any(axis=2), []
        for k, rows in enumerate(np.transpose(~spoilt)):
            regressors = np.hstack([self.lags.values[:, k, : self.n_rows].T, self.exog])[rows]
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
        """Return the array that holds a sampled variable. It is `start`, unless one was saved."""
        return self.variables.setdefault(name, start)

    def replace(self, name: str, value: Array) -> Array:
        """Store a sampled variable in a new array, as is needed when its shape changes."""
        self.variables[name] = value
        return value

    def snapshot(self) -> Snapshot:
        variables = {name: value.copy() for name, value in self.variables.items()}
        return Snapshot(variables, dict(self.stream.bit_generator.state))


def _start_values(table: Array, missing: Mask, earlier: Array) -> Array:
    """Fill the data's missing values with an earlier run's values, or else by interpolation."""
    filled, rows = table.copy(), np.arange(len(table))
    np.copyto(filled[: len(earlier)], earlier, where=missing[: len(earlier)])
    for column in filled.T:
        known = ~np.isnan(column)
        column[:] = np.interp(rows, rows[known], column[known])
    return filled
