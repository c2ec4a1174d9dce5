"""New cells, labelled and calibrated by a fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import scanpy_cremid as scc
from tests.fitting import CENTRES, agreement, fit, study, unchanged


@pytest.fixture(scope="module")
def fitted():
    return fit(study((1000,) * 3))


def new_sample(size=900):
    query = study((size,), seed=5)
    query.obs["sample"] = "new"
    return query


def test_the_fits_own_cells_get_the_fits_own_results(fitted):
    query = study((1000,) * 3)[::-1, ::-1].copy()
    with unchanged(fitted):
        scc.tl.cremid_ingest(query, fitted)
    assert list(query.obs["cremid"][::-1]) == list(fitted.obs["cremid"])
    assert_allclose(query.layers["cremid"][::-1, ::-1], fitted.layers["cremid"], atol=1e-3)


@pytest.mark.parametrize("unit", [1, 1000])
def test_log_density_is_the_true_one_in_the_inputs_units(unit):
    adata, query = study((1000,) * 3), study((500,), seed=5)
    means = CENTRES - np.array([[0, 0, 0], [0, 0, 1], [0, 0, 0]])
    true = np.log(stats.norm.pdf(query.X[:, None], means).prod(axis=2) @ [0.5, 0.3, 0.2])
    adata.X *= unit
    query.X *= unit
    scc.tl.cremid_ingest(query, fit(adata))
    gaps = query.obs["cremid_log_density"] + 3 * np.log(unit) - true
    assert abs(gaps.mean()) < 0.03
    assert gaps.abs().mean() < 0.15


def test_a_new_group_gets_its_own_shift_even_where_the_fit_saw_none(fitted):
    query = new_sample()
    query.X[query.obs["truth"] == 2, 0] += 2
    scc.tl.cremid_ingest(query, fitted)
    assert agreement(query) > 0.98
    truth = query.obs["truth"]
    assert_allclose(query.to_df("cremid").groupby(truth).mean(), CENTRES, atol=0.2)
    shifted = query.obs["cremid_prob_shifted"].groupby(truth).mean()
    assert shifted[2] > 0.9 > 0.1 > shifted[0]


def test_a_new_groups_drift_is_undone():
    adata, query = fit(study((1000,) * 3), drift=True), new_sample()
    query.X = query.X * 1.3 + 1
    scc.tl.cremid_ingest(query, adata)
    by_population = query.to_df("cremid").groupby(query.obs["truth"])
    assert_allclose(by_population.mean(), CENTRES, atol=0.25)
    assert_allclose(by_population.std(), 1, atol=0.15)


def test_a_population_that_the_new_group_lacks_is_not_invented(fitted):
    query = new_sample()
    query = query[query.obs["truth"] != 1].copy()
    scc.tl.cremid_ingest(query, fitted)
    assert not (query.obs["cremid"] == "1").any()


def test_cells_unlike_the_fit_are_reported(fitted):
    query = new_sample()
    query.X[:150] = np.random.default_rng(0).normal([25, 25, -10], 1, (150, 3))
    with pytest.warns(UserWarning, match="1[678]% of the cells of 'new' are unlike"):
        scc.tl.cremid_ingest(query, fitted)
    density = query.obs["cremid_log_density"]
    assert density.iloc[:150].max() < density.iloc[150:].min()


def test_example_2s_third_sample():
    cells = scc.datasets.simulate("calibration", rng=3)
    adata, query = (cells[(cells.obs["sample"] == "3") == new].copy() for new in (False, True))
    scc.tl.cremid_ingest(query, fit(adata, n_warmup=200))
    assert adjusted_rand_score(query.obs["component"], query.obs["cremid"]) > 0.98
    old, new = (
        each.to_df("cremid").groupby(each.obs["component"], observed=True).mean()
        for each in (adata, query)
    )
    assert (old - new).abs().max(axis=None) < 0.5


def test_preserve_sends_a_new_group_to_its_own_condition():
    adata, query = study((500,) * 4), new_sample()
    treated = (adata.obs["sample"].cat.codes >= 2).to_numpy()
    adata.obs["condition"] = np.where(treated, "treated", "control")
    adata.X[treated & (adata.obs["truth"] == 2), 0] += 2
    fit(adata, preserve="condition")
    query.X[query.obs["truth"] == 2, 0] += 2.8
    query.obs["condition"] = "other"
    with unchanged(query), pytest.raises(ValueError, match=r"'other'.*'control', 'treated'"):
        scc.tl.cremid_ingest(query, adata)
    query.obs["condition"] = "treated"
    scc.tl.cremid_ingest(query, adata)
    assert query.layers["cremid"][query.obs["truth"] == 2, 0].mean() == pytest.approx(2, abs=0.25)


def test_a_querys_own_fit_is_not_overwritten(fitted):
    query = fit(study(seed=2))
    with unchanged(query), pytest.raises(ValueError, match="fit of its own"):
        scc.tl.cremid_ingest(query, fitted)
