"""Gibbs steps for the matrix H, which turns the VAR's residuals into independent shocks."""

cimport cython
from libc.math cimport isfinite, sqrt
from libc.string cimport memcpy

from sktensorvar._kernels.blas cimport invert_transpose
from sktensorvar._kernels.gaussian cimport Gaussian, draw_one
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.variances cimport Variances
from sktensorvar._kernels.vector cimport UPPER, simd

import numpy as np

from sktensorvar._kernels.system import aligned_zeros, require_shape


@cython.final
cdef class TriangularRegression:
    """The Gibbs step for a unit lower triangular H, which turns residuals into independent shocks.

    Row k is a regression of minus residual k on the earlier residuals, weighted by the inverse
    variances of shock k.

    Parameters
    ----------
    entries, prior_precision : (N (N − 1) / 2,)
        The entries below the diagonal, row by row, and their prior precisions.
    variances : Variances, optional
        If given, each entry is first updated singly, together with its prior variance.
    threshold : float, default=0
        With `variances`, a row's joint draw includes only the entries whose precision from the data
        is at least this many times their prior precision.
    """

    cdef System system
    cdef Variances variances
    cdef double threshold
    cdef double[::1] entries, prior_precision
    cdef Gaussian gaussian
    cdef double[:, ::1] weighted_shocks, information, block
    cdef int[::1] chosen

    def __init__(
        self, System system not None, entries, prior_precision, Variances variances=None,
        double threshold=0,
    ):
        cdef int N = system.n_series
        require_shape("entries", entries, (N * (N - 1) // 2,))
        require_shape("prior_precision", prior_precision, entries.shape)
        self.system = system
        self.variances = variances
        self.threshold = 0 if variances is None else threshold
        self.entries = entries
        self.prior_precision = prior_precision
        self.gaussian = Gaussian(N, "contemporaneous coefficients")
        self.weighted_shocks, self.block = aligned_zeros(2, N, system.width)
        self.information = aligned_zeros(N, N)
        self.chosen = np.zeros(N, dtype=np.intc)

    def step(self, Stream stream not None):
        cdef int k, j
        cdef double* row
        cdef const double* change
        with nogil:
            self.prepare()
            for k in range(1, self.system.n_series):
                row = &self.system.contemporaneous[k, 0]
                if self.variances is not None:
                    self.move_singly(stream, k)
                self.condition(k)
                change = self.gaussian.draw(stream)
                for j in range(self.gaussian.size):
                    row[self.chosen[j]] += change[j]
                memcpy(&self.entries[k * (k - 1) // 2], row, k * sizeof(double))

    def conditional(self, int row):
        self.prepare()
        self.condition(range(1, self.system.n_series)[row - 1])
        precision, linear = self.gaussian.canonical_form()
        values = np.take(self.system.contemporaneous[row], self.chosen[:len(linear)])
        return precision, linear + precision @ values

    cdef void prepare(self) noexcept nogil:
        """Divide the shocks by their variances, and compute the data's precision for H.

        The precision for H[k,j] is stored in `information[j, k]`.
        """
        cdef int N = self.system.n_series, T = self.system.width
        cdef const double* E = &self.system.residuals[0, 0]
        simd.weigh_rows(1, N * T, E, E, &self.block[0, 0])
        simd.cross(N, N, T, &self.block[0, 0], T, NULL, &self.system.weights[0, 0], T, UPPER,
                   False, &self.information[0, 0], N)
        self.system.weigh_shocks(&self.weighted_shocks[0, 0])

    cdef void move_singly(self, Stream stream, int k) noexcept nogil:
        cdef int first = self.system.starts[k] // 8 * 8, width = self.system.width, j
        cdef int T = width - first
        cdef const double* E = &self.system.residuals[0, first]
        cdef const double* weights = &self.system.weights[k, first]
        cdef double* row = &self.system.contemporaneous[k, 0]
        cdef double* prior = &self.prior_precision[k * (k - 1) // 2]
        cdef double* weighted = &self.weighted_shocks[k, first]
        cdef double g, d, drawn
        for j in range(k):
            d = self.information[j, k]
            g = d * row[j] - simd.dot(T, E + j * width, weighted)
            self.variances.move(stream, g, d, prior + j)
            drawn = draw_one(stream, d + prior[j], g)
            # Shocks are of size one on this scale, so a smaller change would be lost in rounding.
            if (drawn - row[j]) ** 2 * d > 1e-34:
                simd.add_product(T, drawn - row[j], weights, E + j * width, weighted)
            row[j] = drawn

    cdef void condition(self, int k) noexcept nogil:
        """Choose which entries of row k of H to draw jointly, and form their normal conditional.

        The precision Q and the linear term b are those of the change in the entries.
        """
        cdef int first = self.system.starts[k] // 8 * 8, T = self.system.width - first, count = 0, j
        cdef const double* prior = &self.prior_precision[k * (k - 1) // 2]
        cdef double* block = &self.block[0, 0]
        for j in range(k):
            # Written so that NaN is chosen, and then reported.
            if not self.information[j, k] < self.threshold * prior[j]:
                memcpy(block + count * T, &self.system.residuals[j, first], T * sizeof(double))
                self.gaussian.linear[count] = -(
                    simd.dot(T, block + count * T, &self.weighted_shocks[k, first])
                    + prior[j] * self.system.contemporaneous[k, j]
                )
                self.chosen[count] = j
                count += 1
        simd.cross(count, count, T, block, T, &self.system.weights[k, first], block, T, UPPER,
                   False, &self.gaussian.precision[0, 0], self.gaussian.ld)
        self.gaussian.size = count
        for j in range(count):
            self.gaussian.precision[j, j] += prior[self.chosen[j]]


@cython.final
cdef class UnrestrictedRows:
    """The Gibbs step for an unrestricted contemporaneous matrix H (Chan, Koop and Yu 2024).

    The entries have N(0, 1) priors. Let x be row k of H, E the residuals and w the inverse
    variances of shock k. Then x has a density ∝ |det H|^T exp(−x′Qx/2), where Q = E diag(w) E′ + I
    = LL′. The determinant is proportional to x′H⁻¹[:,k]. So L′x is standard normal except along
    L⁻¹H⁻¹[:,k], where its square is χ² with T + 1 degrees of freedom. The sign of x makes H[k,k]
    positive.

    `prior_precision` (N, N) can give each entry another prior. A huge value holds an entry at zero.
    """

    cdef System system
    # Row j is column j of H⁻¹, up to a factor, for each j that is still to be drawn.
    cdef double[:, ::1] columns
    cdef double[:, ::1] spare
    cdef const double[:, ::1] prior_precision
    cdef Gaussian gaussian
    cdef int[::1] pivots

    def __init__(self, System system not None, prior_precision=None):
        cdef int N = system.n_series
        self.prior_precision = np.ones((N, N)) if prior_precision is None else prior_precision
        require_shape("prior_precision", self.prior_precision, (N, N))
        self.system = system
        self.columns, self.spare = aligned_zeros(2, N, N)
        self.gaussian = Gaussian(N, "contemporaneous matrix")
        self.pivots = np.zeros(N, dtype=np.intc)

    def step(self, Stream stream not None):
        cdef int N = self.system.n_series, k
        cdef bint sound
        with nogil:
            memcpy(&self.spare[0, 0], &self.system.contemporaneous[0, 0], N * N * sizeof(double))
            sound = invert_transpose(N, &self.spare[0, 0], &self.pivots[0], &self.columns[0, 0])
            for k in range(N):
                sound = sound and self.draw_row(stream, k)
                self.update_columns(k)
        if not sound:
            raise FloatingPointError("the contemporaneous matrix is singular or not finite")

    cdef bint draw_row(self, Stream stream, int k) noexcept nogil:
        cdef int N = self.system.n_series, T = self.system.width, j
        cdef const double* E = &self.system.residuals[0, 0]
        cdef double* factor = &self.gaussian.precision[0, 0]
        cdef double* v = &self.gaussian.linear[0]
        cdef double* row = &self.system.contemporaneous[k, 0]
        cdef double length, along

        simd.cross(N, N, T, E, T, &self.system.weights[k, 0], E, T, UPPER,
                   False, factor, self.gaussian.ld)
        for j in range(N):
            self.gaussian.precision[j, j] += self.prior_precision[k, j]
            v[j] = self.columns[k, j]
        if not self.gaussian.factor():
            return False
        length = sqrt(simd.dot(N, v, v))
        along = sqrt(stream.gamma(0.5 * (self.system.n_rows + 1), 0.5))
        stream.fill_normal(N, row)
        along = (along - simd.dot(N, v, row) / length) / length
        for j in range(N):
            row[j] += along * v[j]
        simd.solve_back(N, factor, self.gaussian.ld, row)
        if row[k] < 0:
            for j in range(N):
                row[j] = -row[j]
        return isfinite(simd.dot(N, row, row)) and row[k] > 0

    cdef void update_columns(self, int k) noexcept nogil:
        """Update the columns of H⁻¹ after column k, up to scale, once row k of H is redrawn."""
        cdef int N = self.system.n_series, i, j
        cdef const double* row = &self.system.contemporaneous[k, 0]
        cdef double square = simd.dot(N, row, &self.columns[k, 0]), multiple
        for j in range(k + 1, N):
            multiple = simd.dot(N, row, &self.columns[j, 0]) / square
            for i in range(N):
                self.columns[j, i] -= multiple * self.columns[k, i]
