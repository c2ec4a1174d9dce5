"""A permutation test of identical groups, on populations that were found without the groups."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._runtime.threads import Workers

_BATCH = 25
_FARTHEST = 4.0  # standard deviations; a stray cell must not decide a mean


def whitened_residuals(values: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Each cell's place within its cluster, where every cluster has mean 0 and unit covariance."""
    residuals = values.astype(np.float64)
    for cluster in np.unique(clusters):
        part = residuals[clusters == cluster]
        for _ in range(2):
            part = part - part.mean(axis=0)
            variances, axes = np.linalg.eigh(part.T @ part / len(part))
            part = (part @ axes / np.sqrt(np.maximum(variances, 0) + 1e-3)).clip(
                -_FARTHEST, _FARTHEST
            )
        residuals[clusters == cluster] = part - part.mean(axis=0)
    return residuals


def make_statistics(
    values: np.ndarray, clusters: np.ndarray, n_groups: int
) -> Callable[[np.ndarray], tuple[float, float]]:
    """From the cells' groups to two chi-squares: of the clusters' counts, and of their means."""
    residuals = whitened_residuals(values, clusters)
    n_cells, n_clusters = len(clusters), int(clusters.max()) + 1
    shares = np.bincount(clusters) / n_cells
    ones, starts = np.ones(n_cells), np.arange(n_cells + 1)

    def statistics(groups: np.ndarray) -> tuple[float, float]:
        cell = groups * n_clusters + clusters
        counts = np.bincount(cell, minlength=n_groups * n_clusters)
        table = counts.reshape(n_groups, n_clusters)
        expected = table.sum(axis=1, keepdims=True) * shares
        sums = sparse.csc_array((ones, cell, starts), shape=(len(counts), n_cells)) @ residuals
        return (
            ((table - expected) ** 2 / np.maximum(expected, 1e-12)).sum(),
            ((sums**2).sum(axis=1) / np.maximum(counts, 1)).sum(),
        )

    return statistics


def permutation_test(
    statistics: Callable[[np.ndarray], tuple[float, float]],
    groups: np.ndarray,
    n_permutations: int,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[np.ndarray, np.ndarray]:
    """Observed statistics and p-values of both together, of the weights, and of the shifts."""

    def batch(job: tuple[np.random.Generator, int]) -> list[tuple[float, float]]:
        stream, size = job
        return [statistics(stream.permutation(groups)) for _ in range(size)]

    sizes = [min(_BATCH, n_permutations - done) for done in range(0, n_permutations, _BATCH)]
    batches = workers.map(batch, zip(rng.spawn(len(sizes)), sizes, strict=True))
    table = np.array([statistics(groups), *(row for rows in batches for row in rows)])
    # Fisher's combination, made for every permutation alike, so that it is exact too.
    both = -2 * (np.log(_tail_shares(table[:, 0])) + np.log(_tail_shares(table[:, 1])))
    table = np.column_stack([both, table])
    return table[0], np.array([_tail_shares(column)[0] for column in table.T])


def _tail_shares(statistics: np.ndarray) -> np.ndarray:
    """The share of the statistics that reach each one; ties within rounding count as reached."""
    lowered = statistics - 1e-9 * (1 + np.abs(statistics))
    return 1 - np.searchsorted(np.sort(statistics), lowered) / len(statistics)
