"""Interpolating a hidden high-frequency series from its published values, without a fitted VAR."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.signal import lfilter
from scipy.sparse.linalg import splu

from sktensorvar._constraints import Constraints
from sktensorvar._typing import Array

_PERSISTENCES = 0.0, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.999


def closest_paths(differences: Array, order: int, constraints: Constraints, n_rows: int) -> Array:
    """Return paths (D, n_rows) of one series, rebuilt from draws of its `order`th differences.

    Each path meets the linear `constraints` exactly, and fits `differences` by least squares.
    """
    matrix, values = _as_matrix(constraints, n_rows)
    operator = sparse.eye_array(n_rows, format="csr")
    for _ in range(order):
        operator = operator[1:] - operator[:-1]
    system = sparse.block_array([[operator.T @ operator, matrix.T], [matrix, None]], format="csc")
    right = np.vstack([operator.T @ differences.T, np.tile(values[:, None], len(differences))])
    return np.ascontiguousarray(splu(system).solve(right)[:n_rows].T)


def stand_in(constraints: Constraints, n_rows: int) -> Array:
    """Draw a rough guess of a hidden series, from an AR(1) fitted to its published values.

    Priors and start values need the series' scale, and an interpolation would be far too smooth to
    show it. The guess matches the published values, `constraints`, and is NaN outside their span.
    """
    first, stop = constraints[0].rows[0], constraints[-1].rows[-1] + 1
    matrix, values = _as_matrix(constraints.from_row(first), stop - first)
    means = values / matrix.sum(axis=1)
    centre, scale = means.mean(), np.ptp(means)
    values = (values - centre * matrix.sum(axis=1)) / scale
    fits = [_autoregression(matrix, values, persistence) for persistence in _PERSISTENCES]
    _, persistence, variance, covariances, factor = max(fits, key=lambda fit: fit[0])
    shocks = np.random.default_rng(0).standard_normal(stop - first) * np.sqrt(variance)
    shocks[1:] *= np.sqrt(1 - persistence**2)
    free = lfilter([1], [1, -persistence], shocks)
    path = np.full(n_rows, np.nan)
    path[first:stop] = free + covariances @ cho_solve(factor, values - matrix @ free)
    return centre + scale * path


def _autoregression(matrix: Any, values: Array, persistence: float) -> tuple[Any, ...]:
    """Fit an AR(1) with a given coefficient to a series x seen only as `matrix` @ x = `values`.

    Return the log likelihood, the coefficient, the variance of x, Cov(x, values), and the Cholesky
    factor of Var(values). The two matrices are computed as if x had unit variance.
    """
    columns, poles = matrix.T.toarray(), [1, -persistence]
    later = lfilter([1], poles, columns[::-1], axis=0)[::-1]
    covariances = lfilter([1], poles, columns, axis=0) + later - columns
    factor = cho_factor(matrix @ covariances)
    variance = values @ cho_solve(factor, values) / len(values)
    likelihood = -len(values) / 2 * np.log(variance) - np.log(np.diag(factor[0])).sum()
    return likelihood, persistence, variance, covariances, factor


def _as_matrix(constraints: Constraints, n_rows: int) -> tuple[Any, Array]:
    alone = constraints.of_series([rule.series[0] for rule in constraints[:1]])
    return alone.on_unknowns(np.zeros((n_rows, 1)), np.ones((n_rows, 1), bool))
