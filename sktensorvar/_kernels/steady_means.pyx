"""The Gibbs step for the steady states of a mean-adjusted VAR (Villani 2009)."""

cimport cython

from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.vector cimport FULL, UPPER, simd

from sktensorvar._kernels.system import aligned_zeros, require_shape


@cython.final
cdef class SteadyStates:
    """The Gibbs step for a VAR's steady states μ, which have a normal prior with mean zero.

    The intercepts are Π μ. Let K = H Π, let w_t be the inverse variances of the shocks u_t, and let
    ω = Σ_t w_t. The likelihood then has the precision Q = K′ diag(ω) K and the linear term b = K′
    (Σ_t w_t ∘ u_t) + Q μ.

    Parameters
    ----------
    pull : (N, N)
        Π′: row j has what a rise in μ_j adds to each intercept.
    means, prior_precision : (N,)
        `step` redraws the means, and keeps the residuals current.
    """

    cdef System system
    cdef const double[:, ::1] pull
    cdef double[::1] means, totals, scores, change
    cdef const double[::1] prior_precision
    cdef double[:, ::1] loadings, weighted_shocks
    cdef Gaussian gaussian

    def __init__(self, System system not None, pull, means, prior_precision):
        cdef int N = system.n_series
        require_shape("pull", pull, (N, N))
        require_shape("means", means, (N,))
        require_shape("prior_precision", prior_precision, (N,))
        self.system, self.pull, self.means = system, pull, means
        self.prior_precision = prior_precision
        self.totals, self.scores, self.change = aligned_zeros(3, N)
        self.loadings, self.weighted_shocks = aligned_zeros(N, N), aligned_zeros(N, system.width)
        self.gaussian = Gaussian(N, "steady states")

    def step(self, Stream stream not None):
        cdef int N = self.system.n_series, T = self.system.width, j, k, t
        cdef double* K = &self.loadings[0, 0]
        cdef const double* drawn
        cdef double total, score
        with nogil:
            simd.cross(N, N, N, &self.pull[0, 0], N, NULL, &self.system.contemporaneous[0, 0], N,
                       FULL, False, K, N)
            self.system.weigh_shocks(&self.weighted_shocks[0, 0])
            for k in range(N):
                total = score = 0
                for t in range(T):
                    total += self.system.weights[k, t]
                    score += self.weighted_shocks[k, t]
                for j in range(N):
                    score += total * self.loadings[j, k] * self.means[j]
                self.totals[k], self.scores[k] = total, score
            simd.cross(N, N, N, K, N, &self.totals[0], K, N, UPPER,
                       False, &self.gaussian.precision[0, 0], self.gaussian.ld)
            simd.cross(1, N, N, &self.scores[0], N, NULL, K, N, FULL,
                       False, &self.gaussian.linear[0], N)
            self.gaussian.add_prior(0, N, &self.prior_precision[0])
            drawn = self.gaussian.draw(stream)
            self.change[:] = 0
            for j in range(N):
                simd.add_scaled(N, drawn[j] - self.means[j], &self.pull[j, 0], &self.change[0])
                self.means[j] = drawn[j]
            for k in range(N):
                total = self.change[k]
                for t in range(T):
                    self.system.residuals[k, t] -= total
