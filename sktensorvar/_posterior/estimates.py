"""A fit's draws with their sample and units, and the posterior means that follow from them."""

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
    """The results of a fit. `chain_means` and `histories` have one entry for each chain."""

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
        """Return the table (P + T, N) from which the memories are computed, in working units.

        It is the data with gaps filled, less the jumps that the memories leave out. If a revised
        `table` is given, in working units too, it replaces the data wherever it is not NaN.
        """
        filled = self.scaling.to_working(self.completed.table)
        filled[before(self.histories[0]["memory_firsts"], len(filled))] = 0
        filled = filled if table is None else np.where(np.isnan(table), filled, table)
        return filled - self.unremembered

    @property
    def unremembered(self) -> Array:
        """The effect (P + T, N) of the jumps that the memories leave out, in working units."""
        return self.irregular / self.scaling.scale * ~self.draws.traits.remembered

    @cached_property
    def memories(self) -> Array:
        """The memories (T + 1, half-lives, N) that enter each fitted row and the first forecast.

        They are in working units.
        """
        if not len(self.draws.decays):
            return np.zeros((1 + len(self.sample.targets), 0, self.draws.n_series))
        return remember(self.to_remember(), self.draws.decays)[self.draws.n_lags :]

    @cached_property
    def mean_draw(self) -> Draws:
        """One draw that has the posterior means, and holds the last volatilities constant."""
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
        """The sample with its gaps filled and its jumps removed, from which the lags are taken."""
        sample, irregular = self.completed, self.irregular
        return sample.with_table(sample.table - irregular) if irregular.any() else sample

    @cached_property
    def drawn(self) -> Mask:
        """A mask of the missing cells that the sampler drew: those from each series' start on."""
        return self.sample.missing & ~before(self.draws.traits.starts, len(self.sample.table))

    @cached_property
    def _unstarted(self) -> tuple[Array, Array]:
        return unstarted_prior(self.sample.guessed.table, self.draws.traits.starts)

    def missing_values(self) -> Array:
        """Return draws (D, cells) of all missing cells, in the data's units.

        Cells before a late start that the sampler did not draw are drawn here, from their prior.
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
