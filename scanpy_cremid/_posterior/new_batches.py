"""Give new batches their own maps, towards the populations of a fit."""

import numpy as np

from .._calibration.curves import place_knots
from .._calibration.design import Design, match_batches
from .._model.cells import Cells
from .._model.maps import Maps
from .._model.weighing import make_ensemble, weigh
from .correction import label_populations
from .new_drift import average_groups, find_drift, find_sorted, own_weights
from .result import Posterior

_N_ROUNDS = 3  # between labelling the cells and matching their populations
_CELLS = 60_000  # of all the new batches, in those rounds


def map_new_batches(posterior: Posterior, cells: Cells, design: Design) -> tuple[Maps, Maps]:
    """The frame's maps and the calibration's, from cells in the user's units.

    Only populations that a batch has are matched, so its composition does not matter.
    """
    bending, matching, n_batches = posterior.bending, posterior.matching, len(design.fixed)
    raw, groups, _ = cells
    standard = posterior.scaling.standardise(raw[:, : len(posterior.scaling.scale)])
    by_batch, bends = Cells(standard, design.batches[groups], n_batches), posterior.maps
    few = np.arange(0, len(groups), len(groups) // _CELLS + 1)
    glimpse = by_batch.take(few)
    drift = find_drift(posterior, glimpse, find_sorted(posterior, glimpse))
    mapped = drift.remove(standard, by_batch.groups)
    if bending.present:
        some = cells._replace(values=standard).take(few)
        knots = place_knots(standard, by_batch.groups, n_batches, bending.pins)
        for _ in range(_N_ROUNDS):
            populations = _populations(posterior, glimpse._replace(values=mapped[few]))
            bends = match_batches(
                some, populations, design, knots, bending.pins, goals=bending.goals
            )
            mapped = standard + bends.displacement(standard, by_batch.groups)
    populations = _populations(posterior, by_batch._replace(values=mapped))
    cells = cells._replace(values=matching.scaling.standardise(raw[:, matching.features]))
    knots = place_knots(cells.values, by_batch.groups, n_batches, matching.pins)
    n_populations = matching.populations.max() + 1
    return bends, match_batches(
        cells, populations, design, knots, matching.pins, n_populations, matching.goals
    )


def _populations(posterior: Posterior, cells: Cells) -> np.ndarray:
    draws = average_groups(posterior.draws.take(slice(-1, None)), cells.n_groups)
    counts = weigh(make_ensemble(draws, posterior.smoothing), cells.values, cells.groups).counts
    draws = draws._replace(weights=own_weights(counts, draws.weights))
    return label_populations(posterior, draws, posterior.matching.populations, cells)
