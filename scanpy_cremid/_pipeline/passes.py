"""Passes over all cells, for a fit and for an ingest."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._kernels.averaging import Ensemble
from .._matrix.source import Source
from .._model.draws import Draws
from .._model.frame import Frame
from .._model.weighing import make_ensemble, weigh
from .._posterior.correction import Calibrator, Labels, Tally, calibrate_block
from .._posterior.density import score_block
from .._posterior.result import Groups, Posterior
from .._runtime.progress import Progress
from .._runtime.threads import Workers
from .reading import Data


def count_cells(
    data: Data, frame: Frame, draws: Draws, smoothing: float, workers: Workers, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Expected counts and summed residuals of every cell that may be learned from."""
    task = partial(_count_block, frame, make_ensemble(draws, smoothing))
    counts, residuals = np.zeros(draws.counts.shape), np.zeros(draws.means.shape)
    for part, sums in data.source.map(task, (data.groups, data.eligible), workers):
        counts += part
        residuals += sums
        progress.advance(round(part[0].sum()))
    return counts, residuals


class Labelled(NamedTuple):
    calibrated: Any  # a matrix like the input
    labels: Labels
    tally: Tally


def label_cells(
    source: Source, groups: np.ndarray, calibrator: Calibrator, workers: Workers, progress: Progress
) -> Labelled:
    """The calibrated values and labels of all cells."""
    types = (np.int16, np.float32, np.float32, np.float32, bool)
    labels = Labels(*(np.empty(len(groups), each) for each in types))
    ensemble, p = calibrator.ensemble, len(calibrator.shifted)
    n_parts = ensemble.bias.shape[1] * len(ensemble.clusters)
    tally = Tally(np.zeros(ensemble.bias.shape), np.zeros((n_parts, 1 + 2 * p)))

    def collect(rows: slice, extra: tuple[Labels, Tally]) -> None:
        for whole, part in zip(labels, extra[0], strict=True):
            whole[rows] = part
        for total, part in zip(tally, extra[1], strict=True):
            total += part
        progress.advance(rows.stop - rows.start)

    task = partial(calibrate_block, calibrator)
    return Labelled(source.rewrite(task, (groups,), workers, collect), labels, tally)


def _count_block(
    frame: Frame,
    ensemble: Ensemble,
    block: np.ndarray,
    groups: np.ndarray,
    wanted: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Expected counts and summed residuals of the ``wanted`` cells of a block of raw values."""
    if not wanted.all():
        block, groups = block[wanted], groups[wanted]
    out = weigh(ensemble, frame.common(block, groups), groups, moments=True)
    return out.counts, out.moments[..., 0, :]


def score_cells(
    source: Source, groups: np.ndarray, posterior: Posterior, fitted: Groups, workers: Workers
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's log density, and whether it is unlike the fit's cells."""
    predictive = make_ensemble(fitted.predictive, 0.0)
    task = partial(score_block, fitted.frame, predictive, posterior.novelty)
    log_density, unlike = zip(*source.map(task, (groups,), workers), strict=True)
    return np.concatenate(log_density), np.concatenate(unlike)
