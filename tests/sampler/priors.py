"""Independent draws from a tiny model's prior, under the names that its blocks give them.

The hyperpriors are tighter than the estimators', so that data simulated from them are informative
without being overwhelming.
"""

import numpy as np

from sktensorvar._components.jumps.jump_prior import CRISIS
from sktensorvar._components.memories import Memories
from sktensorvar._components.steady_states import SteadyStates
from sktensorvar._components.tensor import margin_block as tensor
from sktensorvar._components.volatility import StochasticVolatility
from sktensorvar._interfaces.traits import PINNED

N, P, T, RANK, NU = 3, 2, 6, 2, 6.0
SHAPE_PRIOR, SHRINKAGE_PRIOR, LAMBDA_PRIOR = (12.0, 8.0), (12.0, 4.0), (6.0, 8.0)
VOLATILITY = StochasticVolatility(mu_variance=0.5, phi_a=6.0, phi_b=3.0, sigma_variance=0.3)
INVERSE_GAMMA = 5.0, 4.0
TAILS, CRISES = (4.0, 1.0), {"share": 0.2, "rate": 5.0}
CRISIS_SCALES, CRISIS_COVARIANCE = np.array([1.0, 2, 3]), 0.6 + 0.4 * np.eye(N)
CRISIS_TRANSITIONS = np.array([[85, 5, 5, 5], [50, 30, 15, 5], [30, 40, 20, 10], [10, 20, 30, 40]])
CRISIS_TRANSITIONS = CRISIS_TRANSITIONS / 100
JUMPS = {"jumps": 1.0, "calm_periods": 5.0, "kind_weight": 2.0, "least_width": 1.5, "n_widths": 3}
JUMPS |= {"rare_chance": 0.05, "rare_widths": (3.0, 6.0), "crisis_scales": CRISIS_SCALES}
JUMPS |= {"crisis_transitions": CRISIS_TRANSITIONS}
# A differenced series, one that soon returns to its mean, and one in which a crisis lingers.
DIFFERENCED, PERSISTENT = np.array([[True, False, False], [False, False, True]])
NOT_DRAWN = {"table", "suspects", "excesses", "crisis_covariance"}
LEAST_VARIANCE = 1e-100
INTERCEPT_SD, FLAT_SD = 0.7, 0.6
MEMORY_WIDTH, STEADY_SD = 0.3, 0.8
OWN = np.tile(np.eye(N, dtype=bool), P)


