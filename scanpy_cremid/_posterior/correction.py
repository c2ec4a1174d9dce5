"""Label cells, and work out what to subtract from them."""

from typing import NamedTuple

import numpy as np

from .._calibration.targets import destinations
from .._kernels.averaging import Ensemble
from .._model.frame import GAIN_RANGE, Drift, Scaling
from .._model.weighing import make_ensemble, weigh
from .result import Groups, Posterior

_TAPER = 0.5  # standard deviations over which a shift fades out towards a floor or a ceiling


class Calibrator(NamedTuple):
    scaling: Scaling
    drift: Drift
    goal: Drift  # of each group's target
    still: np.ndarray  # (J,), groups that are their own target
    ensemble: Ensemble


class Labels(NamedTuple):
    component: np.ndarray
    confidence: np.ndarray
    prob_varying: np.ndarray
    prob_shifted: np.ndarray


def make_calibrator(posterior: Posterior, groups: Groups | None = None) -> Calibrator:
    """For the fit's own groups, unless others are given."""
    groups = groups or posterior.groups()
    draws, anchors = groups.draws, posterior.targets.anchors
    shares = (anchors / anchors.sum(axis=1, keepdims=True))[groups.pools]
    goal = Drift(*(shares @ array for array in posterior.drift))
    meeting = destinations(posterior.draws, anchors)[:, groups.pools]

    flags = np.empty((*draws.counts.shape, 2), np.float32)
    flags[..., 0] = draws.varying[:, None]
    flags[..., 1] = np.maximum(draws.shifted[:, None], groups.moved)
    columns = [flags, draws.means - meeting]
    if posterior.stretch.present:
        fitted = posterior.stretch
        wanted = fitted._replace(
            offset=np.tensordot(shares, fitted.offset, 1),
            log_gain=np.tensordot(shares, fitted.log_gain, 1),
        )
        (offset, log_gain), (to_offset, to_log_gain) = (
            groups.stretch.by_slot(draws),
            wanted.by_slot(draws),
        )
        # A cell x goes to `to + ratio * (x - own)`, which is linear in x with these coefficients.
        base = (fitted.center[fitted.populations[draws.component]] - posterior.draws.centres())[
            :, None
        ]
        own, to = base + offset + draws.means, base + to_offset + meeting
        ratio = np.exp(to_log_gain - log_gain)
        columns = [flags, ratio * own - to, 1 - ratio]
    payload = np.concatenate(columns, axis=-1, dtype=np.float32)
    ensemble = make_ensemble(draws, posterior.smoothing, posterior.clusters, payload)
    return Calibrator(posterior.scaling, groups.drift, goal, groups.still, ensemble)


def calibrate_block(
    calibrator: Calibrator, block: np.ndarray, groups: np.ndarray
) -> tuple[np.ndarray, tuple[Labels, np.ndarray]]:
    """A block's correction in the user's units, its labels, and its expected (D, J, K) counts."""
    scaling, drift, goal, still, ensemble = calibrator
    standard = scaling.standardise(block)
    common = drift.remove(standard, groups)
    out = weigh(ensemble, common, groups)
    probabilities, correction, slopes = np.split(out.payload, [2, 2 + block.shape[1]], axis=1)
    correction = np.ascontiguousarray(correction)
    if slopes.size:
        correction += slopes * common.clip(-GAIN_RANGE, GAIN_RANGE)

    limited = np.flatnonzero(np.isfinite(scaling.floor) | np.isfinite(scaling.ceiling))
    above = np.abs(standard[:, limited] - scaling.floor[limited].astype(np.float32))
    below = np.abs(scaling.ceiling[limited].astype(np.float32) - standard[:, limited])
    # Cells on an instrument's limit have no known position, so they stay there.
    correction[:, limited] *= np.minimum(np.minimum(above, below) / _TAPER, 1)
    if drift.present:
        bounded = standard.clip(-GAIN_RANGE, GAIN_RANGE)
        bounded *= (goal.gain - drift.gain).astype(np.float32)[groups]
        correction += bounded
        correction += (goal.offset - drift.offset).astype(np.float32)[groups]
        correction /= goal.gain.astype(np.float32)[groups]
    on_limit = np.minimum(above, below) < 1e-6
    correction[:, limited] = correction[:, limited].clip(-below, above) * ~on_limit
    if still.any():
        correction[still[groups]] = 0
    labels = Labels(out.component, out.confidence, *probabilities.clip(0, 1).T)
    return correction * scaling.scale, (labels, out.counts)


def relabel_block(
    calibrator: Calibrator, block: np.ndarray, groups: np.ndarray, components: np.ndarray
) -> np.ndarray:
    """The probability of the cluster that holds each cell's given component."""
    scaling, drift, _, _, ensemble = calibrator
    clusters = ensemble.clusters
    members = clusters[ensemble.components][:, None, :, None] == np.arange(clusters.max() + 1)
    payload = np.broadcast_to(members, (*ensemble.bias.shape, members.shape[-1]))
    ensemble = ensemble._replace(payload=np.array(payload, np.float32, order="C"))
    out = weigh(ensemble, drift.remove(scaling.standardise(block), groups), groups)
    return out.payload[np.arange(len(block)), clusters[components]].clip(0, 1)
