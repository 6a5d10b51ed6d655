import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.student_multipliers import StudentTails
from sktensorvar._kernels.system import System, padded

SHAPE, RATE, CRISES = 2.0, 0.1, {"share": 0.2, "rate": 3.0}


def twin_draw(stream, degrees, shocks):
    """One ν and its precisions, for standardised `shocks` (T, n) that share each multiplier."""
    count = shocks.shape[1]
    share = CRISES["share"] * (count > 1)
    rivals = share * stats.multivariate_t(np.zeros(count), CRISES["rate"], df=2).pdf(shocks)

    def likelihoods(nu):
        return rivals + (1 - share) * stats.multivariate_t(np.zeros(count), df=nu).pdf(shocks)

    def log_density(nu):
        prior = stats.gamma.logpdf(nu - 2, SHAPE, scale=1 / RATE) + np.log(nu - 2)
        return prior + np.log(likelihoods(nu)).sum()

    for _ in range(2):
        proposal = 2 + (degrees - 2) * np.exp(1.1 * stream.normal())
        if log_density(proposal) - log_density(degrees) > -stream.gamma(1, 1):
            degrees = proposal
    precisions = []
    for chance, row in zip(rivals / likelihoods(degrees), shocks, strict=True):
        is_crisis = share and stream.uniform() < chance
        shape, rate = (1, CRISES["rate"]) if is_crisis else (degrees / 2, degrees / 2)
        precisions.append(stream.gamma(shape + count / 2, rate + row @ row / 2))
    return degrees, precisions


def test_the_tails_draw_what_their_twin_draws_and_keep_the_weights_current():
    rng, N, T = np.random.default_rng(0), 3, 21
    residuals, H = rng.standard_t(3, (N, T)), np.eye(N) + 0.3 * rng.standard_normal((N, N))
    base, precisions = rng.uniform(0.5, 2, (N, T)), rng.uniform(0.5, 2, (N + 1, T))
    degrees, weights = (
        np.array([3.0, 6.0, 30.0, 8.0]),
        padded(base * precisions[:N] * precisions[N]),
    )
    system = System(T, padded(residuals), weights, H)
    kernel, stream, twin = (
        StudentTails(system, precisions, degrees, SHAPE, RATE, CRISES),
        Stream(0),
        Stream(0),
    )

    nu, expected, shocks = degrees.copy(), precisions.copy(), H @ residuals * np.sqrt(base)
    for _ in range(3):
        kernel.step(stream)
        for k in range(N):
            nu[k], expected[k] = twin_draw(twin, nu[k], np.c_[shocks[k] * np.sqrt(expected[N])])
        nu[N], expected[N] = twin_draw(twin, nu[N], (shocks * np.sqrt(expected[:N])).T)
        assert_allclose(degrees, nu)
        assert_allclose(precisions, expected)
        assert_allclose(weights[:, :T], base * expected[:N] * expected[N])
