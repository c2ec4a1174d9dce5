"""Per-cluster summaries. Each draw is mapped onto the clusters first, so labels cannot switch."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._model.draws import SMOOTHING_KEPT
from .._model.labels import one_hot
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
