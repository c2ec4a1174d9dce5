"""Two overlapping populations are told from one that is skewed, heavy-tailed or cut off."""

import numpy as np
import pytest
from scipy import stats

from scanpy_cremid._comparison.halves import far_half


def test_halves_are_as_right_as_the_best_border():
    rng = np.random.default_rng(0)
    truth = rng.random(4000) < 0.5
    values = (rng.normal(size=(4000, 4)) + np.outer(truth, [2.5, 0, 0, 0])) @ rng.normal(
        size=(4, 4)
    )
    right = (far_half(values) == truth).mean()
    assert max(right, 1 - right) == pytest.approx(stats.norm.cdf(1.25), abs=0.02)


@pytest.mark.parametrize("shape", [stats.norm, stats.gamma(4), stats.lognorm(0.4), stats.t(5)])
@pytest.mark.parametrize("floor", [-np.inf, 0.5])
def test_one_population_stays_whole(shape, floor):
    for seed in range(5):
        assert far_half(np.maximum(shape.rvs(size=(3000, 4), random_state=seed), floor)) is None
