import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from scanpy_cremid import Prior
from scanpy_cremid._clusters.variation import find_varying, variation


def counts(rng, spread, n_groups, n_clusters, mean):
    """Each cluster is a small part of its group, beside one last large one."""
    rates = mean * rng.lognormal(0, spread * np.log(2), (n_groups, n_clusters))
    drawn = rng.poisson(rates)
    return np.column_stack([drawn, 1e5 * mean - drawn.sum(axis=1)])[None].astype(float)


def test_with_many_cells_it_is_the_chi_square_interval():
    table = counts(np.random.default_rng(0), 0.6, 8, 5, 1e5)
    spread = np.log2(table[0, :, :5]).std(axis=0, ddof=1)
    ends = spread * np.sqrt(7 / stats.chi2.ppf([[0.975], [0.025]], 7))
    assert_allclose(variation(table, 0.95)[:, :5], [spread, *ends], rtol=0.03)


@pytest.mark.parametrize(("spread", "n_groups", "mean"), [(0.5, 6, 300), (0.3, 20, 30), (1, 12, 5)])
def test_intervals_hold_the_truth(spread, n_groups, mean):
    table = counts(np.random.default_rng(0), spread, n_groups, 400, mean)
    _, lower, upper = variation(table, 0.95)[:, :400]
    assert 0.92 <= np.mean((lower <= spread) & (spread <= upper)) <= 0.985


def test_counting_noise_is_not_variation():
    best, lower, _ = variation(counts(np.random.default_rng(0), 0, 10, 400, 100), 0.95)[:, :400]
    assert np.mean(lower == 0) > 0.95
    assert np.median(best) < 0.03


def test_rho_is_the_share_of_the_clusters_that_keep_their_abundance():
    rng = np.random.default_rng(0)
    table = np.array([rng.multinomial(5000, [0.5, 0.3, a, 0.2 - a]) for a in (0.05, 0.15, 0.1)])
    found = find_varying(table[None], np.zeros(1), 500, 300, Prior(), rng)
    assert_allclose(found.probability, [0, 0, 1, 1], atol=0.15)
    assert np.median(found.rho) == pytest.approx(0.8, abs=0.02)
