"""Plots of a study in batches: pooling, the defaults, and the chains' agreement."""

import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import scanpy_cremid as scc
from tests.batched import batched
from tests.pl.test_plots import by_x, fills, points, texts

BATCHES = ["early"] * 9 + ["late"] * 3
CONDITIONS = ["ill", "well"] * 6


@pytest.fixture(scope="module")
def fitted():
    adata = batched(BATCHES, n=150, donors=0.1, condition=CONDITIONS)
    short = {"n_chains": 2, "n_warmup": 60, "n_draws": 60}
    lineage = ["CD3", "CD4", "CD19"]
    scc.tl.cremid(adata, "sample", batch="batch", mask_var=lineage, calibrate="all", **short)
    return adata


@pytest.fixture
def adata(fitted):
    yield fitted.copy()
    plt.close("all")


def titles(axes):
    return [ax.get_title() for ax in axes]


@pytest.mark.parametrize(
    ("groupby", "column"), [(None, "batch"), ("condition", "condition"), ("truth", "truth")]
)
def test_calibration_pools_cells_and_draws_a_feature_that_was_not_fitted(adata, groupby, column):
    axes = scc.pl.cremid_calibration(adata, ["CD69", "CD3"], groupby=groupby, show=False)
    for row, values in zip(axes, (adata.X, adata.layers["cremid"]), strict=True):
        for ax, title in zip(row, titles(axes[0]), strict=True):
            inside = (adata.obs[column].astype(str) == title.split()[-1]).to_numpy()
            np.testing.assert_allclose(
                by_x(points(ax.collections[0])), by_x(values[inside][:, [3, 0]])
            )
    assert axes.shape == (2, adata.obs[column].nunique())


def test_groups_name_samples_or_batches(adata):
    for groups in (["s10", "s0"], ["late"]):
        assert (
            titles(scc.pl.cremid_calibration(adata, groups=iter(groups), show=False)[0]) == groups
        )


def test_samples_are_chosen_from_every_batch_alike(adata):
    chosen = titles(scc.pl.cremid_calibration(adata, groupby="sample", show=False)[0])
    assert [BATCHES[int(name[1:])] for name in chosen] == ["early"] * 3 + ["late"] * 3


def test_a_marker_that_moved_but_shows_no_population_is_not_chosen(adata):
    noise = np.random.default_rng(0).normal(0, 0.3, adata.n_obs)
    adata.layers["cremid"][:, 3] = noise
    adata.X[:, 3] = noise + 3 * (adata.obs["batch"] == "late")
    ax = scc.pl.cremid_calibration(adata, show=False)[1, 0]
    assert "CD69" not in (ax.get_xlabel(), ax.get_ylabel())


def test_abundance_colours_and_orders_the_samples_by_a_column(adata):
    table = scc.get.cremid_abundance(adata).query("cluster == '0'")
    for groupby, values in ((None, BATCHES), ("condition", CONDITIONS)):
        ax = scc.pl.cremid_abundance(adata, clusters="0", groupby=groupby, show=False)
        order, dots = np.argsort(values, kind="stable"), ax.collections[1]
        np.testing.assert_allclose(points(dots)[:, 0], table["mean"].iloc[order])
        names, codes = np.unique(values, return_inverse=True)
        assert texts(ax.get_legend().get_texts()) == list(names)
        colours = np.array(adata.uns[f"{groupby or 'batch'}_colors"])
        assert list(fills(dots)) == list(colours[codes[order]])
    ax = scc.pl.cremid_abundance(
        adata, clusters="0", groupby="condition", groups="well", show=False
    )
    np.testing.assert_allclose(points(ax.collections[1])[:, 0], table["mean"].iloc[1::2])


def test_shifts_are_averaged_within_a_column(adata):
    ax = scc.pl.cremid_shifts(adata, "CD4", clusters="0", groupby="condition", show=False)
    shifts = scc.get.cremid_shifts(adata).query("cluster == '0' and feature == 'CD4'")["mean"]
    np.testing.assert_allclose(ax.images[0].get_array()[:, 0], shifts.groupby(CONDITIONS).mean())


def test_density_mixes_the_predictions_of_a_batchs_samples(adata):
    (before,), _ = scc.pl.cremid_density(adata, "CD3", show=False)
    model = scc.get.cremid_density(adata, "CD3", before.lines[0].get_xdata())
    np.testing.assert_allclose(before.lines[3].get_ydata(), model.iloc[:, 9:].mean(axis=1))
    (before,), _ = scc.pl.cremid_density(adata, "CD3", clusters="0", show=False)
    assert len(before.lines) == 2  # the prediction is for all cells


def test_a_spike_at_zero_is_cut_and_counted(adata):
    rng = np.random.default_rng(0)
    values = rng.normal(3, 0.7, adata.n_obs) * (np.arange(adata.n_obs) % 5 == 0)
    adata.X[:, 3] = adata.layers["cremid"][:, 3] = values
    for (ax,) in scc.pl.cremid_density(adata, "CD69", show=False):
        assert 1 < ax.get_ylim()[1] / (0.2 * stats.norm.pdf(0, scale=0.7)) < 2.5
        assert texts(ax.texts) == ["cut: 80% near 0"]


def test_a_peak_that_happens_to_lie_at_zero_stays_whole(adata):
    adata.X[:, 3] = adata.layers["cremid"][:, 3] = np.random.default_rng(0).normal(size=adata.n_obs)
    for (ax,) in scc.pl.cremid_density(adata, "CD69", show=False):
        assert ax.get_ylim()[1] > max(line.get_ydata().max() for line in ax.lines)


def test_overview_shows_chains_that_disagree(adata):
    def drawn():
        axes = scc.pl.cremid_overview(adata, show=False)
        shares, shifts = (
            np.array([points(each)[:, 1] for each in axes[name].collections])
            for name in ("chain_abundances", "chain_shifts")
        )
        ratio, gap = (shares[1] / shares[0]).min(), np.ptp(shifts, axis=0).max()
        return ratio, gap, " ".join(texts(axes["report"].texts))

    ratio, gap, words = drawn()
    assert (ratio, gap) == (pytest.approx(1, abs=0.05), pytest.approx(0, abs=0.05))
    assert "chains differ" not in words

    stored = adata.uns["cremid"]
    draws, clusters = stored["posterior"]["draws"], stored["posterior"]["clusters"]
    second, counts = draws["chain"] == 1, stored["counts"]["by_draw"]
    counts[second] *= np.where(clusters == 1, 0.5, 1)
    draws["means"][second, 0, :, 0] += 1 / stored["posterior"]["scaling"]["scale"][0]
    ratio, gap, words = drawn()
    assert (ratio, gap) == (pytest.approx(0.57, abs=0.05), pytest.approx(11 / 12, abs=0.1))
    assert "size of 1 cluster: '1'" in words


def test_overview_repeats_each_serious_finding_once():
    adata = batched(list("aabb"), n=300)
    adata.X = 500 * np.sinh(adata.X)  # never transformed
    with pytest.warns(UserWarning):
        scc.tl.cremid(adata, "sample", n_chains=1, n_warmup=5, n_draws=5)
    serious = scc.get.cremid_quality(adata).query("severity == 'serious'")["message"].unique()
    report = scc.pl.cremid_overview(adata, show=False)["report"]
    shown = [text.replace("\n", " ") for text in texts(report.texts) if text.startswith("Warning")]
    assert len(serious) > 1
    assert shown == [f"Warning: {message}" for message in serious[:6]]
    plt.close("all")
