"""MCMC diagnostics: convergence statistics, effective sample sizes and plots of the draws.

Each function takes an array with the draws on its first axis, as `posterior_.draws` returns it, and
`n_chains`, the number of chains stacked along that axis. A statistic has one value for each
quantity, in the shape of one draw. A quantity that never varies gets NaN.

Examples
--------
>>> import numpy as np
>>> draws = np.random.default_rng(0).standard_normal((4000, 2, 3))
>>> split_rhat(draws, n_chains=2).round(1)
array([[1., 1., 1.],
       [1., 1., 1.]])
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from sktensorvar._charts.style import INK, new_axes, tidy
from sktensorvar._parameters import POSITIVE, PROBABILITY, integer
from sktensorvar._posterior import convergence
from sktensorvar._typing import Array, Figure

__all__ = [
    "effective_sample_size",
    "geweke",
    "inefficiency_factor",
    "plot_autocorrelation",
    "plot_trace",
    "split_rhat",
    "stable_gelman_rubin",
    "stable_gelman_rubin_threshold",
]
_FEWEST_DRAWS = 8
_MOST_PANELS = 60


def effective_sample_size(draws: ArrayLike, n_chains: int = 1) -> Any:
    """Return how many independent draws would estimate the posterior mean as well as these do.

    The number is lower when chains, or the two halves of a chain, disagree. Below 100, even
    posterior means are imprecise.
    """
    return _each(
        lambda chains: convergence.effective_size(convergence.halves(chains)), draws, n_chains
    )


def inefficiency_factor(draws: ArrayLike, n_chains: int = 1) -> Any:
    """Return the number of MCMC draws divided by their effective sample size."""
    return np.shape(draws)[0] / effective_sample_size(draws, n_chains)


def split_rhat(draws: ArrayLike, n_chains: int = 1) -> Any:
    """Return the rank-normalised, folded R-hat of Vehtari et al. (2021), as ArviZ and Stan do.

    Each chain is split in two. A value above 1.1 means that the halves differ in location or scale.
    """
    return _each(lambda chains: convergence.rhat(convergence.halves(chains)), draws, n_chains)


def stable_gelman_rubin(draws: ArrayLike, n_chains: int = 1) -> Any:
    """Return Vats and Knudson's stable Gelman-Rubin statistic for each quantity.

    A value below `stable_gelman_rubin_threshold` indicates convergence.
    """
    return _each(convergence.lugsail_rhat, draws, n_chains)


def stable_gelman_rubin_threshold(
    n_chains: int = 1, epsilon: float = 0.05, alpha: float = 0.05
) -> float:
    """Return the value of `stable_gelman_rubin` below which the chains count as converged.

    Below it, the 1 − `alpha` confidence interval for a posterior mean is narrower than `epsilon`
    posterior standard deviations. The defaults ask for about 6,100 effective draws.
    """
    integer(1).check("n_chains", n_chains)
    POSITIVE.check("epsilon", epsilon)
    PROBABILITY.check("alpha", alpha)
    needed = 4 * stats.chi2.isf(alpha, 1) / epsilon**2
    return float(np.sqrt(1 + n_chains / needed))


def geweke(draws: ArrayLike, n_chains: int = 1, first: float = 0.1, last: float = 0.5) -> Any:
    """Return Geweke's z-scores for the difference in mean between the start and end of the chains.

    `first` and `last` are the shares of each chain that are compared. The scores are standard
    normal if the burn-in was long enough.
    """
    PROBABILITY.check("first", first)
    PROBABILITY.check("last", last)

    def z_scores(chains: Array) -> Array:
        early, late = (int(share * chains.shape[1]) for share in (first, last))
        if first + last > 1 or min(early, late) < _FEWEST_DRAWS:
            raise ValueError(
                f"first={first} and last={last} must not overlap, and must each hold at least "
                f"{_FEWEST_DRAWS} of a chain's {chains.shape[1]} draws."
            )
        parts = chains[:, :early], chains[:, -late:]
        noise = sum(part.var(axis=(0, 1)) / convergence.effective_size(part) for part in parts)
        return (parts[0].mean(axis=(0, 1)) - parts[1].mean(axis=(0, 1))) / np.sqrt(noise)

    return _each(z_scores, draws, n_chains)


def plot_trace(
    draws: ArrayLike, n_chains: int = 1, names: Sequence[object] | None = None
) -> "Figure":
    """Draw a trace plot of each quantity, with one line for each chain. Needs matplotlib."""
    return _draw_lines(_chains(draws, n_chains), np.shape(draws)[1:], names, "Draw")


def plot_autocorrelation(
    draws: ArrayLike, n_chains: int = 1, names: Sequence[object] | None = None, max_lag: int = 100
) -> "Figure":
    """Draw each quantity's autocorrelations, with one line for each chain. Needs matplotlib."""
    integer(1).check("max_lag", max_lag)
    lines = np.array(
        [convergence.autocovariances(chain[None]) for chain in _chains(draws, n_chains)]
    )
    lines = lines[:, : max_lag + 1] / np.where(lines[:, :1] > 0, lines[:, :1], np.nan)
    figure = _draw_lines(lines, np.shape(draws)[1:], names, "Lag")
    for ax in figure.axes:
        ax.axhline(0, color=INK, linewidth=0.8)
    return figure


def _draw_lines(
    lines: Array, shape: tuple[int, ...], names: Sequence[object] | None, label: str
) -> "Figure":
    count = lines.shape[2]
    if names is None:
        names = [list(index) or "" for index in np.ndindex(shape)]
    if count > _MOST_PANELS or len(names) != count:
        raise ValueError(
            f"There are {count} quantities and {len(names)} names. Pass at most {_MOST_PANELS} "
            "quantities, as in draws[:, :10], and one name for each."
        )
    axes = new_axes(count)
    for ax, line, name in zip(axes, lines.T, names, strict=True):
        ax.plot(line, linewidth=0.7, alpha=0.8)
        ax.margins(x=0)
        tidy(ax, str(name))
    figure = axes[0].figure.figure
    figure.supxlabel(label, fontsize="medium")
    return figure


def _each(statistic: Callable[[Array], Array], draws: ArrayLike, n_chains: int) -> Any:
    chains = _chains(draws, n_chains)
    # No statistic depends on the units, and squares of extreme ones would overflow.
    sizes = np.abs(chains).max(axis=(0, 1))
    return statistic(chains / np.where(sizes > 0, sizes, 1)).reshape(np.shape(draws)[1:])[()]


def _chains(draws: ArrayLike, n_chains: int) -> Array:
    integer(1).check("n_chains", n_chains)
    values = np.atleast_1d(np.asarray(draws, dtype=np.float64))
    if len(values) % n_chains or len(values) < _FEWEST_DRAWS * n_chains or not values.size:
        raise ValueError(
            f"draws has shape {values.shape}. Its first axis must hold {n_chains} chain(s) of "
            f"equal length, one after another, with at least {_FEWEST_DRAWS} draws each."
        )
    if not np.isfinite(values).all():
        raise ValueError("draws has values that are NaN or infinite.")
    return values.reshape(n_chains, len(values) // n_chains, -1)
