"""How much each cluster's abundance varies between groups, beyond counting noise.

A cluster's log abundance is normal between groups, with a standard deviation that this estimates.
Judging clusters, and not components, keeps components that trade cells from looking like a change.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._model.draws import Draws
from .._model.labels import one_hot
from .._model.prior import Prior

# Standard deviations of log abundance: as good as equal, and changes from clear to total.
_EQUAL, _CHANGES = 0.05, (0.4, 0.8, 1.6)
_NONE_VARIES = 0.9  # the prior chance that the groups are replicates
_SHARES = np.linspace(0.05, 0.95, 10)  # of the clusters that vary otherwise, all as likely
_GRID = np.geomspace(0.002, 5, 36)  # standard deviations at which the likelihood is worked out
_FINE = np.geomspace(_GRID[0], _GRID[-1], 800)  # and to which it is interpolated
_N_STEPS = 15  # of Newton's method, each by at most 1 in the log of a count
_LEAST_NOISE = 0.02  # of a Poisson's variance, for a cluster that holds nearly all cells


class Varying(NamedTuple):
    probability: np.ndarray  # (C,)
    rho: np.ndarray  # (chains, draws)


def log_likelihoods(by_draw: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """(spreads, C) by Laplace's method, from (D, J, C) counts; the mean is integrated out."""
    counts = by_draw.mean(axis=0, dtype=np.float64) + 1e-9
    totals = counts.sum(axis=1, keepdims=True)
    # Binomial noise is below a Poisson's, and uncertain labels add to it.
    noise = np.maximum(1 - counts.sum(axis=0) / totals.sum(), _LEAST_NOISE)
    relative = by_draw - by_draw.sum(axis=1, keepdims=True) * totals / totals.sum()
    noise = noise + relative.var(axis=0).sum(axis=0) / counts.sum(axis=0)
    counts, log_totals, variance = counts / noise, np.log(totals), spreads[:, None, None] ** 2
    logs = np.log(counts + 0.5) + np.zeros_like(variance)
    for _ in range(_N_STEPS):
        counting = np.exp(-logs)
        working = logs + counts * counting - 1 - log_totals
        weights = 1 / (variance + counting)
        mean = (weights * working).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
        own = variance * weights * (working - mean)
        logs += (log_totals + mean + own - logs).clip(-1, 1)
    terms = (
        counts * logs - np.exp(logs) - own**2 / (2 * variance) - np.log1p(variance / counting) / 2
    )
    return terms.sum(axis=1) - np.log(weights.sum(axis=1)) / 2


def variation(by_draw: np.ndarray, level: float) -> np.ndarray:
    """(3, C): the standard deviation of log2 abundance, and the ends of its interval.

    The prior is flat in the log of the whole variance, counting noise included, so that intervals
    cover as a chi-square's do. Where no variation fits, an interval starts at 0.
    """
    from scipy.interpolate import CubicSpline

    fits = CubicSpline(np.log(_GRID), log_likelihoods(by_draw, _GRID))(np.log(_FINE))
    counts = by_draw.mean(axis=0)
    counting = (1 - counts.sum(axis=0) / counts.sum()) / (counts.mean(axis=0) + 0.5)
    squares = _FINE[:, None] ** 2
    below = special.softmax(fits + np.log(squares / (squares + counting)), axis=0).cumsum(axis=0)
    lower, upper = (
        _FINE[(below < tail).sum(axis=0)] for tail in ((1 - level) / 2, (1 + level) / 2)
    )
    lower[fits.max(axis=0) - fits[0] < special.chdtri(1, 1 - level) / 2] = 0
    best = np.where(fits.argmax(axis=0) > 0, _FINE[fits.argmax(axis=0)], 0)
    return np.array([best, np.minimum(lower, best), np.maximum(upper, best)]) / np.log(2)


def find_varying(
    by_draw: np.ndarray,
    chains: np.ndarray,
    n_draws: int,
    precision: float,
    prior: Prior,
    rng: np.random.Generator,
) -> Varying:
    """Which clusters vary, and draws of the others' share of the cells, from each chain's counts.

    That share is known as well as from ``precision`` cells.
    """
    probabilities, rho = [], []
    for chain in np.unique(chains):
        own = by_draw[chains == chain]
        fits = log_likelihoods(own, np.array([_EQUAL, *_CHANGES]))
        evidence = special.logsumexp(fits[1:], axis=0, b=1 / len(_CHANGES)) - fits[0]
        log_odds = evidence + special.logit(_SHARES)[:, None]
        scores = np.logaddexp(0, log_odds).sum(axis=1) + len(evidence) * np.log1p(-_SHARES)
        scores += np.log((1 - _NONE_VARIES) / len(_SHARES))
        chances = special.softmax(np.append(scores, np.log(_NONE_VARIES)))
        varies = np.vstack([special.expit(log_odds), np.zeros(len(evidence))])
        probabilities.append(chances @ varies)
        flags = (
            rng.random((n_draws, len(evidence)))
            < varies[rng.choice(len(chances), n_draws, p=chances)]
        )
        cells = precision * (flags @ (own.sum(axis=(0, 1)) / own.sum())).clip(0, 1)
        rho.append(rng.beta(prior.rho_a + precision - cells, prior.rho_b + cells))
    return Varying(np.mean(probabilities, axis=0), np.array(rho))


def with_varying(draws: Draws, clusters: np.ndarray, probability: np.ndarray) -> Draws:
    """Mark each slot as its cluster is, and give a varying cluster its own weight in each group."""
    members = one_hot(clusters[draws.component], len(probability))
    weights, totals = draws.weights @ members + 1e-30, draws.counts.sum(axis=2, keepdims=True)
    own = (draws.counts @ members + weights) / (totals + 1)
    ratios = 1 + probability * (own / weights - 1)
    weights = draws.weights * (ratios @ members.swapaxes(1, 2))
    return draws._replace(
        varying=probability[clusters[draws.component]].astype(np.float32),
        weights=(weights / weights.sum(axis=2, keepdims=True)).astype(np.float32),
    )
