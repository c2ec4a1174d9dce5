"""The stage that turns draws into clusters."""

from typing import NamedTuple

import numpy as np

from .._model.cells import Cells
from .._model.draws import Draws
from .._model.frame import Scaling
from .._model.labels import one_hot
from .._model.model import Model
from .._runtime.threads import Workers
from .agreement import chain_agreement
from .consensus import find_consensus
from .populations import Gaussians, component_shapes, with_piles_spread
from .tree import Tree, collect_votes, grow_tree


class Clusters(NamedTuple):
    draws: Draws  # with each slot's reported component
    shapes: Gaussians  # of the reported components
    tree: Tree
    agreement: np.ndarray  # each chain's adjusted Rand index with the clusters


def find_clusters(
    draws: Draws,
    reference: int,
    model: Model,
    cells: Cells,
    scaling: Scaling,
    rng: np.random.Generator,
    workers: Workers,
) -> Clusters:
    """Match the draws' slots to those of draw ``reference``, and join them by a vote."""
    consensus = find_consensus(draws, reference, model.smoothing, cells, rng, workers)
    shapes = component_shapes(consensus.draws, consensus.overlap.shape[1])
    members = one_hot(consensus.draws.component[reference], len(shapes.sizes))
    fine = members.T @ draws.counts[reference].T if model.pooling else None
    tree = grow_tree(shapes, collect_votes(consensus, scaling, workers), fine)
    return Clusters(
        consensus.draws,
        with_piles_spread(shapes, scaling),
        tree,
        chain_agreement(consensus, tree.cut()),
    )
