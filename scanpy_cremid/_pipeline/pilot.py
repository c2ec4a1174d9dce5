"""A short first run that settles what the chains hold fixed: the smoothing and the drift."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from .._calibration.drift import (
    GAUSSIAN_SMOOTHING,
    Moments,
    component_moments,
    improve_together,
    is_drift_needed,
    matching_moments,
)
from .._clusters.overlap import WELL_MATCHED, aligns_better, shared_parts
from .._clusters.populations import slot_populations
from .._model.cells import Cells
from .._model.draws import Draws
from .._model.frame import Drift, Scaling
from .._model.labels import one_hot
from .._model.model import Model
from .._model.weighing import make_ensemble, weigh
from .._runtime.threads import Workers
from .._sampler.chain import Chain
from .._sampler.run import snapshot
from .._sampler.smoothing import departure_from_gaussian, smoothing_range
from .._sampler.warmup.rounds import ROUND, Start, run_round, start_chain
from .._sampler.warmup.valleys import split_at_valleys

_ROUNDS = 6  # the drift improves between rounds, and needs a few to settle
LEAST_JUDGED = 50  # cells; a smaller group may match the others poorly by chance
_GAUSSIAN_DEPARTURE = 0.5  # from 0 to 1; below it, populations are more Gaussian than not
PILOT_SWEEPS = _ROUNDS * ROUND


class Pilot(NamedTuple):
    model: Model  # for the chains, with its smoothing and room
    drift: Drift
    draw: Draws  # its last state, which has its own
    draw_smoothing: float  # smoothing
    draw_drift: Drift  # and drift
    labels: np.ndarray | None = None  # that the chains start from, if they do not search


class _Trial(NamedTuple):
    chain: Chain
    drift: Drift
    draw: Draws
    populations: np.ndarray

    def matched(self) -> np.ndarray:
        """(J, populations), the share of each group's cells in components that others have too."""
        return shared_parts(self.draw.counts[0]) @ one_hot(self.populations)


def run_pilot(
    cells: Cells,
    model: Model,
    scaling: Scaling,
    smoothing: float | Literal["auto"],
    use_drift: bool | Literal["auto"],
    rng: np.random.Generator,
    workers: Workers,
) -> Pilot:
    least, most = smoothing_range(cells)
    model = replace(model, smoothing=most if smoothing == "auto" else smoothing)
    none = Drift.none(cells.n_groups, cells.values.shape[1])
    trial = _run_trial(cells, model, scaling, none if use_drift else None, rng, workers)
    sizable = np.bincount(cells.groups, minlength=cells.n_groups) >= LEAST_JUDGED
    if use_drift and (trial.matched()[sizable].sum(axis=1) < WELL_MATCHED).any():
        # A drift too large for components to bridge, or else other cell types: aligning the groups
        # as wholes tells which, by whether several separate populations then fall into place.
        other = _run_trial(cells, model, scaling, matching_moments(cells, scaling), rng, workers)
        if aligns_better(trial.matched()[sizable], other.matched()[sizable]):
            trial, use_drift = other, True

    departure = departure_from_gaussian(trial.chain, trial.populations)
    if smoothing == "auto":
        smoothing = max(most * departure, least)
    if use_drift == "auto":
        use_drift = is_drift_needed(
            trial.drift,
            _moments(trial.chain),
            gaussian=departure < _GAUSSIAN_DEPARTURE or most < GAUSSIAN_SMOOTHING,
        )
    drift = trial.drift if use_drift else none
    settled = replace(trial.chain.model, smoothing=float(smoothing))
    return Pilot(settled, drift, trial.draw, model.smoothing, trial.drift)


def _run_trial(
    cells: Cells,
    model: Model,
    scaling: Scaling,
    start: Drift | None,
    rng: np.random.Generator,
    workers: Workers,
) -> _Trial:
    """Warm one chain up, and unless ``start`` is None, improve that drift between its rounds."""
    drift = Drift.none(cells.n_groups, cells.values.shape[1]) if start is None else start
    common = cells._replace(values=drift.remove(cells.values, cells.groups))
    chain = start_chain(Start(common, model), rng, workers, workers.n_jobs)
    for index in range(_ROUNDS):
        run_round(chain, split=0 < index < _ROUNDS - 1)
        if model.keep_valleys:
            split_at_valleys(chain)
        chain.draw_parameters()
        if start is not None and index < _ROUNDS - 1:
            drift = improve_together(drift, _moments(chain), scaling)
            chain.cells = cells._replace(values=drift.remove(cells.values, cells.groups))
            chain.relabel(chain.labels())
    draw = snapshot(chain)
    return _Trial(chain, drift, draw, slot_populations(draw, scaling))


def _moments(chain: Chain) -> Moments:
    draw, smoothing = snapshot(chain), chain.model.smoothing
    values, groups, _ = chain.cells
    out = weigh(make_ensemble(draw, smoothing), values, groups, moments=True)
    return component_moments(draw, out.counts, out.moments, smoothing)
