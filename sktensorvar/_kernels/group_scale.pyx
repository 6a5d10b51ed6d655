"""The Gibbs step for the prior scale that a group of coefficients shares."""

cimport cython
from libc.math cimport fabs, isfinite, sqrt

from sktensorvar._kernels.floors cimport least_variance
from sktensorvar._kernels.gaussian cimport draw_one
from sktensorvar._kernels.gig cimport gig
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.system cimport System
from sktensorvar._kernels.vector cimport plain, simd

from sktensorvar._kernels.system import aligned_zeros, require_shape


@cython.final
cdef class GroupScale:
    """The sampler for the half-Cauchy scale τ of a group of coefficients with N(0, τ²) priors.

    A half-Cauchy τ is the absolute value of a normal with an inverse gamma variance. So τ² is GIG
    given the coefficients, and τ is normal given the standardised coefficients. Taking both steps
    lets τ mix whether the data are informative or not (Yu and Meng 2011).
    """

    cdef System system
    cdef double[:, ::1] shocks, weighted

    def __init__(self, System system not None):
        self.system = system
        self.shocks, self.weighted = aligned_zeros(2, system.n_series, system.width)

    def step(
        self, Stream stream not None, const double[:, ::1] part not None, double squares,
        double count, double scale, double width, double least=0,
    ):
        """Redraw the prior scale τ, and return it with a factor to multiply the coefficients by.

        The caller applies the factor to the coefficients, but the residuals are updated here.
        `part` (N, padded T) is the coefficients' contribution to the VAR's mean, `count` their
        number and `squares` their sum of squares. `scale` is the current τ, whose prior is
        half-Cauchy with median `width`, truncated below at `least`.
        """
        cdef int N = self.system.n_series, T = self.system.width
        cdef double* shocks = &self.shocks[0, 0]
        cdef double* weighted = &self.weighted[0, 0]
        cdef double precision, linear, quadratic, drawn, factor
        if part.shape[0] != N or part.shape[1] != T:
            require_shape("part", part, (N, T))
        with nogil:
            precision = stream.gamma(1, 0.5 * (width * width + scale * scale))
            drawn = sqrt(gig(stream, 0.5 * (1 - count), max(squares, least_variance()), precision))
            scale = drawn if drawn >= least else scale
            self.system.multiply(plain(&self.system.contemporaneous[0, 0], N, self.system.shape()),
                                 &part[0, 0], shocks)
            self.system.weigh_shocks(weighted)
            linear = simd.dot(N * T, shocks, weighted)
            simd.weigh_rows(1, N * T, shocks, &self.system.weights[0, 0], weighted)
            quadratic = simd.dot(N * T, shocks, weighted)
            factor = draw_one(stream, quadratic + precision * scale * scale, linear + quadratic)
        if not isfinite(factor):
            raise FloatingPointError("the scale of the memories is not finite")
        if fabs(factor) * scale < least:
            factor = 1
        simd.add_scaled(N * T, 1 - factor, &part[0, 0], &self.system.residuals[0, 0])
        return fabs(factor) * scale, factor
