import numpy as np
from numpy.testing import assert_allclose

from sktensorvar._kernels.mdgdp import DoublePareto
from sktensorvar._kernels.streams import Stream
from tests.kernels import twins

N, P, R = 3, 2, 4
GRID = np.linspace(0.1, 1, 6)


def twin_step(stream, margins, local, alpha):
    scales, local = np.empty(R), local.copy()
    for r, column in enumerate(margins):
        norm = (column**2 / local[r]).sum()
        scales[r] = twins.gig(stream, alpha - len(column) / 2, norm, 2 * alpha * R ** (1 / 3))
        for rows in np.split(np.arange(len(column)), [N, 2 * N]):
            scaled = column[rows] / np.sqrt(scales[r])
            lam = stream.gamma(3 + len(rows), 3 ** (1 / 6) + abs(scaled).sum())
            local[r, rows] = [twins.gig(stream, 0.5, x**2, lam**2) for x in scaled]
    scores = [
        twins.log_gamma(scales, a, a * R ** (1 / 3)) - np.log(stream.gamma(1, 1)) for a in GRID
    ]
    return scales, local, GRID[np.argmax(scores)]


def test_the_mdgdp_update_draws_what_the_twin_draws():
    margins = (
        np.random.default_rng(0).standard_normal((R, 2 * N + P)) * np.logspace(-2, 0, R)[:, None]
    )
    (local, precision), scales, alpha = np.ones((2, *margins.shape)), np.ones(R), np.ones(1)
    kernel, twin = DoublePareto(N, local, scales, alpha, GRID, precision), (local.copy(), 1.0)
    stream, twin_stream, alphas = Stream(0), Stream(0), set()
    for _ in range(30):
        kernel.step(stream, margins)
        twin_scales, *twin = twin_step(twin_stream, margins, *twin)
        assert_allclose(1 / precision, twin_scales[:, None] * twin[0], rtol=1e-8)
        assert alpha[0] == twin[1]
        alphas.add(alpha[0])
    assert len(alphas) > 2
