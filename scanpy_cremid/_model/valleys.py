"""What a valley of density is, for the warm-up and for the clusters alike."""

import numpy as np


def lower_rim(profiles: np.ndarray) -> np.ndarray:
    """Along each row, the lower of the highest points to the left and to the right."""
    rising = np.maximum.accumulate(profiles, axis=1)
    return np.minimum(rising, np.maximum.accumulate(profiles[:, ::-1], axis=1)[:, ::-1])


def mixing(near: np.ndarray, far: np.ndarray) -> np.ndarray:
    """How often two cells of one group lie on opposite sides, relative to any two cells.

    The last axis counts each group's cells on a side. It is 1 if all groups mix them alike.
    """
    sizes = near + far
    within = (near * far / np.maximum(sizes - 1, 1)).sum(axis=-1)
    overall = near.sum(axis=-1) * far.sum(axis=-1) / np.maximum(sizes.sum(axis=-1), 1) ** 2
    expected = overall * (sizes * (sizes > 1)).sum(axis=-1)
    return np.where(expected > 0, within / np.maximum(expected, 1e-30), 1)
