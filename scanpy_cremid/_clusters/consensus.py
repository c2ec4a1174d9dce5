"""Match every draw's slots to one set of reported components, by the cells that they share."""

import itertools
from typing import NamedTuple

import numpy as np

from .._model.cells import Cells
from .._model.draws import Draws
from .._model.labels import cross_table
from .._model.weighing import slot_labels
from .._runtime.threads import Workers

_LEAST_VOTES = 3  # rounds of voting, so that the draw that it starts from does not decide
_PROBES = 300  # cells of each reported component that stand for it
_ALL_PROBES = 10_000  # of all components together; each costs a pass in every draw
_LEAST_CELLS, _LEAST_SHARE = 10, 0.02  # a component with less than both is a few stray cells


class Consensus(NamedTuple):
    draws: Draws  # with `component` filled in
    overlap: np.ndarray  # (D, components, K), cells that a component shares with a slot


def find_consensus(
    draws: Draws,
    reference: int,
    smoothing: float,
    cells: Cells,
    rng: np.random.Generator,
    workers: Workers,
) -> Consensus:
    """Start from one draw's slots, and drop those that the other draws outvote."""
    n_draws, n_slots = draws.component.shape
    labels = slot_labels(draws, reference, smoothing, cells)
    sizes = np.bincount(labels, minlength=n_slots)
    rows = np.flatnonzero(
        rng.random(len(labels)) * sizes[labels] < min(_PROBES, _ALL_PROBES / n_slots)
    )
    probes, labels = cells.take(rows), labels[rows]
    stands_for = (sizes / np.maximum(np.bincount(labels, minlength=n_slots), 1))[labels]
    slots = np.stack(
        list(workers.map(lambda d: slot_labels(draws, d, smoothing, probes), range(n_draws)))
    )
    least = min(_LEAST_CELLS, _LEAST_SHARE * len(cells.groups))
    centres = draws.centres()
    landmarks = centres[reference]

    for n_votes in itertools.count():
        sizes = np.bincount(labels, stands_for, len(landmarks))
        kept = sizes >= min(least, float(sizes.max()))
        if n_votes >= _LEAST_VOTES and kept.all():
            break
        counted, landmarks = kept[labels], landmarks[kept]
        renumbered = (np.cumsum(kept) - 1)[labels[counted]]
        shape = (len(landmarks), n_slots)
        overlap = np.stack(
            [cross_table(renumbered, row[counted], shape, stands_for[counted]) for row in slots]
        )
        distance = (landmarks**2).sum(axis=1) - 2 * centres @ landmarks.T
        component = np.where(overlap.any(axis=1), overlap.argmax(axis=1), distance.argmin(axis=2))
        votes = np.zeros((len(rows), len(landmarks)))
        for mapping, row in zip(component, slots, strict=True):
            votes[np.arange(len(rows)), mapping[row]] += 1
        labels = votes.argmax(axis=1)
    return Consensus(draws._replace(component=component), overlap)
