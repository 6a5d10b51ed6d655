"""The predictive distribution in working units: a mixture with one normal for each draw."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.special import logsumexp

from sktensorvar._data.request import Request
from sktensorvar._forecasting.aftermath import aftermath_shares, with_aftermath
from sktensorvar._forecasting.ceiling import Ceiling
from sktensorvar._forecasting.dynamics import Dynamics
from sktensorvar._forecasting.history import carry_through, jumps
from sktensorvar._forecasting.normals import Normals, moving_sums
from sktensorvar._forecasting.scenario import Scenario
from sktensorvar._forecasting.strain import Drivers
from sktensorvar._forecasting.subset_density import subset_log_densities
from sktensorvar._kernels.density import GuidedDensity
from sktensorvar._kernels.paths import marginal_variances, simulate_shocks
from sktensorvar._kernels.quadrature import student_log_densities
from sktensorvar._kernels.streams import Stream
from sktensorvar._posterior.draws import Draws
from sktensorvar._sampler.progress import Progress
from sktensorvar._threads import single_threaded_blas
from sktensorvar._typing import Array, Mask

# Few and long, so that the batch means of autocorrelated draws are nearly independent.
_ERROR_BATCHES = 20
# The keys of the random streams. A joint density has its horizon for a key.
_SHOCKS, _HISTORY, _MULTIPLIERS, _SCENARIO = (0,), (0, 1), (0, 2), (0, 3)


class Predictive(Normals):
    """`start` (D or 1, P or more, N) holds the last fitted rows. All are in working units.

    Densities need no moments, and do without the `ceiling` so that a crisis keeps its chance.
    `outlier_scales` (N,) has the units of the outliers, if the model has any. Those of the series
    marked `unsettled` have an aftermath. `drivers` are those of a scenario.
    """

    def __init__(
        self,
        draws: Draws,
        start: Array,
        request: Request,
        seed: int,
        ceiling: Ceiling | None = None,
        outlier_scales: Array | None = None,
        unsettled: Mask | bool = False,
        drivers: Drivers | None = None,
    ) -> None:
        self._draws = draws
        self._seed = seed
        self._shares = aftermath_shares(len(draws))[:, None] * unsettled
        known_exog, self._exog = np.split(request.exog, [len(request.history)])
        self._request, self._drivers = request, drivers if request.is_scenario else None
        # Overflow is reported once, below.
        with single_threaded_blas(), np.errstate(over="ignore", invalid="ignore"):
            self._law, self.recent, self._outliers = carry_through(
                self._stream(_HISTORY),
                draws,
                start,
                request.history,
                known_exog,
                outlier_scales,
                request.restrictions,
            )
            self._revise_recent(start, request, outlier_scales)
            # Each batch overwrites its shocks with its results, so no second copy is held.
            self._free_variances, self.paths, _ = self._simulate_shocks(request.steps)
            latest = self._law[..., 0]
            most = np.full_like(latest, np.inf) if ceiling is None else ceiling.above(latest)
            self.variances = np.minimum(self._free_variances, most)
            self.paths *= np.sqrt(self.variances / self._free_variances)
            self.means = np.empty_like(self.paths)
        sizes = request.workers.run("Forecasting", partial(self._of_share, most), len(draws))
        self._require_finite()
        if self._drivers is not None:
            self.strain = self._drivers.strain(np.vstack([each for own in sizes for each in own]))

    def marginal_log_density(self, horizons: Sequence[int], outcomes: Array) -> tuple[Array, Array]:
        steps, degrees = np.subtract(horizons, 1), self._draws.degrees()
        errors, variances = outcomes[:, None] - self.means[steps], self._free_variances[steps]
        if degrees is None:
            per_draw = -0.5 * (np.log(2 * np.pi * variances) + errors**2 / variances)
        else:
            # No simulated multiplier is as large as an outlier needs, so the one that matters most
            # to each series is integrated out: that of its own last shock.
            shock_variances, _, multipliers = self._simulate_shocks(max(horizons))
            impacts = [batch.impact().diagonal(0, 1, 2) for _, batch in self._draws.batches()]
            own = shock_variances[steps] * np.vstack(impacts) ** 2
            parts = errors, np.maximum(variances - own, 0), own / multipliers[steps]
            per_draw = np.array(
                [student_log_densities(*part, degrees[:, :-1]) for part in zip(*parts, strict=True)]
            )
        return log_mean_exp(per_draw.transpose(1, 0, 2))

    def joint_log_density(
        self,
        horizons: Sequence[int],
        outcomes: Array,
        series: Sequence[int],
        weights: Array | None = None,
    ) -> tuple[Array, Array]:
        n_series, steps, chosen = self._draws.n_series, max(horizons), sorted(series)
        if len(chosen) == 1 < n_series and weights is None:
            values, errors = self.marginal_log_density(horizons, outcomes)
            return values[:, chosen[0]], errors[:, chosen[0]]
        # A stream per horizon, so that its value does not depend on which others are asked for.
        kernels = [GuidedDensity(self._stream((s,)), n_series, s) for s in horizons]
        per_draw = np.empty((len(self._draws), len(horizons)))
        means = self.means
        if weights is not None:
            means = moving_sums(self.recent, means.transpose(1, 0, 2), weights).transpose(1, 0, 2)
        with single_threaded_blas():
            for part, batch in self._draws.batches(steps * n_series**2):
                responses = batch.responses(batch.impact(), steps)
                errors = outcomes[:, None] - means[np.subtract(horizons, 1), part]
                if weights is not None:
                    by_shock = responses.transpose(0, 3, 1, 2)
                    responses = moving_sums(0 * weights, by_shock, weights).transpose(0, 2, 3, 1)
                elif len(chosen) == n_series:
                    per_draw[part] = _whole(kernels, batch, errors, responses, self._law[part])
                    continue
                for row, (horizon, kernel) in enumerate(zip(horizons, kernels, strict=True)):
                    own = errors[row][:, chosen], responses[:, :horizon, chosen]
                    per_draw[part, row] = subset_log_densities(
                        kernel, *own, self._law[part], batch.degrees()
                    )
        return log_mean_exp(per_draw)

    def _revise_recent(self, start: Array, request: Request, outlier_scales: Array | None) -> None:
        """A mean that has begun tells of its missing rows, or its future ones would bear it all."""
        n_rows = len(request.history)
        begun = [
            own
            for own in request.averages
            if not own.std
            and np.isnan(request.history[max(0, n_rows + own.start) :, own.series]).any()
        ]
        if begun:
            stop = max(own.stop for own in begun)
            exact = np.where(request.exact, request.conditions, np.nan)
            rows = np.vstack([request.history, exact[:stop]])
            sums = [*request.restrictions, *(own.as_restriction(n_rows) for own in begun)]
            given = start, rows, request.exog[: len(rows)], outlier_scales, sums
            self.recent = carry_through(self._stream(_HISTORY), self._draws, *given)[1][:, :-stop]

    def _simulate_shocks(self, steps: int) -> tuple[Array, Array, Array]:
        streams = self._stream(_SHOCKS), self._stream(_MULTIPLIERS)
        return _simulate(*streams, self._law, self._draws.degrees(), steps)

    def _of_share(self, most: Array, share: slice, progress: Progress) -> list[Array]:
        """Returns the sizes of a scenario's shocks."""
        request, draws, drivers = self._request, self._draws, self._drivers
        scenario, sizes = None, []
        if request.is_scenario:
            stream = self._stream((*_SCENARIO, share.start))
            scenario = Scenario(stream, request, draws.n_lags, drivers)
        numbers = request.steps * draws.n_series**2 + (scenario.numbers if scenario else 0)
        for part, batch in draws.batches(numbers, share):
            system = self._dynamics(part, batch)
            self._propagate(part, system, scenario, most[part])
            if drivers is not None:
                sizes.append(drivers.sizes(system.shocks(self.means[:, part].swapaxes(0, 1)), part))
            progress.advance(len(batch))
        return sizes

    def _dynamics(self, part: slice, batch: Draws) -> Dynamics:
        inputs = batch.inputs(self._exog)
        if self._outliers is not None:
            outliers = with_aftermath(self._outliers[part], self._shares[part], len(self.means))
            inputs += jumps(batch.fitted_coef(), outliers) if outliers.any() else 0
        return Dynamics(batch, self.recent[part] if len(self.recent) > 1 else self.recent, inputs)

    def _propagate(
        self, part: slice, system: Dynamics, scenario: Scenario | None, most: Array
    ) -> None:
        means, variances, paths, free_variances = (
            values[:, part].transpose(1, 0, 2)
            for values in (self.means, self.variances, self.paths, self._free_variances)
        )
        results, shock_variances, shocks = (means, variances, paths), variances.copy(), paths.copy()
        law, degrees = self._law[part], system.draws.degrees()
        is_random = law[..., 4].any() or degrees is not None
        if scenario is not None and scenario.directions is None and is_random:
            shock_variances = self._variances_given(scenario, system, law, most)
            shocks *= np.sqrt(shock_variances / variances)
        means[:], paths[:] = system.paths(), system.paths(shocks)
        if scenario is None or scenario.corrects:
            variances[:] = marginal_variances(system.responses, shock_variances)
            if scenario is None:
                free_variances[:] = marginal_variances(system.responses, free_variances.copy())
                return
            # Explosive responses can defeat the quick way, and not the other.
            with suppress(np.linalg.LinAlgError):
                return scenario.correct(system, shock_variances, results, part)
        scenario.solve(system, shock_variances, results)

    def _variances_given(
        self, scenario: Scenario, system: Dynamics, law: Array, most: Array
    ) -> Array:
        """(D, S, N). After the scenario's last restriction they go on from where it left them."""
        variances, latest = scenario.draw_variances(system, law, most)
        law = np.dstack([latest, np.zeros_like(latest), law[..., 2:]])
        stream, steps = scenario.stream, len(self.means) - variances.shape[1]
        later = _simulate(stream, stream, law, system.draws.degrees(), steps)[0]
        later = np.minimum(later, most).transpose(1, 0, 2)
        return np.ascontiguousarray(np.concatenate([variances, later], axis=1))

    def _require_finite(self) -> None:
        # Past this size, sums of squares over the draws could overflow.
        limit = 1e140
        for step, (means, variances) in enumerate(zip(self.means, self.variances, strict=True)):
            if not (
                np.abs(means).max() < limit and 0 < variances.min() <= variances.max() < limit**2
            ):
                raise FloatingPointError(
                    f"The forecast overflows at step {step + 1}, because some draws are explosive. "
                    "Forecast fewer steps, or make the series stationary, as differences do."
                )

    def _stream(self, key: tuple[int, ...]) -> Stream:
        return Stream(np.random.SeedSequence(self._seed, spawn_key=key))


