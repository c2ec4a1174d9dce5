"""The populations of cells whose groups are hidden, for the test of identical groups."""

import numpy as np

from .._clusters.populations import slot_populations
from .._model.cells import Cells
from .._model.frame import Scaling
from .._model.model import Model
from .._model.weighing import slot_labels
from .._runtime.threads import Workers
from .._sampler.run import snapshot
from .._sampler.smoothing import smoothing_range
from .._sampler.warmup.rounds import Start, run_round, start_chain
from .._sampler.warmup.valleys import split_at_valleys

_ROUNDS = 6  # of splits and merges, after which few populations are still missing


def pooled_clusters(
    values: np.ndarray, scaling: Scaling, rng: np.random.Generator, workers: Workers
) -> np.ndarray:
    """Each cell's population, from a short run that knows nothing of the groups."""
    cells = Cells(values, np.zeros(len(values), np.int32), 1)
    smoothing = smoothing_range(cells)[1]
    model = Model(smoothing=smoothing, weights="shared", shifts=False, keep_valleys=True)
    chain = start_chain(Start(cells, model), rng, workers, workers.n_jobs)
    for index in range(_ROUNDS):
        run_round(chain, split=0 < index < _ROUNDS - 1)
        split_at_valleys(chain)
        chain.draw_parameters()
    draw = snapshot(chain)
    return slot_populations(draw, scaling)[slot_labels(draw, 0, smoothing, cells)]
