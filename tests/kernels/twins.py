"""Slow twins of the sampling kernels, written from the model's densities in plain NumPy.

A twin that draws takes its random numbers from a Stream in the kernel's order, so that the two
must agree to rounding error.
"""

import numpy as np
from scipy import stats

from sktensorvar._kernels.gig import draw_gigs
from sktensorvar._kernels.system import System, padded

MIXTURE_WEIGHTS, MIXTURE_MEANS, MIXTURE_VARIANCES = np.array(
    [
        (0.00609, 1.92677, 0.11265),
        (0.04775, 1.34744, 0.17788),
        (0.13057, 0.73504, 0.26768),
        (0.20674, 0.02266, 0.40611),
        (0.22715, -0.85173, 0.62699),
        (0.18842, -1.97278, 0.98583),
        (0.12047, -3.46788, 1.57469),
        (0.05591, -5.55246, 2.54498),
        (0.01575, -8.68384, 4.16591),
        (0.00115, -14.65, 7.33342),
    ]
).T


class Problem:
    """Random targets (N, T), weights and H, as plain arrays and as a kernel's System."""

    def __init__(self, n_series, n_rows, triangular=True):
        self.rng = rng = np.random.default_rng([n_series, n_rows])
        self.targets = rng.standard_normal((n_series, n_rows))
        self.weights = np.exp(rng.standard_normal((n_series, n_rows)))
        mixing = 0.5 * rng.standard_normal((n_series, n_series))
        self.H = np.eye(n_series) + (np.tril(mixing, -1) if triangular else mixing)
        if triangular == "shuffled":
            order = rng.permutation(n_series)
            self.H = (self.H * (np.abs(self.H) > 0.2))[order][:, order].copy()
        residuals, weights = padded(self.targets), padded(self.weights)
        self.system = System(n_rows, residuals, weights, self.H)
        self.kernel_residuals, self.kernel_weights = residuals[:, :n_rows], weights[:, :n_rows]

    def conditional(self, mean, prior_precision):
        """(Q, b) of the stacked regression with T·N rows, for an affine function `mean`."""
        size, shape = prior_precision.size, prior_precision.shape
        offset = mean(np.zeros(shape))

        def whiten(table):
            return (np.sqrt(self.weights) * (self.H @ table)).ravel()

        design = np.array([whiten(mean(unit.reshape(shape)) - offset) for unit in np.eye(size)])
        precision = design @ design.T + np.diag(prior_precision.ravel())
        return precision, design @ whiten(self.targets - offset)


def normals(stream, count):
    return np.array([stream.normal() for _ in range(count)])


def gaussian(stream, precision, linear):
    noise = np.linalg.solve(np.linalg.cholesky(precision).T, normals(stream, len(linear)))
    return np.linalg.solve(precision, linear) + noise


def gig(stream, lam, chi, psi):
    return draw_gigs(stream, np.array([[lam, chi, psi]], dtype=float))[0]


def accepts(stream, log_ratio):
    return log_ratio > -np.random.Generator(stream.bit_generator).standard_exponential()


def walk_on_log_scale(stream, log_density, value, information):
    for _ in range(3):
        proposal = value * np.exp(2.4 / np.sqrt(information) * stream.normal())
        if accepts(stream, log_density(proposal) - log_density(value) + np.log(proposal / value)):
            value = proposal
    return value


def log_gamma(x, shape, rate):
    return stats.gamma.logpdf(x, shape, scale=1 / rate).sum()


def tensor_mean(margins, lagged):
    """`margins` is the response, predictor and temporal loadings, each with one row per column."""
    return np.einsum("ri,rj,rp,pjt->it", *margins, lagged, optimize=True)


def margin_conditional(problem, lagged, margins, precisions, which):
    def mean(margin):
        return tensor_mean([*margins[:which], margin, *margins[which + 1 :]], lagged)

    return problem.conditional(mean, precisions[which])


def interweave(stream, margins, precisions, a):
    b = (a + 1) % 3
    for r in range(len(margins[0])):
        chi, psi = ((precisions[m][r] * margins[m][r] ** 2).sum() for m in (b, a))
        c = np.sqrt(gig(stream, (margins[a].shape[1] - margins[b].shape[1]) / 2, chi, psi))
        margins[a][r] *= c
        margins[b][r] /= c


def normal_gamma(stream, values, a, shrinkage, shape_prior, shrinkage_prior):
    variances = np.array([gig(stream, a - 0.5, x**2, a * shrinkage) for x in values])
    shrinkage = stream.gamma(
        shrinkage_prior[0] + a * len(values), shrinkage_prior[1] + a * variances.sum() / 2
    )

    def log_density(a):
        return log_gamma(a, *shape_prior) + log_gamma(variances, a, a * shrinkage / 2)

    a = walk_on_log_scale(stream, log_density, a, shape_prior[0] + 0.75 * len(values))
    return 1 / variances, a, shrinkage


