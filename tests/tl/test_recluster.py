"""Regrouping and renaming, and the summaries that follow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import scanpy_cremid as scc
from tests.fitting import assert_same, assert_sound, fit, study, unchanged


@pytest.fixture(scope="module")
def original():
    adata = study((400,) * 3)
    adata.X[adata.obs["truth"] == 2] -= np.float32([0, 6.5, 7])  # near enough to overlap the first
    return fit(adata)


@pytest.fixture
def adata(original):
    return original.copy()


def test_merging_adds_the_abundances_and_the_confidence(adata, original):
    scc.tl.cremid_recluster(adata, names={"0": "T cells", 2: "T cells"})
    assert_sound(adata)
    assert list(adata.obs["cremid"].cat.categories) == ["T cells", "1"]
    before, after = (
        scc.get.cremid_abundance(each).pivot(index="group", columns="cluster", values="mean")
        for each in (original, adata)
    )
    assert_allclose(after["T cells"], before["0"] + before["2"], atol=1e-6)
    assert original.obs["cremid_confidence"].min() < 0.8
    assert adata.obs["cremid_confidence"].min() > 0.99
    assert (adata.layers["cremid"] == original.layers["cremid"]).all()


def test_n_clusters_joins_the_nearest_and_can_be_undone(adata, original):
    scc.tl.cremid_recluster(adata, 2)
    assert ((adata.obs["cremid"] == "1") == (adata.obs["truth"] == 1)).all()
    scc.tl.cremid_recluster(adata)
    assert_allclose(adata.obs["cremid_confidence"], original.obs["cremid_confidence"], atol=1e-3)
    adata.obs["cremid_confidence"] = original.obs["cremid_confidence"]
    assert_same(adata, original)


def test_changed_values_give_no_false_confidence(adata):
    adata.X = adata.X[::-1].copy()
    with pytest.warns(UserWarning, match="values have changed"):
        scc.tl.cremid_recluster(adata, 2)
    assert adata.obs["cremid_confidence"].isna().all()


def test_tables_follow_renamed_categories():
    adata = study((150,) * 6)
    adata.obs["condition"] = adata.obs["sample"].cat.codes % 2
    fit(adata)
    scc.tl.cremid_compare(adata, "condition")
    adata.obs["cremid"] = adata.obs["cremid"].cat.rename_categories(["T", "B", "NK"])
    assert list(scc.get.cremid_clusters(adata).index) == ["T", "B", "NK"]
    assert list(scc.get.cremid_comparison(adata)["cluster"]) == ["T", "B", "NK"]


@pytest.mark.parametrize("names", [["s1", "s0", "s2"], ["c", "b", "a"]], ids=["swapped", "new"])
def test_tables_follow_renamed_groups(names):
    adata = fit(study(), reference="s0")
    adata.obs["sample"] = adata.obs["sample"].cat.rename_categories(names).astype(str)
    table = scc.get.cremid_abundance(adata).set_index(["cluster", "group"])["n_cells"]
    counted = adata.obs.groupby(["cremid", "sample"], observed=True).size()
    assert table.to_dict() == counted.to_dict()

    scc.tl.cremid_recluster(adata, names={})
    query = adata[adata.obs["sample"] == names[0]].copy()
    assert list(scc.get.cremid_density(query, "CD3").columns) == names
    assert query.uns["cremid"]["params"]["reference"] == names[0]
    scc.tl.cremid_ingest(query, adata)
    assert_allclose(query.layers["cremid"], query.X)


@pytest.mark.parametrize(
    "change",
    [lambda obs: obs.drop(columns="sample"), lambda obs: obs.assign(sample=obs["truth"])],
    ids=["removed", "replaced"],
)
def test_another_column_of_groups_renames_nothing(adata, change):
    adata.obs = change(adata.obs)
    assert list(scc.get.cremid_density(adata, "CD3").columns) == ["s0", "s1", "s2"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_clusters": 90}, r"more than the \d+ components"),
        ({"names": {"7": "B"}}, "Unknown cluster '7'"),
        ({"n_clusters": 2, "names": {"0": "B"}}, "not both"),
    ],
)
def test_bad_requests_change_nothing(adata, arguments, message):
    with unchanged(adata), pytest.raises(ValueError, match=message):
        scc.tl.cremid_recluster(adata, **arguments)
    assert np.isfinite(adata.obs["cremid_confidence"]).all()
