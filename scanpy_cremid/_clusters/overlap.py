"""How far the groups share their clusters."""

import numpy as np

_MOST_RATIO = 5  # between two groups' shares that still match, since abundances do differ


def shared_parts(counts: np.ndarray) -> np.ndarray:
    """Each (J, K) share of a group, as far as another group has even a fifth of that share."""
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-30)
    ordered = np.sort(shares, axis=0)
    return np.minimum(
        shares, _MOST_RATIO * np.where(shares == ordered[-1], ordered[-2], ordered[-1])
    )
