"""Writes a model's summary, which reports on convergence and on explosive draws."""

import math
import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sktensorvar._calendars.timeline import format_label
from sktensorvar._posterior import convergence
from sktensorvar._posterior.estimates import Estimates
from sktensorvar._posterior.stability import explosive_share
from sktensorvar._tables.units import format_figure
from sktensorvar._threads import single_threaded_blas
from sktensorvar._typing import Array, Arrays

_HIGH_RHAT, _TOLERATED_SHARE, _FEW_EFFECTIVE, _FEWEST_DRAWS = 1.1, 0.1, 100, 8
_COEFFICIENTS_CHECKED = 200
# Chains that disagree matter to a forecast once its Monte Carlo error is this share of a shock.
_NOTICEABLE = 0.1


class Summary(str):
    """A model's summary, as a string that prints without quotes. `warnings` lists its warnings.

    You receive one from a model's `summary`, and never build one. That of `AutoVAR` also has
    `series`, a table with a row for each series: its kind, transformation, seasons, limits and
    where it settles.
    """

    warnings: list[str]
    series: pd.DataFrame

    def __repr__(self) -> str:
        return str(self)


def summarise(description: str, estimates: Estimates) -> Summary:
    sample, draws, n_chains = estimates.sample, estimates.draws, estimates.n_chains
    first, last = map(format_label, sample.target_rows[[0, -1]])
    length, n_missing = len(draws) // n_chains, draws.missing().shape[1]
    with single_threaded_blas():
        table = _convergence_table(estimates) if length >= _FEWEST_DRAWS else None
        explosive = explosive_share(draws)
    lines = [
        description,
        f"{draws.n_series} series, {draws.n_lags} lags, {len(sample.targets)} rows from {first} "
        f"to {last}" + f", {n_missing} values missing" * bool(n_missing),
        f"{n_chains} chain{'s' * (n_chains > 1)} of {length} draws, of which {explosive:.0%} are "
        "explosive",
    ]
    warnings = list(_convergence_warnings(table, len(draws)))
    if explosive > _TOLERATED_SHARE:
        warnings.append(
            f"About {explosive:.0%} of the draws are explosive, so distant forecasts are "
            "unreliable. Make the series stationary, as differences do, or use fewer lags."
        )
    for notes in (component.summary(estimates) for component in draws.components):
        lines += [textwrap.fill(paragraph, 88) for paragraph in notes.paragraphs]
        warnings += notes.warnings
    if table is not None:
        formats = [*["{:.0f}".format] * 2, "{:.2f}".format, "{:.0%}".format]
        lines += ["", table.to_string(formatters=formats)]
    closing = "No warnings."
    if table is not None and table["highest R-hat"].max() > _HIGH_RHAT:
        closing += " A few quantities have not converged, so check any that you rely on."
    closing += " Only several chains can show a second mode." * (n_chains == 1)
    for note in [f"Warning: {warning}" for warning in warnings] or [closing]:
        lines += ["", textwrap.fill(note, 88)]
    summary = Summary("\n".join(lines))
    summary.warnings = warnings
    return summary


def describe_steady_states(estimates: Estimates) -> str:
    with single_threaded_blas():
        drawn = np.vstack([batch.steady_states() for _, batch in estimates.draws.batches()])
    medians = estimates.scaling.to_user(np.median(drawn, axis=0))
    pairs = zip(estimates.sample.labels.series, medians, strict=True)
    return f"Steady states: {', '.join(f'{name} {format_figure(value)}' for name, value in pairs)}"


def doubts_of_forecasts(members: list[tuple[Estimates, float]]) -> tuple[bool, bool]:
    """Return whether forecasts depend noticeably on the seed, and whether many draws explode.

    `members` has an (estimates, weight) pair for each VAR that the forecast averages.
    """
    with single_threaded_blas():
        shares = [each.runaway_share for each, _ in members]
        errors = np.linalg.norm([weight * _seed_errors(each) for each, weight in members], axis=0)
    return bool(np.mean(errors > _NOTICEABLE) > _TOLERATED_SHARE), max(shares) > _TOLERATED_SHARE


