"""Markers that did not work in some samples.

The populations of the other samples predict each marker of a cell from its other markers. A sample
that lacks a population lacks the cells for which that marker is predicted too. One with a dead or
a wrong antibody has those cells, and the marker does not follow the prediction.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._posterior.summaries import unsmoothed
from .._runtime.messages import quoted
from .evidence import Evidence, rows_by
from .findings import Finding, Place
from .layout import Layout

_CELLS, _FEWEST_CELLS = 400, 50  # of each group: enough for a slope, and too few for one
_WIDENING = 1.5  # of the components' variances, for the shifts between samples
_MOST_COST = 6.0  # nats that one marker can cost a cell, so that a faulty one misleads no others
_CLIP = 5.0  # standard deviations, beyond which a cell would decide a slope alone
_CONTRAST = 0.3  # standard deviations by which predictions must vary for a slope to mean anything
_LOST_SLOPE, _LOST_CORRELATION = 0.2, 0.2  # sound samples reach either, but not both
_USUAL_SLOPE, _USUAL_CORRELATION = 0.6, 0.4  # from which the other markers do predict a marker
_STANDARD_ERRORS = 5.0  # by which a slope must fall short of the usual one
_FLAT = 0.2  # of the spread inside a population; a sample's whole spread is seldom under 1
_SIZABLE = 0.01  # the weight from which a component shows how dim or bright a marker can be
_BRIGHT = 1.5  # standard deviations between those two, from which a marker has positive cells
_DARK_MARKERS = 0.9  # the share of such markers with no positive cells in an unstained sample
_SWAP_GAIN = 0.4  # the correlation that each of two markers must reach once they are exchanged


class Markers(NamedTuple):
    """Each array is (J, p), and NaN where it cannot be told."""

    slopes: np.ndarray  # of the marker on its prediction
    correlations: np.ndarray
    errors: np.ndarray  # of the slopes
    spreads: np.ndarray  # of the whole sample, over that inside the others' populations
    ranges: np.ndarray  # of all but the outer 2% of its cells at each end
    bulks: np.ndarray  # and of all but the outer 20%
    dark: np.ndarray  # 1 where the others have positive cells and the sample has none, or else 0


class _Expected(NamedTuple):
    """The components, with the weights that they have in other samples."""

    weights: np.ndarray
    centres: np.ndarray
    variances: np.ndarray


def measure_markers(evidence: Evidence, *, in_fit: bool) -> Markers:
    n_groups, p = len(evidence.sizes), evidence.before.shape[1]
    found = np.full((len(Markers._fields), n_groups, p), np.nan)
    for group, rows, expected in _by_group(evidence, np.ones(n_groups, bool), in_fit):
        own = evidence.before[rows]
        found[:3, group] = _regress(own, _predict(evidence.common[rows], expected))
        within = expected.weights @ np.log(unsmoothed(expected.variances, evidence.smoothing))
        found[3, group] = own.std(axis=0) / np.exp(within / 2)
        sizable = expected.centres[expected.weights >= min(_SIZABLE, expected.weights.max())]
        dim, bright = sizable.min(axis=0), sizable.max(axis=0)
        lowest, low, high, highest = np.quantile(own, [0.02, 0.2, 0.8, 0.98], axis=0)
        is_dark = np.where(bright - dim > _BRIGHT, highest < (dim + bright) / 2, np.nan)
        found[4:, group] = highest - lowest, high - low, is_dark
    return Markers(*found)


def _by_group(
    evidence: Evidence, chosen: np.ndarray, in_fit: bool
) -> Iterator[tuple[int, np.ndarray, _Expected]]:
    draw = evidence.draw
    used = draw.counts[0].any(axis=0)
    centres, variances = (each[0, used] for each in (draw.centres(), draw.variances()))
    for group, rows in enumerate(rows_by(evidence.groups, len(chosen))):
        if chosen[group] and len(rows) >= _FEWEST_CELLS:
            others = _peers(evidence.layout, group) if in_fit else slice(None)
            weights = draw.weights[0, others].mean(axis=0)[used] + 1e-9
            expected = _Expected(weights / weights.sum(), centres, variances)
            yield group, rows[:: -(-len(rows) // _CELLS)], expected


def _peers(layout: Layout, group: int) -> np.ndarray:
    """The groups that a fault of this one would spare, in its own condition if there are any."""
    others = layout.units != layout.units[group]
    alike = others & (layout.conditions == layout.conditions[group])
    return alike if alike.any() else others


def _predict(values: np.ndarray, expected: _Expected) -> np.ndarray:
    """(n, p), each marker's mean given the cell's other markers."""
    weights, centres, variances = (each.astype(np.float32) for each in expected)
    scores = (values - centres[:, None]) ** 2
    scores *= 1 / (2 * _WIDENING * variances[:, None])
    np.minimum(scores, _MOST_COST, out=scores)
    scores += np.log(variances[:, None]) / 2
    scores += np.log(weights)[:, None, None] - scores.sum(axis=2, keepdims=True)
    scores -= scores.max(axis=0)
    np.exp(scores.clip(-50, out=scores), out=scores)
    return np.einsum("kia,ka->ia", scores, centres) / scores.sum(axis=0)


def _regress(values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """(3, p): slopes, correlations and the slopes' standard errors."""
    x = predicted - predicted.mean(axis=0)
    y = (values - np.median(values, axis=0)).clip(-_CLIP, _CLIP)
    y -= y.mean(axis=0)
    contrast = np.where(x.std(axis=0) > _CONTRAST, x.std(axis=0), np.nan)
    slopes = (x * y).mean(axis=0) / contrast**2
    errors = (x * (y - slopes * x)).std(axis=0) / contrast**2 / np.sqrt(len(x))
    return np.array([slopes, slopes * contrast / (y.std(axis=0) + 1e-9), errors])


