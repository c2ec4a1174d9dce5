"""The default fit, on simulations whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import ttest_ind
from sklearn.metrics import adjusted_rand_score

import scanpy_cremid as scc
from tests.fitting import agreement, assert_same, fit, reloaded, study, tables, with_features


@pytest.fixture(scope="module")
def example():
    adata = scc.datasets.simulate("calibration", rng=11)
    scc.tl.cremid(adata, "sample")
    return adata


def clusters_in_true_order(adata):
    return list(pd.crosstab(adata.obs["component"], adata.obs["cremid"]).idxmax(axis=1))


def test_example_2_is_right(example):
    obs = example.obs
    assert adjusted_rand_score(obs["component"], obs["cremid"]) > 0.98
    assert 0.75 < scc.get.cremid_summary(example).loc["rho", "mean"] < 0.88
    calls = scc.get.cremid_clusters(example).loc[clusters_in_true_order(example)]
    assert list(calls["prob_varying"] > 0.5) == [True, False, True, False]
    assert list(calls["prob_shifted"] > 0.5) == [True, False, False, True]
    means = example.to_df("cremid").groupby([obs["component"], obs["sample"]], observed=True).mean()
    gaps = means - means.groupby(level=0, observed=True).transform("mean")
    assert gaps.abs().max(axis=None) < 0.25


def test_gaussian_data_get_no_smoothing_and_no_drift(example):
    stored = example.uns["cremid"]
    assert stored["params"]["smoothing"] < 0.02
    assert not stored["posterior"]["drift"]["offset"].any()


def test_abundance_intervals_are_binomial_when_labels_are_certain(example):
    table = scc.get.cremid_abundance(example, level=0.9)
    posterior = stats.beta(table["n_cells"] + 0.5, 1000.5 - table["n_cells"])
    assert_allclose(table["mean"], table["n_cells"] / 1000, atol=1e-3)
    assert_allclose(table[["lower", "upper"]].T, posterior.interval(0.9), atol=2e-3)


def test_shifts_match_the_cells_means_and_their_standard_errors(example):
    cluster = clusters_in_true_order(example)[0]
    table = scc.get.cremid_shifts(example).query("cluster == @cluster and feature == 'x2'")
    cells = example[example.obs["cremid"] == cluster]
    by_group = cells.to_df()["x2"].groupby(cells.obs["sample"], observed=True)
    assert_allclose(table["mean"], by_group.mean() - by_group.mean().mean(), atol=0.05)
    variances = 1 / by_group.size().to_numpy()  # the component's own variance is 1
    errors = np.sqrt(variances / 3 + variances.sum() / 9)
    assert_allclose((table["upper"] - table["lower"]) / 3.92, errors, rtol=0.2)


def test_density_is_close_to_the_truth(example):
    truth, grid = example.uns["truth"], np.linspace(-8, 18, 800)
    density = scc.get.cremid_density(example, "x2", grid).to_numpy()
    sds = np.sqrt(truth["covariances"][:, 1, 1])
    for group, column in enumerate(density.T):
        true = (
            stats.norm.pdf(grid[:, None], truth["means"][group, :, 1], sds)
            @ truth["weights"][group]
        )
        assert np.trapezoid(column, grid) == pytest.approx(1, abs=1e-3)
        assert np.trapezoid(np.abs(column - true), grid) < 0.12
    default = scc.get.cremid_density(example, "x2")
    assert_allclose(np.trapezoid(default, default.index, axis=0), 1, atol=0.01)


def test_alignment_is_the_wasserstein_distance(example):
    cluster = clusters_in_true_order(example)[1]
    row = scc.get.cremid_alignment(example).query("cluster == @cluster and feature == 'x3'")
    cells = example[example.obs["cremid"] == cluster]
    parts = [cells.X[cells.obs["sample"] == name, 2] for name in "123"]
    pairs = [stats.wasserstein_distance(parts[a], parts[b]) for a, b in [(0, 1), (0, 2), (1, 2)]]
    assert row["before"].item() == pytest.approx(np.mean(pairs), rel=0.05)


def test_trace_is_what_the_summary_summarises(example):
    trace, summary = scc.get.cremid_trace(example), scc.get.cremid_summary(example, level=0.5)
    assert dict(trace.sizes) == {"chain": 4, "draw": 300}
    assert_allclose(trace["similarity"], trace["rho"] * (1 - trace["phi"]))
    assert_allclose(summary.loc["phi", ["lower", "upper"]], np.quantile(trace["phi"], [0.25, 0.75]))
    assert summary.loc["phi", "rhat"] < 1.05
    assert summary.loc["phi", "ess"] > 200


@pytest.mark.parametrize("name", ["fit.h5ad", "fit.zarr"])
def test_tables_survive_saving(example, tmp_path, name):
    again = tables(reloaded(example.copy(), tmp_path / name))
    for title, table in tables(example).items():
        pd.testing.assert_frame_equal(again[title], table)


@pytest.mark.parametrize("max_cells", [None, 2000])
def test_threads_do_not_change_the_result(max_cells):
    options = {"n_chains": 1 if max_cells is None else 2, "max_cells": max_cells}
    one, two = (fit(study((3000,) * 3), n_jobs=count, **options) for count in (1, 2))
    assert_same(one, two)


def test_the_seed_changes_the_draws():
    first, second = (scc.get.cremid_trace(fit(study(), rng=seed))["k0"] for seed in (0, 1))
    assert not np.allclose(first, second)


@pytest.mark.parametrize(("weights", "rho"), [("shared", 1), ("independent", 0)])
def test_weights_switch(weights, rho):
    adata = fit(study(), weights=weights)
    assert scc.get.cremid_summary(adata).loc["rho", "mean"] == rho
    assert_allclose(adata.obs["cremid_prob_varying"], 1 - rho, atol=1e-3)


def test_without_shifts_nothing_moves():
    adata = fit(study(), shifts=False)
    assert (adata.layers["cremid"] == adata.X).all()
    assert (adata.obs["cremid_prob_shifted"] == 0).all()


def test_a_skewed_population_is_one_cluster_of_several_components():
    adata = study((1500,) * 3)
    first = (adata.obs["truth"] == 0).to_numpy()
    adata.X[first, 0] = -np.random.default_rng(0).gamma(2, 2, first.sum())
    fit(adata, n_warmup=200)
    assert adata.uns["cremid"]["params"]["smoothing"] > 0.05
    assert adata.obs["cremid_component"].nunique() > 3
    assert agreement(adata) > 0.98


def test_a_large_change_in_many_small_groups_is_called_varying():
    adata = study((150,) * 40)
    group = adata.obs["sample"].cat.codes
    lost = (adata.obs["truth"] == 2) & (group % 2 == 0) & (np.arange(adata.n_obs) % 4 > 0)
    adata = fit(adata[~lost].copy())
    assert adata.obs["cremid_prob_varying"][adata.obs["truth"] == 2].mean() > 0.9
    assert scc.get.cremid_summary(adata).loc["rho", "mean"] < 0.9
    assert fit(study((150,) * 40)).obs["cremid_prob_varying"].mean() < 0.1


def test_a_subsampled_fit_counts_all_cells_and_finds_a_rare_population():
    adata = study((20_000,) * 3)
    adata.X[:60] = np.random.default_rng(0).normal([10, 10, -8], 1, (60, 3))
    adata.obs.loc[adata.obs_names[:60], "truth"] = 3
    fit(adata, max_cells=1500, n_warmup=150)
    assert 1500 < adata.uns["cremid"]["n_sampled"] < 1600
    assert adata.obs["cremid"].iloc[:60].nunique() == 1
    assert (adata.obs["cremid"] == adata.obs["cremid"].iloc[0]).sum() < 65

    table = scc.get.cremid_abundance(adata).query("cluster == '0'")
    assert_allclose(table["upper"] - table["lower"], 3.92 * 0.5 / 20_000**0.5, rtol=0.1)
    shifts = scc.get.cremid_shifts(adata).query("cluster == '1' and feature == 'CD8'")
    assert_allclose(shifts["mean"], [-1, 0, 1], atol=0.05)
    assert ((shifts["upper"] - shifts["lower"]) < 0.06).all()


def test_short_chains_warn():
    fit(study(), "too short.*n_warmup", n_warmup=5, n_draws=5)


def test_a_shift_in_one_marker_of_many_has_the_interval_of_a_t_test():
    rng = np.random.default_rng(0)
    adata = with_features(study((600,) * 3), **{f"x{a}": rng.normal(size=1800) for a in range(17)})
    own = (adata.obs["truth"] == 0).to_numpy()
    first, second = (own & (adata.obs["sample"] == name).to_numpy() for name in ("s0", "s1"))
    adata.X[first, 10] += 0.5
    fit(adata, reference="s1")
    shifts = scc.get.cremid_shifts(adata).set_index(["cluster", "group", "feature"])
    expected = ttest_ind(adata.X[first, 10], adata.X[second, 10]).confidence_interval()
    assert_allclose(
        shifts.loc[("0", "s0", "x7"), ["lower", "upper"]].astype(float), expected, atol=0.03
    )


def test_shift_size_is_in_the_clusters_own_standard_deviations():
    sizes = scc.get.cremid_clusters(fit(study((1500,) * 3)))["shift_size"]
    # One feature of three, by -1, 0 and 1.
    assert_allclose(sizes, [0, np.sqrt(2 / 9), 0], atol=0.05)


def test_identical_groups_of_unequal_size_do_not_vary_when_subsampled():
    adata = study((30_000, 6000, 6000))
    adata.X[::500] += 25
    fit(adata, max_cells=1500)
    assert adata.obs["cremid"].nunique() > 3
    assert scc.get.cremid_summary(adata).loc["rho", "mean"] > 0.9
    assert scc.get.cremid_clusters(adata)["prob_varying"].max() < 0.5
