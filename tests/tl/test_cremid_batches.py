"""Samples within batches: the batches' differences go, and the samples' stay."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import scanpy_cremid as scc
from tests.batched import CENTRES, MARKERS, batched, bend, error_left, means
from tests.fitting import agreement, assert_same, assert_sound, fit, reloaded, unchanged, warns_only
from tests.storages import dense, store

TWO = ["a", "a", "a", "b", "b", "b"]


@pytest.fixture(scope="module")
def fitted():
    return fit(batched(TWO, donors=0.15), batch="batch", reference="a")


def test_batches_meet_and_the_reference_stays(fitted):
    assert_sound(fitted)
    assert agreement(fitted) > 0.99
    stays = fitted.obs["batch"] == "a"
    assert_array_equal(fitted.layers["cremid"][stays], fitted.X[stays])
    gaps = [np.diff(means(fitted, "batch", layer), axis=0) for layer in (None, "cremid")]
    assert np.abs(gaps[0]).max() > 0.7
    assert np.abs(gaps[1]).max() < 0.1


def test_donors_keep_their_differences_and_those_are_the_shifts(fitted):
    kept, truth = (means(fitted, "sample", layer) for layer in ("cremid", "truth"))
    within = [each[3:] - each[3:].mean(axis=0) for each in (kept, truth)]
    assert np.polyfit(within[1].ravel(), within[0].ravel(), 1)[0] == pytest.approx(1, abs=0.2)
    shifts = scc.get.cremid_shifts(fitted).query("cluster == '0'")["mean"].to_numpy()
    assert_allclose(shifts, (kept - kept.mean(axis=0))[:, 0].ravel(), atol=0.02)


def test_densities_are_of_the_values_before_calibration(fitted):
    density = scc.get.cremid_density(fitted, "CD3")
    for group in ("s0", "s5"):
        grid, own = density.index.to_numpy(), fitted.X[fitted.obs["sample"] == group, 0]
        assert np.trapezoid(density[group], grid) == pytest.approx(1, abs=0.02)
        below = np.trapezoid(density[group] * (grid < np.median(own)), grid)
        assert below == pytest.approx(0.5, abs=0.08)


def test_a_change_in_composition_is_not_taken_for_a_batch_effect():
    shares = [[0.6, 0.3, 0.1, 0]] * 3 + [[0.1, 0.2, 0.3, 0.4]] * 3
    adata = fit(batched(TWO, shares=shares, gain=0, lift=0), batch="batch")
    assert np.abs(adata.layers["cremid"] - adata.X).max() < 0.15
    assert agreement(adata) > 0.99


def test_preserve_keeps_a_condition_that_is_spread_unevenly():
    treated = np.array([1, 0, 0, 0, 1, 1, 1, 0], bool)
    adata = batched(list("aaaabbbb"), effect=treated, condition=treated)
    fit(adata, batch="batch", preserve="condition", reference="a")
    assert np.diff(means(adata, "condition", "cremid")[:, 0, 3]) == pytest.approx(1, abs=0.08)
    assert error_left(adata) < 0.15


def test_a_chain_of_specimens_bridges_batches():
    # Each batch's patient differs, so only the specimens can tell what is the batch's.
    specimens = ["x", None, "x", "y", None, "y", None]
    adata = batched(list("aabbbcc"), effect=[0, 0, 0, 0, 0.5, 0, 1], n=800, control=specimens)
    fit(adata, batch="batch", controls="control", reference="a")
    assert error_left(adata[adata.obs["control"].isna()]) < 0.2


@pytest.mark.parametrize("marks", [(True, False), ("yes", "no"), (1, 0), ("x", None), ("x", "")])
def test_a_batch_with_no_control_is_named_and_matched_on_all_its_cells(marks):
    adata = batched(list("aabbc"), control=[marks[0], marks[1], marks[0], marks[1], marks[1]])
    fit(adata, "No control.*'c'.*all its cells", batch="batch", controls="control", reference="a")
    assert error_left(adata) < 0.25


def test_a_marker_that_is_blank_in_the_controls_keeps_its_bright_cells():
    adata = batched(list("aabb"), gain=0, lift=0, effect=[0, 4, 0, 4], control=[True, False] * 2)
    dim = (adata.obs["batch"] == "b").to_numpy() & (adata.X[:, 3] < 2)
    adata.X[dim, 3] += 0.5
    fit(
        adata,
        batch="batch",
        controls="control",
        mask_var=MARKERS[:3],
        calibrate="all",
        reference="a",
    )
    moves = (adata.layers["cremid"] - adata.X)[:, 3]
    assert moves[dim].mean() == pytest.approx(-0.5, abs=0.1)
    assert np.abs(moves[adata.X[:, 3] > 4]).max() < 0.2


def test_maps_keep_zeros_and_order_and_are_bounded():
    adata = batched(TWO, lift=0)
    adata.X = adata.X.clip(0.4) - np.float32(0.4)
    adata.X[-1] = 500
    fit(adata, batch="batch")
    calibrated = adata.layers["cremid"]
    assert_array_equal(calibrated == 0, adata.X == 0)
    assert calibrated.min() == 0
    assert np.abs(calibrated[-1] - 500).max() < 1
    assert adata.obs["cremid_outlier"].iloc[-1]
    own = (
        (adata.obs["batch"] == "b")
        & (adata.obs["cremid"] == "0")
        & (adata.obs["cremid_confidence"] > 0.9999)
    )
    before, after = adata.X[own, 0], calibrated[own, 0]
    slopes = np.diff(np.quantile(after, np.linspace(0, 1, 9))) / np.diff(
        np.quantile(before, np.linspace(0, 1, 9))
    )
    assert (np.diff(after[np.argsort(before)]) > -1e-3).all()
    assert 0.5 < slopes.min() <= slopes.max() < 2


def test_many_batches_some_of_one_sample():
    names = [f"b{number}" for number in np.repeat(np.arange(30), [2, 1] * 15)]
    adata = fit(batched(names, n=150, gain=0.25, lift=0), batch="batch", reference="b0")
    assert agreement(adata) > 0.98
    assert error_left(adata) < 0.4


@pytest.mark.parametrize("batch", [None, "batch"])
def test_features_are_calibrated_whether_or_not_they_were_fitted(batch):
    adata = batched(TWO)
    reference = "a" if batch else "s0"
    fit(adata, batch=batch, mask_var=MARKERS[:3], calibrate=["CD3", "CD69"], reference=reference)
    assert error_left(adata[:, ["CD3", "CD69"]]) < 0.25
    assert_array_equal(adata.layers["cremid"][:, 1:3], adata.X[:, 1:3])
    query = batched(TWO)[:, ::-1].copy()
    query.X = adata.X[:, ::-1].copy()
    query.obs["sample"] = query.obs["sample"].cat.rename_categories({"s5": "new"})
    scc.tl.cremid_ingest(query, adata)
    assert_allclose(query.layers["cremid"][:, ::-1], adata.layers["cremid"], atol=0.25)


def test_lists_of_columns(fitted, tmp_path):
    adata = batched(TWO, donors=0.15, site=["x"] * 6, tube=[0, 1, 2] * 2)
    fit(adata, groupby=["batch", "tube"], batch=["site", "batch"], reference="x_a")
    assert_same(reloaded(adata, tmp_path / "fit.h5ad"), fitted)
    assert list(scc.get.cremid_abundance(adata)["group"][:2]) == ["a_0", "a_1"]


@pytest.mark.parametrize("storage", ["csc", "dask", "backed-dense", "lazy_zarr-dense", "embedding"])
def test_any_storage(fitted, storage, tmp_path):
    adata = batched(TWO, donors=0.15)
    if storage == "embedding":
        adata.obsm["X_pca"] = adata.X
        calibrated = fit(adata, batch="batch", reference="a", use_rep="X_pca").obsm["X_cremid"]
    else:
        adata = store(adata, storage, tmp_path)
        calibrated = fit(adata, batch="batch", reference="a").layers["cremid"]
    assert_array_equal(dense(calibrated), fitted.layers["cremid"])


def test_ingest_of_known_and_new_batches(fitted, tmp_path):
    saved = reloaded(fitted, tmp_path / "fit.zarr")
    query = batched(["a", "b", "c", "c"], seed=1)
    query.obs["sample"] = query.obs["sample"].cat.rename_categories("new_{}".format)
    with warns_only():
        scc.tl.cremid_ingest(query, saved)
    assert agreement(query) > 0.99
    assert error_left(query) < 0.3
    again = fitted.copy()
    scc.tl.cremid_ingest(again, saved)
    assert_array_equal(again.layers["cremid"], fitted.layers["cremid"])
    del query.obs["batch"]
    with unchanged(query), pytest.raises(ValueError, match=r"no column 'batch'.*'new_s0'"):
        scc.tl.cremid_ingest(query, saved)


@pytest.mark.parametrize("population", range(4))
def test_a_sorted_tube_of_a_new_batch_keeps_its_label(fitted, population):
    values = np.random.default_rng(0).normal(CENTRES[population], 0.3, (400, 4))
    obs = pd.DataFrame({"sample": "tube", "batch": "new"}, index=np.arange(400).astype(str))
    query = ad.AnnData(bend(values, 1.3, 0.2), obs=obs, var=fitted.var)
    scc.tl.cremid_ingest(query, fitted)
    label = fitted.obs["cremid"][fitted.obs["truth"] == population].mode()[0]
    assert (query.obs["cremid"] == label).mean() > 0.97


def test_alignment_is_between_batches_and_sees_a_split_population(fitted):
    table = scc.get.cremid_alignment(fitted)
    assert table["after"].mean() < 0.2 * table["before"].mean()
    split = fit(batched(TWO, gain=0, lift=0, effect=[0, 0, 0, 4, 4, 4]), drift=False, allow=".")
    assert split.obs["cremid"].nunique() == 5
    assert scc.get.cremid_alignment(split).query("feature == 'CD69'")["after"].max() > 1.5


def test_a_batch_that_no_condition_links_is_named():
    adata = batched(list("aabbcc"), condition=list("xyxyzz"))
    fit(adata, "No condition.*'c'.*confounded", batch="batch", preserve="condition", allow=".")
    alone = adata.obs["batch"] == "c"
    assert_array_equal(adata.layers["cremid"][alone], adata.X[alone])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"batch": "batch", "preserve": "nested"}, "'nested'.*confounded with `batch`"),
        ({"batch": "batch", "reference": "s0"}, "Unknown `reference` batch 's0'"),
        ({"batch": "batch", "controls": "one"}, "no specimen that was run in two batches"),
        ({"batch": "batch", "controls": "truth"}, "varies within"),
        ({"batch": "truth"}, "'truth' .`batch`. varies within 's0'"),
        ({"batch": "site"}, "single value 'x'"),
        ({"controls": "one"}, "Name the batches with `batch`"),
        ({"calibrate": ["CD6"]}, "Did you mean 'CD69'"),
        ({"calibrate": np.zeros(4, bool)}, "`calibrate` selects no feature"),
    ],
)
def test_bad_designs_are_refused(options, message):
    adata = batched(TWO, n=30, nested=list("xxxyyy"), one=[True] + [False] * 5, site=["x"] * 6)
    with unchanged(adata), pytest.raises(ValueError, match=message):
        scc.tl.cremid(adata, "sample", **options)
