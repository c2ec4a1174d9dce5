"""The model in float64 numpy and scipy. It shares no code with the sampler.

Where it can, it takes another route too: a component's cells are one matrix-normal block with an
explicit covariance between cells, and labellings are enumerated slot by slot.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import betaln, gammaln, log_softmax, logsumexp


class Base(NamedTuple):
    """The normal-inverse-Wishart distribution that components are drawn from."""

    center: np.ndarray
    spread: np.ndarray
    nu: float
    k0: float


def cell_covariance(groups, k0, epsilon):
    """Covariance between a component's cells, in units of Sigma, with all its means summed out."""
    return np.eye(len(groups)) + epsilon * (groups[:, None] == groups) + 1 / k0


def covariance_posterior(values, groups, base, epsilon, smoothing=0.0):
    """Degrees of freedom and scale of Sigma's inverse Wishart posterior."""
    n, p = values.shape
    residuals = values - base.center
    scatter = residuals.T @ np.linalg.solve(cell_covariance(groups, base.k0, epsilon), residuals)
    return base.nu + n, base.spread + scatter + n * smoothing**2 * np.eye(p)


def centroid_posterior(values, groups, base, epsilon):
    """The centroid's mean, and its variance in units of Sigma, by Gaussian conditioning."""
    cross = np.full(len(groups), 1 / base.k0)
    gain = np.linalg.solve(cell_covariance(groups, base.k0, epsilon), cross)
    return base.center + gain @ (values - base.center), 1 / base.k0 - gain @ cross


def group_mean_posterior(values, centroid, epsilon):
    """The same for a shifted component's mean in one group, from that group's cells."""
    cross = np.full(len(values), epsilon)
    gain = np.linalg.solve(np.eye(len(values)) + epsilon, cross)
    return centroid + gain @ (values - centroid), epsilon - gain @ cross


def log_marginal(values, groups, base, epsilon, smoothing=0.0, at=None):
    """Likelihood times prior over posterior, which is the same ``at`` every Sigma."""
    n = len(values)
    if n == 0:
        return 0.0
    df, scale = covariance_posterior(values, groups, base, epsilon, smoothing)
    sigma = scale / df if at is None else at
    between = cell_covariance(groups, base.k0, epsilon)
    return (
        stats.matrix_normal.logpdf(values, np.tile(base.center, (n, 1)), between, sigma)
        - n * smoothing**2 * np.trace(np.linalg.inv(sigma)) / 2
        + stats.invwishart.logpdf(sigma, base.nu, base.spread)
        - stats.invwishart.logpdf(sigma, df, scale)
    )


def _log_urn(counts, alpha):
    """Log probability of one sequence with these counts, under Dirichlet(alpha / slots) weights."""
    share = alpha / counts.shape[-1]
    slots = (gammaln(share + counts) - gammaln(share)).sum(-1)
    return slots + gammaln(alpha) - gammaln(alpha + counts.sum(-1))


def log_label_prior(counts, n_shared, prior, alpha_shared, alpha_varying):
    """log p(z) from counts of shape (..., groups, slots), whose first slots are the shared ones."""
    shared, varying = counts[..., :n_shared].sum(-2), counts[..., n_shared:]
    return (
        betaln(prior.rho_a + shared.sum(-1), prior.rho_b + varying.sum((-1, -2)))
        - betaln(prior.rho_a, prior.rho_b)
        + _log_urn(shared, alpha_shared)
        + _log_urn(varying, alpha_varying).sum(-1)
    )


def partition_code(labels):
    """One number for each partition, whatever its labels: every cell's first companion."""
    n = labels.shape[-1]
    return (labels[..., None] == labels[..., None, :]).argmax(-1) @ n ** np.arange(n)


def enumerate_labels(values, groups, model, base, epsilon, phi, alpha):
    """Every labelling, its posterior probability, and each cell's probability of a shift in it."""
    n, slots = len(values), np.arange(model.max_components)
    bits = 2 ** np.arange(n)
    evidence = np.array(
        [
            [
                log_marginal(values[rows], groups[rows], base, e, model.smoothing)
                for e in (0, epsilon)
            ]
            for rows in (np.arange(2**n)[:, None] & bits) > 0
        ]
    ) + np.log([1 - phi, phi])
    either = logsumexp(evidence, axis=1)

    labels = np.array(list(product(slots, repeat=n)))
    member = (labels[:, None, :] == slots[:, None]).astype(int)  # (labelling, slot, cell)
    counts = np.stack([member[..., groups == j].sum(-1) for j in np.unique(groups)], axis=1)
    subsets = member @ bits
    log_joint = log_label_prior(counts, model.n_shared, model.prior, alpha, alpha)
    log_joint += either[subsets].sum(1)
    shifted = np.exp(evidence[:, 1] - either)[np.take_along_axis(subsets, labels, 1)]
    return labels, np.exp(log_softmax(log_joint)), shifted


