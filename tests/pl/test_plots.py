"""What each plot draws, against the tables of ``get`` and the cells themselves."""

import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.colors import to_hex

import scanpy_cremid as scc

# Example 2 changes two of its four clusters, which the comparison remarks on.
pytestmark = pytest.mark.filterwarnings("ignore:.*clusters keep their ratios")


@pytest.fixture(scope="module")
def fitted():
    adata = scc.datasets.simulate("calibration", n_cells=600)
    scc.tl.cremid(adata, "sample", n_chains=2, n_warmup=100, n_draws=60)
    adata.obs["tube"] = [f"tube {cell // 150}" for cell in range(adata.n_obs)]
    scc.tl.cremid_compare(adata, "sample", sample="tube")
    return adata


@pytest.fixture
def adata(fitted):
    yield fitted.copy()
    plt.close("all")


def texts(artists):
    return [artist.get_text() for artist in artists]


def clusters_named(ax):
    return [text.split(":")[0] for text in texts(ax.get_yticklabels())]


def points(collection):
    return np.asarray(collection.get_offsets())


def ends(lines):
    return np.array(lines.get_segments())[:, :, 0]


def fills(collection):
    return np.array([to_hex(colour) for colour in collection.get_facecolors()])


def by_x(rows):
    return rows[np.lexsort(rows.T[::-1])]


def test_abundance_draws_the_table(adata):
    ax = scc.pl.cremid_abundance(adata, level=0.8, show=False)
    table = scc.get.cremid_abundance(adata, level=0.8)
    intervals, dots = ax.collections
    np.testing.assert_allclose(points(dots)[:, 0], table["mean"])
    np.testing.assert_allclose(ends(intervals), table[["lower", "upper"]])
    names = np.array(clusters_named(ax))
    assert list(names[points(dots)[:, 1].round().astype(int)]) == list(table["cluster"])
    colour_of = dict(zip("123", adata.uns["sample_colors"], strict=True))
    assert list(fills(dots)) == [colour_of[group] for group in table["group"]]


def test_abundance_keeps_the_order_asked_for(adata):
    ax = scc.pl.cremid_abundance(adata, clusters=["2", 0], groups=["3", "1"], show=False)
    table = scc.get.cremid_abundance(adata).set_index(["cluster", "group"])
    expected = table.loc[[("2", "3"), ("2", "1"), ("0", "3"), ("0", "1")], "mean"]
    np.testing.assert_allclose(points(ax.collections[1])[:, 0], expected)
    assert texts(ax.get_legend().get_texts()) == ["3", "1"]


def test_shifts_draw_the_table(adata):
    ax = scc.pl.cremid_shifts(adata, ["x2", "x1"], show=False)
    table = scc.get.cremid_shifts(adata).pivot(index=["cluster", "group"], columns="feature")
    mean, lower, upper = (table[name][["x2", "x1"]] for name in ("mean", "lower", "upper"))
    np.testing.assert_allclose(ax.images[0].get_array(), mean)
    assert ax.images[0].norm(0) == 0.5
    assert texts(ax.get_xticklabels()) == ["x2", "x1"]
    assert clusters_named(ax) == list(adata.obs["cremid"].cat.categories)
    assert texts(ax.get_yticklabels(minor=True)) == list(mean.index.get_level_values("group"))
    clear = np.argwhere((lower > 0) | (upper < 0))
    assert 0 < len(clear) < mean.size
    np.testing.assert_array_equal(points(ax.collections[0])[:, ::-1], clear)


def test_calibration_draws_each_groups_cells_before_and_after(adata):
    axes = scc.pl.cremid_calibration(adata, show=False)
    assert axes.shape == (2, 3)
    # Example 2 is shifted along these two alone.
    assert (axes[1, 0].get_xlabel(), axes[1, 0].get_ylabel()) == ("x1", "x2")
    assert len({(ax.get_xlim(), ax.get_ylim()) for ax in axes.flat}) == 1
    colours = np.array(adata.uns["cremid_colors"])[adata.obs["cremid"].cat.codes]
    for row, values in zip(axes, (adata.X, adata.layers["cremid"]), strict=True):
        for ax, group in zip(row, "123", strict=True):
            inside, cells = (adata.obs["sample"] == group).to_numpy(), ax.collections[0]
            np.testing.assert_allclose(by_x(points(cells)), by_x(values[inside, :2]))
            drawn = fills(cells)[np.argsort(points(cells)[:, 0])]
            assert list(drawn) == list(colours[inside][np.argsort(values[inside, 0])])


def test_calibration_of_one_cluster_marks_its_median(adata):
    axes = scc.pl.cremid_calibration(adata, ["x3", "x1"], groups=2, clusters="1", show=False)
    cells = adata[(adata.obs["sample"] == "2") & (adata.obs["cremid"] == "1"), ["x3", "x1"]]
    drawn, cross = axes[0, 0].collections
    np.testing.assert_allclose(by_x(points(drawn)), by_x(np.asarray(cells.X)))
    np.testing.assert_allclose(points(cross)[0], np.median(cells.layers["cremid"], axis=0), 1e-6)


