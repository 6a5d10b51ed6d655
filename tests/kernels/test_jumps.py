"""The kernel for jumps and crises, against a twin that works with whole tables of shocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

from sktensorvar._components.jumps.crises import crisis_precisions
from sktensorvar._components.jumps.jump_prior import CRISIS, JumpPrior
from sktensorvar._kernels.jump_draws import Jumps
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System, padded
from sktensorvar._lags import stack_lags

PRIOR = JumpPrior(
    jumps=2.0,
    calm_periods=6.0,
    kind_weight=3.0,
    least_width=1.5,
    n_widths=3,
    rare_chance=0.1,
    rare_widths=(4.0, 12.0),
)
TRANSITIONS = np.random.default_rng(0).dirichlet([8, 3, 3, 3], 4)


def pick(stream, log_odds):
    return int(np.searchsorted(softmax(log_odds).cumsum(), stream.uniform()))


class Twin:
    def __init__(self, state, given, covariances, shocks_of):
        self.state = {name: values.copy() for name, values in state.items()}
        self.given, self.covariances, self.shocks_of = given, covariances, shocks_of

    def shocks_and_effects(self, kind, t, series):
        """The standardised shocks as they are, and what a unit jump of each series takes off."""
        sizes = self.state["sizes"]
        shocks, effects = self.shocks_of(sizes), []
        for k in series:
            more = sizes.copy()
            more[kind, t, k] += 1
            effects.append(shocks - self.shocks_of(more))
        return shocks, np.array(effects)

    def step(self, stream):
        T, N = self.state["classes"].shape
        turn, chosen = int(50 * stream.uniform()), int(T * stream.uniform())
        for t in range(T):
            for k in np.flatnonzero(self.given["reach"][t] > 1):
                if (t + k) % 50 == turn or self.stands_out(t, k):
                    self.draw_cell(stream, t, k)
            if N > 1 and (t == chosen or self.may_be_crisis(t)):
                self.draw_crisis(stream, t)

    def stands_out(self, t, k):
        shocks, (effect,) = self.shocks_and_effects(0, t, [k])
        without = shocks[t] + effect[t] * self.state["sizes"][:CRISIS, t, k].sum()
        return abs(effect[t] @ without) > 2.5 * np.linalg.norm(effect[t])

    def may_be_crisis(self, t):
        crises, sizes = self.state["crises"], self.state["sizes"].copy()
        sizes[CRISIS, t] = 0
        shocks = self.shocks_of(sizes)[t]
        return crises[t] or crises[t + 2 : t + 3].any() or shocks @ shocks > 2 * len(shocks) + 12

    def draw_cell(self, stream, t, k):
        state, given = self.state, self.given
        state["sizes"][:CRISIS, t, k] = state["classes"][t, k] = 0
        counts = np.sum((state["sizes"][:CRISIS, :, k] != 0) & (state["classes"][:, k] == 1), 1)
        trials = given["periods"][k] - 1 + PRIOR.jumps + PRIOR.calm_periods
        rate, shares = (counts.sum() + PRIOR.jumps) / trials, given["shares"][:, k]
        learnt = (counts + PRIOR.kind_weight * shares) / (counts.sum() + PRIOR.kind_weight)
        odds, options = [np.log((1 - rate) * (1 - PRIOR.rare_chance))], [None]
        for kind in range(CRISIS):
            shocks, (effect,) = self.shocks_and_effects(kind, t, [k])
            noise = 1 / np.vdot(effect, effect)
            estimate = noise * np.vdot(effect, shocks)
            rare = (1 - rate) * PRIOR.rare_chance * shares[kind] / 2
            classes = [(rate * learnt[kind], *state["spread"][:, k])]
            classes += [(rare, 0, width * given["units"][k]) for width in PRIOR.rare_widths]
            for number, (chance, mean, width) in enumerate(classes, 1):
                with_it, without = stats.norm.logpdf(
                    estimate, [mean, 0], np.sqrt([noise + width**2, noise])
                )
                share = width**2 / (width**2 + noise)
                odds.append(np.log(chance) + with_it - without)
                options.append((kind, number, mean + share * (estimate - mean), share * noise))
        if found := options[pick(stream, odds)]:
            kind, state["classes"][t, k], mean, variance = found
            state["sizes"][kind, t, k] = mean + np.sqrt(variance) * stream.normal()

    def draw_crisis(self, stream, t):
        crises, moves = self.state["crises"], self.state["sizes"][CRISIS, t]
        moves[:] = 0
        shocks, effects = self.shocks_and_effects(CRISIS, t, range(len(moves)))
        shocks, effects = shocks.ravel(), effects.reshape(len(moves), -1)
        odds = np.log(TRANSITIONS[int(crises[t])])
        odds += np.log(TRANSITIONS[:, int(crises[t + 2])]) if t + 2 < len(crises) else 0
        for scale, covariance in enumerate([0 * self.covariances[0], *self.covariances]):
            total = np.eye(len(shocks)) + effects.T @ covariance @ effects
            odds[scale] += stats.multivariate_normal.logpdf(shocks, cov=total)
        crises[t + 1] = scale = pick(stream, odds)
        if scale:
            precision = effects @ effects.T + np.linalg.inv(self.covariances[scale - 1])
            noise = np.linalg.solve(
                np.linalg.cholesky(precision).T, [stream.normal() for _ in moves]
            )
            moves[:] = np.linalg.solve(precision, effects @ shocks) + noise

    def learn(self, stream):
        state = self.state
        for k, unit in enumerate(self.given["units"]):
            sizes = state["sizes"][:CRISIS, state["classes"][:, k] == 1, k].sum(axis=0)
            n, widths = len(sizes), PRIOR.least_width * unit * 2.0 ** np.arange(PRIOR.n_widths)
            odds = -np.log(4) * np.arange(PRIOR.n_widths)
            for j, width in enumerate(widths if n else ()):
                odds[j] += stats.multivariate_normal.logpdf(sizes, cov=width**2 * (np.eye(n) + 1))
            width = widths[pick(stream, odds)]
            mean = sizes.sum() / (n + 1) + width / np.sqrt(n + 1) * stream.normal()
            state["spread"][:, k] = mean, width


@pytest.mark.parametrize(("N", "P", "T"), [(1, 1, 30), (3, 3, 12), (9, 2, 7)])
def test_the_draws_are_those_of_a_dense_calculation(N, P, T):
    rng = np.random.default_rng(0)
    coef, table = 0.2 * rng.standard_normal((P, N, N)), 2 * rng.standard_t(3, (P + T, N))
    H, weights = np.eye(N) + 0.2 * rng.standard_normal((N, N)), rng.uniform(0.5, 2, (T, N))
    shapes = PRIOR.shapes(np.arange(N) % 3 == 0, np.arange(N) % 3 == 1)
    reach, root = rng.choice([0.0, 1, 2], (T, N), p=[0.1, 0.1, 0.8]), rng.standard_normal((N, N))
    table[P + T // 2], reach[T // 2] = 40 * rng.standard_normal(N), 2
    covariances = np.array([1, 4, 16])[:, None, None] * (root @ root.T + np.eye(N))
    given = {
        "echoes": shapes.echoes,
        "decays": shapes.decays,
        "shares": shapes.kind_shares,
        "units": rng.uniform(0.5, 2, N),
        "reach": reach,
        "periods": np.sum(reach > 1, axis=0).astype(float),
        "transitions": TRANSITIONS,
        **crisis_precisions(covariances),
    }
    state = {name: np.zeros((T, N)) for name in ("values", "classes")}
    state |= {"sizes": np.zeros((CRISIS + 1, T, N)), "counts": np.zeros((CRISIS, N))}
    state |= {"crises": np.zeros(1 + T), "spread": np.outer([0.5, 3], given["units"])}
    state["sizes"][1, T // 2, 0] = state["classes"][T // 2, 0] = state["counts"][1, 0] = 1

    def lags_and_residuals(sizes):
        cleaned = table - np.pad(shapes.effects(sizes * (reach > 0)), [(P, 0), (0, 0)])
        lags = stack_lags(cleaned, P)[:-1]
        return lags.T.reshape(P, N, T), (cleaned[P:] - lags @ coef.reshape(-1, N)).T

    def shocks_of(sizes):
        return np.sqrt(weights) * (H @ lags_and_residuals(sizes)[1]).T

    twin = Twin(state, given, covariances, shocks_of)
    lagged, residuals = map(padded, lags_and_residuals(0 * state["sizes"]))
    system = System(T, residuals, padded(weights.T), H)
    kernel = Jumps(system, coef, state, given, PRIOR.as_dict(), lagged)
    kernel.withdraw()
    stream, twins_stream = Stream(0), Stream(0)
    for _ in range(3):
        for each, numbers in [(kernel, stream), (twin, twins_stream)]:
            each.step(numbers)
            each.learn(numbers)
    assert np.abs(state["sizes"]).max() > 1
    for name in ("sizes", "classes", "crises", "spread"):
        assert_allclose(state[name], twin.state[name], atol=1e-8)
    assert_allclose(state["values"], shapes.effects(state["sizes"] * (reach > 0)), atol=1e-8)
    for found, right in zip((lagged, residuals), lags_and_residuals(state["sizes"]), strict=True):
        assert_allclose(found[..., :T], right, atol=1e-8)
