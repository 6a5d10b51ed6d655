"""The draws as blocks store them, and the dense parameters that they stand for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sktensorvar._kernels.dense import add_tensors, unit_triangles
from sktensorvar._kernels.paths import Memories, Satellites, pass_through_lags, pass_through_tensors
from sktensorvar._memories import gains_of
from sktensorvar._posterior.matching import MARGINS
from sktensorvar._sampler.assumptions import SatelliteTerms
from sktensorvar._sampler.starts import causal_order
from sktensorvar._typing import Array, Arrays, Mask, Positions

# Dense parameters are made this many numbers at a time, to bound memory and the wait for Ctrl-C.
_BATCH_NUMBERS = 250_000
# Python's own time for a batch would outweigh that of fewer draws, unless they are vast.
_FEWEST_DRAWS, _MOST_NUMBERS = 6, 5_000_000


def _add_tensor(coef: Array, stored: Arrays) -> None:
    margins = (np.ascontiguousarray(stored[name]) for name in MARGINS)
    add_tensors(coef, *margins)


def _add_own_lags(coef: Array, stored: Arrays) -> None:
    columns = np.arange(coef.shape[2])
    coef[:, columns % coef.shape[1], columns] += stored["own_lag"].reshape(len(coef), -1)


def _add_free(coef: Array, stored: Arrays) -> None:
    coef += stored["lag_coef"]


# The lag coefficients are the sum of the terms that a model stores.
_COEFFICIENT_TERMS: dict[str, Callable[[Array, Arrays], None]] = {
    "response": _add_tensor,
    "own_lag": _add_own_lags,
    "lag_coef": _add_free,
}
_TERMS = {*_COEFFICIENT_TERMS, *MARGINS}
_OF_MEMORIES = "memory_own", "memory_factors", "memory_response"
# The parts of the mean, by the axis on which they have the series.
_BY_SERIES_FIRST = {"response", "predictor", "lag_coef", "memory_response", "exog_coef"}
_BY_SERIES_LAST = {
    "own_lag",
    "lag_coef",
    "memory_own",
    "memory_factors",
    "intercept",
    "steady_state",
}


@dataclass(frozen=True)
class Draws:
    """Compact draws in working units. Every array has the draws on its first axis."""

    stored: Arrays
    n_series: int
    n_lags: int
    satellites: SatelliteTerms | None = None

    @classmethod
    def pool(
        cls,
        chains: Sequence[Arrays],
        n_series: int,
        n_lags: int,
        fixed: Mask | np.bool_ = np.False_,
        satellites: SatelliteTerms | None = None,
    ) -> "Draws":
        """The `fixed` series move no other and stay at their means, whatever their noise said."""
        stored = {name: _concatenate([chain[name] for chain in chains]) for name in chains[0]}
        draws = cls(stored, n_series, n_lags, satellites)
        if fixed.any():
            draws._isolate(np.asarray(fixed))
        if satellites is not None:
            draws._replace_unused_rows()
        if "steady_state" in stored:
            stored["intercept"] = draws.holding(stored["steady_state"])
        if "target" in stored:
            stored["later_intercept"] = draws.holding(stored.pop("target"))
        return draws

    def _isolate(self, fixed: Mask) -> None:
        stored = self.stored
        for name in stored.keys() & _BY_SERIES_FIRST:
            stored[name][:, fixed] = 0
        for name in stored.keys() & _BY_SERIES_LAST:
            stored[name][..., np.resize(fixed, stored[name].shape[-1])] = 0
        if "memory_factors" in stored and "memory_response" not in stored:
            stored["memory_factors"][:, fixed] = 0
        ordered = fixed[self.order()][: np.sum(self.satellite_places() == 0)]
        stored["below_diagonal"][
            :, (ordered[:, None] | ordered)[np.tril_indices(len(ordered), -1)]
        ] = 0
        if self.satellites is not None:
            stored["satellite_coef"][:, fixed[self.satellites.terms % self.n_series]] = 0

    def _replace_unused_rows(self) -> None:
        """The satellites' are draws from the prior. Responses get what the others pass on."""
        for name in self.stored.keys() & {"response", "memory_response", "lag_coef"}:
            self._follow(self.stored[name], name == "lag_coef")
        for name in self.stored.keys() & {"own_lag", "memory_own"}:
            self.stored[name][..., self.satellite_places() > 0] = 0

    def forgetting(self, series: Mask) -> "Draws":
        """Without the memories of these series, and with the same steady states."""
        if not series.any():
            return self
        stored = {**self.stored, "memory_own": self.stored["memory_own"] * ~series}
        stored["memory_factors"] = stored["memory_factors"] * np.tile(~series, len(self.decays))
        if "steady_state" in stored:
            lost = self.recall(
                (stored["steady_state"] * series)[:, None, None] * gains_of(self.decays)
            )
            for name in stored.keys() & {"intercept", "later_intercept"}:
                stored[name] = stored[name] + lost[:, 0]
        return replace(self, stored=stored)

    def __len__(self) -> int:
        return len(next(iter(self.stored.values())))

    def batches(
        self, extra_numbers: int = 0, share: slice = slice(None)
    ) -> Iterator[tuple[slice, "Draws"]]:
        """Consecutive parts, small enough for dense coefficients and `extra_numbers` per draw."""
        for part in self.slices(extra_numbers, range(len(self))[share]):
            yield part, self.part(part)

    def slices(self, extra_numbers: int, places: range) -> list[slice]:
        numbers = self.n_series**2 * self.n_lags + extra_numbers
        size = max(1, _BATCH_NUMBERS // numbers, min(_FEWEST_DRAWS, _MOST_NUMBERS // numbers))
        return [slice(start, min(start + size, places.stop)) for start in places[::size]]

    def part(self, draws: slice | Positions) -> "Draws":
        stored = {name: values[draws] for name, values in self.stored.items()}
        return replace(self, stored=stored)

    def average(self) -> "Draws":
        """One draw with the mean coefficients and intercepts, at a fraction of their cost.

        A mean of tensors is a tensor with all their columns side by side.
        """
        stored = {
            name: values.mean(axis=0, keepdims=True)
            for name, values in self.stored.items()
            if name in _TERMS | {"intercept", "exog_coef"}
        }
        for name, weight in [("response", 1 / len(self)), ("predictor", 1), ("temporal", 1)]:
            if name in stored:
                stored[name] = weight * _side_by_side(self.stored[name])[None]
        if self.satellites and "response" in stored:
            stored["lag_coef"] = self._mean_beyond_tensor(self.satellites.series)[None]
        return Draws(stored, self.n_series, self.n_lags)

    def _mean_beyond_tensor(self, satellites: Positions) -> Array:
        """(N, N·P): the satellites' mean coefficients, less what their responses give."""
        rest = {name: self.stored[name] for name in self.stored.keys() - {*MARGINS}}
        coef = np.zeros((self.n_series, self.n_series * self.n_lags))
        for _, batch in replace(self, stored=rest).batches():
            coef += batch.coef().sum(axis=0)
        return coef * np.isin(range(len(coef)), satellites)[:, None] / len(self)

    def coef(self) -> Array:
        coef = np.zeros((len(self), self.n_series, self.n_series * self.n_lags))
        for name, add_term in _COEFFICIENT_TERMS.items():
            if name in self.stored:
                add_term(coef, self.stored)
        return self._follow(coef, True)

    def satellite_places(self) -> Positions:
        """(N,): each satellite's number, from 1, and 0 for the other series."""
        n = self.n_series
        return self.satellites.places(n) if self.satellites else np.zeros(n, np.intp)

    def _satellite_kernel(self) -> Satellites | None:
        if self.satellites is None:
            return None
        coef = np.ascontiguousarray(self.stored["satellite_coef"])
        return Satellites(*self.satellites, coef, self.n_series)

    def _follow(self, means: Array, are_lag_coefficients: bool = False) -> Array:
        """Give the satellites their share of a part of the mean (D, N, K), in place."""
        if (kernel := self._satellite_kernel()) is not None:
            kernel.follow(means, are_lag_coefficients)
        return means

    @property
    def decays(self) -> Array:
        """(M,): of the memories, if there are any."""
        return self.stored.get("memory_decay", np.zeros((1, 0)))[0]

    def recall(self, memories: Array) -> Array:
        """(D, S, N): the part of the mean that comes from `memories` (D or 1, S, M, N)."""
        own, factors, response = map(self.stored.get, _OF_MEMORIES)
        if own is None or factors is None:
            return np.zeros((max(len(self), len(memories)), memories.shape[1], self.n_series))
        cross = memories.reshape(*memories.shape[:2], factors.shape[2]) @ factors.mT
        cross = cross if response is None else cross @ response.mT
        means = cross + (own[:, None] * memories).sum(axis=2)
        return self._follow(means.mT.copy()).mT.copy() if self.satellites else means

    def memory_coef(self) -> Array:
        """(D, N, N·M), laid out as the lag coefficients are."""
        own, factors, response = map(self.stored.get, _OF_MEMORIES)
        if own is None or factors is None:
            return np.zeros((len(self), self.n_series, 0))
        coef = factors.copy() if response is None else response @ factors
        _add_own_lags(coef, {"own_lag": own})
        return self._follow(coef)

    def holding(self, values: Array) -> Array:
        """(D, N): the intercepts that would keep the series at `values` (D or 1, N) for good."""
        rows = values[:, None]
        lags = self.paths(rows.repeat(self.n_lags, axis=1), np.zeros((len(self), 1, self.n_series)))
        return (rows - lags - self.recall(rows[:, None] * gains_of(self.decays)))[:, 0]

    def steady_states(self) -> Array:
        """(D, N): where the series settle if the draw is stable and regressors are at zero."""
        shape = len(self), self.n_series, -1, self.n_series
        pull = np.eye(self.n_series) - self.coef().reshape(shape).sum(axis=2)
        if len(self.decays):
            pull -= (self.memory_coef().reshape(shape) * gains_of(self.decays)).sum(axis=2)
        return np.linalg.solve(pull, self.intercept()[..., None])[..., 0]

    def pass_through_lags(self, table: Array, first: int = 0, is_blank: bool = False) -> None:
        """Add to each row of K paths (D, rows, N, K), from `first` on, what its past brings.

        Earlier rows serve as lags, and are no part of the memories. If the table `is_blank` after
        its first row, the rest is overwritten.
        """
        names = {*_TERMS, *_OF_MEMORIES} & self.stored.keys()
        stored, memories = {name: np.ascontiguousarray(self.stored[name]) for name in names}, None
        if len(self.decays):
            own, factors = stored["memory_own"], stored["memory_factors"]
            memories = Memories(self.decays, own, factors, stored.get("memory_response"), table)
        rest = table, first, is_blank, memories, self._satellite_kernel()
        if "lag_coef" in stored:
            return pass_through_lags(stored["lag_coef"], *rest)
        margins = [stored[name] for name in MARGINS]
        return pass_through_tensors(
            margins[0], margins[1], margins[2], stored.get("own_lag"), *rest
        )

    def paths(self, start: Array, inputs: Array) -> Array:
        """(D, S, N), after the rows `start` (D or 1, P, N). `inputs` has the rest of each row."""
        start = np.broadcast_to(start, (len(self), *start.shape[1:]))
        table = np.ascontiguousarray(np.concatenate([start, inputs], axis=1))
        self.pass_through_lags(table[..., None], start.shape[1])
        return table[:, start.shape[1] :]

    def of_lags(self, table: Array) -> Array:
        """(D, S, N): what the lags add to each row of `table` (D or 1, P + S, N) after the Pth."""
        windows = np.empty(
            (len(self), self.n_lags + 1, self.n_series, table.shape[1] - self.n_lags)
        )
        windows[:] = sliding_window_view(table, windows.shape[3], axis=1)
        windows[:, -1] = 0
        self.pass_through_lags(windows, self.n_lags)
        return windows[:, -1].mT

    def last_outliers(self) -> Array | None:
        """(D, P, N), or None if the model has no outliers."""
        return self.stored.get("last_outliers")

    def last_excess(self) -> Array:
        """(D, N): how far beyond its limit each series' shadow stood at its last value."""
        return self.stored.get("last_excess", np.zeros((len(self), self.n_series)))

    def intercept(self) -> Array:
        return self.stored.get("intercept", np.zeros((len(self), self.n_series)))

    def exog_coef(self) -> Array:
        return self.stored.get("exog_coef", np.zeros((len(self), self.n_series, 0)))

    def later_intercept(self) -> Array:
        """After the fitted rows, when steady states may have moved to their targets."""
        return self.stored.get("later_intercept", self.intercept())

    def inputs(self, exog: Array, later: bool = False) -> Array:
        """(D, rows, N): the part of the mean that is not from the lags or memories."""
        intercept = self.later_intercept() if later else self.intercept()
        return intercept[:, None] + exog @ self.exog_coef().transpose(0, 2, 1)

    def missing(self) -> Array:
        return self.stored.get("missing", np.zeros((len(self), 0)))

    def degrees(self) -> Array | None:
        """(D, N + 1): the ν of each shock and then the common one, or None for normal shocks."""
        return self.stored.get("degrees")

    def contemporaneous(self) -> Array:
        if "contemporaneous" in self.stored:
            return self.stored["contemporaneous"]
        return self._triangles(invert=False)

    def impact(self) -> Array:
        """H⁻¹, which turns shocks into residuals."""
        if "contemporaneous" in self.stored:
            return np.asarray(np.linalg.inv(self.stored["contemporaneous"]), dtype=np.float64)
        return self._triangles(invert=True)

    def starts(self) -> Positions:
        """(N,): the sampler drew no cell before these rows."""
        return self.stored.get("starts", np.zeros((1, self.n_series)))[0].round().astype(np.intp)

    def exogenous(self) -> Mask:
        """(N,): the series that the others never move."""
        return self.stored.get("exogenous", np.zeros((1, self.n_series)))[0] > 0.5

    def order(self) -> Positions:
        """That in which H is triangular, if it is."""
        return causal_order(self.starts(), self.exogenous(), self.satellite_places())

    def _triangles(self, invert: bool) -> Array:
        return unit_triangles(self._below_diagonal(), np.argsort(self.order()), invert)

    def _below_diagonal(self) -> Array:
        """With the satellites' rows, which are the last."""
        entries, N = self.stored["below_diagonal"], self.n_series
        if (satellites := self.satellites) is None:
            return entries
        back, is_current = np.argsort(self.order()), satellites.terms < N
        rows = back[satellites.series[np.nonzero(is_current)[0]]]
        places = rows * (rows - 1) // 2 + back[satellites.terms[is_current]]
        whole = np.zeros((len(self), N * (N - 1) // 2))
        whole[:, : entries.shape[1]] = entries
        whole[:, places] = -self.stored["satellite_coef"][:, is_current]
        return whole

    def log_determinant(self) -> Array:
        """log |det H|."""
        if "contemporaneous" in self.stored:
            return np.linalg.slogdet(self.stored["contemporaneous"]).logabsdet
        return np.zeros(len(self))

    def volatility(self) -> Array:
        """(D, N, 5): the mean and variance of the last log variance, then its μ, φ and σ."""
        level = self.stored["last_log_variance"]
        zero = np.zeros_like(level)
        # A constant volatility is an AR(1) that has no shocks and stands at its mean.
        constant = {
            "filtered_mean": level,
            "filtered_variance": zero,
            "sv_mu": level,
            "sv_phi": zero,
            "sv_sigma": zero,
        }
        return np.stack([self.stored.get(name, value) for name, value in constant.items()], axis=-1)


def _side_by_side(margins: Array) -> Array:
    return margins.transpose(1, 0, 2).reshape(margins.shape[1], -1)


def _concatenate(chains: list[Array]) -> Array:
    """Chains of lower rank get columns of zeros, which leave their tensors as they are."""
    if len(chains) == 1:
        return chains[0]
    n_draws, *shape = np.max([chain.shape for chain in chains], axis=0)
    pooled = np.zeros((len(chains), n_draws, *shape))
    for place, chain in zip(pooled, chains, strict=True):
        place[tuple(map(slice, chain.shape))] = chain
    return pooled.reshape(len(chains) * n_draws, *shape)


def evenly_spaced(size: int, count: int) -> Positions:
    return np.linspace(0, size - 1, min(size, count)).round().astype(np.intp)


def expected_log_variances(volatility: Array, steps: int) -> Array:
    """(D, steps, N), from the table of `Draws.volatility`."""
    last, _, mu, phi, _ = np.moveaxis(volatility[:, None], -1, 0)
    return mu + phi ** np.arange(1, steps + 1)[:, None] * (last - mu)