def _simulate(
    shock_stream: Stream, multiplier_stream: Stream, law: Array, degrees: Array | None, steps: int
) -> tuple[Array, Array, Array]:
    """The shocks' variances and values, and each one's own Student-t multiplier, if any."""
    variances, shocks = simulate_shocks(shock_stream, law, steps)
    if degrees is None:
        return variances, shocks, np.ones((steps, 1, 1))
    rng = np.random.Generator(multiplier_stream.bit_generator)
    multipliers = degrees / rng.chisquare(degrees, (steps, *degrees.shape))
    both = multipliers[..., :-1] * multipliers[..., -1:]
    return variances * both, shocks * np.sqrt(both), multipliers[..., :-1]


def _whole(
    kernels: list[GuidedDensity], batch: Draws, errors: Array, responses: Array, law: Array
) -> Array:
    """Log densities (D, horizons) of all series, from errors (horizons, D, N)."""
    H = batch.contemporaneous()
    shocks, shock_to_shock = (H @ errors[..., None])[..., 0], H[:, None] @ responses
    densities = [
        kernel.log_densities(np.ascontiguousarray(own), shock_to_shock, law, batch.degrees())
        for kernel, own in zip(kernels, shocks, strict=True)
    ]
    return np.transpose(densities + batch.log_determinant())


def log_mean_exp(values: Array) -> tuple[Array, Array]:
    """log mean(exp(values)) over the first axis, and its standard error by batch means."""
    estimate = logsumexp(values, axis=0) - np.log(len(values))
    if not np.isfinite(estimate).all():
        raise FloatingPointError(
            "A log density is not finite. Check that the outcomes are in the units of the data."
        )
    if len(values) == 1:
        return estimate, np.full_like(estimate, np.inf)
    batches = np.array_split(np.exp(values - estimate), min(_ERROR_BATCHES, len(values)))
    spread = np.std([batch.mean(axis=0) for batch in batches], axis=0, ddof=1)
    return estimate, spread / np.sqrt(len(batches))
