"""Steps 9 to 13 of the paper, from the occupied components: empty ones are integrated out."""

import math

import numpy as np
from numpy.random import Generator

from .jit import kernel, subroutine
from .linalg import add_gram, cholesky, solve_lower, solve_transposed, whiten
from .state import Components, Hyper, Statistics
from .variates import accepts, draw_wishart_factor, log_beta_variate

_EPSILON_STEPS = 6  # Metropolis steps in a sweep; they are cheap beside the labels
_EPSILON_WIDTH = 3.0  # of a proposal, in rough posterior standard deviations of log epsilon


@subroutine
def draw_k0(
    rng: Generator, hyper: Hyper, centroid: np.ndarray, whitener: np.ndarray, occupied: np.ndarray
) -> None:
    model, p = hyper.model[0], len(hyper.center)
    work, distance = np.empty(p), 0.0
    for k in occupied:
        for a in range(p):
            work[a] = centroid[k, a] - hyper.center[a]
        distance += whiten(whitener[k], work)
    shape = model.k0_shape + 0.5 * p * len(occupied)
    hyper.scalars[0].k0 = rng.standard_gamma(shape) / (model.k0_rate + 0.5 * distance)


@subroutine
def draw_spread_and_center(
    rng: Generator, hyper: Hyper, centroid: np.ndarray, whitener: np.ndarray, occupied: np.ndarray
) -> None:
    """Draw Lambda and m_1, which both depend on the sum of the precisions."""
    model, k0, p = hyper.model[0], hyper.scalars[0].k0, len(hyper.center)
    center, spread = hyper.center, hyper.spread
    total, precision, work = np.zeros((p, p)), np.empty((p, p)), np.empty(p)
    for a in range(p):
        center[a] = model.m1_mean / model.m1_variance
    for k in occupied:
        add_gram(total, whitener[k])
        for a in range(p):
            work[a] = k0 * centroid[k, a]
        whiten(whitener[k], work)
        for a in range(p):
            for b in range(a + 1):
                center[b] += whitener[k, a, b] * work[a]
    for a in range(p):
        for b in range(a + 1):
            precision[a, b] = k0 * total[a, b]
            spread[a, b] = 0.0
        precision[a, a] += 1.0 / model.m1_variance
        total[a, a] += 1.0 / model.lambda_scale

    cholesky(precision)
    solve_lower(precision, center)
    for a in range(p):
        center[a] += rng.standard_normal()
    solve_transposed(precision, center, p)

    cholesky(total)
    draw_wishart_factor(rng, total, model.lambda_df + model.nu * len(occupied), precision)
    add_gram(spread, precision)


@subroutine
def draw_epsilon(
    rng: Generator, stats: Statistics, hyper: Hyper, components: Components, occupied: np.ndarray
) -> None:
    """Metropolis steps on log(epsilon), with the group means integrated out."""
    model, scalars, p = hyper.model[0], hyper.scalars[0], len(hyper.center)
    counts = stats.counts
    noise, distance, work = np.empty(counts.size), np.empty(counts.size), np.empty(p)
    n_terms = 0
    for k in occupied:
        for j in range(counts.shape[1]):
            if components.shifted[k] and counts[k, j] > 0:
                for a in range(p):
                    work[a] = stats.sums[k, j, a] / counts[k, j] - components.centroid[k, a]
                noise[n_terms] = 1.0 / counts[k, j]
                distance[n_terms] = whiten(components.whitener[k], work)
                n_terms += 1
    width = _EPSILON_WIDTH / math.sqrt(1.0 + 0.25 * p * n_terms)
    current, proposal = -np.inf, scalars.epsilon  # so the first round scores the present value
    for _ in range(_EPSILON_STEPS + 1):
        if model.epsilon_min < proposal <= model.epsilon_max:
            score = -model.epsilon_shape * math.log(proposal) - model.epsilon_scale / proposal
            for term in range(n_terms):
                variance = proposal + noise[term]
                score -= 0.5 * (p * math.log(variance) + distance[term] / variance)
            if accepts(rng, score - current):
                scalars.epsilon, current = proposal, score
        proposal = scalars.epsilon * math.exp(width * rng.standard_normal())


@subroutine
def draw_phi(rng: Generator, hyper: Hyper, shifted: np.ndarray, occupied: np.ndarray) -> None:
    model, n_shifted = hyper.model[0], 0
    for k in occupied:
        n_shifted += shifted[k]
    n_still = len(occupied) - n_shifted
    log_phi, _ = log_beta_variate(rng, model.phi_a + n_shifted, model.phi_b + n_still)
    hyper.scalars[0].phi = min(max(math.exp(log_phi), 1e-15), 1.0 - 1e-15)


@kernel
def draw_hyperparameters(
    rng: Generator, stats: Statistics, hyper: Hyper, components: Components, occupied: np.ndarray
) -> None:
    draw_k0(rng, hyper, components.centroid, components.whitener, occupied)
    draw_spread_and_center(rng, hyper, components.centroid, components.whitener, occupied)
    if hyper.model[0].shifts:
        draw_epsilon(rng, stats, hyper, components, occupied)
        draw_phi(rng, hyper, components.shifted, occupied)
