"""Updates of the shrinkage priors. Each leaves the prior precision of its coefficients."""

from libc.math cimport INFINITY, exp, lgamma, log, sqrt

from sktensorvar._kernels.floors cimport least_variance
from sktensorvar._kernels.gig cimport gig
from sktensorvar._kernels.streams cimport Stream

from sktensorvar._kernels.system import require_shape

cdef double FLOOR = least_variance()

# Below this the data seldom see a variance, so `GammaVariances` renews it at almost every try.
cdef double NEGLIGIBLE = 1e-12

# A Metropolis step on a shape needs only sums, so a few cost next to nothing.
cdef int SHAPE_STEPS = 3


cdef struct GammaPrior:
    double shape
    double rate


cdef struct ShapePosterior:
    # The log density of a gamma shape a, up to a constant, is
    # (power + tied · a) log a + slope · a − count · lgamma(a).
    double power
    double tied
    double slope
    double count


cdef inline double log_density(ShapePosterior* p, double a) noexcept nogil:
    return (p.power + p.tied * a) * log(a) + p.slope * a - p.count * lgamma(a)


cdef double walk_shape(
    Stream stream, ShapePosterior p, double a, double information
) noexcept nogil:
    """Random-walk Metropolis on log a, whose posterior precision is about `information`."""
    cdef double step = 2.4 / sqrt(information), jump, proposal
    for _ in range(SHAPE_STEPS):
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


def update_normal_gamma(
    Stream stream not None,
    const double[::1] values not None,
    double[::1] precision not None,
    double[::1] hyperparameters not None,
    GammaPrior shape_prior,
    GammaPrior shrinkage_prior,
):
    """x ~ N(0, θ) and θ ~ Gamma(a, aλ²/2). Redraw each 1/θ, and `hyperparameters` = (a, λ²).

    The priors of a and of λ² are gamma distributions, given as dicts of `shape` and `rate`.

    Negligible variances are left to `GammaVariances`, and a draw that would make one is rejected.
    One at the floor stands for any θ below it: at face value it would push a small shape up.
    """
    cdef Py_ssize_t n = values.shape[0], i
    if precision.shape[0] != n or hyperparameters.shape[0] != 2:
        raise ValueError("the normal-gamma prior needs one precision per value, and (a, λ²)")
    cdef double a = hyperparameters[0], shrinkage = hyperparameters[1]
    cdef double variance, drawn, total = 0, log_total = 0, product = 1
    cdef ShapePosterior posterior
    if n == 0:
        return
    with nogil:
        for i in range(n):
            variance = 1 / precision[i]
            if variance > NEGLIGIBLE:
                drawn = gig(stream, a - 0.5, values[i] * values[i] + FLOOR, a * shrinkage)
                if drawn > NEGLIGIBLE:
                    variance, precision[i] = drawn, 1 / drawn
            elif precision[i] == 1 / FLOOR:
                log_total -= stream.exponential() / a
            total += variance
            # One logarithm serves many variances.
            product *= variance
            if not 1e-150 < product < 1e150:
                log_total, product = log_total + log(product), 1
        log_total += log(product)
        shrinkage = stream.gamma(
            shrinkage_prior.shape + a * n, shrinkage_prior.rate + 0.5 * a * total
        )
        shrinkage = max(shrinkage, FLOOR)
        require_positive(shrinkage)
        posterior.power = shape_prior.shape - 1
        posterior.tied = posterior.count = n
        posterior.slope = (
            n * log(0.5 * shrinkage) + log_total - 0.5 * shrinkage * total - shape_prior.rate
        )
        hyperparameters[0] = walk_shape(stream, posterior, a, shape_prior.shape + 0.75 * n)
        hyperparameters[1] = shrinkage


