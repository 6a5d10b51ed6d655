"""Gibbs and interweaving steps for the three margins (CP factors) of the coefficient tensor.

`margins` is R × (2N + P). Row r holds column r of the response, predictor and temporal loadings,
side by side, so that a prior sees one flat table and a change of rank picks rows. T is the number
of periods after padding.
"""

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.gig cimport gig
from sktensorvar._kernels.regression cimport JointRegression, multiply_row_pairs
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.vector cimport FULL, UPPER, plain, simd

import numpy as np

from sktensorvar._kernels.system import aligned_zeros, require_contiguous_rows, require_shape


cdef enum:
    RESPONSE = 0
    PREDICTOR = 1
    TEMPORAL = 2


@cython.final
cdef class Margins:
    """Gibbs steps for the tensor's response, predictor and temporal margins, numbered 0, 1 and 2.

    Given the other two, the response margin B1 is a joint regression on the factors. For the
    predictor or the temporal margin, let z_r be the lags contracted with column r of the other one.
    Let W be the shocks' inverse variances, V the weighted shocks without the tensor's part of the
    mean, K = H B1 and M_t = K′ diag(W[:,t]) K. The precision is then Q[(r,i),(s,j)] = Σ_t M_t[r,s]
    z_r[i,t] z_s[j,t], and the linear term is b[(r,i)] = Σ_t z_r[i,t] (K′V)[r,t].

    Parameters
    ----------
    lagged : (P, N, T)
    margins, prior_precision : (R, 2N + P)
        The factors are cached, so call `refresh` after changing `margins` from outside.
    """

    cdef System system
    cdef const double[:, :, :] lagged
    cdef double[:, ::1] margins
    cdef const double[:, ::1] prior_precision
    cdef int rank
    cdef int[3] start, length
    cdef JointRegression response
    cdef Gaussian predictor, temporal
    cdef double[:, ::1] factors, loadings, loading_products, factor_precision, factor_scores
    cdef double[:, ::1] contracted

    def __init__(self, System system not None, lagged, margins, prior_precision):
        cdef int N = system.n_series, T = system.width, P = len(lagged), R = len(margins)
        require_shape("lagged", lagged, (P, N, T))
        require_contiguous_rows("lagged", lagged)
        require_shape("margins", margins, (R, 2 * N + P))
        require_shape("prior_precision", prior_precision, margins.shape)
        self.system = system
        self.lagged = lagged
        self.margins = margins
        self.prior_precision = prior_precision
        self.rank = R
        self.start = [0, N, 2 * N]
        self.length = [N, N, P]
        self.factors = factors = aligned_zeros(R, T)
        self.response = JointRegression(
            system, factors, margins[:, :N], prior_precision[:, :N], "response loadings"
        )
        self.predictor = Gaussian(R * N, "predictor loadings")
        self.temporal = Gaussian(R * P, "temporal loadings")
        self.loadings = aligned_zeros(R, N)  # K′
        self.loading_products = aligned_zeros(R * (R + 1) // 2, N)
        self.factor_precision = aligned_zeros(R * (R + 1) // 2, T)  # M
        self.factor_scores = aligned_zeros(R, T)  # K′V
        self.contracted = aligned_zeros(R * max(N, P), T)  # z
        self.refresh()

    def refresh(self):
        """Recompute the cached `factors`, but not the residuals, after lags or margins change."""
        with nogil:
            self.contract(TEMPORAL)
            self.form_factors()

    def step(self, Stream stream not None, bint interweave, double relaxation=0):
        """Draw the three margins in turn. With `interweave`, a rescaling move follows each draw.

        A positive `relaxation` over-relaxes the draws, as in `Gaussian.draw`.
        """
        with nogil:
            self.response.withdraw()
            self.response.condition()
            self.response.draw(stream, relaxation)
            if interweave:
                self.rescale(stream, RESPONSE, PREDICTOR)

            self.project_on_response()
            self.condition(PREDICTOR, self.predictor)
            self.draw(stream, PREDICTOR, self.predictor, relaxation)
            if interweave:
                self.rescale(stream, PREDICTOR, TEMPORAL)

            self.condition(TEMPORAL, self.temporal)
            self.draw(stream, TEMPORAL, self.temporal, relaxation)
            self.form_factors()
            self.response.shift_residuals(-1)
            if interweave:
                self.rescale(stream, TEMPORAL, RESPONSE)

    def conditional(self, int margin):
        """Return the precision Q and linear term b of one margin's conditional, N(Q⁻¹b, Q⁻¹)."""
        cdef Gaussian gaussian = [self.response.gaussian, self.predictor, self.temporal][margin]
        self.response.withdraw()
        if margin == RESPONSE:
            self.response.condition()
        else:
            self.project_on_response()
            self.condition(margin, gaussian)
        self.response.shift_residuals(-1)
        return gaussian.canonical_form()

    def interweave(self, Stream stream not None, int first):
        """Move scale at random between margin `first` and the next, without changing the tensor."""
        self.rescale(stream, first % 3, (first + 1) % 3)

    def shift_residuals(self, double sign):
        """Add `sign` times the tensor's part of the mean to the residuals."""
        self.response.shift_residuals(sign)

    def resize(self, const double[::1] multipliers not None):
        """Multiply each rank-one term of the tensor by its multiplier, and update the residuals.

        The term's column in each of the three margins is multiplied by the cube root.
        """
        require_shape("multipliers", multipliers, (self.rank,))
        roots = np.cbrt(multipliers)[:, None]
        self.response.shift_residuals(1)
        np.multiply(self.margins, roots, out=np.asarray(self.margins))
        np.multiply(self.factors, roots**2, out=np.asarray(self.factors))
        self.response.shift_residuals(-1)

    def factor_paths(self):
        """Return a copy of the factors (R, padded T), which are linear combinations of the lags."""
        return np.array(self.factors)

    def small_shares(self, double threshold):
        """Return the share of entries below `threshold` in size, in each rank-one tensor term."""
        cdef int N = self.length[RESPONSE], P = self.length[TEMPORAL], r, p, j, i
        cdef double[::1] counts = np.zeros(self.rank)
        cdef const double* column
        cdef double product
        with nogil:
            for r in range(self.rank):
                column = &self.margins[r, 0]
                for p in range(P):
                    for j in range(N):
                        product = column[2 * N + p] * column[N + j]
                        for i in range(N):
                            if fabs(product * column[i]) < threshold:
                                counts[r] += 1
        return np.asarray(counts) / (<double>N * N * P)

    cdef void contract(self, int margin) noexcept nogil:
        """Store the regressors of the predictor or the temporal `margin` in `contracted`.

        For the predictor margin, they are each series' lags weighted by the temporal margin. For
        the temporal margin, they are the series at each lag weighted by the predictor margin.
        """
        cdef int N = self.length[PREDICTOR], P = self.length[TEMPORAL], T = self.system.width, i
        cdef int width = self.margins.shape[1], size = sizeof(double)
        if margin == PREDICTOR:
            for i in range(N):
                simd.multiply(self.rank, T, P, 1, plain(&self.margins[0, 2 * N], width),
                              &self.lagged[0, i, 0], self.lagged.strides[0] // size,
                              False, &self.contracted[i, 0], N * T)
        else:
            for i in range(P):
                simd.multiply(self.rank, T, N, 1, plain(&self.margins[0, N], width),
                              &self.lagged[i, 0, 0], self.lagged.strides[1] // size,
                              False, &self.contracted[i, 0], P * T)

    cdef void form_factors(self) noexcept nogil:
        """Compute the factors: the lagged series, weighted by the predictor and temporal margins.

        `contracted` must already hold the lags weighted by the predictor margin.
        """
        cdef int P = self.length[TEMPORAL], T = self.system.width, r
        for r in range(self.rank):
            simd.multiply(1, T, P, 1, plain(&self.margins[r, self.start[TEMPORAL]], P),
                          &self.contracted[r * P, 0], T, False, &self.factors[r, 0], T)

    cdef void project_on_response(self) noexcept nogil:
        """Reduce the data to a likelihood of the factors, which the other two margins determine.

        The tensor's part of the VAR's mean is the response margin times the factors f. With that
        margin fixed, each period's log likelihood is b′f − f′M f/2. M goes to `factor_precision`
        and b to `factor_scores`.
        """
        cdef int N = self.system.n_series, T = self.system.width, R = self.rank
        cdef double* K = &self.loadings[0, 0]
        simd.cross(R, N, N, &self.margins[0, 0], self.margins.shape[1], NULL,
                   &self.system.contemporaneous[0, 0], N, FULL, False, K, N)
        multiply_row_pairs(R, N, K, &self.loading_products[0, 0])
        simd.multiply(R * (R + 1) // 2, T, N, 1, plain(&self.loading_products[0, 0], N),
                      &self.system.weights[0, 0], T, False, &self.factor_precision[0, 0], T)
        simd.multiply(R, T, N, 1, plain(K, N), &self.response.weighted_shocks[0, 0], T,
                      False, &self.factor_scores[0, 0], T)

    cdef void condition(self, int margin, Gaussian gaussian) noexcept nogil:
        cdef int n = self.length[margin], T = self.system.width, R = self.rank
        cdef int r, s, pair = 0
        self.contract(margin)
        for r in range(R):
            for s in range(r, R):
                simd.cross(
                    n, n, T, &self.contracted[r * n, 0], T, &self.factor_precision[pair, 0],
                    &self.contracted[s * n, 0], T, UPPER if r == s else FULL,
                    False, &gaussian.precision[r * n, s * n], gaussian.ld,
                )
                pair += 1
            simd.cross(1, n, T, &self.factor_scores[r, 0], T, NULL, &self.contracted[r * n, 0], T,
                       FULL, False, &gaussian.linear[r * n], n)
            gaussian.add_prior(r * n, n, &self.prior_precision[r, self.start[margin]])

    cdef int draw(
        self, Stream stream, int margin, Gaussian gaussian, double relaxation
    ) except -1 nogil:
        cdef int n = self.length[margin], size = n * sizeof(double), r
        for r in range(self.rank):
            memcpy(&gaussian.spare[r * n], &self.margins[r, self.start[margin]], size)
        cdef const double* drawn = gaussian.draw(stream, relaxation)
        for r in range(self.rank):
            memcpy(&self.margins[r, self.start[margin]], drawn + r * n, size)
        return 0

    cdef int rescale(self, Stream stream, int a, int b) except -1 nogil:
        """Multiply each column of margin a by a random c, and divide that of margin b by c.

        The tensor is unchanged. c² ~ GIG((I_a − I_b)/2, Σ κ B_b², Σ κ B_a²), where I counts a
        margin's rows, B is its column and κ the prior precisions.
        """
        cdef double order = 0.5 * (self.length[a] - self.length[b]), c
        cdef int r, i
        for r in range(self.rank):
            c = sqrt(gig(stream, order, self.prior_norm(r, b), self.prior_norm(r, a)))
            for i in range(self.length[a]):
                self.margins[r, self.start[a] + i] *= c
            for i in range(self.length[b]):
                self.margins[r, self.start[b] + i] /= c
            if RESPONSE in (a, b):
                c = 1 / c if a == RESPONSE else c
                for i in range(self.system.width):
                    self.factors[r, i] *= c
        return 0

    cdef double prior_norm(self, int r, int margin) noexcept nogil:
        cdef double total = 0
        cdef int i
        for i in range(self.start[margin], self.start[margin] + self.length[margin]):
            total += self.prior_precision[r, i] * self.margins[r, i] * self.margins[r, i]
        return total