@pytest.mark.filterwarnings("ignore:The values have changed")
def test_density_draws_the_cells_and_the_prediction(adata):
    adata.layers["cremid"] += 3  # so that before cannot pass for after
    (before,), (after,) = scc.pl.cremid_density(adata, "x2", groups=["3", "1"], show=False)
    grid = before.lines[0].get_xdata()
    model = scc.get.cremid_density(adata, "x2", grid)
    for line, group in zip(before.lines[2:], "31", strict=True):
        np.testing.assert_allclose(line.get_ydata(), model[group])
    for ax, values in ((before, adata.X), (after, adata.layers["cremid"])):
        for line, group in zip(ax.lines[:2], "31", strict=True):
            cells = values[adata.obs["sample"] == group, 1]
            drawn = np.cumsum(line.get_ydata()) * (grid[1] - grid[0])
            np.testing.assert_allclose(drawn, (cells < grid[:, None]).mean(axis=1), atol=0.03)


@pytest.mark.parametrize("kind", ["varying", "shifted"])
def test_differences_colour_each_cell_by_its_probability(adata, kind):
    adata.obsm["X_umap"] = -adata.X[:, 1:]
    probability = adata.obs[f"cremid_prob_{kind}"]
    for where, values in (
        ({"features": ["x4", "x1"]}, adata.X[:, [3, 0]]),
        ({"basis": "umap"}, adata.obsm["X_umap"][:, :2]),
    ):
        ax = scc.pl.cremid_differences(adata, kind=kind, measure="probability", show=False, **where)
        cells = ax.collections[0]
        drawn = np.column_stack([points(cells), cells.get_array()])
        np.testing.assert_allclose(by_x(drawn), by_x(np.column_stack([values, probability])))
        assert cells.get_clim() == (0, 1)


@pytest.mark.parametrize(("kind", "column"), [("varying", "variation"), ("shifted", "shift_size")])
def test_differences_lead_with_sizes(adata, kind, column):
    ax = scc.pl.cremid_differences(adata, ["x4", "x1"], kind=kind, show=False)
    table, cells = scc.get.cremid_clusters(adata), ax.collections[0]
    expected = np.column_stack([adata.X[:, [3, 0]], table.loc[adata.obs["cremid"], column]])
    drawn = np.column_stack([points(cells), cells.get_array()])
    np.testing.assert_allclose(by_x(drawn), by_x(expected))
    top, line = table.loc[table[column].idxmax()], ax.texts[-1].get_text().splitlines()[1]
    assert line.startswith(f"{top[column]:.2f}")
    assert line.endswith(f"{top.name}: {top['phenotype']}")
    assert (f"to {top['variation_upper']:.2f})" in line) == (kind == "varying")


@pytest.mark.parametrize("plot", ["abundance", "shifts", "comparison"])
def test_numbers_get_a_phenotype_and_names_stay(adata, plot):
    scc.tl.cremid_recluster(adata, names={"1": "B"})
    ax = np.ravel(getattr(scc.pl, f"cremid_{plot}")(adata, show=False))[0]
    phenotype = scc.get.cremid_clusters(adata).loc["0", "phenotype"]
    assert texts(ax.get_yticklabels())[:2] == [f"0: {phenotype}", "B"]


def test_labels_edited_by_hand_get_no_phenotype(adata):
    adata.obs.loc[adata.obs["cremid"] == "3", "cremid"] = "2"
    scc.tl.cremid_compare(adata, "sample", sample="tube")
    left, _ = scc.pl.cremid_comparison(adata, show=False)
    assert texts(left.get_yticklabels()) == ["0", "1", "2"]


def test_comparison_draws_the_effects_and_each_sample(adata):
    left, right = scc.pl.cremid_comparison(adata, fdr=0.2, level=0.9, show=False)
    table = scc.get.cremid_comparison(adata, 0.2, level=0.9)
    intervals, dots = left.collections
    np.testing.assert_allclose(points(dots)[:, 0], table["log2_fold_change"])
    np.testing.assert_allclose(ends(intervals), table[["lower", "upper"]])
    assert list(points(dots)[:, 1].round()) == list(table["cluster"].astype(int))
    assert table["significant"].nunique() == 2
    assert list(fills(dots) != "#ffffff") == list(table["significant"])

    shares = adata.obs.groupby("tube", sort=False)["cremid"].value_counts(normalize=True)
    expected = np.column_stack([shares, shares.index.get_level_values("cremid").astype(int)])
    x, y = points(right.collections[0]).T
    np.testing.assert_allclose(by_x(np.column_stack([x, y.round()])), by_x(expected))


