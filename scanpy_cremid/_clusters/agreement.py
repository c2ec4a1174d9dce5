"""How far the chains agree on the clusters."""

import numpy as np

from .._model.labels import one_hot
from .consensus import Consensus


def adjusted_rand_index(table: np.ndarray) -> float:
    """Of two labellings, from their cross table."""
    both, rows, columns, everything = (
        float((counts * (counts - 1)).sum())
        for counts in (table, table.sum(axis=1), table.sum(axis=0), np.array(table.sum()))
    )
    chance = rows * columns / max(everything, 1)
    room = (rows + columns) / 2 - chance
    return (both - chance) / room if room > 1e-9 * everything else 1.0


def chain_agreement(consensus: Consensus, clusters: np.ndarray) -> np.ndarray:
    """For each chain, the adjusted Rand index between its cells' clusters and the reported ones."""
    draws, overlap = consensus
    tables = one_hot(clusters).T @ overlap @ one_hot(clusters[draws.component], clusters.max() + 1)
    chains = np.unique(draws.chain)
    return np.array(
        [adjusted_rand_index(tables[draws.chain == each].mean(axis=0)) for each in chains]
    )
