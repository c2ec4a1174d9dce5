"""Where the groups meet."""

from typing import NamedTuple

import numpy as np

from .._model.draws import Draws


class Targets(NamedTuple):
    """Where groups are calibrated to. The groups of one pool meet at the mean of its anchors."""

    pools: np.ndarray  # (J,)
    anchors: np.ndarray  # (pools, J) bool


def choose_targets(n_groups: int, reference: int | None, conditions: np.ndarray | None) -> Targets:
    pools = np.zeros(n_groups, np.int64) if conditions is None else conditions.astype(np.int64)
    anchors = pools == np.arange(pools.max() + 1)[:, None]
    if reference is not None:
        anchors[pools[reference]] = np.arange(n_groups) == reference
    return Targets(pools, anchors)


def destinations(draws: Draws, anchors: np.ndarray) -> np.ndarray:
    """(D, pools, K, p). A component that a pool's anchors lack meets at all groups' centre."""
    overall, presence = draws.centres(), draws.presence()
    found = []
    for members in anchors:
        trust = np.minimum(presence[:, members].sum(axis=1), 1)[..., None]
        found.append(overall + trust * (draws.centres(members) - overall))
    return np.stack(found, axis=1)
