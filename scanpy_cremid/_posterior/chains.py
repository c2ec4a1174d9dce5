"""What each chain alone says of the abundances and the shifts, to judge convergence on those."""

import numpy as np

from .._model.labels import one_hot
from .result import Counts, Posterior

_LEAST_CELLS = 20  # of a cluster in a group; with fewer, one cell's label decides the estimate


def abundances_by_chain(posterior: Posterior, counts: Counts) -> np.ndarray:
    """(chains, J, C) shares of each group, with NaN where the group has few such cells."""
    cells = np.tensordot(_chain_means(posterior), counts.by_draw, 1) @ one_hot(posterior.clusters)
    shares = cells / cells.sum(axis=2, keepdims=True)
    return np.where(cells.mean(axis=0) >= _LEAST_CELLS, shares, np.nan)


def shifts_by_chain(posterior: Posterior) -> np.ndarray:
    """(chains, J, C, p) from the groups' mean in the user's units, with NaN likewise."""
    draws, clusters, weights = posterior.draws, posterior.clusters, _chain_means(posterior)
    members = one_hot(clusters[draws.component], clusters.max() + 1).swapaxes(1, 2)
    shape = (len(weights), draws.counts.shape[1], members.shape[1])
    cells, sums = np.zeros(shape), np.zeros((*shape, draws.means.shape[-1]))
    for number, chain in enumerate(weights.argmax(axis=0)):
        own = weights[chain, number] * members[number] * draws.counts[number][:, None]
        cells[chain] += own.sum(axis=2)
        sums[chain] += own @ posterior.drift.restore(draws.means[number])
    is_known = (cells.min(axis=0) >= _LEAST_CELLS)[..., None]
    means = is_known * sums / (cells[..., None] + 1e-12)
    n_known = is_known.sum(axis=0)
    shifts = means - means.sum(axis=1, keepdims=True) / np.maximum(n_known, 1)
    return np.where(is_known & (n_known > 1), shifts * posterior.scaling.scale, np.nan)


def sizes_by_chain(posterior: Posterior, counts: Counts) -> np.ndarray:
    """(chains, C) cells"""
    return _chain_means(posterior) @ counts.by_draw.sum(axis=1) @ one_hot(posterior.clusters)


def _chain_means(posterior: Posterior) -> np.ndarray:
    """(chains, D) weights that average each chain's draws."""
    members = one_hot(np.unique(posterior.draws.chain, return_inverse=True)[1]).T
    return members / members.sum(axis=1, keepdims=True)
