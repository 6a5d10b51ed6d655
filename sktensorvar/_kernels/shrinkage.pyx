"""Gibbs steps for the normal-gamma and horseshoe priors, which update prior precisions in place."""

from libc.math cimport exp, log, sqrt

from sktensorvar._kernels.floors cimport least_variance
from sktensorvar._kernels.gig cimport gig
from sktensorvar._kernels.hyperparameters cimport (
    WALK_STEPS,
    ShapePosterior,
    require_positive,
    walk_shape,
)
from sktensorvar._kernels.streams cimport Stream

cdef double FLOOR = least_variance()

# A variance below this seldom affects the likelihood, so `GammaVariances` nearly always renews it.
cdef double NEGLIGIBLE = 1e-12


cdef struct GammaPrior:
    double shape
    double rate


def update_normal_gamma(
    Stream stream not None,
    const double[::1] values not None,
    double[::1] precision not None,
    double[::1] hyperparameters not None,
    GammaPrior shape_prior,
    GammaPrior shrinkage_prior,
):
    """Redraw the `precision` 1/θ and `hyperparameters` (a, λ²) of a normal-gamma prior in place.

    Each of the `values` is N(0, θ), with θ ~ Gamma(a, aλ²/2). The priors of a and λ² are gamma
    distributions, given as dicts of `shape` and `rate`.

    Variances below `NEGLIGIBLE` are left to a separate Metropolis move. To keep this step
    reversible, a draw that would fall below that limit is rejected too. A variance that has sunk to
    the smallest number allowed counts as censored there, or a small shape a would be too large.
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
    """Redraw the `precision` 1/(λ²τ²) and the `global_variance` τ² of a horseshoe prior in place.

    Each of the `values` is N(0, λ²τ²), with its own λ and a common τ, all half-Cauchy. As in
    Makalic and Schmidt (2016), writing 1/λ² ~ Gamma(½, ν) with ν ~ Gamma(½, 1), and likewise for τ,
    makes every step conjugate. Each ν is drawn just before its use, so none is kept.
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
    """Update the horseshoe's global variance τ² by Metropolis, with each variance θ = λ²τ² fixed.

    That constrains τ far less than holding the local scales λ fixed. Given the θs, log τ has a
    density ∝ τ/(1 + τ²) · Π τ/(τ² + θ).
    """
    cdef double tau2 = global_variance[0], step = 4.8 / sqrt(1 + 0.5 * precision.shape[0])
    cdef double current, proposal, proposed
    with nogil:
        current = horseshoe_log_density(precision, tau2)
        for _ in range(WALK_STEPS):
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
