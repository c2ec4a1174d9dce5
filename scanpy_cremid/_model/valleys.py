"""What a valley of density is, for the warm-up and for the clusters alike."""

import numpy as np


def lower_rim(profiles: np.ndarray) -> np.ndarray:
    """Along each row, the lower of the highest points to the left and to the right."""
    rising = np.maximum.accumulate(profiles, axis=1)
    return np.minimum(rising, np.maximum.accumulate(profiles[:, ::-1], axis=1)[:, ::-1])
