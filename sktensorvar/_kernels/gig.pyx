"""Generalised inverse Gaussian draws, by the rejection method of Devroye (2014).

GIG(λ, χ, ψ) has density ∝ x^(λ−1) exp(−(χ/x + ψx)/2). For λ ≥ 0, z = log(x / mode) has the
concave log density −drop(z), with drop(z) = α (cosh z − 1) + λ (eᶻ − z − 1) and
α = √(λ² + χψ) − λ. The envelope is flat in the middle and follows one tangent on either side.
It needs no tables, so parameters may change on every call.

Shrinkage priors mostly ask for a tiny χψ. One of the two terms in the exponent then barely matters,
so a gamma proposal that leaves it out is nearly always accepted, and needs no set-up at all.
"""

from libc.math cimport INFINITY, NAN, exp, expm1, fabs, log, sqrt

from sktensorvar._kernels.streams cimport Stream

import numpy as np

from sktensorvar._kernels.system import require_shape

# At least a quarter of proposals are accepted, so this many failures mean broken arithmetic.
cdef int MAX_PROPOSALS = 1000
cdef double E = 2.718281828459045
cdef double COSH_1 = 1.5430806348152437


cdef struct Point:
    double z
    double ratio  # eᶻ
    double drop
    double slope


cdef inline Point evaluate(double z, double ratio, double alpha, double lam) noexcept nogil:
    # A sharp density keeps z so near 0 that eᶻ − 1 would lose its digits.
    cdef double excess = expm1(z) if fabs(z) < 1e-3 else ratio - 1
    cdef double half = 0.5 * alpha * (excess / ratio)
    return Point(z, ratio, half * excess + lam * (excess - z), half * (ratio + 1) + lam * excess)


cdef inline Point right_tangent(double alpha, double lam) noexcept nogil:
    """Return the envelope's right tangent point, where the log density has fallen by about 1."""
    cdef double drop = alpha * (COSH_1 - 1) + lam * (E - 2), z = 1, ratio = E
    if drop > 2:
        z = sqrt(2 / (alpha + lam))
        ratio = exp(z)
    elif drop < 0.5:
        ratio = 4 / (alpha + 2 * lam)
        z = log(ratio)
    return evaluate(z, ratio, alpha, lam)


cdef inline Point left_tangent(double alpha, double lam) noexcept nogil:
    """Return the envelope's left tangent point, where the log density has fallen by about 1."""
    cdef double drop = alpha * (COSH_1 - 1) + lam / E, z = -1, ratio = 1 / E, nearer
    if drop > 2:
        z = -sqrt(4 / (alpha * COSH_1 + lam))
        ratio = exp(z)
    elif drop < 0.5:
        z = -1 / lam
        ratio = exp(z)
        nearer = alpha / (1 + alpha + sqrt(1 + 2 * alpha))
        if nearer > ratio:
            z, ratio = log(nearer), nearer
    return evaluate(z, ratio, alpha, lam)


cdef double draw_ratio_to_mode(Stream stream, double alpha, double lam) noexcept nogil:
    cdef Point right = right_tangent(alpha, lam), left = left_tangent(alpha, lam)
    cdef double right_area = 1 / right.slope, left_area = -1 / left.slope
    cdef double high = right.z - right_area * right.drop, low = left.z + left_area * left.drop
    cdef double width = high - low, position, envelope_drop, z
    cdef Point proposal

    for _ in range(MAX_PROPOSALS):
        position = stream.uniform() * (width + right_area + left_area)
        if position < width:
            envelope_drop = 0
            z = low + position
        else:
            envelope_drop = stream.exponential()
            if position < width + right_area:
                z = high + right_area * envelope_drop
            else:
                z = low - left_area * envelope_drop
        proposal = evaluate(z, exp(z), alpha, lam)
        if stream.accepts(envelope_drop - proposal.drop):
            return proposal.ratio
    return NAN


cdef double draw_by_gamma(Stream stream, double order, double product) noexcept nogil:
    """Draw ψx, for x ~ GIG(λ, χ, ψ), by rejection from a gamma. `order` is λ and `product` is χψ.

    In the range for which `gig` calls it, at least two proposals in five are accepted.
    """
    cdef double proposal
    for _ in range(MAX_PROPOSALS):
        proposal = stream.gamma(order, 0.5)
        if 2 * proposal * stream.exponential() > product:
            return proposal
    return NAN


cdef double gig(Stream stream, double lam, double chi, double psi) except -1 nogil:
    cdef double order = fabs(lam), product = chi * psi
    cdef double mode, x = NAN
    if chi > 0 and psi > 0 and order * order + product < INFINITY:
        if order > 0.2 and product < min(order * order, order):
            x = draw_by_gamma(stream, order, product)
        else:
            mode = order + sqrt(order * order + product)
            # product / mode is α, without the cancellation in its definition.
            x = mode * draw_ratio_to_mode(stream, product / mode, order)
        # The reciprocal of GIG(λ, χ, ψ) is GIG(−λ, ψ, χ).
        x = x / psi if lam >= 0 else chi / x
    if not 0 < x < INFINITY:
        with gil:
            raise FloatingPointError(f"GIG({lam:g}, {chi:g}, {psi:g}) has no finite draw")
    return x


def draw_gigs(Stream stream not None, const double[:, ::1] parameters not None):
    """Return a generalised inverse Gaussian draw for each row (λ, χ, ψ) of `parameters`."""
    cdef Py_ssize_t i
    require_shape("parameters", parameters, (len(parameters), 3))
    cdef double[::1] out = np.empty(len(parameters))
    with nogil:
        for i in range(out.shape[0]):
            out[i] = gig(stream, parameters[i, 0], parameters[i, 1], parameters[i, 2])
    return np.asarray(out)
