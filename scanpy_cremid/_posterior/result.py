"""All that is known after a fit, apart from the cells."""

from typing import NamedTuple

import numpy as np

from .._calibration.stretch import Stretch
from .._calibration.targets import Targets
from .._clusters.tree import Tree
from .._model.draws import Draws
from .._model.frame import Drift, Scaling


class Novelty(NamedTuple):
    """What the fit expects of cells that belong to none of its components, in the common frame."""

    center: np.ndarray  # (p,)
    spread: np.ndarray  # (p, p), the scale of a t distribution
    weight: float
    low_density: float  # a log density well below that of 99% of the fit's own cells


class Groups(NamedTuple):
    """The part of a posterior that is by group, for the fit's own groups or for new ones."""

    draws: Draws
    predictive: Draws
    drift: Drift
    stretch: Stretch
    moved: np.ndarray  # (D, J, K), the probability of a shift beyond the draws' own
    pools: np.ndarray  # (J,)
    still: np.ndarray  # (J,), whether the group is its own target


class Posterior(NamedTuple):
    scaling: Scaling
    drift: Drift
    stretch: Stretch
    smoothing: float
    draws: Draws
    predictive: Draws  # with little smoothing, for scoring cells
    targets: Targets
    tree: Tree
    clusters: np.ndarray  # each component's cluster
    novelty: Novelty

    def groups(self, numbers: np.ndarray | None = None) -> Groups:
        """A copy of some groups' part, or of all."""
        pools, anchors = self.targets
        numbers = np.arange(len(pools)) if numbers is None else numbers
        draws, pools = self.draws.of_groups(numbers), pools[numbers]
        return Groups(
            draws=draws,
            predictive=self.predictive.of_groups(numbers),
            drift=self.drift.of_groups(numbers),
            stretch=self.stretch.of_groups(numbers),
            moved=np.full(draws.counts.shape, self.drift.present, np.float32),
            pools=pools,
            still=anchors[pools, numbers] & (anchors.sum(axis=1)[pools] == 1),
        )


class Counts(NamedTuple):
    """Each group's cells in each reported component."""

    by_draw: np.ndarray  # (D, J, components), expected in each draw
    labelled: np.ndarray  # (J, components)
