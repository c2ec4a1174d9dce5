"""Over shapes, types, ties and group sizes, a fit is consistent or ends in one of our errors."""

import re
import tempfile
from pathlib import Path

import anndata as ad
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal, assert_equal

import scanpy_cremid as scc
from tests.fitting import assert_sound, reloaded, results, snapshot
from tests.storages import IN_MEMORY, dense

OUR_ERRORS = "Every selected feature is constant|components that were found|barcodes"
FEATURES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "two_modes": lambda rng, n: rng.normal(8.0 * rng.integers(2, size=n)),
    "heavy_tails": lambda rng, n: rng.standard_cauchy(n).clip(-3e4, 3e4),
    "half_zero": lambda rng, n: rng.normal(size=n).clip(0),
    "three_values": lambda rng, n: rng.integers(3, size=n),
    "one_differs": lambda rng, n: np.arange(n) == rng.integers(n),
    "constant": lambda rng, n: np.full(n, 2.5),
    "row_number": lambda rng, n: np.arange(n),
    "narrow": lambda rng, n: 1000 + 1e-4 * rng.normal(size=n),
}
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "weights": st.sampled_from(["shared", "independent"]),
        "shifts": st.just(False),
        "smoothing": st.sampled_from([0, 0.3]),
        "max_components": st.sampled_from([2, 3, 9]),
        "max_cells": st.sampled_from([10, 50, None]),
        "n_clusters": st.integers(1, 2),
        "reference": st.just(0),
        "n_chains": st.just(2),
    },
)


@st.composite
def studies(draw):
    sizes = draw(st.lists(st.sampled_from([1, 2, 5, 16, 33, 70]), min_size=2, max_size=5))
    kinds = draw(st.lists(st.sampled_from(list(FEATURES)), min_size=1, max_size=6))
    dtype = draw(st.sampled_from(["float32", "float64", "int16"]))
    storage = draw(st.sampled_from(["dense", "fortran", "csr", "csc"]))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    values = np.column_stack([FEATURES[kind](rng, sum(sizes)) for kind in kinds])
    adata = ad.AnnData(IN_MEMORY[storage](values.astype(dtype)))
    adata.obs["sample"] = np.repeat(np.arange(len(sizes)), sizes)
    return adata


@settings(
    max_examples=20,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(studies(), OPTIONS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fit_is_consistent_or_refused(adata, options):
    before, query = snapshot(adata), adata.copy()
    quick = {"n_chains": 1, "n_warmup": 15, "n_draws": 8, "n_jobs": 1, "progress": False}
    try:
        scc.tl.cremid(adata, "sample", **quick | options)
    except ValueError as error:
        if not re.search(OUR_ERRORS, str(error)):
            raise
        assert_equal(snapshot(adata), before)
        return

    assert_sound(adata)
    values, calibrated = dense(adata.X), dense(adata.layers["cremid"])
    assert_array_equal(values, before["X"], strict=True)
    is_constant = values.min(axis=0) == values.max(axis=0)
    assert_array_equal(calibrated[:, is_constant], values[:, is_constant])
    if "shifts" in options:
        assert_array_equal(calibrated, values)
    if "reference" in options:
        is_reference = adata.obs["sample"].to_numpy() == 0
        assert_array_equal(calibrated[is_reference], values[is_reference])

    with tempfile.TemporaryDirectory() as folder:
        saved = reloaded(adata, Path(folder) / "fit.h5ad")
    found = results(saved)
    assert_equal(found, results(adata))
    assert (np.isfinite(found["density"]) & (found["density"] >= 0)).all()

    query.obs["sample"] += 1  # the last group is now a new one
    scc.tl.cremid_ingest(query, saved)
    assert np.isfinite(query.obs["cremid_log_density"]).all()
    assert np.isfinite(dense(query.layers["cremid"])).all()
    assert query.obs["cremid_confidence"].between(0, 1).all()
    assert scc.tl.cremid_test(saved, n_permutations=3)["pvalue"].between(0.25, 1).all()
