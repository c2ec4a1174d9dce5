import numpy as np
import pytest
from numpy.testing import assert_allclose

from scanpy_cremid._model.frame import learn_scaling
from scanpy_cremid._model.panel import common_scale, is_wide_panel
from tests.panels import wide_panel


def is_wide(values):
    scaling = learn_scaling(values, values.min(axis=0), values.max(axis=0))
    return is_wide_panel(scaling, values, np.random.default_rng(0))


def test_only_many_real_markers_are_a_wide_panel():
    values = wide_panel().X.astype(float)
    assert is_wide(values)
    assert not is_wide(values[:, :8])
    assert not is_wide(values[:500])
    assert not is_wide(np.random.default_rng(0).normal(3, 1, values.shape))
    centred = values - values.mean(axis=0)
    assert not is_wide(centred @ np.linalg.svd(centred, full_matrices=False)[2].T)


def test_blank_markers_share_the_scale_and_other_units_do_not():
    assert_allclose(common_scale(np.array([2, 2, 2, 0.2, 0.1])), 2, rtol=0.01)
    assert list(common_scale(np.array([2, 2, 2, 2000, 0.002]))) == pytest.approx(
        [2, 2, 2, 2000, 0.002]
    )
