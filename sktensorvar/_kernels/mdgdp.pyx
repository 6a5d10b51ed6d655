"""The multiway Dirichlet generalised double Pareto prior on the margins."""

cimport cython
from libc.math cimport fabs, lgamma, log, sqrt

from sktensorvar._kernels.floors cimport least_column_scale
from sktensorvar._kernels.gig cimport gig
from sktensorvar._kernels.streams cimport Stream

import numpy as np

from sktensorvar._kernels.system import require_shape

cdef double FLOOR = least_column_scale()
cdef double LAMBDA_SHAPE = 3, LAMBDA_RATE = 3 ** (1.0 / 6)


@cython.final
cdef class DoublePareto:
    """The Gibbs step for the multiway Dirichlet generalised double Pareto prior on tensor margins.

    An entry of column r in margin j has variance τ_r w, where w ~ Exp(λ_jr²/2), λ_jr ~ Gamma(3,
    3^(1/6)), τ_r ~ Gamma(α, α R^(1/3)), and α is uniform on `grid`. Each λ is drawn just before its
    use, so none is kept.

    Parameters
    ----------
    local, precision : (R, 2N + P)
        The local variances w, and the precisions 1/(τ w), which this class fills and updates.
    scales : (R,)
        τ.
    alpha : (1,)
    """

    cdef double[:, ::1] local, precision
    cdef double[::1] scales, alpha
    cdef const double[::1] grid
    cdef int[4] edges

    def __init__(self, int n_series, local, scales, alpha, grid, precision):
        require_shape("local", local, (len(scales), max(local.shape[1], 2 * n_series)))
        require_shape("precision", precision, local.shape)
        require_shape("alpha", alpha, (1,))
        self.local, self.scales, self.alpha, self.grid = local, scales, alpha, grid
        self.precision = np.divide(1, local * scales[:, None], out=precision)
        self.edges = [0, n_series, 2 * n_series, local.shape[1]]

    def step(self, Stream stream not None, const double[:, ::1] margins not None):
        cdef int r, j
        if margins.shape[0] != self.local.shape[0] or margins.shape[1] != self.local.shape[1]:
            raise ValueError("the margins and their prior differ in shape")
        with nogil:
            for r in range(margins.shape[0]):
                self.draw_scale(stream, r, &margins[r, 0])
                for j in range(3):
                    self.draw_local(stream, r, &margins[r, 0], self.edges[j], self.edges[j + 1])
            self.draw_alpha(stream)

    cdef double rate(self, double alpha) noexcept nogil:
        return alpha * self.scales.shape[0] ** (1.0 / 3)

    cdef int draw_scale(self, Stream stream, int r, const double* column) except -1 nogil:
        """Draw the prior scale τ of the margins' column r from its GIG conditional."""
        cdef double alpha = self.alpha[0], norm = 0, drawn
        cdef int size = self.edges[3], i
        for i in range(size):
            norm += column[i] * column[i] / self.local[r, i]
        drawn = gig(stream, alpha - 0.5 * size, norm, 2 * self.rate(alpha))
        if drawn > FLOOR:
            self.scales[r] = drawn
        return 0

    cdef int draw_local(
        self, Stream stream, int r, const double* column, int first, int stop
    ) except -1 nogil:
        """Draw the local variances w of the entries β in one margin of column r.

        Their hyperparameter λ is drawn first with w integrated out, which makes β/√τ Laplace for
        the column's scale τ. Then w ~ GIG(½, β²/τ, λ²).
        """
        cdef double tau = self.scales[r], size = 0, lam
        cdef int i
        for i in range(first, stop):
            size += fabs(column[i])
        lam = stream.gamma(LAMBDA_SHAPE + stop - first, LAMBDA_RATE + size / sqrt(tau))
        for i in range(first, stop):
            self.local[r, i] = gig(stream, 0.5, column[i] * column[i] / tau + FLOOR, lam * lam)
            self.precision[r, i] = 1 / (tau * self.local[r, i])
        return 0

    cdef void draw_alpha(self, Stream stream) noexcept nogil:
        """Draw α, the gamma shape of the column scales, from its grid by the Gumbel-max trick."""
        cdef double total = 0, log_total = 0, alpha, score, best = 0
        cdef int R = self.scales.shape[0], i
        for i in range(R):
            total += self.scales[i]
            log_total += log(self.scales[i])
        for i in range(self.grid.shape[0]):
            alpha = self.grid[i]
            score = R * (alpha * log(self.rate(alpha)) - lgamma(alpha)) + alpha * log_total
            score -= self.rate(alpha) * total + log(stream.exponential())
            if i == 0 or score > best:
                self.alpha[0], best = alpha, score
