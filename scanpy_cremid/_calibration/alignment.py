"""How far apart the groups lie within each cluster."""

import numpy as np

_LACKING = 0.1  # of the cells that a cluster's mean share would give a group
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
    parts = (_by_group(np.flatnonzero(clusters == each), groups) for each in range(n_clusters))
    return np.array(
        [mean_distance(values, [rows for rows in own if len(rows) >= least]) for own in parts]
    )


def mean_distance(values: np.ndarray, parts: list[np.ndarray]) -> np.ndarray:
    """(p,), between the pairs of these sets of rows."""
    if (size := len(parts)) < 2:
        return np.full(values.shape[1], np.nan)
    curves = [_quantile_means(values[rows]) for rows in parts]
    # The k-th gap between sorted values lies within k (size - k) of the pairs.
    gaps, below = np.diff(np.sort(curves, axis=0), axis=0), np.arange(1, size)
    return (below * below[::-1]) @ gaps.mean(axis=1) * 2 / (size * (size - 1))


def counterparts(
    standard: np.ndarray, groups: np.ndarray, inside: np.ndarray, least: int
) -> list[np.ndarray]:
    """Each group's cells ``inside`` a cluster or, if it all but lacks that, its nearest ones.

    A population that is split by group would otherwise be judged only among those that agree.
    """
    everyone = _by_group(np.arange(len(groups)), groups)
    share = np.mean([inside[rows].mean() for rows in everyone])
    parts = [rows[inside[rows]] for rows in everyone]
    if max(map(len, parts)) < least:
        return []
    centre = standard[inside].mean(axis=0)
    for place, rows in enumerate(everyone):
        expected = round(share * len(rows))
        if expected >= least and len(parts[place]) < _LACKING * expected:
            distances = ((standard[rows] - centre) ** 2).sum(axis=1)
            parts[place] = rows[np.argpartition(distances, expected - 1)[:expected]]
    return [rows for rows in parts if len(rows) >= least]


def _by_group(rows: np.ndarray, groups: np.ndarray) -> list[np.ndarray]:
    rows = rows[np.argsort(groups[rows].astype(np.int16), kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(groups[rows])) + 1)
