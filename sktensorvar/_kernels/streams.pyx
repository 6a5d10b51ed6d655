"""Random draws from a NumPy bit generator, without the GIL."""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, M_E, M_PI, NAN, copysign, erfc, exp, fabs, log, sqrt
from libc.stdint cimport int64_t, uint64_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport random_standard_exponential

import numpy as np


# Normals come from Marsaglia and Tsang's (2000) ziggurat: layers of equal area that cover
# exp(−x²/2). A sweep needs one per observation, and this takes about half the time of NumPy's.
cdef enum:
    LAYERS = 256

cdef double TAIL = 3.6541528853610088
cdef double[LAYERS + 1] EDGE, HEIGHT, UNIT


cdef void stack_layers() noexcept nogil:
    cdef double height = exp(-0.5 * TAIL * TAIL)
    cdef double area = TAIL * height + sqrt(0.5 * M_PI) * erfc(TAIL / sqrt(2))
    cdef int layer
    # The lowest layer is made wider, to stand for the tail as well.
    EDGE[0], HEIGHT[0] = area / height, 0
    for layer in range(1, LAYERS):
        EDGE[layer], HEIGHT[layer] = sqrt(-2 * log(height)), height
        height += area / EDGE[layer]
    EDGE[LAYERS], HEIGHT[LAYERS] = 0, 1
    for layer in range(LAYERS):
        UNIT[layer] = EDGE[layer] / 9007199254740992.0


stack_layers()


cdef double normal_tail(bitgen_t* bits) noexcept nogil:
    cdef double excess
    while True:
        excess = random_standard_exponential(bits) / TAIL
        if 2 * random_standard_exponential(bits) > excess * excess:
            return TAIL + excess


cdef inline double standard_normal(bitgen_t* bits) noexcept nogil:
    cdef uint64_t word
    cdef int layer
    cdef double x, height
    while True:
        word = bits.next_uint64(bits.state)
        layer = word & (LAYERS - 1)
        # The top bits, read as an odd signed number, give the sign without a branch.
        x = (<int64_t>word >> 10 | 1) * UNIT[layer]
        if fabs(x) < EDGE[layer + 1]:
            return x
        if layer == 0:
            return copysign(normal_tail(bits), x)
        height = HEIGHT[layer] + bits.next_double(bits.state) * (HEIGHT[layer + 1] - HEIGHT[layer])
        if height < exp(-0.5 * x * x):
            return x


cdef inline double standard_gamma(bitgen_t* bits, double shape) noexcept nogil:
    """Draw from Gamma(shape, 1) for a shape of at least one, as Marsaglia and Tsang (2000) do."""
    cdef double centre = shape - 1.0 / 3, spread = 1 / sqrt(9 * centre), x, cube, uniform
    while True:
        x = standard_normal(bits)
        cube = 1 + spread * x
        cube *= cube * cube
        x *= x
        uniform = bits.next_double(bits.state)
        if cube > 0 and (
            uniform < 1 - 0.0331 * x * x or log(uniform) < 0.5 * x + centre * (1 - cube + log(cube))
        ):
            return centre * cube


cdef inline double small_gamma(bitgen_t* bits, double shape) noexcept nogil:
    """Draw from Gamma(shape, 1) for a shape below one, by rejection (Ahrens and Dieter 1974).

    The envelope is x^(shape−1) up to x = 1, and e⁻ˣ beyond.
    """
    cdef double position, x
    while True:
        # Within either part, the position is uniform again, and decides whether x is accepted.
        position = bits.next_double(bits.state) * (1 + shape * (1 / M_E))
        x = random_standard_exponential(bits)
        if position < 1:
            x = exp(-x / shape)
            if position < 1 - x or position < exp(-x):
                return x
        elif (position - 1) * M_E < shape * exp((shape - 1) * log(1 + x)):
            return 1 + x


@cython.final
cdef class Stream:
    """A seeded random number generator. It takes no lock, so only one thread may use it."""

    def __init__(self, seed):
        self.bit_generator = np.random.PCG64(seed)
        self.bits = <bitgen_t*>PyCapsule_GetPointer(self.bit_generator.capsule, "BitGenerator")

    cpdef double uniform(self) noexcept nogil:
        return self.bits.next_double(self.bits.state)

    cpdef double normal(self) noexcept nogil:
        return standard_normal(self.bits)

    cpdef double gamma(self, double shape, double rate) noexcept nogil:
        # The rejection loop never ends for a NaN shape.
        if not 0 < shape < INFINITY:
            return NAN
        if shape == 1:
            return self.exponential() / rate
        if shape < 1:
            return small_gamma(self.bits, shape) / rate
        return standard_gamma(self.bits, shape) / rate

    cdef double exponential(self) noexcept nogil:
        return random_standard_exponential(self.bits)

    cdef void fill_uniform(self, Py_ssize_t n, float* out) noexcept nogil:
        """Fill `out` with n single-precision uniforms, two from each 64-bit random word.

        None is exactly 0, since that could select an outcome of negligible probability.
        """
        cdef uint64_t word
        cdef Py_ssize_t i
        for i in range(0, n, 2):
            word = self.bits.next_uint64(self.bits.state)
            out[i] = <float>(<int>(word & 0xFFFFFF | 1)) / <float>0x1000000
            if i + 1 < n:
                out[i + 1] = <float>(<int>(word >> 32 & 0xFFFFFF | 1)) / <float>0x1000000

    cdef void fill_normal(self, Py_ssize_t n, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(n):
            out[i] = standard_normal(self.bits)

    cdef bint accepts(self, double log_ratio) noexcept nogil:
        """Return True with the Metropolis probability min(1, exp(log_ratio)), and False for NaN."""
        return log_ratio > -self.exponential()
