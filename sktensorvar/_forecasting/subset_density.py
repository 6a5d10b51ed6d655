"""The guided joint density of some of the series, whose outcomes do not reveal the shocks."""

import numpy as np

from sktensorvar._kernels.density import GuidedDensity
from sktensorvar._posterior.draws import expected_log_variances
from sktensorvar._typing import Array


def subset_log_densities(
    kernel: GuidedDensity, errors: Array, responses: Array, law: Array, degrees: Array | None
) -> Array:
    """One unbiased estimate for each of D draws, of the density of M series s steps ahead.

    With the other log variances at their means, the outcomes bear on shock k's last one as would a
    single N(0, exp h + g) observation. That guides it, as r does when all series are seen.

    Parameters
    ----------
    errors : (D, M)
        The outcomes less their means.
    responses : (D, s, M, N)
        How these series respond to each shock, 0 to s − 1 steps after it.
    law : (D, N, 5)
    degrees : (D, N + 1) or None
    """
    expected = expected_log_variances(law, responses.shape[1])
    impact = responses[:, 0]
    solved = np.linalg.solve(_covariance(responses, expected), impact)
    # A shock that does not reach these series at once gets no guidance.
    variance = 1 / np.maximum((impact * solved).sum(axis=1), 1e-30 * np.exp(-expected[:, -1]))
    shocks = variance * (errors[:, :, None] * solved).sum(axis=1)
    spillover = np.maximum(variance - np.exp(expected[:, -1]), 0)
    log_variances, log_weights = kernel.draw_log_variances(shocks, spillover, law, degrees)

    covariance = _covariance(responses, log_variances)
    distances = (errors * np.linalg.solve(covariance, errors[:, :, None])[:, :, 0]).sum(axis=1)
    return log_weights - 0.5 * (distances + np.linalg.slogdet(2 * np.pi * covariance).logabsdet)


def _covariance(responses: Array, log_variances: Array) -> Array:
    scaled = responses * np.exp(log_variances[:, ::-1, None] / 2)
    return (scaled @ scaled.transpose(0, 1, 3, 2)).sum(axis=1)
