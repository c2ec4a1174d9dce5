"""The pilot run of a wide panel: a drift from coarse parts, then a fine start for the chains."""

from dataclasses import replace
from typing import Literal

import numpy as np

from .._calibration.drift import (
    Moments,
    improve_together,
    is_drift_needed,
    matching_moments,
    part_moments,
)
from .._clusters.overlap import aligns_better, shared_parts
from .._model.cells import Cells
from .._model.frame import Drift, Scaling
from .._model.model import Model
from .._model.partition import COARSENESS, coarse_partition, improve_partition, seed_labels
from .._runtime.threads import Workers
from .._sampler.run import snapshot
from .._sampler.warmup.rounds import Start, start_chain
from .._sampler.warmup.valleys import split_at_valleys
from .pilot import LEAST_JUDGED, Pilot

_N_COMPONENTS = 100  # at the start; as fine as the maps that cytometrists merge by eye
_CELLS_PER_COMPONENT = 50  # on average, in a sample too small for so many
_POOLING, _POOLING_SHARE = 250.0, 0.1  # cells, or that share of a small sample
_SMOOTHING = 0.15  # of the panel's scale: about a count or two, which hides a marker's zeros
_PARTITION_STEPS = 12  # after which few cells still change their part
_DRIFT_STEPS = 4  # between the drift and the coarse parts
WIDE_PILOT_SWEEPS = 12  # that give the parts their own covariances and shifts


def run_wide_pilot(
    cells: Cells,
    model: Model,
    scaling: Scaling,
    smoothing: float | Literal["auto"],
    use_drift: bool | Literal["auto"],
    rng: np.random.Generator,
    workers: Workers,
) -> Pilot:
    n_cells, p = cells.values.shape
    drift = Drift.none(cells.n_groups, p)
    if use_drift:
        drift = _coarse_drift(cells, scaling, rng, workers, forced=use_drift is True)
    cells = cells._replace(values=drift.remove(cells.values, cells.groups))
    model = replace(
        model,
        smoothing=_SMOOTHING if smoothing == "auto" else smoothing,
        pooling=min(_POOLING, _POOLING_SHARE * n_cells),
        # Either set must be able to hold them all, with some to spare.
        max_components=3 * _N_COMPONENTS if model.grows else model.max_components,
    )
    n_parts = min(_N_COMPONENTS, n_cells // _CELLS_PER_COMPONENT, max(model.max_components // 3, 1))
    parts = seed_labels(cells.values, n_parts, rng)
    parts = improve_partition(cells.values, parts, model.smoothing, _PARTITION_STEPS)
    chain = start_chain(Start(cells, model, parts), rng, workers, workers.n_jobs)
    for step in range(WIDE_PILOT_SWEEPS):
        if step == WIDE_PILOT_SWEEPS // 2:
            split_at_valleys(chain)
        chain.sweep()
    chain.draw_parameters()
    labels = np.unique(chain.labels(), return_inverse=True)[1]
    return Pilot(model, drift, snapshot(chain), model.smoothing, drift, labels)


def _coarse_drift(
    cells: Cells, scaling: Scaling, rng: np.random.Generator, workers: Workers, *, forced: bool
) -> Drift:
    """Fine components would follow a drift by trading cells, so it is learned before them."""

    def settle(start: tuple[Drift, np.random.Generator]) -> tuple[Drift, Moments]:
        drift, stream = start
        for step in range(_DRIFT_STEPS + 1):
            workers.check()
            common = cells._replace(values=drift.remove(cells.values, cells.groups))
            found = part_moments(
                common, coarse_partition(common.values, cells.n_groups, stream), COARSENESS / 2
            )
            if step < _DRIFT_STEPS:
                drift = improve_together(drift, found, scaling)
        return drift, found

    none = Drift.none(cells.n_groups, cells.values.shape[1])
    starts = zip([none, matching_moments(cells, scaling)], rng.spawn(2), strict=True)
    plain, whole = workers.map(settle, starts)
    sizable = np.bincount(cells.groups, minlength=cells.n_groups) >= LEAST_JUDGED
    if aligns_better(*(shared_parts(found.counts)[sizable] for _, found in (plain, whole))):
        return whole[0]
    return plain[0] if forced or is_drift_needed(*plain, gaussian=False) else none
