"""Regressions for satellites, the series that nearly repeat others. T is the padded length."""

cimport cython
from libc.string cimport memcpy, memset

from sktensorvar._kernels.gaussian cimport Gaussian
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.variances cimport Variances
from sktensorvar._kernels.vector cimport FULL, UPPER, plain, simd

import numpy as np

from sktensorvar._kernels.system import aligned_zeros, require_shape


@cython.final
cdef class SatelliteEquations:
    """The Gibbs step for S satellites: series regressed on others' current values and on lags.

    A satellite's regression error is its shock in the VAR. Between `set_aside` and `restore`, the
    other Gibbs steps ignore these equations.

    Parameters
    ----------
    series : (S,)
        The satellites. Each may be regressed on the current values of those listed before it.
    terms : (S, J)
        The regressors, coded p·N + j for series j at lag p ≥ 0. Codes past lag P give zeros.
    lags : (N·P, T)
    coef, prior_precision : (S, J)
    variances : Variances or None
    """

    cdef System system
    cdef Variances variances
    cdef Gaussian gaussian
    cdef const Py_ssize_t[::1] series
    cdef const Py_ssize_t[:, ::1] terms
    cdef const double[:, ::1] lags
    cdef double[:, ::1] coef, prior_precision, shocks, weights, regressors
    cdef int[::1] others

    def __init__(
        self, System system not None, series, terms, lags, coef, prior_precision,
        Variances variances,
    ):
        cdef int S = len(series), J = terms.shape[1], T = system.width
        for name, buffer in [("terms", terms), ("coef", coef), ("precision", prior_precision)]:
            require_shape(name, buffer, (S, J))
        require_shape("lags", lags, (len(lags), T))
        if not 0 <= min(series.min(), terms.min()) <= series.max() < system.n_series:
            raise ValueError("satellites and their terms must be among the series")
        self.system, self.series, self.terms, self.lags = system, series, terms, lags
        self.coef, self.prior_precision, self.variances = coef, prior_precision, variances
        self.gaussian = Gaussian(J, "satellites' coefficients")
        self.shocks, self.weights = aligned_zeros(2, S, T)
        self.regressors = aligned_zeros(J, T)
        self.others = np.setdiff1d(range(system.n_series), series).astype(np.intc)

    def set_aside(self):
        """Save the satellites' shocks and weights, and remove their equations from the system."""
        cdef int N = self.system.n_series, size = self.system.width * sizeof(double), s
        cdef Py_ssize_t k
        for s in range(self.series.shape[0]):
            k = self.series[s]
            memcpy(&self.shocks[s, 0], &self.system.residuals[k, 0], size)
            self.add_current(s, -1, &self.shocks[s, 0])
            memcpy(&self.weights[s, 0], &self.system.weights[k, 0], size)
            memset(&self.system.weights[k, 0], 0, size)
            memset(&self.system.contemporaneous[k, 0], 0, N * sizeof(double))
            self.system.contemporaneous[k, k] = 1
        self.system.see_only(self.others)

    def restore(self):
        """Undo `set_aside`: put the satellites' equations back into the VAR.

        Their residuals are rebuilt from their own shocks and the other series' current residuals.
        """
        cdef int N = self.system.n_series, size = self.system.width * sizeof(double), s, j
        cdef Py_ssize_t k
        for s in range(self.series.shape[0]):
            k = self.series[s]
            memcpy(&self.system.residuals[k, 0], &self.shocks[s, 0], size)
            self.add_current(s, 1, &self.system.residuals[k, 0])
            memcpy(&self.system.weights[k, 0], &self.weights[s, 0], size)
            for j in range(self.terms.shape[1]):
                if self.terms[s, j] < N:
                    self.system.contemporaneous[k, self.terms[s, j]] = -self.coef[s, j]
        self.system.see_only(None)

    def start(self, double[:, ::1] targets not None):
        """Compute the satellites' regression errors from all series' values, `targets` (N, T)."""
        cdef int s
        require_shape("targets", targets, (self.system.n_series, self.system.width))
        for s in range(self.series.shape[0]):
            self.gather(s, targets)
            self.shocks[s] = targets[self.series[s]]
            self.add_mean(s, -1, &self.shocks[s, 0])

    def step(self, Stream stream not None, double[:, ::1] targets not None):
        """Redraw the satellites' coefficients, given the series' values in `targets` (N, T).

        The satellites' own rows of `targets` are overwritten with their fitted values plus shocks.
        """
        cdef int T = self.system.width, J = self.terms.shape[1], s
        cdef double* Z = &self.regressors[0, 0]
        cdef double* target
        require_shape("targets", targets, (self.system.n_series, T))
        with nogil:
            for s in range(self.series.shape[0]):
                self.gather(s, targets)
                target = &targets[self.series[s], 0]
                memcpy(target, &self.shocks[s, 0], T * sizeof(double))
                self.add_mean(s, 1, target)
                simd.cross(J, J, T, Z, T, &self.weights[s, 0], Z, T, UPPER,
                           False, &self.gaussian.precision[0, 0], self.gaussian.ld)
                simd.cross(1, J, T, target, T, &self.weights[s, 0], Z, T, FULL,
                           False, &self.gaussian.linear[0], J)
                if self.variances is not None:
                    self.variances.refresh(
                        stream, self.gaussian, &self.coef[s, 0], &self.prior_precision[s, 0]
                    )
                self.gaussian.add_prior(0, J, &self.prior_precision[s, 0])
                memcpy(&self.coef[s, 0], self.gaussian.draw(stream), J * sizeof(double))
                memcpy(&self.shocks[s, 0], target, T * sizeof(double))
                self.add_mean(s, -1, &self.shocks[s, 0])

    cdef void gather(self, int s, double[:, ::1] targets) noexcept nogil:
        cdef int N = self.system.n_series, size = self.system.width * sizeof(double), j
        cdef Py_ssize_t term
        for j in range(self.terms.shape[1]):
            term = self.terms[s, j]
            if term < N:
                memcpy(&self.regressors[j, 0], &targets[term, 0], size)
            elif term < N + self.lags.shape[0]:
                memcpy(&self.regressors[j, 0], &self.lags[term - N, 0], size)
            else:
                memset(&self.regressors[j, 0], 0, size)

    cdef void add_mean(self, int s, double sign, double* out) noexcept nogil:
        cdef int T = self.system.width, J = self.terms.shape[1]
        simd.multiply(1, T, J, sign, plain(&self.coef[s, 0], J), &self.regressors[0, 0], T,
                      True, out, T)

    cdef void add_current(self, int s, double sign, double* out) noexcept nogil:
        """Add to `out` the other series' residuals, weighted by `sign` × satellite s's slopes."""
        cdef int j
        for j in range(self.terms.shape[1]):
            if self.terms[s, j] < self.system.n_series:
                simd.add_scaled(self.system.width, sign * self.coef[s, j],
                                &self.system.residuals[self.terms[s, j], 0], out)