def check_markers(evidence: Evidence, markers: Markers, *, in_fit: bool) -> Iterator[Finding]:
    layout = evidence.layout
    if layout.embedding:
        return
    n_bright = np.isfinite(markers.dark).sum(axis=1)
    dark_share = np.nansum(markers.dark, axis=1) / np.maximum(n_bright, 1)
    unstained = (dark_share >= _DARK_MARKERS) & (n_bright > 2)
    if unstained.any():
        yield Finding(
            "unstained",
            f"No marker has positive cells in {layout.describe(unstained)}. An unstained control, "
            "or a sample on another scale, gets false labels and calibrated values, and pulls on "
            "the others. Remove it, or check its staining and its transform.",
            [Place(int(group), value=dark_share[group]) for group in np.flatnonzero(unstained)],
        )
    flat = _flat(layout, markers, in_fit) & ~unstained[:, None]
    lost = _lost(layout, markers, in_fit) & ~unstained[:, None]
    swaps = dict(_swaps(evidence, lost & ~flat, in_fit))

    # Samples with one fault share one finding.
    faults: dict[tuple[str, tuple[int, ...]], list[int]] = defaultdict(list)
    for group in map(int, np.flatnonzero((flat | lost).any(axis=1))):
        if group in swaps:
            faults["swapped_markers", swaps[group]].append(group)
        elif flat[group].any():
            faults["dead_marker", tuple(np.flatnonzero(flat[group]))].append(group)
        else:
            faults["failed_marker", tuple(np.flatnonzero(lost[group]))].append(group)
    for (check, features), groups in sorted(faults.items(), key=lambda item: -len(item[1])):
        yield _finding(layout, markers, check, features, groups)


def _flat(layout: Layout, markers: Markers, in_fit: bool) -> np.ndarray:
    """A marker that is blank in most cells everywhere is not dead where the rest are missing."""
    flat = markers.spreads < _FLAT
    for group in np.flatnonzero(flat.any(axis=1) & in_fit):
        usual = np.quantile(np.nan_to_num(markers.bulks[_peers(layout, group)]), 0.75, axis=0)
        flat[group] &= 2 * markers.ranges[group] < usual
    return flat


def _lost(layout: Layout, markers: Markers, in_fit: bool) -> np.ndarray:
    slopes, correlations, errors = markers[:3]
    lost = (slopes < _LOST_SLOPE) & (correlations < _LOST_CORRELATION)
    if in_fit:
        works = (slopes > _USUAL_SLOPE) & (correlations > _USUAL_CORRELATION)
        for group in np.flatnonzero(lost.any(axis=1)):
            lost[group] &= works[_peers(layout, group)].mean(axis=0) >= 0.5
    return lost & (1 - slopes > _STANDARD_ERRORS * errors)


def _swaps(
    evidence: Evidence, lost: np.ndarray, in_fit: bool
) -> Iterator[tuple[int, tuple[int, int]]]:
    """The groups in which exchanging two markers mends both."""
    for group, rows, expected in _by_group(evidence, lost.any(axis=1), in_fit):
        own = evidence.before[rows]
        predicted = _predict(evidence.common[rows], expected)
        p = own.shape[1]
        with np.errstate(invalid="ignore", divide="ignore"):
            cross = np.nan_to_num(np.corrcoef(own.T, predicted.T)[:p, p:])
        gains = cross + cross.T - cross.diagonal() - cross.diagonal()[:, None]
        pairs = [pair for pair in combinations(range(p), 2) if lost[group, list(pair)].any()]
        for pair in sorted(pairs, key=lambda pair: -gains[pair])[:3]:
            mended = own.copy()
            mended[:, pair] = evidence.scaling.take(list(pair)).standardise(
                (own * evidence.scaling.scale + evidence.scaling.center)[:, pair[::-1]]
            )
            if (_regress(mended, _predict(mended, expected))[1, list(pair)] > _SWAP_GAIN).all():
                yield group, pair
                break


_ADVICE = {
    "dead_marker": (
        "{features} recorded no signal in {groups}: the values hardly vary. Cells that should be "
        "positive get wrong labels."
    ),
    "failed_marker": (
        "In {groups}, {features} does not mark the cells that it marks in the other samples, "
        "though their other markers show that they are there. Unless that is the biology, the "
        "antibody was missing or wrong, and the labels and abundances are wrong too."
    ),
    "swapped_markers": (
        "{features} look swapped in {groups}: each marks the other's cells. The labels and "
        "abundances there are wrong."
    ),
}


def _finding(
    layout: Layout, markers: Markers, check: str, features: tuple[int, ...], groups: list[int]
) -> Finding:
    chosen = np.isin(np.arange(len(layout.groups)), groups)
    names = [layout.features[feature] for feature in features]
    message = _ADVICE[check].format(features=quoted(names), groups=layout.describe(chosen))
    values = markers.spreads if check == "dead_marker" else markers.slopes
    return Finding(
        check,
        f"{message} Check the panel and the channels' names. Then correct them, leave out those "
        "samples, or leave out the marker with `mask_var`.",
        [Place(j, layout.features[at], value=values[j, at]) for j in groups for at in features],
        serious=check == "swapped_markers" or not layout.is_biology(chosen.astype(int)),
    )
