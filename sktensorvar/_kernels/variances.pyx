"""Moves that redraw a coefficient's prior variance θ with the coefficient integrated out.

When they are drawn in turn, a tiny θ and its tiny coefficient keep each other small for dozens of
sweeps, which also slows the hyperparameters. Here θ is proposed from its prior, so acceptance
depends only on the marginal likelihood.
"""

from libc.math cimport NAN, exp, sqrt
from libc.string cimport memcpy

from sktensorvar._kernels.floors cimport least_variance
from sktensorvar._kernels.gaussian cimport Gaussian, draw_one
from sktensorvar._kernels.streams cimport Stream
from sktensorvar._kernels.vector cimport simd

cdef double FLOOR = least_variance()
# If its squared t statistic lies between these, it is uncertain whether a coefficient matters.
cdef double LEAST_OPEN = 5, MOST_OPEN = 30
cdef double MOST_TRIES = 50


cdef class Variances:
    """The base class of Metropolis moves on prior variances, with the coefficients integrated out.

    A subclass proposes variances from its prior. Another step keeps its `hyperparameters` current.
    """

    def __init__(self, hyperparameters):
        self.hyperparameters = hyperparameters

    cdef double propose(self, Stream stream) noexcept nogil:
        return NAN

    cdef double chance_of_large(self, double d) noexcept nogil:
        """Return the rough chance that a proposed prior variance is large enough to matter.

        That means above 1/d, where d is the precision that the data give the coefficient.
        """
        return NAN

    cdef bint move(self, Stream stream, double g, double d, double* precision) noexcept nogil:
        """Update one coefficient's prior `precision` by Metropolis, and return whether it changed.

        If it did, the caller must redraw the coefficient x, whose log likelihood is g x − d x²/2. A
        sparse prior seldom proposes a variance large enough to matter, so a coefficient with a
        borderline t statistic gets many proposals.
        """
        cdef bint moved = False
        cdef int tries = 1
        if LEAST_OPEN * d < g * g < MOST_OPEN * d:
            tries += <int>min(MOST_TRIES, 0.5 / self.chance_of_large(d))
        for _ in range(tries):
            moved |= self.try_one(stream, g, d, precision)
        return moved

    cdef bint try_one(self, Stream stream, double g, double d, double* precision) noexcept nogil:
        """Make one Metropolis proposal for a prior variance θ, and return whether it was accepted.

        The coefficient x has the log likelihood g x − d x²/2. Integrating over x ~ N(0, θ) gives
        the marginal likelihood exp(g² v/2) / √(1 + dθ), where v = θ/(1 + dθ).
        """
        cdef double proposal = min(max(self.propose(stream), FLOOR), 1 / FLOOR)
        cdef double old = 1 / (d + precision[0]), shrink = 1 / (1 + d * proposal)
        cdef double bar = stream.uniform() ** 2 * precision[0] * old
        cdef double gain = g * g * (proposal * shrink - old)
        # The first test implies the second, and mostly spares its exponential.
        if bar < shrink * (1 + gain) or bar < shrink * exp(gain):
            precision[0] = 1 / proposal
            return True
        return False

    cdef void refresh(
        self, Stream stream, Gaussian likelihood, double* x, double* precision
    ) noexcept nogil:
        """Update each coefficient in `x` together with its prior `precision`, one after another.

        `likelihood` holds the coefficients' precision matrix and linear term, without the prior.
        """
        cdef int n = likelihood.size, i
        cdef double* linear = &likelihood.spare[0]
        cdef const double* row
        cdef double g
        memcpy(linear, &likelihood.linear[0], n * sizeof(double))
        for i in range(n):
            row = &likelihood.precision[i, i]
            g = linear[i] - simd.dot(n - i - 1, row + 1, x + i + 1)
            # A precision higher than any prior's marks a coefficient that is fixed at zero.
            if precision[i] <= 2 / FLOOR and self.move(stream, g, row[0], precision + i):
                x[i] = draw_one(stream, row[0] + precision[i], g)
            simd.add_scaled(n - i - 1, -x[i], row + 1, linear + i + 1)


cdef class GammaVariances(Variances):
    """A Metropolis move on the variances θ ~ Gamma(a, aλ²/2) of a normal-gamma prior.

    `hyperparameters` holds (a, λ²).
    """

    cdef double propose(self, Stream stream) noexcept nogil:
        cdef double a = self.hyperparameters[0]
        return stream.gamma(a, 0.5 * a * self.hyperparameters[1])

    cdef double chance_of_large(self, double d) noexcept nogil:
        return 5 * self.hyperparameters[0]


cdef class CauchyVariances(Variances):
    """A Metropolis move on the variances λ²τ² of a horseshoe prior, where λ is half-Cauchy.

    `hyperparameters` holds the global variance τ².
    """

    cdef double propose(self, Stream stream) noexcept nogil:
        return self.hyperparameters[0] * (stream.normal() / stream.normal()) ** 2

    cdef double chance_of_large(self, double d) noexcept nogil:
        return sqrt(self.hyperparameters[0] * d)
