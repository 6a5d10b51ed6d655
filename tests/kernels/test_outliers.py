import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sktensorvar._kernels.outliers import Outliers
from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System, padded
from sktensorvar._lags import stack_lags
from sktensorvar._sampler.outliers import OutlierPrior

PRIOR = OutlierPrior(crisis_share=0.3, calm_chance=0.03, crisis_chance=0.5, small=2.0, large=9.0)


def twin_step(stream, values, scales, shocks_of, rows):
    for t in rows:
        found, cells = np.count_nonzero(values[t]), np.count_nonzero(scales[t])
        chances = PRIOR.crisis_chance, PRIOR.calm_chance
        odds = stats.binom.pmf(found, cells, chances) * [PRIOR.crisis_share, 1 - PRIOR.crisis_share]
        chance = chances[int(stream.uniform() >= odds[0] / odds.sum())]
        for k in np.flatnonzero(scales[t]):
            values[t, k] = 1
            with_one = shocks_of(values)
            values[t, k] = 0
            effect = shocks_of(values) - with_one
            estimate, noise = effect @ shocks_of(values) / (effect @ effect), 1 / (effect @ effect)
            variances = (scales[t, k] * np.array([PRIOR.large, PRIOR.small, 0])) ** 2
            odds = stats.norm.pdf(estimate, 0, np.sqrt(noise + variances))
            odds = np.cumsum(odds * [chance / 2, chance / 2, 1 - chance])
            variance = variances[np.searchsorted(odds, stream.uniform() * odds[-1])]
            if variance:
                share = variance / (variance + noise)
                values[t, k] = share * estimate + np.sqrt(share * noise) * stream.normal()


@pytest.mark.parametrize(
    ("N", "P", "T", "first", "stride"), [(1, 1, 9, 0, 1), (4, 3, 21, 0, 1), (9, 2, 14, 1, 3)]
)
def test_the_draws_are_those_of_a_dense_calculation(N, P, T, first, stride):
    rng = np.random.default_rng(0)
    coef, table = 0.2 * rng.standard_normal((P, N, N)), rng.standard_t(3, (P + T, N))
    H, weights = np.eye(N) + 0.2 * rng.standard_normal((N, N)), rng.uniform(0.5, 2, (T, N))
    scales = rng.uniform(0.5, 2, (T, N)) * (rng.uniform(size=(T, N)) < 0.9)
    values = scales * (rng.uniform(size=(T, N)) < 0.3)

    def lags_and_residuals(outliers):
        cleaned = table - np.pad(outliers, [(P, 0), (0, 0)])
        lags = stack_lags(cleaned, P)[:-1]
        return lags.T.reshape(P, N, T), (cleaned[P:] - lags @ coef.reshape(-1, N)).T

    def shocks_of(outliers):
        return (np.sqrt(weights.T) * (H @ lags_and_residuals(outliers)[1])).ravel()

    expected, (lagged, residuals) = values.copy(), map(padded, lags_and_residuals(0 * values))
    system = System(T, residuals, padded(weights.T), H)
    kernel = Outliers(system, coef, values, scales, PRIOR._asdict(), lagged)
    kernel.withdraw()
    stream, twin, before = Stream(0), Stream(0), values.copy()
    for _ in range(3):
        kernel.step(stream, first, stride)
        twin_step(twin, expected, scales, shocks_of, range(first, T, stride))
    assert (values != before).any()
    assert_allclose(values, expected, atol=1e-9)
    for found, right in zip((lagged, residuals), lags_and_residuals(values), strict=True):
        assert_allclose(found[..., :T], right, atol=1e-9)
