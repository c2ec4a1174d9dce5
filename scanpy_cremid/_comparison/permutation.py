"""A permutation test of identical groups, on populations that were found without the groups."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._model.labels import one_hot
from .._runtime.threads import Workers
from .mixture import Mixture, refitted, whitening

_PER_TASK = 25  # permutations
_FARTHEST = 4.0  # standard deviations; a stray cell must not decide a mean
_LEAST_VARIANCE = 1e-3  # standardised; a feature with less in a population has no shift to show
_PLAIN = 25.0  # the weights' chi-square beyond twice its mean, which chance all but never gives


class _Scores(NamedTuple):
    """One row for each pair of a cell and a population that it may belong to."""

    cells: np.ndarray
    populations: np.ndarray
    chances: np.ndarray
    residuals: np.ndarray  # the cell's place in the population, times its chance
    n_populations: int

    def sums(self, groups: np.ndarray, n_groups: int) -> tuple[np.ndarray, np.ndarray]:
        """(J, populations) expected cells, and (J, populations, p) their summed residuals."""
        places, n_pairs = (
            groups[self.cells] * self.n_populations + self.populations,
            len(self.cells),
        )
        size = n_groups * self.n_populations
        parts = (np.ones(n_pairs), places, np.arange(n_pairs + 1))
        sums = sparse.csc_array(parts, shape=(size, n_pairs)) @ self.residuals
        counts = np.bincount(places, self.chances, size).reshape(n_groups, -1)
        return counts, sums.reshape(*counts.shape, -1)


def _scores(values: np.ndarray, memberships: sparse.csc_array) -> _Scores:
    """Every population's residuals have mean 0 and unit covariance."""
    cells, chances, starts = memberships.indices, memberships.data, memberships.indptr
    residuals, lengths = values[cells].astype(np.float64), np.diff(starts)
    for population in np.flatnonzero(lengths):
        own = slice(starts[population], starts[population + 1])
        part, weights = residuals[own], chances[own]
        for _ in range(2):
            mean, axes, _volume = whitening(part, weights, _LEAST_VARIANCE)
            part = ((part - mean) @ axes).clip(-_FARTHEST, _FARTHEST)
        residuals[own] = (part - weights @ part / weights.sum()) * weights[:, None]
    populations = np.arange(len(lengths)).repeat(lengths)
    return _Scores(cells, populations, chances, residuals, len(lengths))


def _slopes(scores: _Scores, memberships: sparse.csc_array) -> np.ndarray:
    """(populations, populations * p): the summed residuals that each cell of a count brings."""
    by_cell, starts = memberships.tocsr(), memberships.indptr
    products = [
        by_cell[scores.cells[start:stop]].T @ scores.residuals[start:stop]
        for start, stop in pairwise(starts)
    ]
    return np.linalg.lstsq((by_cell.T @ by_cell).toarray(), np.hstack(products), rcond=1e-9)[0]


def make_statistics(
    values: np.ndarray, mixture: Mixture, batches: np.ndarray
) -> Callable[[np.ndarray], tuple[float, float]]:
    """From the cells' groups to two chi-squares: of the populations' counts, and of their means.

    Groups are compared within their ``batches``. The means are taken given the counts, so that a
    change in the weights alone does not show in them.
    """
    memberships = mixture.memberships()
    pooled = _scores(values, memberships)
    slopes, n_groups, members = _slopes(pooled, memberships), len(batches), one_hot(batches).T
    freedom = (n_groups - len(members)) * (pooled.n_populations - 1)

    def statistics(groups: np.ndarray) -> tuple[float, float]:
        counts, sums = pooled.sums(groups, n_groups)
        totals = members @ counts
        shares = totals / totals.sum(axis=1, keepdims=True)
        expected = counts.sum(axis=1, keepdims=True) * shares[batches]
        weights = ((counts - expected) ** 2 / np.maximum(expected, 1e-12)).sum()
        if weights < 2 * freedom + _PLAIN:
            sums -= (counts @ slopes).reshape(sums.shape)
        else:
            # The pooled cells place a border only roughly, and so large a change would show the
            # error as a shift. Every permutation has this same rule, so the test stays exact.
            own = _scores(values, refitted(mixture, groups).memberships())
            counts, sums = own.sums(groups, n_groups)
        means = np.tensordot(members, sums, 1) / np.maximum(members @ counts, 1e-12)[..., None]
        sums -= counts[..., None] * means[batches]
        return weights, ((sums**2).sum(axis=-1) / np.maximum(counts, 1)).sum()

    return statistics


def permutation_test(
    statistics: Callable[[np.ndarray], tuple[float, float]],
    groups: np.ndarray,
    batches: np.ndarray,
    n_permutations: int,
    rng: np.random.Generator,
    workers: Workers,
) -> tuple[np.ndarray, np.ndarray]:
    """Observed statistics and p-values of both together, of the weights, and of the shifts."""
    by_batch = [np.flatnonzero(batches[groups] == batch) for batch in np.unique(batches)]

    def permuted(stream: np.random.Generator) -> np.ndarray:
        dealt = np.empty_like(groups)
        for rows in by_batch:
            dealt[rows] = stream.permutation(groups[rows])
        return dealt

    def task(job: tuple[np.random.Generator, int]) -> list[tuple[float, float]]:
        stream, size = job
        return [statistics(permuted(stream)) for _ in range(size)]

    sizes = [min(_PER_TASK, n_permutations - done) for done in range(0, n_permutations, _PER_TASK)]
    results = workers.map(task, zip(rng.spawn(len(sizes)), sizes, strict=True))
    table = np.array([statistics(groups), *(row for rows in results for row in rows)])
    # Fisher's combination, made for every permutation alike, so that it is exact too.
    both = -2 * (np.log(_tail_shares(table[:, 0])) + np.log(_tail_shares(table[:, 1])))
    table = np.column_stack([both, table])
    return table[0], np.array([_tail_shares(column)[0] for column in table.T])


def _tail_shares(statistics: np.ndarray) -> np.ndarray:
    """The share of the statistics that reach each one; ties within rounding count as reached."""
    lowered = statistics - 1e-9 * (1 + np.abs(statistics))
    return 1 - np.searchsorted(np.sort(statistics), lowered) / len(statistics)
