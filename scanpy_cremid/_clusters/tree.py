"""Join the reported components into clusters, by a vote among the draws.

Valleys are judged in each draw's own components. Pooled over chains that cut a population in
different ways, the components would be wider than in any draw, and would fill shallow valleys.
"""

from typing import NamedTuple

import numpy as np

from .._model.frame import Scaling
from .._model.labels import one_hot
from .._model.valleys import mixing
from .._runtime.threads import Workers
from .consensus import Consensus
from .populations import Gaussians, slot_populations

_MOST_VOTERS = 24  # draws; each costs a search for valleys among all its components
_PAIRS = 40_000  # of components, in all those searches
# The share of draws that must join two components. Where they are divided, each seed finds the
# same parts but joins them differently, so the parts are reported.
_TOGETHER = 0.62
# Two subsets of 1% of the cells stay apart if they differ by this much of the panel's scale:
# about the step from negative to positive. Smaller ones need more, as noise makes many of those.
_DISTINCT, _SUBSET, _SIZE_POWER = 1.2, 0.005, 0.1
_LEAST_MIXING = 0.5  # so that a subset that only patients have stays apart if a marker marks it
_GAP_AS_SIGNAL = 0.05  # the variance that a squared gap would make, in a subset of 5%


class Tree(NamedTuple):
    """The order in which components join. Each row of ``merges`` names a member of either side."""

    merges: np.ndarray  # (components - 1, 2)
    n_natural: int  # populations left when the next join would cross a border
    support: np.ndarray  # (components,), the share of draws that put each in its natural cluster

    def cut(self, n_clusters: int | None = None) -> np.ndarray:
        """Each component's cluster."""
        clusters = np.arange(len(self.merges) + 1)
        for first, second in self.merges[: len(clusters) - (n_clusters or self.n_natural)]:
            clusters[clusters == clusters[second]] = clusters[first]
        return np.unique(clusters, return_inverse=True)[1]

    def sureness(self, clusters: np.ndarray) -> np.ndarray:
        """`support` for components whose cluster is a natural one. Any other is the user's word."""
        natural = self.cut()
        is_natural = ((clusters[:, None] == clusters) == (natural[:, None] == natural)).all(axis=1)
        return np.where(is_natural, self.support, 1).astype(np.float32)


def collect_votes(consensus: Consensus, scaling: Scaling, workers: Workers) -> list[np.ndarray]:
    """For evenly spaced draws, the cells by reported component and by the draw's own population."""
    draws, overlap = consensus
    n_draws, n_slots = draws.component.shape
    n_voters = min(n_draws, max(min(_MOST_VOTERS, _PAIRS // n_slots**2), draws.chain.max() + 1))

    def vote(d: int) -> np.ndarray:
        return overlap[d] @ one_hot(slot_populations(draws.take(slice(d, d + 1)), scaling))

    return list(workers.map(vote, ((np.arange(n_voters) + 0.5) * n_draws / n_voters).astype(int)))


def grow_tree(
    components: Gaussians, votes: list[np.ndarray], fine: np.ndarray | None = None
) -> Tree:
    """Join by how often cells share a population, and beyond the natural clusters by Ward's rule.

    Fine components have valleys between nearly all of them, if only where a marker's zeros end. So
    given their (components, J) counts as ``fine``, those that no marker sets well apart join too.
    """
    shares = [table / table.sum(axis=1, keepdims=True) for table in votes]
    together = np.mean([share @ share.T for share in shares], axis=0)
    sizes, means = components.sizes / components.sizes.sum(), components.means.copy()
    is_open = np.triu(np.ones(together.shape, bool), 1)
    counts = np.zeros((len(sizes), 1)) if fine is None else fine.copy()
    noise = sizes @ np.einsum("kaa->ka", components.covariances)
    signal = sizes @ (means - sizes @ means) ** 2

    def gaps(place: int) -> tuple[np.ndarray, np.ndarray]:
        """Squared distances from one cluster: plain, and with noisy markers discounted."""
        squares = (means - means[place]) ** 2
        # A rare subset's marker has little variance overall, so a large gap vouches for it.
        clear = np.maximum(signal, _GAP_AS_SIGNAL * squares)
        heeded = (squares * (clear / (clear + noise)) ** 2).sum(axis=1)
        # As far as the two lie in different groups, their gap is a shift.
        mixed = mixing(counts[place], counts).clip(_LEAST_MIXING, 1)
        return squares.sum(axis=1), heeded * mixed

    distance, heeded = np.swapaxes([gaps(place) for place in range(len(sizes))], 0, 1)

    merges, n_natural = [], 0
    for n_left in range(len(sizes), 1, -1):
        pair_sizes = 1 / (1 / sizes[:, None] + 1 / sizes)
        cost = distance * pair_sizes
        contrast = np.sqrt(heeded) * (pair_sizes / _SUBSET) ** _SIZE_POWER
        if not n_natural and together[is_open].max() > _TOGETHER:
            cost = 1e-9 * cost / (cost.max() + 1) - together  # Ward's rule only breaks ties
        elif not n_natural and fine is not None and contrast[is_open].min() < _DISTINCT:
            cost = contrast
        else:
            n_natural = n_natural or n_left
        keep, drop = divmod(int(np.where(is_open, cost, np.inf).argmin()), len(sizes))
        merges.append((keep, drop))
        parts = sizes[[keep, drop]] / sizes[[keep, drop]].sum()
        together[keep] = together[:, keep] = parts @ together[[keep, drop]]
        means[keep], sizes[keep] = parts @ means[[keep, drop]], sizes[keep] + sizes[drop]
        counts[keep] += counts[drop]
        distance[keep], heeded[keep] = distance[:, keep], heeded[:, keep] = gaps(keep)
        is_open[drop] = is_open[:, drop] = False
    tree = Tree(np.array(merges, np.int64).reshape(-1, 2), n_natural or 1, np.ones(len(sizes)))
    return tree if fine is not None else tree._replace(support=_support(tree.cut(), votes))


def _support(clusters: np.ndarray, votes: list[np.ndarray]) -> np.ndarray:
    """Pair each draw's populations with the clusters, one to one, and count who agrees."""
    from scipy.optimize import linear_sum_assignment

    agreed = np.zeros(len(clusters))
    for table in votes:
        partner = np.full(clusters.max() + 1, -1)
        rows, columns = linear_sum_assignment(one_hot(clusters).T @ table, maximize=True)
        partner[rows] = columns
        agreed += table.argmax(axis=1) == partner[clusters]
    return agreed / len(votes)


def by_size(labels: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Renumber labels from the largest to the smallest, given the size of each of their members."""
    order = np.argsort(-np.bincount(labels, sizes), kind="stable")
    return np.argsort(order)[labels]


def check_cluster_count(n_clusters: int | None, tree: Tree) -> None:
    n_components = len(tree.merges) + 1
    if n_clusters is not None and n_clusters > n_components:
        raise ValueError(
            f"n_clusters={n_clusters} is more than the {n_components} components that were found. "
            f"Ask for at most {n_components}, or fit with less `smoothing` to get finer ones."
        )
