import numpy as np
import pytest
from scipy import stats

from scanpy_cremid._comparison.summaries import summarise
from scanpy_cremid._matrix import blocks
from scanpy_cremid._matrix.source import Source
from scanpy_cremid._runtime.threads import Workers


def summaries(values, sets, n_sets):
    source = Source(values, ["m"] * values.shape[1], np.arange(values.shape[1]))
    return summarise(source, sets, n_sets, Workers())


def test_small_sets_are_exact():
    values, sets = np.random.default_rng(0).lognormal(size=(300, 2)), np.arange(300) % 3
    means, variances = summaries(values, sets, 4)
    for index in range(3):
        own = values[sets == index]
        np.testing.assert_allclose(means[index], stats.trim_mean(own, 0.2))
        winsorised = stats.mstats.winsorize(own, 0.2, axis=0)
        np.testing.assert_allclose(variances[index], winsorised.var(axis=0) / 0.36)
    assert np.isnan(means[3]).all()


@pytest.mark.parametrize("order", ["shuffled", "by set", "by value"])
def test_large_sets_in_many_chunks_are_close_in_any_order(monkeypatch, order):
    monkeypatch.setattr(blocks, "_MOST_CHUNK_ROWS", 1000)
    rng = np.random.default_rng(0)
    values = np.column_stack([rng.lognormal(size=60_000), np.full(60_000, 0.1)])
    values[rng.random(60_000) < 0.4, 0] = 0
    values[:9, 0] = 1e9
    sets = rng.choice(3, 60_000, p=[0.8, 0.17, 0.03])
    rows = np.argsort(
        {"shuffled": rng.random(60_000), "by set": sets, "by value": values[:, 0]}[order]
    )
    means, variances = summaries(values[rows], sets[rows], 3)
    exact = [stats.trim_mean(values[sets == index, 0], 0.2) for index in range(3)]
    errors = np.sqrt(variances[:, 0] / np.bincount(sets))
    assert (np.abs(means[:, 0] - exact) < 0.1 * errors).all()
    assert (means[:, 1] == 0.1).all()


@pytest.mark.parametrize("size", [10, 2000])
@pytest.mark.parametrize("fault", [np.nan, -np.inf])
def test_a_value_that_is_not_finite_spoils_its_own_summary_only(size, fault):
    values = np.ones((2 * size, 2))
    values[0, 1] = fault
    means, _ = summaries(values, np.arange(2).repeat(size), 2)
    np.testing.assert_array_equal(means, [[1, np.nan], [1, 1]])
