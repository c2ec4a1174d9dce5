"""How far apart the groups lie within each cluster."""

import numpy as np

_BINS = 200  # of the quantile function, so that groups of any size can be compared


def _quantile_means(values: np.ndarray) -> np.ndarray:
    """(bins, p), the mean of each feature's quantile function over equal bins."""
    ordered = np.sort(values, axis=0).astype(np.float64)
    start = ordered[len(ordered) // 2]
    ordered = ordered - start
    edges = np.linspace(0, len(ordered), _BINS + 1)
    whole = np.minimum(edges.astype(int), len(ordered) - 1)
    integral = np.cumsum(ordered, axis=0)[whole] + (edges - whole - 1)[:, None] * ordered[whole]
    return start + np.diff(integral, axis=0) * _BINS / len(ordered)


def mean_distances(
    values: np.ndarray, groups: np.ndarray, clusters: np.ndarray, n_clusters: int, least: int
) -> np.ndarray:
    """(clusters, p) Wasserstein distance, averaged over pairs of groups with ``least`` cells.

    It is NaN for a cluster that has no such pair.
    """
    distances = np.full((n_clusters, values.shape[1]), np.nan)
    for cluster in range(n_clusters):
        rows = np.flatnonzero(clusters == cluster)
        rows = rows[np.argsort(groups[rows], kind="stable")]
        parts = np.split(rows, np.flatnonzero(np.diff(groups[rows])) + 1)
        curves = [_quantile_means(values[part]) for part in parts if len(part) >= least]
        if (size := len(curves)) > 1:
            # The k-th gap between sorted values lies within k (size - k) of the pairs.
            gaps, below = np.diff(np.sort(curves, axis=0), axis=0), np.arange(1, size)
            distances[cluster] = (below * below[::-1]) @ gaps.mean(axis=1) * 2 / (size * (size - 1))
    return distances
