"""Split components whose cells plainly fall in two.

With many features a second covariance costs more than a valley in one of them pays, so the merges
join subsets that anyone would gate apart. Once split, they stay so under the exact sweeps.
"""

import numpy as np

from ..._model.valleys import lower_rim, mixing
from ..chain import Chain
from .splits import SlotOpener

_LEAST_SIDE = 20  # cells; a gap before fewer is usual in any tail
_MOST_JUDGED = 3000  # cells; bounds the cost, and how faint a valley can be significant
_N_LONG_AXES = 2  # principal axes searched, for valleys that no one feature shows
_BINS = 100  # two to a bandwidth
_REACH = 5.0  # the component's standard deviations; further cells go in the end bins
_BANDWIDTH = 0.2  # the component's standard deviations; evens out the bins' noise
_LEAST_MIXED = 0.3  # see `_mixing`; below it the valley lies between groups, and is a shift
_TIED = 0.2  # the share of a side's cells on one value that marks a small count
_LEAST_SPREAD = 2  # in units of the smoothing, which is meant to hide finer detail
_MOST_OF_RIM = 0.6  # a valley's density over its lower peak's
_LEAST_ROOT_GAP = 2.2  # between the square roots of those: nearly four standard errors

_EDGES = np.linspace(-_REACH, _REACH, _BINS + 1)
_KERNEL = np.exp(-0.5 * ((_EDGES[1:, None] - _EDGES[1:]) / _BANDWIDTH) ** 2)


def split_at_valleys(chain: Chain) -> None:
    """Split each component at its clearest valley, and its parts likewise."""
    values, groups, _ = chain.cells
    opener = SlotOpener(chain)
    waiting = [(np.flatnonzero(opener.labels == k), k) for k in chain.occupied()]
    n_components = len(waiting)
    while waiting:
        chain.workers.check()
        rows, parent = waiting.pop()
        beyond = beyond_valley(values[rows], groups[rows], chain.model.smoothing)
        if beyond is not None and opener.open(rows[beyond], parent):
            waiting += [(rows[beyond], parent), (rows[~beyond], parent)]
    if len(np.unique(opener.labels)) > n_components:
        chain.relabel(opener.labels)


def beyond_valley(values: np.ndarray, groups: np.ndarray, smoothing: float) -> np.ndarray | None:
    """The cells on one side of the clearest valley in a feature or a long axis, if there is one."""
    if len(values) < 2 * _LEAST_SIDE:
        return None
    some = values[:: len(values) // _MOST_JUDGED + 1]
    center = some.mean(axis=0)
    some = some - center
    long_axes = np.linalg.eigh(some.T @ some)[1][:, -_N_LONG_AXES:]
    axes = np.hstack([np.eye(len(center), dtype=np.float32), long_axes])
    spreads = (some @ axes).std(axis=0)
    wide = spreads > _LEAST_SPREAD * smoothing + 1e-6
    axes = axes[:, wide] / spreads[wide]
    for axis, level in _valleys(some @ axes):
        positions = (values - center) @ axes[:, axis]
        beyond = positions > level
        # Ties on both sides are small counts; a valley between groups is a shift.
        is_count = _is_tied(positions[beyond]) and _is_tied(positions[~beyond])
        if not is_count and _mixing(beyond, groups) > _LEAST_MIXED:
            return beyond
    return None


def _valleys(positions: np.ndarray) -> list[tuple[int, float]]:
    """Columns of standardised (n, axes) positions with a valley, clearest first, and its level."""
    n_axes = positions.shape[1]
    bins = ((positions + _REACH) * (_BINS / (2 * _REACH))).clip(0, _BINS - 1).astype(np.int64)
    places = (bins + _BINS * np.arange(n_axes)).ravel()
    counts = np.bincount(places, minlength=n_axes * _BINS).reshape(n_axes, _BINS)
    density, below = counts @ _KERNEL, counts.cumsum(axis=1)
    rim = lower_rim(density)
    gaps = np.sqrt(rim) - np.sqrt(density)
    gaps *= density < _MOST_OF_RIM * rim
    gaps *= np.minimum(below, len(positions) - below) >= _LEAST_SIDE
    clearness = gaps.max(axis=1)
    clear = np.argsort(-clearness)[: (clearness > _LEAST_ROOT_GAP).sum()]
    return [(axis, _EDGES[1 + gaps[axis].argmax()]) for axis in clear]


def _is_tied(positions: np.ndarray) -> bool:
    return bool(np.unique(positions, return_counts=True)[1].max() > _TIED * len(positions))


def _mixing(beyond: np.ndarray, groups: np.ndarray) -> float:
    far = np.bincount(groups, beyond)
    return float(mixing(np.bincount(groups) - far, far))
