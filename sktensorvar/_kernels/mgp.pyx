"""The multiplicative gamma prior on the margins."""

from libc.math cimport log

from sktensorvar._kernels.floors cimport least_variance
from sktensorvar._kernels.hyperparameters cimport ShapePosterior, require_positive, walk_shape
from sktensorvar._kernels.streams cimport Stream

from sktensorvar._kernels.system import require_shape

cdef double FLOOR = least_variance()


cdef class MultiplicativeGamma:
    """The Gibbs step for the multiplicative gamma process prior on the tensor's margins.

    Entry i of column r has precision φ[r,i] τ_r, with τ_r = δ_1 ⋯ δ_r. Here φ ~ Gamma(ν/2, ν/2),
    δ_1 ~ Gamma(a1, 1), each later δ ~ Gamma(a2, 1), and a1, a2 ~ Gamma(`shape_prior`, 1).

    Parameters
    ----------
    local : (R, I)
        φ, which docs/model.md calls ξ.
    increments : (R,)
        δ.
    shapes : (2,)
        a1 and a2.
    precision : (R, I)
        φτ, which this class fills and updates.
    """

    cdef double[:, ::1] local, precision
    cdef double[::1] increments, shapes, norms
    cdef double nu, shape_prior

    def __init__(self, local, increments, shapes, precision, double nu, double shape_prior):
        require_shape("increments", increments, (len(local),))
        require_shape("shapes", shapes, (2,))
        require_shape("precision", precision, local.shape)
        self.local = local
        self.increments = increments
        self.shapes = shapes
        self.precision = precision
        self.norms = increments.copy()
        self.nu = nu
        self.shape_prior = shape_prior
        self.form_precision()

    def step(self, Stream stream not None, const double[:, ::1] margins not None):
        if margins.shape[0] != self.local.shape[0] or margins.shape[1] != self.local.shape[1]:
            raise ValueError("the margins and their prior differ in shape")
        with nogil:
            self.draw_local(stream, margins)
            self.draw_increments(stream)
            self.shapes[0] = self.draw_shape(stream, self.shapes[0], 0, 1)
            self.shapes[1] = self.draw_shape(stream, self.shapes[1], 1, self.local.shape[0])
            self.form_precision()

    def renew_last_column(self, Stream stream not None):
        """Draw the last column's shrinkage increment δ and local precisions φ from their priors."""
        cdef Py_ssize_t last = self.local.shape[0] - 1, i
        self.increments[last] = stream.gamma(self.shapes[1 if last else 0], 1)
        for i in range(self.local.shape[1]):
            self.local[last, i] = stream.gamma(0.5 * self.nu, 0.5 * self.nu)
        self.form_precision()

    cdef void draw_local(self, Stream stream, const double[:, ::1] margins) noexcept nogil:
        """Draw the local precision of each margin entry β: φ ~ Gamma((ν + 1)/2, (ν + τβ²)/2).

        τ is the column's precision. Each column's Σ φβ² is stored in `norms`.
        """
        cdef double tau = 1, square
        cdef Py_ssize_t r, i
        for r in range(margins.shape[0]):
            tau *= self.increments[r]
            self.norms[r] = 0
            for i in range(margins.shape[1]):
                square = margins[r, i] * margins[r, i]
                self.local[r, i] = stream.gamma(0.5 * (self.nu + 1), 0.5 * (self.nu + tau * square))
                self.norms[r] += self.local[r, i] * square

    cdef void draw_increments(self, Stream stream) noexcept nogil:
        """Draw in turn the increments δ, whose cumulative products are the columns' precisions τ.

        δ_l ~ Gamma(a + I (R − l + 1)/2, 1 + ½ Σ_{r ≥ l} (τ_r / δ_l) Σ φβ²), for R columns of I
        entries β with local precisions φ.
        """
        cdef Py_ssize_t R = self.local.shape[0], column, r
        cdef double earlier = 1, others, total
        for column in range(R):
            others = earlier
            total = others * self.norms[column]
            for r in range(column + 1, R):
                others *= self.increments[r]
                total += others * self.norms[r]
            self.increments[column] = stream.gamma(
                self.shapes[1 if column else 0] + 0.5 * self.local.shape[1] * (R - column),
                1 + 0.5 * total,
            )
            earlier *= self.increments[column]

    cdef double draw_shape(
        self, Stream stream, double a, Py_ssize_t first, Py_ssize_t stop
    ) noexcept nogil:
        """Return a Metropolis update of the gamma shape a that `increments[first:stop]` share."""
        cdef ShapePosterior posterior = ShapePosterior(self.shape_prior - 1, 0, -1, stop - first)
        cdef Py_ssize_t r
        for r in range(first, stop):
            posterior.slope += log(self.increments[r])
        return walk_shape(stream, posterior, a, self.shape_prior + 3 * posterior.count)

    cdef int form_precision(self) except -1 nogil:
        cdef double tau = 1
        cdef Py_ssize_t r, i
        for r in range(self.local.shape[0]):
            tau *= self.increments[r]
            require_positive(tau)
            for i in range(self.local.shape[1]):
                self.precision[r, i] = max(tau * self.local[r, i], FLOOR)
        return 0
