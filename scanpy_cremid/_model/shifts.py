"""The evidence for a shift, in closed form."""

import numpy as np

from .draws import Draws

WIDE_EPSILON = 5.0  # in a component's variances: a shift wider than any that epsilon has learned of
# Standard deviations of one feature. Further apart are two populations, however alike their shapes:
# the model alone would call one that replaces another a shift.
WIDEST_SHIFT = 1.5
PHI_RANGE = (0.05, 0.95)  # keeps both a shift and none possible, whatever has been seen so far


def squared_distances(draws: Draws, residuals: np.ndarray) -> np.ndarray:
    """(D, J, K) Mahalanobis lengths of (D, J, K, p) residuals."""
    whitened = residuals.swapaxes(1, 2) @ draws.whitener.swapaxes(-1, -2)
    return (whitened**2).sum(axis=-1).swapaxes(1, 2)


def shift_evidence(
    counts: np.ndarray, distances: np.ndarray, epsilon: float | np.ndarray, n_features: int
) -> np.ndarray:
    """Log Bayes factor that a group's cells, whose mean is this far off, are shifted."""
    spread = counts * epsilon
    return 0.5 * (counts * distances * spread / (1 + spread) - n_features * np.log1p(spread))
