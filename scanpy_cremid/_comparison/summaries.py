"""Each feature's trimmed mean in each set of cells, from one pass in bounded memory.

A set is kept as weighted points. While it is small these are its cells, and the result is exact.
A larger one is reduced to the means of equal slices of its sorted values, feature by feature.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .._matrix.source import Source
from .._runtime.threads import Workers

# Cut from each end. As safe from stray cells as a median for most purposes, but more precise, and
# it moves as soon as a fifth of the cells respond, where a median needs half.
TRIM = 0.2
_N_SLICES = 200  # keeps the error far below that from sampling the cells
_MOST_POINTS = 3 * _N_SLICES  # that a set holds between chunks

_Points = tuple[np.ndarray, float]  # values, points by features; and the cells in each point


class Summaries(NamedTuple):
    """Sets by features. NaN for a set with no cells, or with a value that is not finite."""

    means: np.ndarray
    variances: np.ndarray  # of a mean, times its cells: the winsorised variance, scaled


def summarise(source: Source, sets: np.ndarray, n_sets: int, workers: Workers) -> Summaries:
    """``sets`` has each cell's set, from 0."""
    means, variances = np.full((2, n_sets, len(source.names)), np.nan)
    held: dict[int, list[_Points]] = defaultdict(list)
    n_points, n_left = np.zeros(n_sets, np.int64), np.bincount(sets, minlength=n_sets)
    for chunk in source.map(_points_by_set, (sets,), workers):
        for index, n_cells, points in chunk:
            held[index].append(points)
            n_points[index] += len(points[0])
            n_left[index] -= n_cells
            if not n_left[index]:
                means[index], variances[index] = _trimmed(*_sorted(held.pop(index)))
            elif n_points[index] > _MOST_POINTS:
                held[index], n_points[index] = [_sliced(held[index])], _N_SLICES
    return Summaries(means, variances)


def _points_by_set(block: np.ndarray, sets: np.ndarray) -> list[tuple[int, int, _Points]]:
    order = np.argsort(sets, kind="stable")
    present, starts = np.unique(sets[order], return_index=True)
    parts = []
    for index, rows in zip(present, np.split(order, starts[1:]), strict=True):
        values = block[rows]
        points = np.where(np.isfinite(values), values, np.nan), 1.0
        is_small = len(rows) <= _MOST_POINTS
        parts.append((int(index), len(rows), points if is_small else _sliced([points])))
    return parts


def _sorted(parts: list[_Points]) -> tuple[np.ndarray, np.ndarray]:
    """Values and weights, features by points. NaN comes last."""
    values = np.concatenate([values for values, _ in parts]).T.astype(np.float64, order="C")
    weights = np.concatenate([np.full(len(values), weight) for values, weight in parts])
    if np.ptp(weights) == 0:
        return np.sort(values, axis=1), np.broadcast_to(weights, values.shape)
    order = np.argsort(values, axis=1, kind="stable")
    return np.take_along_axis(values, order, axis=1), weights[order]


def _sliced(parts: list[_Points]) -> _Points:
    values, weights = _sorted(parts)
    size = weights[0].sum() / _N_SLICES
    edges, means = size * np.arange(_N_SLICES + 1), []
    for row, cells in zip(values, weights, strict=True):
        # Summed about the middle value, so that equal values stay exactly equal.
        middle = row[len(row) // 2]
        sums = np.interp(
            edges, np.r_[0, cells.cumsum()], np.r_[0, (cells * (row - middle)).cumsum()]
        )
        means.append(middle + np.diff(sums) / size)
    return np.transpose(means), size


def _trimmed(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point that straddles a cut counts in part."""
    shares = weights / weights.sum(axis=1, keepdims=True)
    ends = shares.cumsum(axis=1)
    kept = np.diff(np.clip(ends, TRIM, 1 - TRIM), axis=1, prepend=TRIM) / (1 - 2 * TRIM)
    low, high = (
        np.take_along_axis(values, (ends < cut).sum(axis=1, keepdims=True), axis=1)
        for cut in (TRIM + 1e-9, 1 - TRIM - 1e-9)  # the first and the last point that is kept
    )
    winsorised = np.clip(values, low, high) - low
    mean = low[:, 0] + (kept * winsorised).sum(axis=1)
    centred = winsorised - (shares * winsorised).sum(axis=1, keepdims=True)
    return mean, (shares * centred**2).sum(axis=1) / (1 - 2 * TRIM) ** 2
