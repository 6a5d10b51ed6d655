"""The step of the sweep that draws the satellites' equations."""

from typing import TYPE_CHECKING

import numpy as np

from sktensorvar._components.free_lags.lag_priors import FixedPrior, Flat
from sktensorvar._components.satellites.near_identities import SatelliteTerms
from sktensorvar._interfaces.component import Stage
from sktensorvar._kernels.satellite_equations import SatelliteEquations
from sktensorvar._kernels.system import padded
from sktensorvar._sampler.block import Block, LagBlock, MeanBlock, Schedule
from sktensorvar._sampler.chain_state import ChainState
from sktensorvar._sampler.priors import Prior
from sktensorvar._typing import Array, Arrays, Positions

if TYPE_CHECKING:
    from sktensorvar._components.satellites import Satellites

_RIDGE = 0.01


class SetAside(Block):
    """Takes the satellites' equations out of the likelihood until `SatelliteBlock` puts them back.

    The sampler's steps in between draw those equations' coefficients from the prior, and nothing
    uses these draws.
    """

    stage = Stage.BEFORE_LAGS

    def __init__(self, kernel: SatelliteEquations) -> None:
        self._kernel = kernel

    def step(self) -> None:
        self._kernel.set_aside()


class SatelliteBlock(LagBlock):
    """Draws the coefficients of the satellites' equations, and puts those equations in the VAR."""

    def __init__(self, term: "Satellites", state: ChainState) -> None:
        self._state, self._targets = state, padded(state.table[state.n_lags :].T)
        self._parts = [block for block in state.blocks if isinstance(block, MeanBlock)]
        self._series, self._terms = equations = term.equations
        self._is_new = "satellite_coef" not in state.variables
        self._schedule = Schedule(state, self._is_new, term.update_probability)
        self.coef = state.variable("satellite_coef", np.zeros(self._terms.shape))
        if self._is_new:
            self.coef[:] = _start_values(state, self._targets, equations)
        self._is_term = self._terms < state.n_series * (1 + state.n_lags)
        self.prior: Prior
        if isinstance(term.prior, Flat):
            rows = np.pad(term.prior.precisions(state)[self._series], [(0, 0), (0, 1)], "wrap")
            self.prior = FixedPrior(np.take_along_axis(rows, self._terms, axis=1))
        else:
            self.prior = term.prior.build(state, "satellite", self.coef)
        precision = self.prior.precision.reshape(self.coef.shape)
        self._kernel = SatelliteEquations(
            state.system, *equations, state.lags.matrix, self.coef, precision, self.prior.variances
        )
        self._solved: Array | None = None
        self._kernel.set_aside()
        self._kernel.start(self._targets)
        self._kernel.restore()
        self.opening = SetAside(self._kernel)

    def step(self) -> None:
        # The first sweep is skipped, since the steady states do not yet suit the start values. An
        # equation without its constant would turn into its own difference, and never recover.
        if self._is_new:
            self._is_new = False
        elif self._schedule.is_due():
            self._kernel.step(self._state.stream, self._current_targets())
            self.prior.update(self.coef.ravel())
            self._solved = None
        self._kernel.restore()

    def draw(self) -> Arrays:
        return {"satellite_coef": self.coef * self._is_term}

    def add_coefficients(self, series: Positions | slice, out: Array) -> None:
        """Write the satellites' reduced-form coefficients on the lags of `series` into `out`.

        They depend on the other equations' coefficients, which `out` must already hold.
        """
        self.follow(out)
        lags = self._reduced_form()[self._state.n_series :]
        out[..., self._series] += lags.reshape(len(out), -1, len(self.coef))[:, series]

    def follow(self, means: Array) -> None:
        """Set the satellites' entries of `means` (…, N) from the other series' entries.

        This applies only the part of each satellite's equation that is on current values.
        """
        means[..., self._series] = means @ self._reduced_form()[: self._state.n_series]

    def _current_targets(self) -> Array:
        """Return the left sides of the satellites' regressions: the series less their mean terms.

        These are the terms, such as intercepts, that other blocks draw for satellites too.
        """
        residuals = self._state.residuals
        kept = residuals.copy()
        for part in self._parts:
            part.shift_residuals(1)
        self._targets[:], residuals[:] = residuals, kept
        return self._targets

    def _reduced_form(self) -> Array:
        """Return the coefficients (N + N·P, satellites) of satellites on current values and lags.

        Where one satellite is a regressor of another, its own equation is substituted for it.
        """
        if self._solved is None:
            state, series = self._state, self._series
            rows = np.zeros((len(series), state.n_series * (1 + state.n_lags) + 1))
            np.put_along_axis(rows, self._terms, self.coef, axis=1)
            self._solved = rows[:, :-1].T @ np.linalg.inv(np.eye(len(series)) - rows[:, series]).T
            self._solved[series] = 0
        return self._solved


def _start_values(state: ChainState, targets: Array, equations: SatelliteTerms) -> Array:
    """Return start values for the satellites' coefficients, from ridge regressions."""
    table = np.vstack([targets, state.lags.matrix, np.zeros(state.system.width)])
    found = []
    for k, terms in zip(*equations, strict=True):
        rows = table[[k, *terms], state.traits.starts[k] : state.n_rows]
        rows -= rows.mean(axis=1, keepdims=True)
        sizes = np.abs(rows).max(axis=1) + 1e-300
        target, regressors = rows[0] / sizes[0], rows[1:] / sizes[1:, None]
        gram = regressors @ regressors.T + _RIDGE * np.eye(len(terms))
        found.append(np.linalg.solve(gram, regressors @ target) * sizes[0] / sizes[1:])
    return np.array(found)
