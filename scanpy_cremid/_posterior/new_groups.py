"""Give new groups their own drift, weights and shifts, with the components held fixed."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._calibration.drift import (
    GAUSSIAN_SMOOTHING,
    Moments,
    component_moments,
    drift_matters,
    improve_drift,
)
from .._calibration.stretch import Stretch, learn_stretch
from .._model.cells import Cells
from .._model.draws import Draws
from .._model.frame import Drift
from .._model.shifts import PHI_RANGE, WIDE_EPSILON, WIDEST_SHIFT, shift_evidence, squared_distances
from .._model.weighing import make_ensemble, weigh
from .result import Groups, Posterior

# Wide components first, so that cells find their own across a large drift.
_INFLATIONS = (4.0, 3.0, 2.0, 2.0, 1.5, 1.5, 1.0, 1.0, 1.0, 1.0)
_MOVE_COST = 0.5  # nats for each squared standard deviation: of two good drifts, the smaller wins
_BETTER_BY = 0.1  # nats for each cell; within this the two starts found the same drift
_SHIFT_STEPS = 6  # of expectation-maximisation; each is a pass over the new cells in every draw
_WEIGHT_MEMORY = 5.0  # cells' worth of the usual weights that stay, so that none becomes 0
_WIDE_PRIOR = 0.02  # the chance that a new group is shifted further than any before it


class Freedom(NamedTuple):
    """What a new group may have of its own."""

    shifts: bool
    drift: bool  # looked for even if the fit had none
    weights: bool


def adapt(posterior: Posterior, cells: Cells, pools: np.ndarray, freedom: Freedom) -> Groups:
    """``cells`` are standardised, with any batch's bend taken out."""
    size, fitted = (cells.n_groups, cells.values.shape[1]), posterior.stretch
    found = find_drift(posterior, cells) if freedom.drift else Drift.none(*size)
    cells = cells._replace(values=found.remove(cells.values, cells.groups))
    draws, moved = _fit_groups(posterior.draws, posterior.smoothing, cells, freedom)
    predictive, _ = _fit_groups(posterior.predictive, 0.0, cells, freedom)
    moved[:, (found.gain != 1).any(axis=1)] = 1
    stretch = Stretch.none(fitted.populations, *size)
    if fitted.present:
        centres = posterior.draws.centres()
        stretch = learn_stretch(
            draws, centres, posterior.smoothing, fitted.populations, cells, fitted
        )
    frame, still = posterior.frame._replace(drift=found), np.zeros(len(pools), bool)
    return Groups(draws, predictive, frame, posterior.matching.maps, stretch, moved, pools, still)


def replaced(groups: Groups, places: np.ndarray, new: Groups) -> Groups:
    """A copy with new groups in some places."""
    groups = deepcopy(groups)
    for whole, part in ((groups.draws, new.draws), (groups.predictive, new.predictive)):
        whole.counts[:, places], whole.weights[:, places] = part.counts, part.weights
        whole.means[:, places] = part.means
    groups.moved[:, places] = new.moved
    for array, values in zip(_by_group(groups), _by_group(new), strict=True):
        array[places] = values
    return groups


def _by_group(groups: Groups) -> tuple[np.ndarray, ...]:
    stretch = groups.stretch
    return (*groups.frame.drift, stretch.offset, stretch.log_gain, groups.pools, groups.still)


def average_groups(fitted: Draws, n_groups: int) -> Draws:
    """Groups that are all like the fit's average one."""
    weights = fitted.weights.mean(axis=1, keepdims=True).repeat(n_groups, 1)
    means = fitted.centres()[:, None].repeat(n_groups, 1)
    return fitted._replace(counts=np.ones_like(weights), weights=weights, means=means)


def _fit_groups(
    fitted: Draws, smoothing: float, cells: Cells, freedom: Freedom
) -> tuple[Draws, np.ndarray]:
    """Expectation-maximisation in each draw; also returns the probabilities of a shift."""
    draws = usual = average_groups(fitted, cells.n_groups)
    shifted = np.zeros(draws.counts.shape)
    for _ in range(_SHIFT_STEPS):
        out = weigh(make_ensemble(draws, smoothing), cells.values, cells.groups, moments=True)
        if freedom.weights:
            draws = draws._replace(weights=own_weights(out.counts, usual.weights))
        if freedom.shifts:
            residuals = out.moments[..., 0, :] / (out.counts[..., None] + 1e-9)
            gaps = draws.means - usual.means + residuals
            pull, shifted = _shrinkage(fitted, out.counts, gaps)
            draws = draws._replace(means=(usual.means + pull[..., None] * gaps).astype(np.float32))
    return draws._replace(counts=out.counts.astype(np.float32)), shifted


