"""Wide panels of markers: how to tell one, and the scale that its markers share.

With many markers a free covariance has more numbers than a small subset has cells, so such a panel
is fitted with many small components whose covariances are pooled.
"""

import numpy as np

from .frame import Scaling
from .partition import improve_partition, seed_labels, sums_by

_WIDE = 11  # markers; from here a covariance has more numbers than a subset of 0.3% has cells
_LEAST_CELLS = 1000  # with fewer there are no subsets to resolve
_JUDGED_CELLS, _N_PARTS, _N_STEPS = 6000, 40, 4  # a rough partition, to see the populations' tails
# The share of values beyond 3 standard deviations of their part's mean. Gaussians have 0.0027.
_HEAVY_TAILS = 0.005
# Principal components are centred to within this many standard deviations, and uncorrelated.
_CENTRED, _UNCORRELATED = 0.3, 0.05
# A feature's spread over the median one's. Beyond these it is in other units, and not just a blank
# or a bright marker.
_SAME_UNITS = (0.03, 8.0)


def is_wide_panel(scaling: Scaling, values: np.ndarray, rng: np.random.Generator) -> bool:
    """Whether these are many markers with real, heavy tails. Gaussian data need no pooling."""
    n_cells, p = values.shape
    if p < _WIDE or n_cells < _LEAST_CELLS:
        return False
    some = scaling.standardise(values[rng.permutation(n_cells)[:_JUDGED_CELLS]])
    correlations = (some.T @ some / len(some))[np.triu_indices(p, 1)]
    is_centred = (np.abs(scaling.center) < _CENTRED * scaling.scale).all()
    if is_centred and np.abs(correlations).mean() < _UNCORRELATED:
        return False
    some = some * (scaling.scale / common_scale(scaling.scale)).astype(np.float32)
    return tail_share(some, rng) > _HEAVY_TAILS


def tail_share(values: np.ndarray, rng: np.random.Generator) -> float:
    parts = improve_partition(values, seed_labels(values, _N_PARTS, rng), 0.0, _N_STEPS)
    sizes = np.bincount(parts)[:, None]
    squares = (values - (sums_by(values, parts, len(sizes)) / sizes)[parts]) ** 2
    return float((squares > 9 * (sums_by(squares, parts, len(sizes)) / sizes)[parts] + 1e-9).mean())


def common_scale(spreads: np.ndarray) -> np.ndarray:
    """One scale for the features that share units, so that a blank marker's noise stays small.

    It is the spread of those that carry the variance, which adding blank markers does not change.
    """
    median = np.sort(spreads)[len(spreads) // 2]
    ratios = spreads / median
    alike = (ratios > _SAME_UNITS[0]) & (ratios < _SAME_UNITS[1])
    unit = np.sqrt((ratios[alike] ** 4).sum() / (ratios[alike] ** 2).sum())
    return np.where(alike, unit * median, spreads)
