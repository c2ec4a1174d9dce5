"""Samples that do not share their clusters are named, unless the reason is their biology."""

import pytest

import scanpy_cremid as scc
from tests.fitting import fit, warns_only
from tests.spoiling import BLOOD, blood, cells_of, findings


def split(**columns):
    """The CD4 T cells of the last three samples are all bright in CD69."""
    adata = blood([BLOOD] * 6, arm=list("ababab"), **columns)
    adata.X[cells_of(adata, "s3", "s4", "s5") & (adata.obs["kind"] == "CD4 T"), 5] += 4
    adata.X[cells_of(adata, "s0", "s1", "s2") & (adata.obs["kind"] == "B"), 5] += 4
    return adata


def test_sets_are_named_with_their_column_and_comparisons_warn():
    sets = r"2 sets.*'CD69'.*batch='day'.*are 's[03]', 's[14]', 's[25]'; "
    adata = fit(split(day=[1, 1, 1, 2, 2, 2]), sets)
    for compare in (scc.tl.cremid_compare, scc.tl.cremid_compare_markers):
        with warns_only(f"Distrust this comparison.*{sets}", allow="clusters"):
            compare(adata, "arm")
    with warns_only():
        scc.tl.cremid_compare(adata, "arm", labels="kind")


def test_sets_that_match_no_column_still_lead_to_batch():
    fit(split(), "2 sets.*say so in a column.*`batch=`")


@pytest.mark.parametrize(("options", "expected"), [({}, ["note"]), ({"preserve": "infected"}, [])])
def test_sets_that_are_the_conditions_are_no_fault(options, expected):
    adata = fit(split(infected=[False] * 3 + [True] * 3), **options)
    assert list(scc.get.cremid_quality(adata)["severity"]) == expected


def test_a_small_cluster_of_one_batch_is_enough_if_a_column_names_the_batches():
    mixes = [BLOOD] * 3 + [BLOOD | {"blast": 1}] * 3
    fit(blood(mixes, plate=[1, 1, 1, 2, 2, 2]), "2 sets.*batch='plate'")
    assert findings(fit(blood(mixes, arm=[1, 1, 1, 2, 2, 2]))) == set()


def test_a_patients_own_population_is_a_note_but_debris_is_serious():
    adata = fit(blood([BLOOD] * 3 + [BLOOD | {"blast": 6}]))
    (row,) = scc.get.cremid_quality(adata).itertuples()
    blasts = adata.obs[adata.obs["kind"] == "blast"]
    assert (row.group, row.severity, row.cluster) == ("s3", "note", blasts["cremid"].iloc[0])
    assert row.value == pytest.approx(len(blasts) / 400, abs=0.01)
    fit(blood([BLOOD] * 3 + [BLOOD | {"debris": 1}]), "of 's3'.*dimmer in 'CD3'")


def test_cells_that_the_controls_lack_are_reported():
    mixes = [BLOOD] * 3 + [BLOOD | {"blast": 3}]
    adata = blood(mixes, day=list("aabb"), control=[True, False] * 2)
    fit(adata, "cells of 'b' are unlike.*not `fit_on`", groupby="day", fit_on="control")
    assert (adata.obs["cremid_outlier"] == (adata.obs["kind"] == "blast")).mean() > 0.99


def test_a_population_that_the_fit_lacks_is_not_quietly_laid_on_another():
    atlas, query = fit(blood()), blood([BLOOD], seed=1, sample=["new"])
    query.X[query.obs["kind"] == "B", 4] -= 2
    with warns_only("cells of 'new'.*'HLA-DR'.*refit with them", allow="signal of 'HLA-DR'"):
        scc.tl.cremid_ingest(query, atlas)
