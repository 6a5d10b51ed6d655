"""Draws the jumps and crises of rows that come after the fit, with the sampler's own kernel."""

from typing import TYPE_CHECKING

import numpy as np

from sktensorvar._components.jumps.crises import crisis_precisions, crowded
from sktensorvar._components.jumps.jump_prior import CRISIS, N_KINDS
from sktensorvar._interfaces.states import RowSampler
from sktensorvar._kernels import jump_draws
from sktensorvar._kernels.streams import Stream
from sktensorvar._model.process import VARProcess
from sktensorvar._model.unknowns import DrawBuffers
from sktensorvar._sampler.robust import SUSPECT
from sktensorvar._typing import Array, Mask

if TYPE_CHECKING:
    from sktensorvar._components.jumps.jump_state import JumpState


class NewJumps(DrawBuffers, RowSampler):
    """Draws the jumps and crises in rows after the fit. `unknown` marks their missing values."""

    def __init__(self, jumps: "JumpState", unknown: Mask, n_lags: int) -> None:
        super().__init__(unknown.shape, n_lags, np.arange(unknown.shape[1]))
        self._jumps, self._unknown = jumps, unknown
        (n_rows, n_series), self._reach = unknown.shape, (2.0 - unknown) * (jumps.periods > 0)
        shapes = {"values": unknown.shape, "classes": unknown.shape, "crises": 1 + n_rows}
        shapes |= {"sizes": (N_KINDS, *unknown.shape), "spread": (2, n_series)}
        self._own = {name: np.zeros(shape) for name, shape in shapes.items()}
        self._own["counts"] = np.zeros((CRISIS, n_series))
        self._given = {
            "units": jumps.units,
            "reach": self._reach.copy(),
            "periods": jumps.periods + n_rows,
            **jumps.shapes.for_kernel(),
            **crisis_precisions(jumps.covariances),
        }
        # A large model comes one draw at a time, and the kernel can then keep its products.
        self._loaded: VARProcess | None = None
        self._kernel = jump_draws.Jumps(
            self._system, self._coef, self._own, self._given, jumps.shapes.prior.as_dict()
        )

    def start(self, stream: Stream, batch: VARProcess, inputs: Array, variances: Array) -> Array:
        state = self._state = batch.state_like(self._jumps)
        crises, suspects = self._find(stream, batch, inputs)
        self._due = state.due.copy()
        self._of_batch = {
            "values": state.values[:, -len(self._unknown) :],
            "sizes": state.innovations,
            "classes": np.zeros(inputs.shape),
            "crises": np.column_stack([state.crisis, crises]),
            "counts": batch.draws.stored["jump_counts"].copy(),
            "spread": batch.draws.stored["jump_spread"].copy(),
        }
        self._of_batch["values"][:] = state.shapes.effects(state.innovations, self._due)
        residuals = batch.residuals(batch.recent, batch.add_irregular(inputs, state.values))
        return self.redraw(stream, batch, residuals, variances, suspects)

    def redraw(
        self,
        stream: Stream,
        batch: VARProcess,
        residuals: Array,
        variances: Array,
        suspects: Mask | None = None,
    ) -> Array:
        """Redraw the jumps in the new rows.

        If the mask `suspects` is given, a series can jump on its own only in the marked cells.
        """
        state, reach = self._state, self._given["reach"]
        for d in range(len(batch)):
            if suspects is not None and not suspects[d].any():
                continue
            self._load(residuals[d], variances[d], batch.contemporaneous[d], batch.fitted_coef[d])
            for name, values in self._of_batch.items():
                self._own[name][:] = values[d]
            reach[:] = self._reach if suspects is None else np.minimum(self._reach, 1 + suspects[d])
            self._kernel.step(stream, suspects is None, len(batch) == 1 and self._loaded is batch)
            self._loaded = batch
            for name, values in self._of_batch.items():
                values[d] = self._own[name]
        state.due[:] = state.shapes.due(state.innovations, self._due)
        state.crisis[:] = self._of_batch["crises"][:, -1]
        return batch.add_irregular(np.zeros_like(residuals), state.values)

    def _find(self, stream: Stream, batch: VARProcess, inputs: Array) -> tuple[Array, Mask]:
        """Find start values for the jumps in the new rows, from large one-step forecast errors.

        Return the severity of any crisis in each draw and row (0 if none), and a mask of the cells
        where a series may have jumped on its own. Many large errors in one row suggest a crisis.
        Missing values start at their forecasts, since random ones could hide a nearby jump.
        """
        state, unknown, memories = self._state, self._unknown, batch.memories
        crises, found = np.zeros(inputs.shape[:2]), np.zeros(inputs.shape)
        moves, can_jump = state.innovations[:, CRISIS], state.periods > 0
        sizes = np.sqrt(np.vecdot(batch.impact**2, np.exp(batch.volatility[:, None, :, 0])))
        sizes, shapes = np.maximum(sizes, state.units), state.shapes
        for row, gaps in enumerate(unknown):
            so_far = slice(row + 1 - len(unknown) or None)
            table, irregular = batch.recent[:, so_far], state.values[:, so_far]
            means = batch.add_irregular(inputs[:, row, None], irregular)
            errors = batch.residuals(table, means, memories)[:, 0]
            scores = np.where(gaps, 0, np.abs(errors) / sizes) * can_jump
            found[:, row] = np.where(scores > SUSPECT, errors, 0)
            if (hit := crowded(scores)).any():
                crises[hit, row], moves[hit, row] = self._crisis(stream, errors[hit], ~gaps)
                found[hit, row], later = 0, np.arange(len(unknown) - row - 1)[:, None]
                echo = shapes.echoes[CRISIS] * shapes.decays[CRISIS] ** later
                state.values[:, irregular.shape[1] :] += moves[:, row, None] * echo
            irregular[:, -1] += found[:, row] + moves[:, row]
            if gaps.any():
                table[:, -1, gaps] += (moves[:, row] - errors)[:, gaps]
            if memories is not None:
                memories = batch.remember(table, 1, memories, irregular)[:, -1]
        return crises, found != 0

    def _crisis(self, stream: Stream, moves: Array, known: Mask) -> tuple[Array, Array]:
        """Explain one row's forecast errors `moves` (D, N) as a crisis.

        Return its likeliest severity (1 to 3) and its move in each series. The moves of series
        that are not marked `known` are drawn given those of the others.
        """
        covariances, seen = self._jumps.covariances, known & (self._jumps.periods > 0)
        given, blocks = moves[:, seen], covariances[:, seen][:, :, seen]
        solved = np.linalg.solve(blocks, given.T)
        fits = np.sum(solved * given.T, axis=1) + np.linalg.slogdet(blocks).logabsdet[:, None]
        scales = fits.argmin(axis=0)
        drawn = np.random.Generator(stream.bit_generator).standard_normal(moves.shape)
        for scale, block in enumerate(blocks):
            free = drawn[scales == scale] @ self._jumps.crisis_roots[scale].T
            misses = np.linalg.solve(block, (given[scales == scale] - free[:, seen]).T)
            drawn[scales == scale] = free + misses.T @ covariances[scale][seen]
        return 1.0 + scales, drawn