def own_weights(counts: np.ndarray, usual: np.ndarray) -> np.ndarray:
    weights = counts + _WEIGHT_MEMORY * usual
    return (weights / weights.sum(axis=2, keepdims=True)).astype(np.float32)


def _shrinkage(
    fitted: Draws, counts: np.ndarray, gaps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The share of each observed gap that is a shift, and the probability that there is one."""
    distances, p = squared_distances(fitted, gaps), gaps.shape[-1]
    occupied = fitted.counts.any(axis=1)
    phi = ((fitted.shifted & occupied).sum(axis=1) / occupied.sum(axis=1)).clip(*PHI_RANGE)
    phi = np.where(fitted.shifted, PHI_RANGE[1], phi[:, None])[:, None]
    epsilons = (np.zeros(1), fitted.epsilon[:, None, None], np.full(1, WIDE_EPSILON))
    scores = [
        np.log(prior) + shift_evidence(counts, distances, epsilon, p)
        for prior, epsilon in zip((1 - phi, phi, np.full(1, _WIDE_PRIOR)), epsilons, strict=True)
    ]
    chances = softmax(scores, axis=0)
    pulls = [counts * epsilon / (1 + counts * epsilon) for epsilon in epsilons]
    within_reach = np.abs(gaps).max(axis=-1) < WIDEST_SHIFT
    return (chances * pulls).sum(axis=0) * within_reach, 1 - chances[0]


def find_drift(posterior: Posterior, cells: Cells) -> Drift:
    """Each group's drift, from a start that bridges a large one or from one that stays near.

    The first expects the fit's abundances, and would scatter a tube of sorted cells over them.
    """
    far, near = (
        _settle(posterior, cells, steps) for steps in (_INFLATIONS, (1.0,) * len(_INFLATIONS))
    )
    is_near = near.score > far.score + _BETTER_BY
    drift = Drift(
        *(np.where(is_near[:, None], *pair) for pair in zip(near.drift, far.drift, strict=True))
    )
    if posterior.drift.present:
        return drift
    draw = posterior.draws.take(slice(-1, None))
    centres, variances = draw.centres()[0], draw.variances()[0]
    gaussian = posterior.smoothing < GAUSSIAN_SMOOTHING
    for group in range(cells.n_groups):
        one = Moments(*(array[[group]] for array in (near if is_near[group] else far).moments))
        own = drift.of_groups(np.array([group])).restore(one.means)
        if not drift_matters(
            one.counts, own - centres, one.means - centres, variances, gaussian=gaussian
        ):
            drift.gain[group], drift.offset[group], drift.error[group] = 1, 0, 0
    return drift


class _Settled(NamedTuple):
    drift: Drift
    moments: Moments
    score: np.ndarray  # (J,), a cell's mean log density, less a charge for the drift's size


def _settle(posterior: Posterior, cells: Cells, inflations: tuple[float, ...]) -> _Settled:
    draw = average_groups(posterior.draws.take(slice(-1, None)), cells.n_groups)
    centres, variances, usual = draw.means[0, 0], draw.variances()[0], draw.weights
    drift = Drift.none(cells.n_groups, cells.values.shape[1])
    for step, inflation in enumerate(inflations):
        wide = draw._replace(whitener=draw.whitener / np.sqrt(inflation))
        values = drift.remove(cells.values, cells.groups)
        out = weigh(make_ensemble(wide, posterior.smoothing), values, cells.groups, moments=True)
        found = component_moments(draw, out.counts, out.moments, posterior.smoothing)
        if inflation > 1:  # widened components say nothing about the spread
            found = found._replace(variances=np.broadcast_to(variances, found.means.shape))
        else:
            draw = draw._replace(weights=own_weights(out.counts, usual))
        if 0 < step < len(inflations) - 1 or inflation > 1:
            drift = improve_drift(drift, found, centres, variances, posterior.scaling)
    moves = ((values - cells.values) ** 2).sum(axis=1)
    sizes = np.maximum(np.bincount(cells.groups, minlength=cells.n_groups), 1)
    score = np.bincount(cells.groups, out.log_density - _MOVE_COST * moves, cells.n_groups) / sizes
    return _Settled(drift, found, score + np.log(drift.gain).sum(axis=1))