def test_comparison_needs_no_fit(adata):
    del adata.uns["cremid"]
    scc.tl.cremid_compare(adata, "sample", sample="tube", labels="component", key="gates")
    left, _ = scc.pl.cremid_comparison(adata, clusters=["3", "1"], key="gates", show=False)
    table = scc.get.cremid_comparison(adata, key="gates")
    x, y = points(left.collections[1]).T
    assert texts(left.get_yticklabels()) == ["3", "1"]
    np.testing.assert_allclose(x[y < 0.5], table.loc[table["cluster"] == "3", "log2_fold_change"])


def test_posterior_draws_histograms_of_the_draws(adata):
    axes = scc.pl.cremid_posterior(adata, show=False)
    for ax, name in zip(axes, ("rho", "epsilon"), strict=True):
        draws = scc.get.cremid_trace(adata)[name].to_numpy().ravel()
        bars = ax.containers[0]
        areas = np.cumsum([bar.get_height() * bar.get_width() for bar in bars])
        below = [(draws <= bar.get_x() + bar.get_width()).mean() for bar in bars]
        np.testing.assert_allclose(areas, below, atol=1e-9)
        assert ax.lines[0].get_xdata()[0] == pytest.approx(draws.mean())


def test_trace_draws_each_chain_under_its_diagnostics(adata):
    summary, trace = scc.get.cremid_summary(adata), scc.get.cremid_trace(adata)
    names = list(summary.index)[::-1]
    for ax, name in zip(scc.pl.cremid_trace(adata, names, show=False), names, strict=True):
        np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], trace[name])
        if np.isfinite(summary.loc[name, "rhat"]):
            assert f"R-hat {summary.loc[name, 'rhat']:.2f}" in ax.get_title()
            assert f"size {summary.loc[name, 'ess']:,.0f}" in ax.get_title()


def test_overview_agrees_with_the_tables(adata):
    axes = scc.pl.cremid_overview(adata, show=False)
    clusters = scc.get.cremid_clusters(adata)
    sizes = axes["sizes"].containers[0].datavalues
    np.testing.assert_allclose(sizes, adata.obs["cremid"].value_counts(normalize=True, sort=False))
    intervals, dots = axes["variation"].collections
    np.testing.assert_allclose(points(dots)[:, 0], clusters["variation"])
    np.testing.assert_allclose(ends(intervals), clusters[["variation_lower", "variation_upper"]])
    np.testing.assert_allclose(axes["shift_size"].containers[0].datavalues, clusters["shift_size"])
    assert {"prob_varying", "prob_shifted", "rho", "phi", "log_likelihood"} < set(axes)
    shares = points(axes["abundance"].collections[1])[:, 0]
    np.testing.assert_allclose(shares, scc.get.cremid_abundance(adata)["mean"])
    shifts = scc.get.cremid_shifts(adata).assign(square=lambda table: table["mean"] ** 2)
    squares = shifts.pivot_table("square", "cluster", "feature")
    np.testing.assert_allclose(axes["shifts"].images[0].get_array(), np.sqrt(squares))
    values = adata.to_df("cremid")
    medians = ((values - values.mean()) / values.std()).groupby(adata.obs["cremid"], observed=True)
    np.testing.assert_allclose(axes["profiles"].images[0].get_array(), medians.median(), atol=0.05)
    report = " ".join(texts(axes["report"].texts))
    assert "no warning about its results" in report
    assert "drift" not in report


@pytest.mark.parametrize(
    ("plot", "arguments", "message"),
    [
        ("calibration", {"features": ["x1", "X2"]}, "Did you mean 'x2'"),
        ("calibration", {"features": ["x1", "x2", "x3"]}, "one or two features"),
        ("density", {"groups": []}, "`groups` is empty"),
        ("abundance", {"clusters": "T cells"}, "`clusters`.*'T cells'"),
        ("shifts", {"key": "cremd"}, "Did you mean 'cremid'"),
        ("differences", {"kind": "shift"}, "Did you mean 'shifted'"),
        ("differences", {"basis": "umap"}, "`basis` 'umap'"),
        ("differences", {"basis": "umap", "features": "x1"}, "not both"),
        ("differences", {"measure": "sizes"}, "Did you mean 'size'"),
        ("density", {"groupby": "tubes"}, "Did you mean 'tube'"),
        ("abundance", {"groupby": "tube"}, "'tube'.*varies within '1'"),
        ("trace", {"variables": "rh"}, "Did you mean 'rho'"),
        ("posterior", {"level": 95}, "between 0 and 1"),
        ("comparison", {"fdr": 5}, "between 0 and 1"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_figure(adata, plot, arguments, message):
    plt.close("all")
    with pytest.raises(ValueError, match=message):
        getattr(scc.pl, f"cremid_{plot}")(adata, show=False, **arguments)
    assert not plt.get_fignums()
