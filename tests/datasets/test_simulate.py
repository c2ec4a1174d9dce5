import anndata as ad
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from scanpy_cremid.datasets import simulate

SCENARIOS = ["local_shift", "global_shift", "local_weight", "global_weight", "calibration"]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_cells_follow_the_recorded_truth(scenario):
    n_cells = 20_000
    adata = simulate(scenario, n_cells=n_cells, rng=1)
    truth = adata.uns["truth"]
    sample, component = (adata.obs[c].cat.codes.to_numpy() for c in ("sample", "component"))
    for (j, k), weight in np.ndenumerate(truth["weights"]):
        cells = adata.X[(sample == j) & (component == k)]
        covariance = truth["covariances"][k]
        error = 5 / np.sqrt(len(cells))
        assert abs(len(cells) / n_cells - weight) < 5 * np.sqrt(weight / n_cells)
        assert_allclose(cells.mean(0), truth["means"][j, k], atol=error * covariance[0, 0] ** 0.5)
        assert_allclose(np.cov(cells.T), covariance, atol=1.5 * error * covariance[0, 0])


def test_scenarios_differ_between_samples_as_in_the_paper():
    truth = {scenario: simulate(scenario).uns["truth"] for scenario in SCENARIOS}
    steps = {scenario: np.diff(truth[scenario]["means"], axis=0) for scenario in SCENARIOS}
    assert_allclose(steps["local_shift"][:, 0, 0], 0.5)
    assert np.count_nonzero(steps["local_shift"]) == 2
    assert_allclose(steps["global_shift"], 0.1)
    assert not steps["local_weight"].any()
    assert not steps["global_weight"].any()
    assert_allclose(truth["local_weight"]["weights"][2], [0.01, 0.09, 0.8, 0.1])
    assert np.ptp(truth["global_weight"]["weights"], axis=0).min() > 0
    assert_array_equal(truth["calibration"]["means"][2, [0, 3]], [[1, 7, 1, 9], [9, 3, 7, 1]])


def test_layout_survives_saving(tmp_path):
    simulate("global_weight").write_h5ad(tmp_path / "cells.h5ad")
    adata = ad.read_h5ad(tmp_path / "cells.h5ad")
    assert adata.X.dtype == np.float32
    assert list(adata.var_names) == ["x1", "x2", "x3", "x4"]
    assert adata.obs["sample"].value_counts().to_dict() == {"1": 100, "2": 100, "3": 100}
    assert list(adata.obs["component"].cat.categories) == list("12345678")
    assert adata.uns["truth"]["means"].shape == (3, 8, 4)


def test_rng_decides_the_cells():
    first = simulate("local_shift", rng=3).X
    assert_array_equal(first, simulate("local_shift", rng=np.random.default_rng(3)).X)
    assert not np.array_equal(first, simulate("local_shift", rng=4).X)


@pytest.mark.parametrize(
    ("arguments", "error", "culprit"),
    [
        ({"scenario": "shift"}, ValueError, "'shift'.*local_shift"),
        ({"scenario": "calibration", "n_cells": 0}, ValueError, "n_cells"),
        ({"scenario": "calibration", "n_cells": 2.5}, TypeError, "n_cells"),
    ],
)
def test_bad_arguments_are_named(arguments, error, culprit):
    with pytest.raises(error, match=culprit):
        simulate(**arguments)
