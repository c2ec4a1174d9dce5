"""How each marker of each sample compares with what the other samples lead one to expect.

Their populations predict each marker of a cell from its other markers. A sample that lacks a
population also lacks the cells for which its marker is predicted. One with a dead or a wrong
antibody has those cells, and the marker does not follow the prediction.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._posterior.summaries import unsmoothed
from .evidence import Evidence, rows_by

_CELLS, _FEWEST_CELLS = 400, 50  # of each group: enough for a slope, and too few for one
_ALL_CELLS, _LEAST_CELLS = 6000, 150  # of many groups together, and of each then; bounds the time
_WIDENING = 1.5  # of the components' variances, for the shifts between samples
_MOST_COST = 6.0  # nats that one marker can cost a cell, so that a faulty one misleads no others
_CLIP = 5.0  # standard deviations, beyond which a cell would decide a slope alone
_CONTRAST = 0.3  # standard deviations by which predictions must vary for a slope to mean anything
_SIZABLE = 0.01  # the weight from which a component shows how dim or bright a marker can be
_BRIGHT = 1.5  # standard deviations between those two, from which a marker has positive cells


class Markers(NamedTuple):
    """Each array is (J, p), and NaN where it cannot be told."""

    slopes: np.ndarray  # of the marker on its prediction
    correlations: np.ndarray
    errors: np.ndarray  # of the slopes
    certainty: np.ndarray  # the share of its variance between populations that is predicted
    positive: np.ndarray  # the share of the sample's cells that are predicted to be positive
    dark: np.ndarray  # 1 where the others have positive cells and the sample has none, or else 0
    spreads: np.ndarray  # the sample's standard deviation, over that inside the others' populations
    ranges: np.ndarray  # of all but the outer 2% of its cells at each end
    bulks: np.ndarray  # and of all but the outer 20%
    variety: np.ndarray  # the same in every column: 1 for all the populations, 0 for one alone


class Expected(NamedTuple):
    """The components, with the weights that they have in other samples."""

    weights: np.ndarray
    centres: np.ndarray
    variances: np.ndarray


def measure(evidence: Evidence, peers: np.ndarray) -> Markers:
    """``peers`` are (J, the fit's groups): those that each group is judged by."""
    found = np.full((len(Markers._fields), len(peers), evidence.before.shape[1]), np.nan)
    for group, rows, expected in by_group(evidence, peers, np.ones(len(peers), bool)):
        own, (weights, centres, variances) = evidence.before[rows], expected
        predicted, doubt = predict(evidence.common[rows], expected)
        variances = unsmoothed(variances, evidence.smoothing)
        within, between = weights @ variances, weights @ (centres - weights @ centres) ** 2 + 1e-9
        sizable = centres[weights >= min(_SIZABLE, weights.max())]
        dim, bright = sizable.min(axis=0), sizable.max(axis=0) + 1e-9
        lowest, low, high, highest = np.quantile(own, [0.02, 0.2, 0.8, 0.98], axis=0)
        found[:, group] = Markers(
            *regress(own, predicted),
            certainty=1 - doubt / (doubt + predicted.var(axis=0) + 1e-9),
            positive=(predicted.mean(axis=0) - dim) / (bright - dim + 1e-9),
            dark=np.where(bright - dim > _BRIGHT, highest < (dim + bright) / 2, np.nan),
            spreads=own.std(axis=0) / np.exp(weights @ np.log(variances) / 2),
            ranges=highest - lowest,
            bulks=high - low,
            variety=np.full(
                len(dim), (own.var(axis=0) - within).clip(0, between).sum() / between.sum()
            ),
        )
    return Markers(*found)


def by_group(
    evidence: Evidence, peers: np.ndarray, chosen: np.ndarray
) -> Iterator[tuple[int, np.ndarray, Expected]]:
    draw = evidence.draw
    used = draw.counts[0].any(axis=0)
    centres, variances = (each[0, used] for each in (draw.centres(), draw.variances()))
    size = int(np.clip(_ALL_CELLS // len(chosen), _LEAST_CELLS, _CELLS))
    for group, rows in enumerate(rows_by(evidence.groups, len(chosen))):
        if chosen[group] and len(rows) >= _FEWEST_CELLS:
            weights = draw.weights[0, peers[group]].mean(axis=0)[used] + 1e-9
            some = rows[np.linspace(0, len(rows) - 1, min(size, len(rows))).astype(int)]
            yield group, some, Expected(weights / weights.sum(), centres, variances)


def predict(values: np.ndarray, expected: Expected) -> tuple[np.ndarray, np.ndarray]:
    """(n, p), each marker's mean given the cell's others, and (p,) the mean variance of that."""
    weights, centres, variances = (each.astype(np.float32) for each in expected)
    scores = (values - centres[:, None]) ** 2
    scores *= 1 / (2 * _WIDENING * variances[:, None])
    np.minimum(scores, _MOST_COST, out=scores)
    scores += np.log(variances[:, None]) / 2
    scores += np.log(weights)[:, None, None] - scores.sum(axis=2, keepdims=True)
    scores -= scores.max(axis=0)
    np.exp(scores.clip(-50, out=scores), out=scores)
    scores /= scores.sum(axis=0)
    means = np.einsum("kia,ka->ia", scores, centres)
    squares = (scores.mean(axis=1) * centres**2).sum(axis=0)
    return means, np.maximum(squares - (means**2).mean(axis=0), 0)


def regress(values: np.ndarray, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Slopes, correlations and the slopes' standard errors."""
    x = predicted - predicted.mean(axis=0)
    y = (values - np.median(values, axis=0)).clip(-_CLIP, _CLIP)
    y -= y.mean(axis=0)
    contrast = np.where(x.std(axis=0) > _CONTRAST, x.std(axis=0), np.nan)
    slopes = (x * y).mean(axis=0) / contrast**2
    errors = (x * (y - slopes * x)).std(axis=0) / contrast**2 / np.sqrt(len(x))
    return slopes, slopes * contrast / (y.std(axis=0) + 1e-9), errors
