"""Corrections that do harm are named, and sound ones of the same size are not."""

import numpy as np
import pytest

import scanpy_cremid as scc
from tests.fitting import fit
from tests.spoiling import BLOOD, blood, cells_of, findings

WAYS = [{"groupby": "day", "fit_on": "control"}, {"batch": "day", "controls": "control"}]


def controlled(n_cells=250):
    return blood([BLOOD] * 8, n_cells, day=np.repeat(list("abcd"), 2), control=[True, False] * 4)


@pytest.mark.parametrize("options", WAYS)
def test_a_changed_control_pushes_the_patients_apart(options):
    adata = controlled()
    adata.X[cells_of(adata, "s0", "s1", "s2", "s3"), 4] += 0.6  # a batch effect, of both
    adata.X[cells_of(adata, "s0", "s4"), 5] += 0.6
    fit(adata, "In 'CD69', the correction.*pushes the other cells", **options)
    assert findings(adata) == {("pushed_apart", None, "CD69")}


@pytest.mark.parametrize("options", WAYS)
def test_a_control_of_few_cells_is_named(options):
    adata = controlled()
    adata = adata[~cells_of(adata, "s2") | (np.arange(adata.n_obs) % 10 == 0)].copy()
    fit(adata, "'b'.* rests on as few as 25 cells", allow="pushes", **options)


def test_a_change_of_mix_is_told_from_a_shift():
    mixes = [BLOOD | {"CD4 T": 4 - dim, "primed": dim} for dim in (0.8, 0.8, 3.2, 3.2)]
    adata = fit(blood(mixes, 2000), "difference in 'CD69' that looks biological")
    cluster = adata.obs["cremid"][adata.obs["kind"] == "primed"].mode()[0]
    assert list(scc.get.cremid_quality(adata)["cluster"]) == [cluster]

    adata = blood(n_cells=2000)
    adata.X[cells_of(adata, "s2", "s3") & (adata.obs["kind"] == "CD4 T"), 5] += 0.36
    assert findings(fit(adata)) == set()


def test_a_marker_that_is_far_too_dim_in_one_batch():
    adata = blood([BLOOD] * 6, batch=list("AABBCC"))
    adata.X[cells_of(adata, "s4", "s5"), 2] *= 0.15
    fit(adata, "'CD8' must be stretched.*batch 'C'", batch="batch", allow="2 sets")


def test_a_large_correction_is_a_note():
    adata = blood([BLOOD] * 6)
    adata.X[cells_of(adata, "s2"), 5] += 3
    assert findings(fit(adata, drift=True)) == {("large_correction", "s2", "CD69")}