def _seed_errors(estimates: Estimates) -> Array:
    """Return the Monte Carlo error of each series' fitted value in the last row of the sample.

    The unit is the standard deviation of the series' residual. The error counts as zero where the
    chains agree, and as infinite if there are too few draws to tell.
    """
    if len(estimates.draws) // estimates.n_chains < _FEWEST_DRAWS:
        return np.full(estimates.draws.n_series, np.inf)
    means, impact = _one_step_means(estimates), estimates.mean_draw.impact()[0]
    halves = convergence.halves(means.reshape(estimates.n_chains, -1, means.shape[1]))
    errors = halves.mean(axis=1).std(axis=0, ddof=1) / np.sqrt(len(halves))
    sizes = np.sqrt(impact**2 @ np.exp(estimates.log_variance[-1]))
    return np.where(convergence.rhat(halves) > _HIGH_RHAT, errors / sizes, 0)


def _convergence_table(estimates: Estimates) -> pd.DataFrame:
    rows = {}
    for name, values in _monitored(estimates).items():
        halves = convergence.halves(values.reshape(estimates.n_chains, -1, values.shape[1]))
        sizes, rhats = convergence.effective_size(halves), convergence.rhat(halves)
        rows[name] = np.median(sizes), sizes.min(), rhats.max(), np.mean(rhats > _HIGH_RHAT)
    columns = ["median ESS", "lowest ESS", "highest R-hat", f"above {_HIGH_RHAT}"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def _one_step_means(estimates: Estimates) -> Array:
    """Return each draw's prediction (D, N) of the last fitted row from the rows before it."""
    draws = estimates.draws
    lags = estimates.scaling.to_working(estimates.cleaned.lag_matrix[-1])
    exog = estimates.exog_scaling.to_working(estimates.sample.exog[-1:])
    others = draws.inputs(exog) + draws.recall(estimates.memories[None, -2:-1])
    return draws.paths(lags.reshape(1, draws.n_lags, -1)[:, ::-1], others)[:, 0]


def _monitored(estimates: Estimates) -> Arrays:
    """Return the draws (D, quantities) whose convergence is checked, keyed by kind of quantity."""
    draws = estimates.draws
    sizes = sum((batch.coef() ** 2).sum(axis=0) for _, batch in draws.batches())
    largest = np.argsort(-np.ravel(sizes))[:_COEFFICIENTS_CHECKED]
    coefficients = [each.coef().reshape(len(each), -1)[:, largest] for _, each in draws.batches()]
    groups = {
        "one-step means": _one_step_means(estimates),
        "largest coefficients": np.vstack(coefficients),
        "last log variances": draws.last_log_variance(),
        "missing values": draws.missing()[:, -_COEFFICIENTS_CHECKED:],
    }
    return {name: values for name, values in groups.items() if values.size}


def _convergence_warnings(table: pd.DataFrame | None, n_draws: int) -> Iterator[str]:
    if table is None:
        yield "There are too few draws to judge whether the chains have converged. Raise n_draws."
        return
    apart = table.index[table.iloc[:, -1] > _TOLERATED_SHARE]
    scarce = table.index[table["median ESS"] < _FEW_EFFECTIVE]
    # With very few draws R-hat is often high by chance, so the advice is then to draw more.
    if len(apart) and (n_draws >= _FEW_EFFECTIVE or not len(scarce)):
        yield (
            f"The chains have not converged: R-hat is above {_HIGH_RHAT} for many of the "
            f"{' and '.join(apart)}. Raise n_burn, and thin or n_draws. If chains still disagree "
            "they are in different modes: pool more of them with n_chains, or name series that are "
            "nearly combinations of others as satellites."
        )
    elif len(scarce):
        factor = math.ceil(2 * _FEW_EFFECTIVE / table["median ESS"].min())
        yield (
            f"The chains may not have converged: the {' and '.join(scarce)} have fewer than "
            f"{_FEW_EFFECTIVE} effective draws. Multiply thin or n_draws by {factor}."
        )
