"""A Gibbs move that transfers a large prior variance to another regressor of the same equation.

Under a very sparse prior, two similar regressors are seldom both in an equation or both out, so
whichever entered first would stay. The prior variances are exchangeable, so a large one may swap
places with any that is negligible, meaning too small to affect the likelihood. Its new place is
drawn from its conditional, with all large coefficients integrated out.
"""

cimport cython
from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from sktensorvar._kernels.floors cimport least_variance
from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.vector cimport FULL, simd, transposed

from sktensorvar._kernels.system import aligned_zeros

# A prior variance below this share of the sampling variance is negligible: it moves the log
# likelihood by about a millionth.
cdef double UNSEEN = 1e-12
# A precision above this, which no prior reaches, marks a coefficient that is fixed at zero.
cdef double MOST_PRECISION = 2 / least_variance()


@cython.final
cdef class Relocation:
    """An MCMC move for sparse priors, which changes the regressors that an equation relies on.

    It swaps one regressor's large prior variance with another's negligible one. It works on one
    equation at a time, and all equations share the same K `regressors` (K, T).
    """

    def __init__(self, regressors):
        cdef int K = len(regressors)
        self.regressors = regressors
        self.products, self.whitened = aligned_zeros(2, K, K)
        self.scores, self.weights, self.roots = aligned_zeros(3, K)
        self.others = Gaussian(K, "lag coefficients")

    cdef double threshold(self, const double* information, const double* precision) noexcept nogil:
        """Return the cut-off below which a coefficient's prior precision counts as a loose prior.

        The cut-off is the mean of `information`, the precisions that the data give an equation's
        coefficients. If half or more of their prior variances matter, it is zero, so none is loose.
        """
        cdef int K = self.scores.shape[0], count = 0, k
        cdef double total = 0, most = 0
        for k in range(K):
            total += information[k]
            most = max(most, information[k])
        self.information, self.least_unseen = information, most / UNSEEN
        for k in range(K):
            count += self.is_unseen(precision[k])
        return total / K if 2 * count > K else 0

    cdef bint is_unseen(self, double precision) noexcept nogil:
        return self.least_unseen < precision <= MOST_PRECISION

    cdef void prepare(
        self, int count, const double* chosen_regressors, const double* weights, const double* score
    ) noexcept nogil:
        """Cache the cross-products that `draw` needs for one equation.

        Every regressor is multiplied by the `chosen_regressors`, which have large prior variances,
        and by `score`, the weighted residual of the equation without those regressors.
        """
        cdef int K = self.regressors.shape[0], T = self.regressors.shape[1]
        cdef const double* X = &self.regressors[0, 0]
        self.row_weights = weights
        simd.cross(count, K, T, chosen_regressors, T, weights, X, T, FULL, False,
                   &self.products[0, 0], K)
        simd.cross(1, K, T, score, T, NULL, X, T, FULL, False, &self.scores[0], K)

    cdef int draw(
        self, Stream stream, int count, const int* chosen, int mover, const double* precision
    ) noexcept nogil:
        """Pick a regressor at random to take over one large prior variance, and return its index.

        `chosen` lists the regressors with large prior variances. `chosen[mover]` is the one that
        offers its variance, and may itself be picked.
        """
        cdef int K = self.regressors.shape[0], T = self.regressors.shape[1], home = chosen[mover]
        cdef int n = count - 1, a, b, k
        cdef double* weights = &self.weights[0]
        cdef double* roots = &self.roots[0]
        cdef double* row
        cdef double top = -INFINITY, bar, share
        self.others.size = n
        for a in range(n):
            row = &self.whitened[a, 0]
            memcpy(row, &self.products[a + (a >= mover), 0], K * sizeof(double))
            for b in range(a, n):
                self.others.precision[a, b] = row[chosen[b + (b >= mover)]]
            self.others.precision[a, a] += precision[chosen[a + (a >= mover)]]
            self.others.linear[a] = self.scores[chosen[a + (a >= mover)]]
        if not self.others.factor():
            return home

        # With the others integrated out, a coefficient's log likelihood is g x − d x²/2.
        memcpy(weights, &self.scores[0], K * sizeof(double))
        memcpy(roots, self.information, K * sizeof(double))
        for a in range(n):
            row = &self.whitened[a, 0]
            simd.multiply(1, K, a, -1, transposed(&self.others.precision[0, a], self.others.ld),
                          &self.whitened[0, 0], K, True, row, K)
            share = 1 / self.others.precision[a, a]
            for k in range(K):
                row[k] *= share
            simd.add_scaled(K, -self.others.linear[a], row, weights)
            simd.add_product(K, -1, row, row, roots)
        for k in range(K):
            if k == home or self.is_unseen(precision[k]):
                share = 1 / (max(roots[k], 0) + precision[home])
                weights[k], roots[k] = 0.5 * weights[k] * weights[k] * share, sqrt(share)
                top = max(top, weights[k])
            else:
                weights[k] = roots[k] = 0
        for k in range(K):
            weights[k] -= top
        simd.exponentiate(K, 1, weights)

        bar = stream.uniform() * simd.dot(K, weights, roots)
        for k in range(K):
            bar -= weights[k] * roots[k]
            if bar < 0:
                if k != home:
                    simd.cross(1, K, T, &self.regressors[k, 0], T, self.row_weights,
                               &self.regressors[0, 0], T, FULL, False, &self.products[mover, 0], K)
                return k
        return home

    cdef void write_likelihood(self, int count, const int* chosen, Gaussian out) noexcept nogil:
        """Write to `out` the likelihood's precision and linear term for the `chosen` regressors."""
        cdef int a, b
        for a in range(count):
            out.linear[a] = self.scores[chosen[a]]
            for b in range(a, count):
                out.precision[a, b] = self.products[a, chosen[b]]
