"""Cells in memory, and how to choose them evenly from the groups."""

from typing import NamedTuple

import numpy as np


class Cells(NamedTuple):
    values: np.ndarray  # (n, p) float32, standardised
    groups: np.ndarray  # (n,)
    n_groups: int

    def take(self, rows: np.ndarray) -> "Cells":
        return Cells(self.values[rows], self.groups[rows], self.n_groups)


def balanced_rows(
    groups: np.ndarray, eligible: np.ndarray | None, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Sorted rows, as evenly from each group as the small groups allow."""
    rows = None if eligible is None else np.flatnonzero(eligible)
    groups = groups if rows is None else groups[rows]
    available = np.bincount(groups)
    quotas, left = np.zeros_like(available), size
    for place, group in enumerate(np.argsort(available, kind="stable")):
        quotas[group] = min(available[group], max(left // (len(available) - place), 1))
        left -= quotas[group]
    order = np.argsort(groups.astype(np.uint16), kind="stable")
    starts = np.cumsum(available) - available
    picks = [
        start + rng.choice(count, quota, replace=False)
        for start, count, quota in zip(starts, available, quotas, strict=True)
    ]
    chosen = np.sort(order[np.concatenate(picks)])
    return chosen if rows is None else rows[chosen]
