"""What the checks look at: a subsample before and after calibration, and counts of all cells."""

from typing import NamedTuple

import numpy as np

from .._model.cells import Cells
from .._model.draws import Draws
from .._model.frame import Scaling
from .._model.labels import cross_table
from .._posterior.correction import Calibrator, Labels, calibrate_block
from .._posterior.result import Posterior
from .layout import Layout

_MOST_BLAMED, _BLAMED = 3, 0.6  # features, and the share of the largest gap that each must have


class Evidence(NamedTuple):
    layout: Layout
    before: np.ndarray  # (n, p), standardised
    after: np.ndarray  # the same, calibrated
    common: np.ndarray  # the same, in the mixture's frame
    groups: np.ndarray  # (n,)
    clusters: np.ndarray  # (n,), the natural ones
    outlier: np.ndarray  # (n,)
    learned: np.ndarray  # (n,), whether the corrections were learned on cells like this one
    counts: np.ndarray  # (J, components), of all the cells but the outliers
    n_outliers: np.ndarray  # (J,)
    n_learned: np.ndarray  # (J,)
    populations: np.ndarray  # each component's natural cluster
    draw: Draws  # one of the fit's
    smoothing: float
    scaling: Scaling

    @property
    def sizes(self) -> np.ndarray:
        return self.counts.sum(axis=1) + self.n_outliers

    def largest_component(self, cluster: int) -> int:
        """It stands for the cluster in a finding, since clusters can be regrouped."""
        return int(np.where(self.populations == cluster, self.counts.sum(axis=0), -1).argmax())


def gather(
    layout: Layout,
    posterior: Posterior,
    calibrator: Calibrator,
    raw: Cells,
    rows: np.ndarray,
    groups: np.ndarray,
    labels: Labels,
    learned: np.ndarray,
) -> Evidence:
    """``raw`` has some ``rows`` of the cells, and the last three arguments are of them all."""
    p, populations = len(layout.features), posterior.tree.cut()
    correction, _ = calibrate_block(calibrator, raw.values, raw.groups)
    before = posterior.scaling.standardise(raw.values[:, :p])
    width = len(populations) + 1
    places = np.where(labels.outlier, width - 1, labels.component)
    counts = cross_table(groups, places, (raw.n_groups, width))
    return Evidence(
        layout=layout,
        before=before,
        after=before - (correction[:, :p] / posterior.scaling.scale).astype(np.float32),
        common=calibrator.frame.from_standard(before, raw.groups),
        groups=raw.groups,
        clusters=populations[labels.component[rows]],
        outlier=labels.outlier[rows],
        learned=learned[rows],
        counts=counts[:, :-1],
        n_outliers=counts[:, -1],
        n_learned=np.bincount(groups[learned], minlength=raw.n_groups),
        populations=populations,
        draw=posterior.draws.take(slice(-1, None)),
        smoothing=posterior.smoothing,
        scaling=posterior.scaling,
    )


def rows_by(labels: np.ndarray, n_labels: int) -> list[np.ndarray]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.cumsum(np.bincount(labels, minlength=n_labels))[:-1])


def leading(gaps: np.ndarray) -> list[int]:
    """The few features that stand out by these gaps, the largest first."""
    order = np.argsort(-np.abs(gaps), kind="stable")[:_MOST_BLAMED]
    return [int(at) for at in order if abs(gaps[at]) >= _BLAMED * abs(gaps[order[0]])]
