"""Find two populations that overlap too far for a short pooled run to have told them apart."""

import numpy as np
from scipy.special import expit, logit

from .mixture import whitening

# Excess kurtosis less squared skewness is 0 for a Gaussian, above it for a gamma or a lognormal,
# and -2 for two points. This is its value for two equal Gaussians 1.6 standard deviations apart.
_FLAT = -0.3
_SURE = 2.5  # standard errors, and the root of the features more for the choice of a direction
_PILE = 0.02  # the share of cells on a feature's extreme that makes it a floor, and not a subset
_N_STEPS = 30  # that turn the direction; it has settled by then
_LEAST_CELLS = 100  # with fewer, not even two points are surely flat


def far_half(values: np.ndarray) -> np.ndarray | None:
    """The cells of one half, if these are flatter in some direction than one population can be."""
    n_cells = len(values)
    piles = np.maximum(*((values == end).mean(axis=0) for end in (values.min(0), values.max(0))))
    if n_cells < _LEAST_CELLS or (piles > _PILE).all():
        return None
    values = values[:, piles <= _PILE].astype(np.float64)
    mean, axes, _ = whitening(values, np.ones(n_cells), 1e-9)
    white = (values - mean) @ axes
    # The axes of the fourth moments hold the flattest direction; a feature is a less noisy guess.
    fourth = np.linalg.eigh((white.T * (white**2).sum(axis=1)) @ white)[1]
    guesses = np.column_stack([white @ fourth, values])
    half = guesses[:, _flatness(guesses).argmin()]
    chances = (half > half.mean()).astype(np.float64)
    for _ in range(_N_STEPS):  # two Gaussians of one covariance, whose sum has unit covariance
        share = float(np.clip(chances.mean(), 1e-6, 1 - 1e-6))
        gap = chances @ white / (n_cells * share * (1 - share))
        within = max(1 - share * (1 - share) * gap @ gap, 1e-6)
        odds = (white @ gap - (0.5 - share) * gap @ gap) / within + logit(share)
        chances = expit(odds)
    noise = (_SURE + np.sqrt(values.shape[1])) * np.sqrt(24 / n_cells)
    return odds > 0 if _flatness(odds[:, None])[0] < min(_FLAT, -noise) else None


def _flatness(columns: np.ndarray) -> np.ndarray:
    standard = (columns - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-12)
    squares = standard * standard
    return (squares * squares).mean(axis=0) - 3 - (squares * standard).mean(axis=0) ** 2
