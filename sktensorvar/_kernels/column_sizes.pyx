"""A Metropolis move that rescales each rank-one term (column) of the coefficient tensor."""

from libc.math cimport exp

from sktensorvar._kernels.floors cimport least_column_scale
from sktensorvar._kernels.regression cimport multiply_row_pairs
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.vector cimport FULL, simd

import numpy as np

from sktensorvar._kernels.system import require_shape

cdef int STEPS = 4
# About the prior spread of log δ. Columns that the data pin down reject a step of this size.
cdef double STEP = 0.7
cdef double FLOOR = least_column_scale()


def column_gram(
    const double[:, ::1] factors not None,
    const double[:, ::1] loadings not None,
    const double[:, ::1] weights not None,
):
    """Return the weighted inner products Γ (R, R) of the effects of R rank-one terms on the shocks.

    Γ[r,s] = Σ_k,t K[r,k] K[s,k] F[r,t] F[s,t] W[k,t], for `factors` F (R, T), `loadings` K (R, N)
    and `weights` W (N, T).
    """
    cdef int R = factors.shape[0], T = factors.shape[1], N = weights.shape[0], r, s, pair = 0
    require_shape("loadings", loadings, (R, N))
    require_shape("weights", weights, (N, T))
    cdef double[:, ::1] products = np.empty((R * (R + 1) // 2, T)), gram = np.empty((R, R))
    cdef double[:, ::1] moments = np.empty((len(products), N)), pairs = np.empty_like(moments)
    with nogil:
        multiply_row_pairs(R, T, &factors[0, 0], &products[0, 0])
        multiply_row_pairs(R, N, &loadings[0, 0], &pairs[0, 0])
        simd.cross(products.shape[0], N, T, &products[0, 0], T, NULL, &weights[0, 0], T, FULL,
                   False, &moments[0, 0], N)
        for r in range(R):
            for s in range(r, R):
                gram[r, s] = gram[s, r] = simd.dot(N, &moments[pair, 0], &pairs[pair, 0])
                pair += 1
    return np.asarray(gram)


def walk_sizes(
    Stream stream not None,
    const double[:, ::1] gram not None,
    const double[::1] scores not None,
    double[::1] values not None,
    const double[::1] shapes not None,
    double rate,
    bint increments,
):
    """Rescale each of the tensor's R rank-one terms along with its prior variance, by Metropolis.

    The variances `values` (R,) have Gamma(`shapes`, `rate`) priors, and change in place. A term is
    a product of three vectors, so multiplying their variance by c multiplies it by c^(3/2). With
    `increments`, term r instead has the prior precision `values[0]` ⋯ `values[r]`, so a move
    rescales all later terms too.

    Return the factor by which the caller must multiply each term. `scores` and `gram` are the
    gradient and negative Hessian of the log likelihood in those factors, where all equal one.
    """
    cdef int R = values.shape[0], first, stop, r, s
    require_shape("gram", gram, (R, R))
    require_shape("scores", scores, (R,))
    require_shape("shapes", shapes, (R,))
    cdef double[::1] sizes = np.ones(R)
    cdef double linear, quadratic, x, change
    with nogil:
        for first in range(R):
            stop = R if increments else first + 1
            linear = quadratic = 0
            for r in range(first, stop):
                linear += sizes[r] * scores[r]
                for s in range(R):
                    linear -= sizes[r] * gram[r, s] * (sizes[s] - 1)
                    quadratic += sizes[r] * gram[r, s] * sizes[s] * (first <= s < stop)
            for _ in range(STEPS):
                x = STEP * stream.normal()
                change = exp(-1.5 * x if increments else 1.5 * x) - 1
                if values[first] * exp(x) > FLOOR and stream.accepts(
                    shapes[first] * x - rate * values[first] * (exp(x) - 1)
                    + change * (linear - 0.5 * change * quadratic)
                ):
                    values[first] *= exp(x)
                    linear = (1 + change) * (linear - change * quadratic)
                    quadratic *= (1 + change) ** 2
                    for r in range(first, stop):
                        sizes[r] *= 1 + change
    return np.asarray(sizes)
