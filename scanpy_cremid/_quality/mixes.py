"""A change in the shares of a cluster's subsets, which calibration takes for a shift.

A shift moves a cluster's tails as far as its middle. A change of mix moves mostly the middle.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._runtime.messages import quoted
from .evidence import Evidence, rows_by
from .findings import Finding, Place

_CELLS_FOR_TAILS = 100  # of a group in a cluster, for the quantiles below
_QUANTILES, _GAUSSIAN_SPAN = (0.03, 0.5, 0.97), 3.76  # and the standard deviations that they span
_LEAST_SPREAD = 0.4  # of the groups' medians, in the cluster's standard deviations
_TAILS_FOLLOW = 0.75  # of the median's move: 1 for a shift, and near 0.5 for a change of mix
_MOST_LEFT = 0.5  # of the difference, for calibration to have removed it
# Where samples also differ in other clusters or markers, a technical cause is as likely.
_ELSEWHERE = 0.2  # of that spread
_LEAST_CLUSTERS = 3  # measured, for "nowhere else" to mean something


class _Moves(NamedTuple):
    """How one cluster differs between the groups, by feature."""

    spread: np.ndarray  # of their medians
    width: np.ndarray  # the cluster's standard deviation
    follow: np.ndarray  # the move of the tail that moves more, over the median's
    left: np.ndarray  # the share of the means' spread that calibration leaves


def check_mixes(evidence: Evidence, judged: np.ndarray) -> Iterator[Finding]:
    layout, found = evidence.layout, []
    by_cluster = dict(_measure(evidence, judged))
    if len(by_cluster) < _LEAST_CLUSTERS or len(layout.features) < 2:
        return
    squares = np.array([each.spread**2 for each in by_cluster.values()])
    for own, (cluster, moves) in zip(squares, by_cluster.items(), strict=True):
        other_clusters = (squares.sum(axis=0) - own) / (len(squares) - 1)
        size = moves.spread / (moves.width + 1e-9)
        usual = np.sort(size)[(len(size) - 1) // 2]
        is_alone = (other_clusters < _ELSEWHERE**2 * own) & (usual < _ELSEWHERE * size)
        is_mix = (size > _LEAST_SPREAD) & (moves.follow < _TAILS_FOLLOW)
        found += [
            Place(-1, layout.features[at], evidence.largest_component(cluster), 1 - moves.left[at])
            for at in np.flatnonzero(is_alone & is_mix & (moves.left < _MOST_LEFT))
        ]
    if found:
        names = quoted(dict.fromkeys(place.feature for place in found))
        yield Finding(
            "change_of_mix",
            f"Calibration removes a difference in {names} that looks biological: it is in one "
            "cluster alone, whose dim and bright cells change in number and not in place. Test it "
            "on the original values, and keep it in the layer with `batch` or `preserve`.",
            found,
        )


def _measure(evidence: Evidence, judged: np.ndarray) -> Iterator[tuple[int, _Moves]]:
    cells = np.flatnonzero(evidence.learned & ~evidence.outlier & judged[evidence.groups])
    for cluster, inside in enumerate(rows_by(evidence.clusters[cells], 1)):
        parts = [cells[inside[rows]] for rows in rows_by(evidence.groups[cells[inside]], 1)]
        parts = [rows for rows in parts if len(rows) >= _CELLS_FOR_TAILS]
        if len(parts) < 2:
            continue
        places = np.array(
            [
                [
                    *np.quantile(evidence.before[rows], _QUANTILES, axis=0),
                    *(values[rows].mean(axis=0) for values in (evidence.before, evidence.after)),
                ]
                for rows in parts
            ]
        )
        conditions = evidence.layout.conditions[[evidence.groups[rows[0]] for rows in parts]]
        yield cluster, _moves(places, conditions)


def _moves(places: np.ndarray, conditions: np.ndarray) -> _Moves:
    """``places`` are (groups, 5, p): the quantiles, and the means before and after."""
    gaps = places.copy()
    for condition in np.unique(conditions):
        gaps[conditions == condition] -= places[conditions == condition].mean(axis=0)
    low, middle, high, before, after = gaps.swapaxes(0, 1)
    variance = (middle**2).mean(axis=0) + 1e-12
    return _Moves(
        spread=np.sqrt(variance),
        width=(places[:, 2] - places[:, 0]).mean(axis=0) / _GAUSSIAN_SPAN,
        follow=np.maximum((low * middle).mean(axis=0), (high * middle).mean(axis=0)) / variance,
        left=after.std(axis=0) / (before.std(axis=0) + 1e-9),
    )