def multiplicative_gamma(stream, margins, increments, shapes, nu, shape_prior):
    rank, size = margins.shape
    increments = increments.copy()
    rates = (nu + np.cumprod(increments)[:, None] * margins**2) / 2
    local = np.array([[stream.gamma((nu + 1) / 2, rate) for rate in row] for row in rates])
    for column in range(rank):
        others = np.cumprod(increments) / increments[column]
        rate = 1 + (others[:, None] * local * margins**2)[column:].sum() / 2
        increments[column] = stream.gamma(shapes[min(column, 1)] + size * (rank - column) / 2, rate)
    shapes = [
        walk_on_log_scale(
            stream,
            lambda a, group=group: log_gamma(a, shape_prior, 1) + log_gamma(group, a, 1),
            shape,
            shape_prior + 3 * len(group),
        )
        for shape, group in zip(shapes, [increments[:1], increments[1:]], strict=True)
    ]
    return local, increments, shapes


def component_probabilities(deviations):
    log_density = stats.norm.logpdf(deviations[..., None], MIXTURE_MEANS, MIXTURE_VARIANCES**0.5)
    odds = MIXTURE_WEIGHTS * np.exp(log_density - log_density.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


def path_conditional(measurement, noise, mu, phi, sigma):
    """The dense (Q, b) of h_0 … h_T."""
    periods = np.arange(len(measurement) + 1)
    prior = np.linalg.inv(sigma**2 / (1 - phi**2) * phi ** np.abs(periods - periods[:, None]))
    linear = prior.sum(axis=1) * mu + np.append(0, measurement / noise)
    return prior + np.diag(np.append(0, 1 / noise)), linear


def centred_parameters(stream, h, mu, phi, prior):
    x = h - mu
    squares = (1 - phi**2) * x[0] ** 2 + ((x[1:] - phi * x[:-1]) ** 2).sum()
    sigma = np.sqrt(gig(stream, 0.5 - len(h) / 2, squares, 1 / prior.sigma_variance))

    def log_weight(phi):
        log_prior = stats.beta.logpdf((1 + phi) / 2, prior.phi_a, prior.phi_b)
        return log_prior + stats.norm.logpdf(x[0], 0, sigma / np.sqrt(1 - phi**2))

    scatter = x[:-1] @ x[:-1]
    proposal = x[1:] @ x[:-1] / scatter + sigma / np.sqrt(scatter) * stream.normal()
    if abs(proposal) < 1 and accepts(stream, log_weight(proposal) - log_weight(phi)):
        phi = proposal

    design = np.append(np.sqrt(1 - phi**2), np.full(len(h) - 1, 1 - phi)) / sigma
    target = np.append(np.sqrt(1 - phi**2) * h[0], h[1:] - phi * h[:-1]) / sigma
    precision = design @ design + 1 / prior.mu_variance
    return design @ target / precision + stream.normal() / np.sqrt(precision), phi, sigma


def stochastic_volatility(stream, log_squares, path, parameters, prior):
    """One step. Returns the path (T + 1, N), rows of (μ, φ, σ), measurements and their noise."""
    halves = stream.bit_generator.random_raw((log_squares.size + 1) // 2).view(np.uint32)
    uniforms = (halves[: log_squares.size] & 0xFFFFFF | 1).reshape(log_squares.shape) / 2**24
    cumulative = component_probabilities(log_squares - path[1:]).cumsum(axis=-1)
    picked = (cumulative <= uniforms[..., None]).sum(axis=-1)
    measurement, noise = log_squares - MIXTURE_MEANS[picked], MIXTURE_VARIANCES[picked]

    path = normals(stream, path.size).reshape(path.shape)
    for k, own in enumerate(parameters):
        precision, linear = path_conditional(measurement[:, k], noise[:, k], *own)
        shocks = np.linalg.solve(np.linalg.cholesky(precision).T, path[:, k])
        path[:, k] = np.linalg.solve(precision, linear) + shocks
    parameters = np.array(
        [
            centred_parameters(stream, path[:, k], *own[:2], prior)
            for k, own in enumerate(parameters)
        ]
    )
    for k, (mu, phi, sigma) in enumerate(parameters):
        design = np.array([np.ones(len(path)), (path[:, k] - mu) / sigma])
        weighted = design[:, 1:] / noise[:, k]
        precision = weighted @ design[:, 1:].T
        precision += np.diag([1 / prior.mu_variance, 1 / prior.sigma_variance])
        drawn = gaussian(stream, precision, weighted @ measurement[:, k])
        path[:, k], parameters[k] = drawn @ design, (drawn[0], phi, abs(drawn[1]))
    return path, parameters, measurement, noise
