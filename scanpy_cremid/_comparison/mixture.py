"""A mixture that all groups share but for its populations' weights: the null of "no shift".

Hard labels would cut overlapping populations, so that a change of mix moved the means on either
side of the cut. Probabilities do not: in every group, they give each population its own mean.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

_NEGLIGIBLE = 1e-3  # a cell's probability of a component, below which the pair is left out
_LEAST_VARIANCE = 1e-4  # standardised; keeps a constant feature's covariance invertible
_MOST_STEPS = 40  # of expectation-maximisation; overlapping components converge slowly
_STEP_WORK = 5e9  # pairs times squared features times steps; bounds the time to a second or two
_SETTLED = 0.01  # nats gained by a step, for all cells together


class Members(NamedTuple):
    """The cells that may belong to one component."""

    rows: np.ndarray
    values: np.ndarray
    chances: np.ndarray


class Mixture(NamedTuple):
    members: list[Members]
    populations: np.ndarray  # each component's
    smoothing: float
    n_cells: int

    def memberships(self) -> sparse.csc_array:
        """(cells, populations), probabilities."""
        rows, chances = (np.concatenate([each[at] for each in self.members]) for at in (0, 2))
        columns = self.populations.repeat([len(each.rows) for each in self.members])
        kept = chances > _NEGLIGIBLE
        chances = chances[kept] / np.bincount(rows[kept], chances[kept])[rows[kept]]
        shape = (self.n_cells, self.populations.max() + 1)
        return sparse.csc_array((chances, (rows[kept], columns[kept])), shape)


def softened(
    values: np.ndarray, components: np.ndarray, populations: np.ndarray, smoothing: float
) -> Mixture:
    """The mixture that hard labels lead to, fitted without the groups."""
    used, components = np.unique(components, return_inverse=True)
    scores = np.empty((len(used), len(values)), np.float32)
    for number, row in enumerate(scores):
        own = values[components == number]
        row[:] = np.log(len(own)) + _log_density(values, own, np.ones(len(own)), smoothing)
    chances = np.exp(scores - scores.max(axis=0))
    chances /= chances.sum(axis=0)
    # The components will move, so they get more cells than they now have a claim on.
    near = (chances > _NEGLIGIBLE / 10) | (components == np.arange(len(used))[:, None])
    members = [
        Members(rows, values[rows], own[rows].astype(np.float64))
        for own, rows in zip(chances, map(np.flatnonzero, near), strict=True)
    ]
    populations = np.unique(populations[used], return_inverse=True)[1]
    mixture = Mixture(members, populations, smoothing, len(values))
    return refitted(mixture, np.zeros(len(values), np.int64))


def refitted(mixture: Mixture, groups: np.ndarray) -> Mixture:
    """Expectation-maximisation, with each group's own weights of the populations."""
    members, populations, smoothing, n_cells = mixture
    rows, lengths = np.concatenate([each.rows for each in members]), [len(m.rows) for m in members]
    components, ends = np.arange(len(members)).repeat(lengths), np.cumsum(lengths)[:-1]
    places = groups[rows] * (populations.max() + 1) + populations[components]
    chances, likelihood = np.concatenate([each.chances for each in members]), -np.inf
    affordable = _STEP_WORK / (len(rows) * (members[0].values.shape[1] + 10) ** 2)
    for _ in range(int(np.clip(affordable, 2, _MOST_STEPS))):
        chances = np.maximum(chances, 1e-12)
        sizes = np.bincount(components, chances)
        within = sizes / np.bincount(populations, sizes)[populations]
        scores = np.log(np.bincount(places, chances)[places] * within[components])
        scores += np.concatenate(
            [
                _log_density(each.values, each.values, own, smoothing)
                for each, own in zip(members, np.split(chances, ends), strict=True)
            ]
        )
        peaks = np.full(n_cells, -np.inf)
        np.maximum.at(peaks, rows, scores)
        chances = np.exp(scores - peaks[rows])
        totals = np.bincount(rows, chances)
        chances /= totals[rows]
        earlier, likelihood = likelihood, (peaks + np.log(totals)).sum()
        if abs(likelihood - earlier) < _SETTLED:
            break
    parts = zip(members, np.split(chances, ends), strict=True)
    return mixture._replace(members=[each._replace(chances=own) for each, own in parts])


def whitening(
    values: np.ndarray, weights: np.ndarray, variance: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The mean, the axes that give unit covariance after adding ``variance``, and a log volume."""
    weights = (weights / weights.sum()).astype(values.dtype)
    mean = weights @ values
    centred = values - mean
    variances, axes = np.linalg.eigh(((centred.T * weights) @ centred).astype(np.float64))
    spreads = np.sqrt(np.maximum(variances, 0) + variance)
    return mean, (axes / spreads).astype(values.dtype), float(np.log(spreads).sum())


def _log_density(
    at: np.ndarray, values: np.ndarray, weights: np.ndarray, smoothing: float
) -> np.ndarray:
    # A component of few cells would otherwise collapse on them.
    variance = smoothing**2 + _LEAST_VARIANCE + 1 / (1 + weights.sum()) ** 1.5
    mean, axes, log_volume = whitening(values, weights, variance)
    white = (at - mean) @ axes
    return -0.5 * np.einsum("ia,ia->i", white, white) - log_volume