class Prior:
    """`draws` gets the variables. `precision_of` says how to find a normal variable's precision."""

    def __init__(self, count, state, blocks, seed):
        variables, traits = state.variables, state.traits
        self.rng, self.count = np.random.default_rng(seed), count
        self.draws, self.precision_of = {}, {}
        if "mgp_local" in variables:
            self.margins()
        elif "mdgdp_local" in variables:
            self.double_pareto()
        elif "margins" in variables:
            self.normal("margins", lambda _: 1, RANK, 2 * N + P)
        if "own_lag" in variables:
            self.normal_gamma("own_lag", "own_lag", N, P)
        if "lag_coef" in variables:
            prior = blocks["FreeLagBlock"].prior
            prior = getattr(prior, "_prior", prior)
            {
                "FixedPrior": lambda: self.normal("lag_coef", lambda _: FLAT_SD**-2, N, N * P),
                "HorseshoePrior": self.horseshoe,
                "MinnesotaPrior": lambda: self.minnesota(prior.pattern),
                "NormalGammaPrior": lambda: self.normal_gamma("lag_coef", "lag_coef", N, N * P),
            }[type(prior).__name__]()
        if "satellite_coef" in variables:
            self.normal_gamma("satellite", "satellite_coef", *variables["satellite_coef"].shape)
        if "memory_own" in variables:
            self.memories(state)
        if "steady_states" in variables:
            given = np.maximum(state.components.find(SteadyStates).stds, PINNED**-0.5)
            self.normal("steady_states", lambda _: np.minimum(given, STEADY_SD) ** -2, N)
        if "intercept" in variables:
            self.normal("intercept", lambda _: INTERCEPT_SD**-2, N)
        if "exog_coef" in variables:
            self.normal("exog_coef", lambda _: INTERCEPT_SD**-2, *variables["exog_coef"].shape)
        if "degrees" in variables:
            degrees = self.draws["degrees"] = 2 + self.gamma(*TAILS, N + 1)
            half = degrees[..., None] / 2
            precisions = self.draws["tail_precisions"] = self.gamma(half, half, N + 1, T)
            crises = self.rng.uniform(size=(count, T)) < CRISES["share"]
            crises &= not traits.has_irregular_part
            np.copyto(precisions[:, N], self.gamma(1, CRISES["rate"], T), where=crises)
        if "below_diagonal" in variables:
            self.normal_gamma("covariance", "below_diagonal", len(variables["below_diagonal"]))
        else:
            H = self.rng.standard_normal((count, N, N))
            self.draws["contemporaneous"] = H * np.sign(np.diagonal(H, 0, 1, 2))[..., None]
        if "sv_path" in variables:
            self.stochastic_volatility(level_is_fixed="contemporaneous" in variables)
        else:
            self.draws["log_variance"] = -np.log(self.gamma(*INVERSE_GAMMA, N))
        if traits.exogenous.any():
            self.with_zeros(traits, blocks)
        later = {name for name in variables if name.startswith("jump_")}
        assert self.draws.keys() == variables.keys() - NOT_DRAWN - later

    def memories(self, state):
        prior, exogenous = state.components.find(Memories), state.traits.exogenous
        sizes, count = np.sqrt(state.typical_variance), state.variables["memory_own"].shape[1]
        least = np.array(
            [0] + [prior.least_cross_scale] * (len(state.variables["memory_scales"]) - 1)
        )
        widths = np.maximum(least, MEMORY_WIDTH)
        angles = self.rng.uniform(np.arctan(least / widths), np.pi / 2, (self.count, len(least)))
        self.draws["memory_scales"] = widths * np.tan(angles)
        series = np.ones(N) * prior.series_weights / N**0.5
        half_lives = np.ones(count) * prior.half_life_weights / count**0.5
        fixed = np.abs(prior.spread * np.array(prior.own_means)) * np.ones((N, count))

        def of_own(draws):
            learnt = draws["memory_scales"][:, :1, None] * sizes[:, None]
            return np.where(fixed > 0, fixed, learnt) ** -2

        def of_margins(draws):
            sds = np.tile(np.hstack([sizes, series, half_lives]), (len(draws["memory_own"]), 2, 1))
            sds[:, 0, :N][:, exogenous] = PINNED**-0.5
            sds[:, 1, N : 2 * N][:, ~exogenous & exogenous.any()] = PINNED**-0.5
            sds[..., :N] *= draws["memory_scales"][:, 1:, None]
            return sds**-2

        def of_free(draws):
            zeros = np.tile(np.eye(N, dtype=bool) | np.outer(exogenous, ~exogenous), count)
            sds = np.where(zeros, PINNED**-0.5, np.outer(sizes, np.kron(half_lives, series)))
            return (draws["memory_scales"][:, 1:, None] * sds) ** -2

        self.normal("memory_own", of_own, N, count)
        if "memory_margins" in state.variables:
            self.normal("memory_margins", of_margins, prior.rank, 2 * N + count)
        else:
            self.normal("memory_cross", of_free, N, N * count)

    def with_zeros(self, traits, blocks):
        """Of what may not move the exogenous series. The Minnesota pattern has them already."""
        usual = dict(self.precision_of)
        if "margins" in self.draws:
            first = self.rng.integers(2, size=(self.count, 1))
            self.draws["column_kinds"] = np.hstack([first, 1.0 - first])
            zeros = traits.forbidden_margins(np.arange(2.0), P)

            def of_margins(draws):
                pinned = zeros[draws["column_kinds"].astype(int)]
                return usual["margins"](draws) * np.where(pinned, tensor._NOTHING**-2, 1)

            self.normal("margins", of_margins, RANK, 2 * N + P)
        elif type(blocks["FreeLagBlock"].prior).__name__ == "WithZeros":
            zeros = traits.forbidden(P)
            self.normal(
                "lag_coef", lambda x: np.where(zeros, PINNED, usual["lag_coef"](x)), N, N * P
            )
        if "contemporaneous" in self.draws:
            self.draws["contemporaneous"][:, traits.forbidden()] *= PINNED**-0.5

    def jumps(self, shapes, hidden):
        prior, apart = shapes.prior, shapes.prior.crisis_independent_share
        rng, size, seen = self.rng, (self.count, T, N), np.ones((P + T, N), bool)
        seen[hidden] = False

        def category(chances):
            return np.sum(rng.uniform(size=(*chances.shape[:-1], 1)) > chances.cumsum(-1), axis=-1)

        odds = 0.25 ** np.arange(prior.n_widths)
        widths = prior.least_width * 2.0 ** category(np.tile(odds / odds.sum(), (self.count, N, 1)))
        spread = np.stack([rng.normal(0, widths), widths], axis=1)
        recurs = rng.uniform(size=size) < rng.beta(prior.jumps, prior.calm_periods, (size[0], 1, N))
        is_rare = rng.uniform(size=size) < prior.rare_chance
        classes = np.where(recurs, 1, is_rare * rng.choice([2, 3], size)) * seen[P:]
        shares = rng.gamma(prior.kind_weight * shapes.kind_shares.T, size=(size[0], 1, N, CRISIS))
        shares /= shares.sum(axis=-1, keepdims=True)
        kinds = category(np.where(recurs[..., None], shares, shapes.kind_shares.T))
        rare = rng.normal(0, np.take([0, 0, *prior.rare_widths], classes))
        own = np.where(classes == 1, rng.normal(spread[:, :1], spread[:, 1:], size), rare)
        scales = np.zeros((self.count, 1 + T), int)
        for t in range(T):
            scales[:, t + 1] = category(CRISIS_TRANSITIONS[scales[:, t]])
        covariance = (1 - apart) * CRISIS_COVARIANCE + apart * np.eye(N)
        moves = rng.multivariate_normal(np.zeros(N), covariance, size[:2])
        moves *= np.append(0, CRISIS_SCALES)[scales[:, 1:, None]]
        sizes = np.stack([*(own * (kinds == kind) for kind in range(CRISIS)), moves], axis=1)
        self.draws.update(
            jump_sizes=sizes,
            jump_classes=1.0 * classes,
            jump_counts=1.0 * np.sum((sizes[:, :CRISIS] != 0) & (classes == 1)[:, None], axis=2),
            jump_crises=1.0 * scales,
            jump_spread=spread,
        )

    def keep_above(self, floor):
        """A floor multiplies the prior by exp(−floor Σ exp(−h) / 2), which rejection does too."""
        if floor:
            paths = self.draws.get("sv_path")
            logs = (
                np.repeat(self.draws["log_variance"][:, None], T, 1)
                if paths is None
                else paths[:, 1:]
            )
            kept = (
                self.rng.exponential(size=self.count) > floor * np.exp(-logs).sum(axis=(1, 2)) / 2
            )
            self.draws = {name: draws[kept] for name, draws in self.draws.items()}
            self.count = kept.sum()

    def gamma(self, shape, rate, *size):
        return self.rng.gamma(shape, 1 / rate, (self.count, *size))

    def normal(self, name, precision, *size):
        self.precision_of[name] = precision
        noise = self.rng.standard_normal((self.count, *size))
        self.draws[name] = noise / np.sqrt(precision(self.draws))

    def margins(self):
        shapes = self.draws["mgp_shapes"] = self.gamma(5, 1, 2)
        self.draws["mgp_local"] = self.gamma(NU / 2, NU / 2, RANK, 2 * N + P)
        self.draws["mgp_increments"] = self.gamma(shapes[:, [0] + [1] * (RANK - 1)], 1, RANK)
        self.normal(
            "margins",
            lambda draws: draws["mgp_local"] * draws["mgp_increments"].cumprod(1)[..., None],
            RANK,
            2 * N + P,
        )

    def double_pareto(self):
        alpha = self.rng.choice(np.linspace(RANK**-3, RANK**-0.01, 10), (self.count, 1))
        lambdas = self.gamma(3, 3 ** (1 / 6), RANK, 3).repeat([N, N, P], axis=2)
        self.draws.update(
            mdgdp_alpha=alpha,
            mdgdp_scales=self.gamma(alpha, alpha * RANK ** (1 / 3), RANK),
            mdgdp_local=self.gamma(1, lambdas**2 / 2, RANK, 2 * N + P),
        )
        self.normal(
            "margins",
            lambda draws: 1 / (draws["mdgdp_local"] * draws["mdgdp_scales"][..., None]),
            RANK,
            2 * N + P,
        )

    def normal_gamma(self, prior, name, *size):
        a, shrinkage = self.gamma(*SHAPE_PRIOR, 1), self.gamma(*SHRINKAGE_PRIOR, 1)
        self.draws[f"{prior}_hyperparameters"] = np.hstack([a, shrinkage])
        variances = self.gamma(a, a * shrinkage / 2, np.prod(size))
        self.draws[f"{prior}_precision"] = 1 / np.maximum(variances, LEAST_VARIANCE)
        self.normal(
            name,
            lambda draws: draws[f"{prior}_precision"].reshape(
                len(draws[f"{prior}_precision"]), *size
            ),
            *size,
        )

    def minnesota(self, pattern):
        def precision(draws):
            first, second = draws["minnesota_lambdas"].T[..., None, None]
            return 1 / (first**2 * np.where(OWN, 1, second) * pattern)

        self.draws["minnesota_lambdas"] = self.gamma(*LAMBDA_PRIOR, 2)
        self.normal("lag_coef", precision, N, N * P)

    def horseshoe(self):
        common, local = np.hsplit(self.rng.standard_cauchy((self.count, 1 + N * N * P)) ** 2, [1])
        self.draws.update(horseshoe_global=common, horseshoe_precision=1 / (common * local))
        self.normal(
            "lag_coef", lambda draws: draws["horseshoe_precision"].reshape(-1, N, N * P), N, N * P
        )

    def stochastic_volatility(self, level_is_fixed):
        rng, size = self.rng, (self.count, N)
        mu = rng.normal(0, 0 if level_is_fixed else VOLATILITY.mu_variance**0.5, size)
        phi = 2 * rng.beta(VOLATILITY.phi_a, VOLATILITY.phi_b, size) - 1
        sigma = abs(rng.normal(0, VOLATILITY.sigma_variance**0.5, size))
        path = [rng.normal(mu, sigma / np.sqrt(1 - phi**2))]
        for _ in range(T):
            path.append(rng.normal(mu + phi * (path[-1] - mu), sigma))
        self.draws.update(sv_mu=mu, sv_phi=phi, sv_sigma=sigma, sv_path=np.stack(path, axis=1))