def epsilon_log_prior(prior, epsilon):
    """Up to a constant, for values inside the prior's range."""
    if prior.epsilon_prior == "uniform":
        return np.zeros_like(epsilon)
    return stats.invgamma.logpdf(epsilon, prior.epsilon_shape, scale=prior.epsilon_scale)


def _draw_epsilon(rng, prior, size):
    if prior.epsilon_prior == "uniform":
        return rng.uniform(prior.epsilon_min, prior.epsilon_max, size)
    family = stats.invgamma(prior.epsilon_shape, scale=prior.epsilon_scale)
    return family.ppf(rng.uniform(*family.cdf([prior.epsilon_min, prior.epsilon_max]), size))


def _draw_log_dirichlet(rng, alpha, shape):
    if shape[-1] == 0:
        return np.empty(shape)
    shares = np.broadcast_to(alpha[:, None, None] / shape[-1], shape)
    return log_softmax(stats.loggamma.rvs(shares, random_state=rng), axis=-1)


def _draw_wishart(rng, df, root, shape):
    """A sum of ``df`` outer products of N(0, root root') vectors, so ``df`` must be whole."""
    assert df == int(df)
    vectors = root @ rng.standard_normal((*shape, root.shape[-1], int(df)))
    return vectors @ vectors.swapaxes(-1, -2)


def simulate(rng, model, groups, p, size):
    """Independent draws of every parameter, label and cell; the first axis runs over the draws."""
    prior, n_slots, n_groups = model.prior, model.max_components, groups.max() + 1
    alpha_shared, alpha_varying = rng.gamma(prior.alpha_shape, 1 / prior.alpha_rate, (2, size))
    if prior.common_alpha:
        alpha_varying = alpha_shared
    rho = rng.beta(prior.rho_a, prior.rho_b, size)
    if model.weights != "psi":
        rho = np.full(size, float(model.weights == "shared"))
    shared = _draw_log_dirichlet(rng, alpha_shared, (size, 1, model.n_shared)).repeat(n_groups, 1)
    varying = _draw_log_dirichlet(rng, alpha_varying, (size, n_groups, model.n_varying))
    with np.errstate(divide="ignore"):
        log_rho, log_rest = np.log([rho, 1 - rho])[..., None, None]
    log_weights = np.concatenate([log_rho + shared, log_rest + varying], axis=-1)
    labels = (log_weights[:, groups] + rng.gumbel(size=(size, len(groups), n_slots))).argmax(-1)

    epsilon = _draw_epsilon(rng, prior, size)
    phi = rng.beta(prior.phi_a, prior.phi_b, size) * model.shifts
    k0 = rng.gamma(prior.k0_shape, 1 / prior.k0_rate, size)
    center = rng.normal(prior.m1_mean, np.sqrt(prior.m1_variance), (size, p))
    extra_df = prior.extra_df + model.pooling
    spread_root = np.sqrt(prior.lambda_scale * extra_df / prior.extra_df) * np.eye(p)
    spread = _draw_wishart(rng, p + prior.lambda_extra_df, spread_root, (size,))

    precision_root = np.linalg.cholesky(np.linalg.inv(spread))[:, None]
    precision = _draw_wishart(rng, p + extra_df, precision_root, (size, n_slots))
    root = np.linalg.cholesky(np.linalg.inv(precision))

    def noise(roots, shape):
        return np.einsum("...ab,...b->...a", roots, rng.standard_normal((*shape, p)))

    shifted = rng.random((size, n_slots)) < phi[:, None]
    centroid = center[:, None] + noise(root, (size, n_slots)) / np.sqrt(k0)[:, None, None]
    reach = (shifted * np.sqrt(epsilon)[:, None])[:, None, :, None]
    means = centroid[:, None] + reach * noise(root[:, None], (size, n_groups, n_slots))
    draws = np.arange(size)[:, None]
    return {
        "rho": rho,
        "epsilon": epsilon,
        "phi": phi,
        "alpha_shared": alpha_shared,
        "alpha_varying": alpha_varying,
        "k0": k0,
        "center": center,
        "spread": spread,
        "varying": np.tile(np.arange(n_slots) >= model.n_shared, (size, 1)),
        "shifted": shifted,
        "centroid": centroid,
        "precision": precision,
        "log_weights": log_weights,  # (draw, group, slot)
        "means": means,  # (draw, group, slot, feature)
        "labels": labels,
        "values": means[draws, groups, labels] + noise(root[draws, labels], labels.shape),
    }


def log_cell_weights(values, log_weights, means, covariances, smoothing=0.0):
    """log(pi_k N(y | k)) for one group's cells, one column a component."""
    columns = [
        stats.multivariate_normal.logpdf(values, mean, covariance)
        - smoothing**2 * np.trace(np.linalg.inv(covariance)) / 2
        for mean, covariance in zip(means, covariances, strict=True)
    ]
    return log_weights + np.column_stack(columns)
