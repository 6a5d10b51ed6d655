from sktensorvar._kernels.streams cimport Stream


cdef enum:
    NODES = 32  # as `weigh_nodes` expects


# In this share of periods, 1/s is exponential with this rate: a crisis, such as a pandemic.
cdef struct Crises:
    double share
    double rate


cdef struct Normal:
    double mean
    double variance


cdef struct Quadrature:
    int count
    double[NODES] node
    double[NODES] probability
    double log_integral


cdef Crises CRISES

cdef double log_add(double a, double b) noexcept nogil
cdef double log_likelihood(double value, double variance, double degrees) noexcept nogil
cdef void integrate(
    double value, double extra, Normal h, double degrees, Quadrature* out
) noexcept nogil
cdef void integrate_multiplier(
    double value, double extra, double h, double degrees, double offset, Quadrature* out
) noexcept nogil
cdef double pick_common_multiplier(
    Stream stream, int n, const double* values, const double* extra, const double* mean,
    const double* variance, const double* degrees, const Crises* crises,
    double* log_weight,
) noexcept nogil
cdef int pick_node(Stream stream, Quadrature* quadrature) noexcept nogil
cdef Normal match_moments(Quadrature* quadrature) noexcept nogil
