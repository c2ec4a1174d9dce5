"""Per-cluster summaries. Each draw is mapped onto the clusters first, so labels cannot switch."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._model.draws import SMOOTHING_KEPT, one_hot
from .result import Posterior


class Interval(NamedTuple):
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def _slot_shares(posterior: Posterior) -> np.ndarray:
    """(D, clusters, K), each slot's share of a cluster's cells; zeros where a draw lacks it."""
    draws, clusters = posterior.draws, posterior.clusters
    members = one_hot(clusters[draws.component], clusters.max() + 1).swapaxes(1, 2)
    sizes = members * draws.counts.sum(axis=1)[:, None]
    return sizes / np.maximum(sizes.sum(axis=2, keepdims=True), 1e-30)


def cluster_probabilities(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The probability that a cell of each cluster is in a varying, and in a shifted, component."""
    shares, draws = _slot_shares(posterior), posterior.draws
    total = np.maximum(shares.sum(axis=(0, 2)), 1e-30)
    varying, shifted = (
        (np.einsum("dck,dk->c", shares, flags.astype(np.float64)) / total).clip(0, 1)
        for flags in (draws.varying, draws.shifted | posterior.drift.present)
    )
    return varying, shifted


def abundances(by_draw: np.ndarray, clusters: np.ndarray, level: float) -> Interval:
    """(clusters, J), from each group's own cells: a shared weight would hide a moderate change."""
    counts = (by_draw @ one_hot(clusters)).swapaxes(1, 2)
    sizes = counts.sum(axis=1, keepdims=True)
    mean = (counts / sizes).mean(axis=0)
    # One beta distribution with the moments of the draws' Jeffreys posteriors.
    each = (counts + 0.5) / (sizes + 1)
    middle = each.mean(axis=0)
    variance = (each * (1 - each) / (sizes + 2)).mean(axis=0) + each.var(axis=0)
    strength = middle * (1 - middle) / variance - 1
    lower, upper = (
        special.betaincinv(middle * strength, (1 - middle) * strength, tail)
        for tail in ((1 - level) / 2, (1 + level) / 2)
    )
    return Interval(mean, np.minimum(lower, mean), np.maximum(upper, mean))


def unsmoothed(variances: np.ndarray, smoothing: float) -> np.ndarray:
    return np.maximum(
        variances - smoothing**2, np.minimum(SMOOTHING_KEPT * smoothing**2, variances)
    )


def shifts(posterior: Posterior, reference: int | None, level: float) -> Interval:
    """(clusters, J, p) in the user's units, relative to the groups' mean or to ``reference``."""
    draws, drift = posterior.draws, posterior.drift
    shares, uncertainty = _slot_shares(posterior), draws.mean_uncertainty()
    variances = unsmoothed(draws.variances(), posterior.smoothing)
    baseline = draws.presence().astype(np.float64)
    if reference is not None:
        baseline[:] = (np.arange(baseline.shape[1]) == reference)[:, None]
    baseline /= baseline.sum(axis=1, keepdims=True)
    # Where a group lacks a component, the best guess of its place is the others' centre.
    known = np.minimum(draws.counts, 1)[..., None]
    centres, nudges = draws.centres(), posterior.stretch.by_slot(draws)[0]

    first, second = np.zeros((2, shares.shape[1], *drift.gain.shape))
    for d, share in enumerate(shares):
        means = drift.restore(centres[d] + known[d] * (draws.means[d] - centres[d]) + nudges[d])
        base = baseline[d][..., None]
        own = (uncertainty[d][..., None] * variances[d]) / drift.gain[:, None] ** 2
        gaps = means - means[:1]
        shift = (share @ (gaps - (base * gaps).sum(axis=0))).swapaxes(0, 1)
        first += shift
        second += shift**2 + (share**2 @ _contrast_variance(own, base)).swapaxes(0, 1)
        second += (share @ _contrast_variance(drift.error[:, None], base)).swapaxes(0, 1)
    n_draws = np.maximum(shares.sum(axis=(0, 2)), 1)[:, None, None]
    mean = first / n_draws
    margin = special.ndtri((1 + level) / 2) * np.sqrt(np.maximum(second / n_draws - mean**2, 0))
    scale = posterior.scaling.scale
    return Interval(mean * scale, (mean - margin) * scale, (mean + margin) * scale)


def _contrast_variance(variances: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """Of each group's value less a weighted mean of all groups', when they are independent."""
    return np.maximum(variances * (1 - 2 * baseline) + (baseline**2 * variances).sum(axis=0), 0)
