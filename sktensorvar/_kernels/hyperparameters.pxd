# Steps that the shrinkage priors share.

from libc.math cimport INFINITY, exp, lgamma, log, sqrt

from sktensorvar._kernels.streams cimport Stream


cdef enum:
    # A Metropolis step on a hyperparameter needs only sums, so a few cost next to nothing.
    WALK_STEPS = 3


cdef struct ShapePosterior:
    # The log density of a gamma shape a, up to a constant, is
    # (power + tied · a) log a + slope · a − count · lgamma(a).
    double power
    double tied
    double slope
    double count


cdef inline double log_density(ShapePosterior* p, double a) noexcept nogil:
    return (p.power + p.tied * a) * log(a) + p.slope * a - p.count * lgamma(a)


cdef inline double walk_shape(
    Stream stream, ShapePosterior p, double a, double information
) noexcept nogil:
    """Return a gamma shape a after a few random-walk Metropolis steps on log a.

    `information` is roughly the posterior precision of log a, and sets the step size.
    """
    cdef double step = 2.4 / sqrt(information), jump, proposal
    for _ in range(WALK_STEPS):
        jump = step * stream.normal()
        proposal = a * exp(jump)
        if stream.accepts(log_density(&p, proposal) - log_density(&p, a) + jump):
            a = proposal
    return a


cdef inline int require_positive(double value) except -1 nogil:
    if not 0 < value < INFINITY:
        with gil:
            raise FloatingPointError(f"a shrinkage parameter became {value}")
    return 0
