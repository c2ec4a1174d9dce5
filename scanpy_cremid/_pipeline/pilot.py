"""A short first run that settles what the chains hold fixed: the smoothing and the drift."""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from .._calibration.drift import (
    GAUSSIAN_SMOOTHING,
    Moments,
    centred,
    component_moments,
    drift_matters,
    improve_drift,
    matching_moments,
    pooled_moments,
)
from .._clusters.overlap import shared_parts
from .._clusters.populations import slot_populations
from .._model.cells import Cells
from .._model.draws import Draws, one_hot
from .._model.frame import Drift, Scaling
from .._model.model import Model
from .._model.weighing import make_ensemble, slot_labels, weigh
from .._runtime.threads import Workers
from .._sampler.chain import Chain
from .._sampler.run import snapshot
from .._sampler.smoothing import departure_from_gaussian, smoothing_range
from .._sampler.warmup.rounds import ROUND, run_round, start_chain
from .._sampler.warmup.valleys import split_at_valleys

_ROUNDS = 6  # the drift improves between rounds, and needs a few to settle
_LEAST_JUDGED = 50  # cells; a smaller group may match the others poorly by chance
_POORLY_MATCHED = 0.4  # the share of a group's cells that others match, below which it is lost
_BETTER_BY = 0.35  # the rise in that share that aligning the groups as wholes must bring
# The share matched outside the largest population: any one can be aligned.
_SECOND_POPULATION = 0.03
_GAUSSIAN_DEPARTURE = 0.5  # from 0 to 1; below it, populations are more Gaussian than not
PILOT_SWEEPS = _ROUNDS * ROUND


class Pilot(NamedTuple):
    smoothing: float
    drift: Drift
    draw: Draws  # its last state, which has its own
    draw_smoothing: float  # smoothing
    draw_drift: Drift  # and drift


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
    sizable = np.bincount(cells.groups, minlength=cells.n_groups) >= _LEAST_JUDGED
    if use_drift and (lost := sizable & (trial.matched().sum(axis=1) < _POORLY_MATCHED)).any():
        # A drift too large for components to bridge, or else other cell types: aligning the groups
        # as wholes tells which, by whether several separate populations then fall into place.
        other = _run_trial(cells, model, scaling, matching_moments(cells, scaling), rng, workers)
        before, after = trial.matched()[lost], other.matched()[lost]
        total = after.sum(axis=1)
        has_several = (total - after.max(axis=1) > _SECOND_POPULATION).all()
        if has_several and total.mean() > before.sum(axis=1).mean() + _BETTER_BY:
            trial, use_drift = other, True

    departure = departure_from_gaussian(trial.chain, trial.populations)
    if smoothing == "auto":
        smoothing = max(most * departure, least)
    if use_drift == "auto":
        use_drift = _drift_matters(
            trial, gaussian=departure < _GAUSSIAN_DEPARTURE or most < GAUSSIAN_SMOOTHING
        )
    drift = trial.drift if use_drift else none
    return Pilot(float(smoothing), drift, trial.draw, model.smoothing, trial.drift)


def pooled_clusters(
    values: np.ndarray, scaling: Scaling, rng: np.random.Generator, workers: Workers
) -> np.ndarray:
    """Each cell's population, from a short run that knows nothing of the groups."""
    cells = Cells(values, np.zeros(len(values), np.int32), 1)
    smoothing = smoothing_range(cells)[1]
    model = Model(smoothing=smoothing, weights="shared", shifts=False, keep_valleys=True)
    trial = _run_trial(cells, model, scaling, None, rng, workers)
    return trial.populations[slot_labels(trial.draw, 0, model.smoothing, cells)]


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
    chain = start_chain(common, model, rng, workers, workers.n_jobs)
    for index in range(_ROUNDS):
        run_round(chain, split=0 < index < _ROUNDS - 1)
        if model.keep_valleys:
            split_at_valleys(chain)
        chain.draw_parameters()
        if start is not None and index < _ROUNDS - 1:
            found = _moments(chain)
            centres, variances, matched = pooled_moments(found)
            found = found._replace(counts=matched)
            drift = centred(improve_drift(drift, found, centres, variances, scaling))
            chain.cells = cells._replace(values=drift.remove(cells.values, cells.groups))
            chain.relabel(chain.labels())
    draw = snapshot(chain)
    return _Trial(chain, drift, draw, slot_populations(draw, scaling))


def _moments(chain: Chain) -> Moments:
    draw, smoothing = snapshot(chain), chain.model.smoothing
    values, groups, _ = chain.cells
    out = weigh(make_ensemble(draw, smoothing), values, groups, moments=True)
    return component_moments(draw, out.counts, out.moments, smoothing)


def _drift_matters(trial: _Trial, *, gaussian: bool) -> bool:
    found = _moments(trial.chain)
    centres, variances, matched = pooled_moments(found)
    own = trial.drift.restore(found.means)
    gaps = (own - pooled_moments(found._replace(means=own))[0], found.means - centres)
    return drift_matters(matched, *gaps, variances, gaussian=gaussian)
