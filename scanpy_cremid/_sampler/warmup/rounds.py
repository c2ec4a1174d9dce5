"""Bring a chain from a rough start to a good mode."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._model.cells import Cells
from ..._model.model import Model
from ..._runtime.threads import Workers
from ..chain import Chain
from .moves import exchange_components, merge_components
from .splits import initial_labels, propose_components
from .valleys import split_at_valleys

ROUND = 25  # sweeps: a trial of new components, then time for merges
_MOST_SEEDS = 24  # components at the start; later splits add what is missing
_CELLS_PER_SEED = 10  # and two more for each feature, so that a seed can learn a covariance
_MOST_SPLITS = 12  # in a round, so that components on trial do not fill the slots
_SEARCH_SHARE = 0.9  # of the warm-up; the rest lets the chain settle after the greedy moves
_MERGE_ROUNDS = 2  # last rounds with no splits, so that none is left on trial
_TRIAL = 14  # sweeps that a new component gets to prove itself


class Start(NamedTuple):
    """What chains start from. Without ``labels``, each finds its own."""

    cells: Cells
    model: Model
    labels: np.ndarray | None = None


def start_chain(
    start: Start, rng: np.random.Generator, workers: Workers, n_threads: int = 1
) -> Chain:
    cells, model, labels = start
    n_cells, p = cells.values.shape
    if labels is None:
        n_seeds = min(model.max_components // 2, _MOST_SEEDS, n_cells // (_CELLS_PER_SEED + 2 * p))
        labels = initial_labels(cells, max(n_seeds, 1), rng)
    chain = Chain(cells, model, labels, rng, workers, n_threads)
    if model.pooling:  # Lambda moves slowly under so strong a prior, so it starts where it belongs
        stats, sizes = chain.stats, np.maximum(chain.stats.counts.sum(axis=1), 1)
        sums, squares = stats.sums.sum(axis=1), stats.squares.sum(axis=0)
        within = (squares - np.tril((sums.T / sizes) @ sums)) / n_cells
        chain.hyper.spread[:] = model.pooling * (within + (model.smoothing**2 + 1e-6) * np.eye(p))
    return chain


def make_room(chain: Chain) -> None:
    """Add slots if either set could not hold all the components and a round of new ones."""
    needed = len(chain.occupied()) + _MOST_SPLITS
    if chain.model.grows and needed > max(chain.model.n_shared, chain.model.n_varying):
        chain.grow()


def run_round(chain: Chain, *, split: bool) -> None:
    """`ROUND` sweeps, with splits before them and merges and exchanges among them."""
    if split:
        make_room(chain)
        propose_components(chain, most_splits=_MOST_SPLITS)
    merging = False
    for step in range(ROUND):
        if step == _TRIAL or (merging and step % 2 == _TRIAL % 2):
            merging = merge_components(chain) > 0
        else:
            chain.sweep()
        if step == _TRIAL + 1 and chain.model.shifts and chain.cells.n_groups > 1:
            exchange_components(chain)


def warm_up(chain: Chain, n_sweeps: int, advance: Callable[[int], None]) -> None:
    """Search for most of the sweeps, then let the chain settle by exact ones."""
    searches = not chain.model.pooling  # pooled components start fine, and merges would undo that
    n_rounds = int(_SEARCH_SHARE * n_sweeps) // ROUND * searches
    for index in range(n_rounds):
        run_round(chain, split=0 < index < n_rounds - _MERGE_ROUNDS)
        advance(ROUND)
    if chain.model.keep_valleys and searches:
        make_room(chain)
        split_at_valleys(chain)
    for _ in range(n_sweeps - n_rounds * ROUND):
        chain.sweep()
        advance(1)
