"""What is wrong with new cells."""

import numpy as np

from .._model.frame import Drift
from .._runtime.messages import quoted, warn

_UNLIKE_SHARE, _UNLIKE_CELLS = 0.05, 5
_FARTHEST_DRIFT = 2.0


def warn_about_strangers(
    unlike: np.ndarray, groups: np.ndarray, names: list[str], drift: Drift, known: np.ndarray
) -> None:
    counts, sizes = np.bincount(groups, unlike), np.bincount(groups)
    strange = np.flatnonzero((counts > _UNLIKE_SHARE * sizes) & (counts >= _UNLIKE_CELLS))
    if len(strange):
        warn(
            f"{counts[strange].sum() / sizes[strange].sum():.0%} of the cells of "
            f"{quoted(names[group] for group in strange)} are unlike anything in the fit. Distrust "
            "their labels and calibrated values; the lowest log densities show which they are. "
            "Check that they were transformed as the fit's cells were, or refit with them."
        )
    far = np.flatnonzero((known < 0) & (np.abs(drift.offset).max(axis=1) > _FARTHEST_DRIFT))
    if len(far := np.setdiff1d(far, strange)):
        warn(
            f"The cells of {quoted(names[group] for group in far)} are unlike anything in the fit "
            f"until they are moved by over {_FARTHEST_DRIFT:g} standard deviations. Check that "
            "they were transformed as the fit's cells were before you trust their labels."
        )
