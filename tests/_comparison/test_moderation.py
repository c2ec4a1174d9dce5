import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from scanpy_cremid._comparison.design import Contrast, Design, make_regression
from scanpy_cremid._comparison.moderation import (
    estimate_effects,
    learn_spreads,
    p_and_q_values,
    rotate,
    weighted_fit,
)


def rotated(values, counting=1e-8):
    n_samples = values.shape[1]
    model = make_regression(Design(np.arange(n_samples) % 2), Contrast())
    known = np.broadcast_to(counting, n_samples)
    return rotate(model, values, known, np.ones(len(values)), np.ones(n_samples, bool))


def effects(values, prior_dfs=(1, 2, 4, 8, 16, 32, 64)):
    tests = rotated(values)
    return estimate_effects(tests, learn_spreads(tests, np.ones(len(tests)), prior_dfs))


def test_a_known_spread_gives_weighted_least_squares():
    rng = np.random.default_rng(0)
    values, counting = rng.normal(size=(1, 9)), rng.lognormal(size=9)
    fit = sm.WLS(values[0], sm.add_constant(np.arange(9) % 2), 1 / (0.3 + counting)).fit()
    ours = weighted_fit(rotated(values, counting)[0], np.array([0.3]))
    np.testing.assert_allclose(np.ravel(ours), [fit.params[1], fit.normalized_cov_params[1, 1]])


@pytest.mark.parametrize("copies", [1, 30])
@pytest.mark.parametrize("n_samples", [4, 8, 40])
def test_one_test_is_the_t_test_and_its_copies_add_nothing(n_samples, copies):
    values = np.random.default_rng(0).normal(size=n_samples) + np.arange(n_samples) % 2
    result, expected = (
        effects(np.tile(values, (copies, 1))),
        stats.ttest_ind(values[1::2], values[::2]),
    )
    np.testing.assert_allclose(result.df, expected.df, rtol=0.03)
    np.testing.assert_allclose(result.effect / result.standard_error, expected.statistic, rtol=0.01)


def test_many_tests_reach_the_moderated_t_test_that_knows_the_prior():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(1500, 6)) * np.sqrt(8 / rng.chisquare(8, (1500, 1)))
    result = effects(values)
    own = (values[:, ::2].var(axis=1, ddof=1) + values[:, 1::2].var(axis=1, ddof=1)) / 2
    np.testing.assert_allclose(result.df, 12, rtol=0.1)
    np.testing.assert_allclose(
        result.standard_error, np.sqrt((8 + 4 * own) / 12 * 2 / 3), rtol=0.07
    )
    assert stats.kstest(p_and_q_values(result)[0], "uniform").pvalue > 0.01
