"""The Gibbs step for the lag coefficients of a standard VAR.

Here T includes the zero-weight periods that pad each series to whole cache lines.
"""

cimport cython
from libc.string cimport memcpy

from sktensorvar._kernels.equations cimport Equations
from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.relocation cimport Relocation
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.variances cimport Variances
from sktensorvar._kernels.vector cimport FULL, UPPER, Shape, plain, simd

import numpy as np

from sktensorvar._kernels.system import aligned_zeros, require_shape

# A row's large coefficients get one relocation each on average, up to this many.
cdef int MOST_RELOCATIONS = 8


@cython.final
cdef class LagCoefficients:
    """The Gibbs step for a standard VAR's lag coefficients: by regressor, and then by equation.

    The first pass draws one regressor's coefficients in all equations together, which mixes well
    when the residuals are correlated. The second pass draws one equation's coefficients together,
    which mixes well when the regressors are correlated. To save time, it skips the coefficients
    that the prior dominates. Which are skipped does not depend on their values, so the step is
    exact.

    Parameters
    ----------
    regressors : (n_regressors, T)
    coef, prior_precision : (N, n_regressors)
    variances : Variances or None
        The sampler of a shrinkage prior, which updates `prior_precision`. The prior must treat all
        regressors alike, because an equation may swap prior variances between its regressors.
    threshold : float
        The second pass draws the coefficients whose precision from the data is at least this many
        times their prior precision.
    """

    cdef System system
    cdef Equations equations
    cdef Variances variances
    cdef Relocation relocation
    cdef const double[:, ::1] regressors
    cdef double[:, ::1] squares, coef, prior_precision
    cdef double threshold
    cdef Gaussian gaussian
    cdef double[:, ::1] moments, information, change, columns, scaled, chosen_regressors
    cdef double[::1] values, precision, shocks
    cdef int[::1] chosen

    def __init__(
        self, System system not None, regressors, coef, prior_precision, Variances variances,
        double threshold,
    ):
        cdef int N = system.n_series, T = system.width, K = len(regressors)
        require_shape("regressors", regressors, (K, T))
        require_shape("coef", coef, (N, K))
        require_shape("prior_precision", prior_precision, (N, K))
        self.system = system
        self.equations = Equations(system)
        self.variances = variances
        self.relocation = None if variances is None else Relocation(regressors)
        self.regressors, self.squares = regressors, regressors**2
        self.coef, self.prior_precision = coef, prior_precision
        self.threshold = threshold
        self.gaussian = Gaussian(max(N, K), "lag coefficients")
        self.moments = aligned_zeros(K, N)
        self.information, self.change = aligned_zeros(2, N, K)
        self.columns, self.scaled = aligned_zeros(2, N, N)
        self.chosen_regressors = aligned_zeros(K, T)
        self.values, self.precision, self.shocks = aligned_zeros(3, max(N, K))
        self.chosen = np.zeros(K, dtype=np.intc)

    def step(self, Stream stream not None):
        cdef int N = self.system.n_series, T = self.system.width, K = self.coef.shape[1], j
        with nogil:
            self.equations.prepare()
            simd.cross(K, N, T, &self.squares[0, 0], T, NULL, &self.system.weights[0, 0], T,
                       FULL, False, &self.moments[0, 0], N)
            simd.transpose(N, N, &self.system.contemporaneous[0, 0], N, &self.columns[0, 0], N)
            for j in range(K):
                self.draw_column(stream, j)
            self.add_to_residuals(1, &self.change[0, 0])
            for j in range(N):
                self.draw_row(stream, j)

    def refresh(self):
        """Recompute the cached squares of `regressors`. The caller must update the residuals."""
        np.square(self.regressors, out=np.asarray(self.squares))

    def shift_residuals(self, double sign):
        """Add the lags' fitted values to the residuals, or subtract them if `sign` is −1."""
        self.add_to_residuals(sign, &self.coef[0, 0])

    cdef void add_to_residuals(self, double sign, const double* coef) noexcept nogil:
        cdef int T = self.system.width, K = self.coef.shape[1]
        simd.multiply(self.system.n_series, T, K, sign, plain(coef, K), &self.regressors[0, 0], T,
                      True, &self.system.residuals[0, 0], T)

    cdef void condition_column(self, int column) noexcept nogil:
        """Form the likelihood of the coefficients a on one regressor z, in all equations at once.

        With shocks U, inverse variances W and g = W z², the precision is H′ diag(g) H and the
        linear term is H′ [(W ∘ U) z + g ∘ (H a)]. The prior is not included.
        """
        cdef int N = self.system.n_series, T = self.system.width
        cdef const double* H = &self.system.contemporaneous[0, 0]
        cdef const double* moments = &self.moments[column, 0]
        cdef double* shocks = &self.shocks[0]
        cdef Shape shape = UPPER if self.equations.triangular else FULL
        self.gaussian.size = N
        simd.weigh_rows(N, N, &self.columns[0, 0], moments, &self.scaled[0, 0])
        simd.multiply(N, N, N, 1, plain(&self.scaled[0, 0], N, shape), H, N,
                      False, &self.gaussian.precision[0, 0], self.gaussian.ld)
        simd.multiply(1, N, N, 1, plain(&self.values[0], N), &self.columns[0, 0], N,
                      False, shocks, N)
        simd.weigh_rows(1, N, shocks, moments, shocks)
        simd.cross(1, N, T, &self.regressors[column, 0], T, NULL,
                   &self.equations.weighted_shocks[0, 0], T, FULL, True, shocks, N)
        simd.multiply(1, N, N, 1, plain(shocks, N), H, N, False, &self.gaussian.linear[0], N)

    cdef int draw_column(self, Stream stream, int column) except -1 nogil:
        """Draw one regressor's coefficients in all equations.

        `change` receives the old values minus the new, so that `step` can update the residuals.
        """
        cdef int N = self.system.n_series, T = self.system.width, i
        cdef const double* drawn
        for i in range(N):
            self.values[i] = self.coef[i, column]
            self.precision[i] = self.prior_precision[i, column]
        self.condition_column(column)
        if self.variances is not None:
            self.variances.refresh(stream, self.gaussian, &self.values[0], &self.precision[0])
        for i in range(N):
            self.information[i, column] = self.gaussian.precision[i, i]
            self.prior_precision[i, column] = self.precision[i]
        self.gaussian.add_prior(0, N, &self.precision[0])
        drawn = self.gaussian.draw(stream)

        for i in range(N):
            self.change[i, column] = self.values[i] = self.coef[i, column] - drawn[i]
            self.coef[i, column] = drawn[i]
        simd.multiply(1, N, N, 1, plain(&self.values[0], N), &self.columns[0, 0], N,
                      False, &self.shocks[0], N)
        for i in range(N):
            simd.add_product(T, self.shocks[i], &self.system.weights[i, 0],
                             &self.regressors[column, 0], &self.equations.weighted_shocks[i, 0])
        return 0

    cdef int draw_row(self, Stream stream, int j) except -1 nogil:
        cdef int T = self.system.width, count = 0, k
        cdef double* Z = &self.chosen_regressors[0, 0]
        cdef const double* prior = &self.prior_precision[j, 0]
        cdef double large = 0
        if self.relocation is not None:
            large = self.relocation.threshold(&self.information[j, 0], prior)
        for k in range(self.coef.shape[1]):
            if (large if large else self.information[j, k]) >= self.threshold * prior[k]:
                memcpy(Z + <Py_ssize_t>count * T, &self.regressors[k, 0], T * sizeof(double))
                self.chosen[count] = k
                self.values[count] = self.coef[j, k]
                self.precision[count] = self.prior_precision[j, k]
                count += 1
        if count < (1 if large else 2):
            return 0
        self.gaussian.size = count
        self.equations.condition(j, Z, T, &self.values[0], self.gaussian)
        if large:
            self.relocate(stream, j, count)
        self.gaussian.add_prior(0, count, &self.precision[0])
        cdef const double* drawn = self.gaussian.draw(stream)
        self.equations.replace(j, Z, T, count, drawn)
        for k in range(count):
            self.coef[j, self.chosen[k]] = drawn[k]
        return 0

    cdef void relocate(self, Stream stream, int j, int count) noexcept nogil:
        """Redraw which of equation j's regressors have the large prior variances.

        A sparse equation can then change which regressors it uses. Call this after forming the
        likelihood of the coefficients that are drawn jointly, and before drawing them.
        """
        cdef int T = self.system.width, mover, old, new
        cdef double* prior = &self.prior_precision[j, 0]
        cdef double* fitted = &self.equations.fitted[0]
        self.relocation.prepare(count, &self.chosen_regressors[0, 0],
                                &self.equations.weights[j, 0], &self.equations.score[0])
        for _ in range(min(count, MOST_RELOCATIONS)):
            mover = <int>(stream.uniform() * count)
            old = self.chosen[mover]
            new = self.relocation.draw(stream, count, &self.chosen[0], mover, prior)
            if new != old:
                self.chosen[mover], self.coef[j, old] = new, self.coef[j, new]
                prior[old], prior[new] = prior[new], prior[old]
                memcpy(&self.chosen_regressors[mover, 0], &self.regressors[new, 0],
                       T * sizeof(double))
                # The negligible coefficient swaps places too, and the residuals must reflect that.
                simd.add_scaled(T, self.coef[j, old], &self.regressors[new, 0], fitted)
                simd.add_scaled(T, -self.coef[j, old], &self.regressors[old, 0], fitted)
        self.relocation.write_likelihood(count, &self.chosen[0], self.gaussian)
