"""Differential expression within clusters, on one summary of each feature in each sample."""

from __future__ import annotations

import numpy as np

from .design import Contrast, Design, make_regression
from .moderation import Effects, Rotated, estimate_effects, learn_spreads, rotate
from .summaries import Summaries

LEAST_CELLS = 3  # of a cluster in a sample; the summary of fewer is at the mercy of one stray cell
# What the other tests may say of one's spread, in degrees of freedom: from little to nearly all.
_PRIOR_DFS = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0)
_RESOLUTION = 1e-6  # relative; values that differ by less are one float32, rounded differently


def compare_summaries(
    summaries: Summaries, counts: np.ndarray, design: Design, contrast: Contrast
) -> tuple[Effects, np.ndarray]:
    """Test arrays of samples by clusters by features; ``counts`` is samples by clusters.

    Returns the effects, and the samples that each used, both flat by cluster and then feature. An
    effect is NaN if those samples cannot estimate it, or leave no replicates, or are all equal.
    """
    _, n_clusters, n_features = summaries.means.shape
    is_usable = np.isfinite(summaries.means) & (counts >= LEAST_CELLS)[..., None]
    tests: list[Rotated] = []
    places, cell_variances = [], []
    for cluster in range(n_clusters):
        patterns, pattern_of = np.unique(is_usable[:, cluster].T, axis=0, return_inverse=True)
        for number, rows in enumerate(patterns):
            model = make_regression(design.take(rows), contrast)
            if model is None or not model.df:
                continue
            means, variances = (part[rows, cluster].T for part in summaries)
            ranges, sizes = np.ptp(means, axis=1), counts[rows, cluster]
            varies = ranges > _RESOLUTION * np.abs(means).max(axis=1)
            features = np.flatnonzero(varies & (pattern_of == number))
            # Pooled, since a sample's own variance is noisy and rises with its mean.
            pooled = variances[features] @ sizes / (sizes - 1).sum()
            pooled = np.maximum(pooled, _RESOLUTION * ranges[features] ** 2)
            centred = means[features] - means[features].mean(axis=1, keepdims=True)
            tests += rotate(model, centred, 1 / sizes, pooled, rows)
            places += list(cluster * n_features + features)
            cell_variances += list(pooled)

    effects = np.full((3, n_clusters * n_features), np.nan)
    if tests:
        # Samples may differ by the same amount on every marker, or in proportion to its width.
        units = np.array(cell_variances)
        candidates = (learn_spreads(tests, units**power, _PRIOR_DFS) for power in (0, 1))
        spreads = max(candidates, key=lambda each: each.log_evidence)
        effects[:, places] = estimate_effects(tests, spreads)
    return Effects(*effects), is_usable.sum(axis=0).ravel()
