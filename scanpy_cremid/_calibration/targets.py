"""Where the groups meet."""

from typing import NamedTuple

import numpy as np

from .._model.draws import Draws


class Targets(NamedTuple):
    """Where groups are calibrated to. The groups of one pool meet at the mean of its anchors."""

    pools: np.ndarray  # (J,)
    anchors: np.ndarray  # (pools, J) bool
    # The pool of a reference, or -1. The other pools move with it, so that their differences stay.
    leader: int

    def shares(self) -> np.ndarray:
        """(pools, J), the weight of each group's place in each pool's goal."""
        shares = self.anchors / self.anchors.sum(axis=1, keepdims=True)
        if self.leader >= 0:
            members, others = self.pools == self.leader, np.arange(len(shares)) != self.leader
            shares[others] += shares[self.leader] - members / members.sum()
        return shares

    def still(self) -> np.ndarray:
        """(J,), whether a group is its own goal."""
        return (self.shares()[self.pools] == np.eye(len(self.pools))).all(axis=1)


def choose_targets(n_groups: int, reference: int | None, conditions: np.ndarray | None) -> Targets:
    pools = np.zeros(n_groups, np.int64) if conditions is None else conditions.astype(np.int64)
    anchors = pools == np.arange(pools.max() + 1)[:, None]
    if reference is not None:
        anchors[pools[reference]] = np.arange(n_groups) == reference
    return Targets(pools, anchors, -1 if reference is None else int(pools[reference]))


def destinations(draws: Draws, targets: Targets) -> np.ndarray:
    """(D, pools, K, p). A component that a pool's anchors lack meets at all groups' centre."""
    overall, presence = draws.centres(), draws.presence()

    def centre(members: np.ndarray) -> np.ndarray:
        trust = np.minimum(presence[:, members].sum(axis=1), 1)[..., None]
        return overall + trust * (draws.centres(members) - overall)

    found, leader = (
        np.stack([centre(members) for members in targets.anchors], axis=1),
        targets.leader,
    )
    if leader >= 0:
        others = np.arange(len(targets.anchors)) != leader
        found[:, others] += (found[:, leader] - centre(targets.pools == leader))[:, None]
    return found