def update_horseshoe(
    Stream stream not None,
    const double[::1] values not None,
    double[::1] precision not None,
    double[::1] global_variance not None,
):
    """x ~ N(0, λ²τ²), with λ and τ half-Cauchy. Redraw each 1/(λ²τ²), and τ² in its array of one.

    As in Makalic and Schmidt (2016), 1/λ² ~ Gamma(½, ν) with ν ~ Gamma(½, 1) makes every step
    conjugate, and likewise for τ. Each ν is drawn just before its use, so none is kept.
    """
    cdef Py_ssize_t n = values.shape[0], i
    if precision.shape[0] != n or global_variance.shape[0] != 1:
        raise ValueError("the horseshoe prior needs one precision per value, and τ²")
    cdef double tau2 = global_variance[0], total = 0, square, mixing
    with nogil:
        for i in range(n):
            square = values[i] * values[i]
            mixing = stream.exponential() / (1 + precision[i] * tau2)
            precision[i] = stream.exponential() / (mixing + 0.5 * square / tau2)
            total += precision[i] * square
        mixing = stream.exponential() / (1 + 1 / tau2)
        tau2 = 1 / stream.gamma(0.5 * (n + 1), mixing + 0.5 * total)
        require_positive(tau2)
        global_variance[0] = max(tau2, FLOOR)
        for i in range(n):
            precision[i] = min(max(precision[i] / global_variance[0], FLOOR), 1 / FLOOR)


def walk_horseshoe(
    Stream stream not None,
    const double[::1] precision not None,
    double[::1] global_variance not None,
):
    """Move τ² by Metropolis with each λ²τ² held, which pins it down far less than holding λ does.

    Given variances θ, log τ has the density τ/(1 + τ²) · Π τ/(τ² + θ).
    """
    cdef double tau2 = global_variance[0], step = 4.8 / sqrt(1 + 0.5 * precision.shape[0])
    cdef double current, proposal, proposed
    with nogil:
        current = horseshoe_log_density(precision, tau2)
        for _ in range(SHAPE_STEPS):
            proposal = tau2 * exp(step * stream.normal())
            proposed = horseshoe_log_density(precision, proposal)
            if proposal > FLOOR and stream.accepts(proposed - current):
                tau2, current = proposal, proposed
        global_variance[0] = tau2


cdef double horseshoe_log_density(const double[::1] precision, double tau2) noexcept nogil:
    cdef double total = 0.5 * (precision.shape[0] + 1) * log(tau2), product = 1 + tau2
    cdef Py_ssize_t i
    for i in range(precision.shape[0]):
        product *= 1 + tau2 * precision[i]
        if product > 1e100:
            total, product = total - log(product), 1
    return total - log(product)


cdef class MultiplicativeGamma:
    """Entry i of column r has precision φ[r,i] τ_r, with τ_r = δ_1 ⋯ δ_r.

    φ ~ Gamma(ν/2, ν/2), δ_1 ~ Gamma(a1, 1), later δ ~ Gamma(a2, 1), and a1 and a2 are
    Gamma(`shape_prior`, 1).

    Parameters
    ----------
    local : (R, I)
        φ.
    increments : (R,)
        δ.
    shapes : (2,)
        a1 and a2.
    precision : (R, I)
        Filled here, and kept current.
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
        """Draw the last column's δ and φ from the prior."""
        cdef Py_ssize_t last = self.local.shape[0] - 1, i
        self.increments[last] = stream.gamma(self.shapes[1 if last else 0], 1)
        for i in range(self.local.shape[1]):
            self.local[last, i] = stream.gamma(0.5 * self.nu, 0.5 * self.nu)
        self.form_precision()

    cdef void draw_local(self, Stream stream, const double[:, ::1] margins) noexcept nogil:
        """φ ~ Gamma((ν + 1)/2, (ν + τ β²)/2). Leaves each column's Σ φβ² in `norms`."""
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
        """δ_l ~ Gamma(a + I (R − l + 1)/2, 1 + ½ Σ_{r ≥ l} (τ_r / δ_l) Σ φβ²), in turn."""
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
        """The shape that increments[first:stop] share."""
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
