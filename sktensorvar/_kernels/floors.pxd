# Lower limits on prior variances.


cdef inline double least_variance() noexcept nogil:
    # With a normal-gamma shape near zero, squares and variances would sink into subnormal numbers,
    # which are slow, and then to zero, which is absorbing. This floor stands for any smaller value.
    return 1e-100


cdef inline double least_column_scale() noexcept nogil:
    # A spare column's τ has no lower limit of its own, and its products would underflow.
    return 1e-50
