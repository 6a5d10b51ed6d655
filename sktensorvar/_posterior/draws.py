"""The draws as blocks store them, and the dense parameters that they stand for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sktensorvar._kernels.dense import add_tensors, unit_triangles
from sktensorvar._kernels.paths import pass_through_lags, pass_through_tensors
from sktensorvar._posterior.matching import MARGINS
from sktensorvar._typing import Array, Arrays, Positions

# Dense parameters are made this many numbers at a time, to bound memory and the wait for Ctrl-C.
_BATCH_NUMBERS = 250_000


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


@dataclass(frozen=True)
class Draws:
    """Compact draws in working units. Every array has the draws on its first axis."""

    stored: Arrays
    n_series: int
    n_lags: int

    @classmethod
    def pool(cls, chains: Sequence[Arrays], n_series: int, n_lags: int) -> "Draws":
        stored = {name: _concatenate([chain[name] for chain in chains]) for name in chains[0]}
        return cls(stored, n_series, n_lags)

    def __len__(self) -> int:
        return len(next(iter(self.stored.values())))

    def batches(
        self, extra_numbers: int = 0, share: slice = slice(None)
    ) -> Iterator[tuple[slice, "Draws"]]:
        """Consecutive parts, small enough for dense coefficients and `extra_numbers` per draw."""
        for part in self.slices(extra_numbers, range(len(self))[share]):
            yield part, self.part(part)

    def slices(self, extra_numbers: int, places: range) -> list[slice]:
        size = max(1, _BATCH_NUMBERS // (self.n_series**2 * self.n_lags + extra_numbers))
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
        return Draws(stored, self.n_series, self.n_lags)

    def coef(self) -> Array:
        coef = np.zeros((len(self), self.n_series, self.n_series * self.n_lags))
        for name, add_term in _COEFFICIENT_TERMS.items():
            if name in self.stored:
                add_term(coef, self.stored)
        return coef

    def pass_through_lags(self, table: Array, first: int = 1) -> None:
        """Add to each row of K paths (D, rows, N, K), from `first` on, what its lags bring."""
        stored = {
            name: np.ascontiguousarray(self.stored[name]) for name in _TERMS & self.stored.keys()
        }
        if "lag_coef" in stored:
            return pass_through_lags(stored["lag_coef"], table, first)
        margins = [stored[name] for name in MARGINS]
        return pass_through_tensors(
            margins[0], margins[1], margins[2], stored.get("own_lag"), table, first
        )

    def paths(self, start: Array, inputs: Array) -> Array:
        """(D, S, N), after the rows `start` (D or 1, P, N). `inputs` has the rest of each row."""
        start = np.broadcast_to(start, (len(self), *start.shape[1:]))
        table = np.ascontiguousarray(np.concatenate([start, inputs], axis=1))
        self.pass_through_lags(table[..., None], start.shape[1])
        return table[:, start.shape[1] :]

    def last_outliers(self) -> Array | None:
        """(D, P, N), or None if the model has no outliers."""
        return self.stored.get("last_outliers")

    def intercept(self) -> Array:
        return self.stored.get("intercept", np.zeros((len(self), self.n_series)))

    def exog_coef(self) -> Array:
        return self.stored.get("exog_coef", np.zeros((len(self), self.n_series, 0)))

    def inputs(self, exog: Array) -> Array:
        """(D, rows, N): the part of the mean that is not from the lags."""
        return self.intercept()[:, None] + exog @ self.exog_coef().transpose(0, 2, 1)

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
        """(N,): the sampler drew no cell before these rows, and H is triangular in their order."""
        return self.stored.get("starts", np.zeros((1, self.n_series)))[0].round().astype(np.intp)

    def _triangles(self, invert: bool) -> Array:
        triangles = unit_triangles(self.stored["below_diagonal"], self.n_series, invert)
        if "starts" not in self.stored:
            return triangles
        back = np.argsort(np.argsort(self.starts(), kind="stable"))
        return triangles.take(back, axis=1).take(back, axis=2)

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


def expected_log_variances(volatility: Array, steps: int) -> Array:
    """(D, steps, N), from the table of `Draws.volatility`."""
    last, _, mu, phi, _ = np.moveaxis(volatility[:, None], -1, 0)
    return mu + phi ** np.arange(1, steps + 1)[:, None] * (last - mu)
