"""What a fit produces: its posterior draws, its data, and the posterior means."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sktensorvar._distributed_lags import remember
from sktensorvar._interfaces.roles import MeanTerm
from sktensorvar._posterior.draws import Draws
from sktensorvar._posterior.stability import explosive_share
from sktensorvar._sampler.starts import before, unstarted_prior
from sktensorvar._tables.sample import Sample
from sktensorvar._tables.scaling import Scaling
from sktensorvar._threads import single_threaded_blas
from sktensorvar._typing import Array, Arrays, Mask


@dataclass(frozen=True)
class Estimates:
    """A fitted VAR's posterior draws, with its data and the scaling applied to them.

    For each chain, `chain_means` has the means of arrays that are not stored for every draw, and
    `histories` has other records of the run, such as the tensor's rank during burn-in.
    """

    draws: Draws
    chain_means: list[Arrays]
    histories: list[Arrays]
    sample: Sample
    scaling: Scaling
    exog_scaling: Scaling

    @cached_property
    def means(self) -> Arrays:
        """The posterior means, over all chains, of the arrays that are not stored for each draw."""
        chains = self.chain_means
        return {name: np.mean([chain[name] for chain in chains], axis=0) for name in chains[0]}

    @property
    def n_chains(self) -> int:
        return len(self.histories)

    @property
    def log_variance(self) -> Array:
        return self.means["log_variance"]

    def in_user_units(self, name: str) -> Array:
        shape = self._convert(name, next(self.draws.batches())[1]).shape[1:]
        out = np.empty((len(self.draws), *shape))
        with single_threaded_blas():
            for part, batch in self.draws.batches():
                out[part] = self._convert(name, batch)
        return out

    def standardised_coefficients(self) -> Array:
        """Return the mean lag coefficients (N, P, N) for series that have a variance of one."""
        sd = Scaling.of(self.sample.guessed.targets, centre=False, scale=True).scale
        coef = self.mean_coefficients[0].reshape(len(sd), -1, len(sd))
        return coef * sd / sd[:, None, None]

    @cached_property
    def mean_coefficients(self) -> list[Array]:
        """The posterior means of "coef", "intercept" and "exog_coef", in the data's units."""
        names = "coef", "intercept", "exog_coef"
        return [self._convert(name, self._mean_terms)[0] for name in names]

    @cached_property
    def runaway_share(self) -> float:
        """The share of draws that explode fast enough to spoil a forecast.

        Slow memories put many roots near one. So with memories, a draw counts only if its paths
        double within the longest half-life.
        """
        return explosive_share(self.draws, -np.log(max(self.draws.decays, default=1)))

    @cached_property
    def mean_memory_coef(self) -> Array:
        return self._convert("memory_coef", self._mean_terms)[0]

    def to_remember(self, table: Array | None = None) -> Array:
        """Return the centred and scaled data (P + T, N) from which the memories are computed.

        Gaps are filled, and the jumps in `unremembered` are removed. `table` may give revised data
        on the same scale, with NaN where nothing is revised.
        """
        filled = self.scaling.to_working(self.completed.table)
        filled[before(self.histories[0]["memory_firsts"], len(filled))] = 0
        filled = filled if table is None else np.where(np.isnan(table), filled, table)
        return filled - self.unremembered

    @property
    def unremembered(self) -> Array:
        """The effect of jumps on the scaled data (P + T, N), to be left out of the memories.

        It is zero for the series whose memories keep their jumps.
        """
        return self.irregular / self.scaling.scale * ~self.draws.traits.remembered

    @cached_property
    def memories(self) -> Array:
        """The scaled series' memories (T + 1, half-lives, N), at each fitted row and the next."""
        if not len(self.draws.decays):
            return np.zeros((1 + len(self.sample.targets), 0, self.draws.n_series))
        return remember(self.to_remember(), self.draws.decays)[self.draws.n_lags :]

    @cached_property
    def mean_draw(self) -> Draws:
        """One artificial draw of the posterior means, with volatility fixed at its last value."""
        others = [each for each in self.draws.components if not isinstance(each, MeanTerm)]
        return self.draws.at_mean(others, self._mean_terms)

    @cached_property
    def _mean_terms(self) -> Draws:
        with single_threaded_blas():
            return self.draws.at_mean(self.draws.components.of(MeanTerm))

    @cached_property
    def completed(self) -> Sample:
        table, series = self._unstarted[0].copy(), np.nonzero(self.drawn)[1].tolist()
        table[self.drawn] = self.scaling.part(series).to_user(self.draws.missing().mean(axis=0))
        return self.sample.filled(table[self.sample.missing])

    @cached_property
    def irregular(self) -> Array:
        """The posterior mean of the jumps' effect on each cell of the data, in the data's units."""
        return self.means.get("irregular", np.zeros_like(self.sample.table)) * self.scaling.scale

    @cached_property
    def cleaned(self) -> Sample:
        """The data with gaps filled and jumps removed. The VAR takes its lags from these values."""
        sample, irregular = self.completed, self.irregular
        return sample.with_table(sample.table - irregular) if irregular.any() else sample

    @cached_property
    def drawn(self) -> Mask:
        """A mask of the gaps that the sampler filled, which excludes any before a series starts."""
        return self.sample.missing & ~before(self.draws.traits.starts, len(self.sample.table))

    @cached_property
    def _unstarted(self) -> tuple[Array, Array]:
        return unstarted_prior(self.sample.guessed.table, self.draws.traits.starts)

    def missing_values(self) -> Array:
        """Return draws (D, missing values) of every missing value, in the data's units.

        The sampler skips the values before a series starts, so they are drawn here from the prior.
        """
        missing = self.sample.missing
        drawn = self.scaling.part(np.nonzero(self.drawn)[1].tolist()).to_user(self.draws.missing())
        if self.drawn.sum() == missing.sum():
            return drawn
        values = np.random.default_rng(0).standard_normal((len(drawn), missing.sum()))
        values *= np.sqrt(self._unstarted[1][missing])
        values += self._unstarted[0][missing]
        values[:, self.drawn[missing]] = drawn
        return values

    def _convert(self, name: str, draws: Draws) -> Array:
        scaling, exog = self.scaling, self.exog_scaling
        if name == "intercept":
            centre = np.tile(scaling.centre / scaling.scale, draws.n_lags)
            at_zero = draws.inputs(-exog.centre[None] / exog.scale)[:, 0]
            return scaling.to_user(at_zero - draws.coef() @ centre)
        if name == "exog_coef":
            return draws.exog_coef() * scaling.scale[:, None] / exog.scale
        if name in ("coef", "memory_coef", "contemporaneous"):
            return scaling.matrix_to_user(getattr(draws, name)())
        owner = next(each for each in draws.components if name in each.public)
        return owner.in_user_units(name, draws.stored[name], scaling)
