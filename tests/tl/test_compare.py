import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from scanpy_cremid._comparison.composition import compare_counts, design_matrix, p_and_q_values
from scanpy_cremid.get._comparison import cremid_comparison
from scanpy_cremid.tl._compare import cremid_compare

PROPORTIONS = np.array([0.35, 0.2, 0.15, 0.1, 0.08, 0.06, 0.04, 0.02])
TREATED = np.repeat([0, 1], 6)
CONDITION = np.array(["control", "treated"])[TREATED]
DONOR = np.tile(list("abcdef"), 2)


def draw(log_change, rng=0, *, n_cells=2000, sd=0.15, proportions=PROPORTIONS):
    rng = np.random.default_rng(rng)
    abundance = proportions * np.exp(rng.normal(log_change, sd))
    return rng.multinomial(n_cells, abundance / abundance.sum(axis=1, keepdims=True))


def change(clusters, fold, where=TREATED):
    return np.outer(where, np.isin(np.arange(8), clusters)) * np.log(fold)


def cells(counts, condition=CONDITION, **columns):
    sample, cluster = np.divmod(np.arange(counts.size).repeat(counts.ravel()), counts.shape[1])
    obs = pd.DataFrame({"condition": condition, **columns}).iloc[sample]
    obs = obs.assign(sample=sample, population=cluster)
    return ad.AnnData(obs=obs.set_axis(np.arange(len(obs)).astype(str)))


def compare(adata, **options):
    cremid_compare(adata, "condition", **{"sample": "sample", "labels": "population", **options})
    return cremid_comparison(adata)


def called(table):
    return table.loc[table["qvalue"] < 0.01, "cluster"].tolist()


def qvalues(counts):
    effects = compare_counts(counts, TREATED, design_matrix(TREATED, []), 1, 0)
    return p_and_q_values(*effects[:3])[1]


@pytest.mark.parametrize("changed", [[0], [7], [0, 1]])
def test_only_the_tripled_populations_are_called(changed):
    table = compare(cells(draw(change(changed, 3))))
    assert list(table.columns) == [
        *["cluster", "condition", "log2_fold_change"],
        *["lower", "upper", "qvalue", "significant"],
    ]
    assert called(table) == [str(cluster) for cluster in changed]
    truth = np.isin(np.arange(8), changed) * np.log2(3)
    np.testing.assert_allclose(table["log2_fold_change"], truth, atol=0.45)


def qvalues_knowing_that_only_the_first_changed(counts):
    logs = np.log(counts)
    ratios = np.column_stack(
        [logs[:, k] - np.delete(logs, [0, k], axis=1).mean(axis=1) for k in range(8)]
    )
    return stats.false_discovery_control(stats.ttest_ind(ratios[6:], ratios[:6]).pvalue)


def test_calls_are_as_good_as_with_a_known_baseline():
    tables = [draw(change([0], 3), seed, n_cells=5000, sd=0.25) for seed in range(100)]
    calls = np.array([qvalues(counts) <= 0.05 for counts in tables])
    assert calls[:, 0].mean() >= 0.9
    # 100 studies are too few to measure the error rate itself; the benchmark does that.
    ideal = np.array([qvalues_knowing_that_only_the_first_changed(c) <= 0.05 for c in tables])
    assert calls[:, 1:].any(axis=1).sum() <= ideal[:, 1:].any(axis=1).sum() + 3


def test_small_samples_do_not_make_rare_populations_look_common():
    rare = np.array([0.6, 0.25, 0.1, 0.03, 0.01, 0.003, 0.001, 0.0003])
    sizes = np.where(TREATED, 100, 50_000)
    tables = [draw(change([], 1), seed, n_cells=sizes, proportions=rare) for seed in range(30)]
    assert sum((qvalues(counts) <= 0.05).any() for counts in tables) <= 4


@pytest.mark.parametrize("paired", [False, True])
def test_two_large_clusters_give_the_t_test_of_their_log_ratio(paired):
    counts = draw(change([0], 2)[:, :2], n_cells=20_000, sd=0.4, proportions=np.ones(2))
    with pytest.warns(UserWarning, match="With 2 clusters"):
        table = compare(cells(counts, donor=DONOR), block="donor" if paired else None)
    ratio = np.log2(counts[:, 0] / counts[:, 1])
    test = (stats.ttest_rel if paired else stats.ttest_ind)(ratio[6:], ratio[:6])
    np.testing.assert_allclose(
        table.loc[0, ["lower", "upper"]].astype(float), test.confidence_interval(), atol=0.005
    )
    assert table.loc[0, "qvalue"] == pytest.approx(test.pvalue, rel=0.03)


def test_more_cells_are_not_more_evidence():
    counts = draw(change([0], 1.3), n_cells=20_000, sd=0.4)
    np.testing.assert_allclose(qvalues(counts * 1000), qvalues(counts), atol=0.03)


def test_pairing_finds_what_donors_hide():
    donors = np.tile(np.random.default_rng(1).normal(0, 0.8, (6, 8)), (2, 1))
    counts = draw(donors + change([1], 2), sd=0.05)
    adata = cells(counts, donor=DONOR, sex=np.tile(["f", "m"], 6))
    assert called(compare(adata)) == []
    paired = compare(adata, block="donor")
    assert called(paired) == ["1"]
    pd.testing.assert_frame_equal(compare(adata, block="donor", covariates="sex"), paired)

    with pytest.warns(UserWarning, match="'f' have one condition only"):
        incomplete = compare(cells(counts[:-1], CONDITION[:-1], donor=DONOR[:-1]), block="donor")
    complete = compare(adata[adata.obs["donor"] != "f"].copy(), block="donor")
    pd.testing.assert_frame_equal(incomplete, complete, atol=0.02)


def test_repeats_of_a_donor_warn():
    with pytest.warns(UserWarning, match="'a', 'b' have several samples"):
        compare(cells(draw(change([], 1)), donor=np.tile(["a", "b"], 6)), block="donor")


@pytest.mark.parametrize("kind", ["number", "category"])
def test_covariates_are_adjusted_for(kind):
    exposure = np.array([0, 0, 0, 0, 0, 1, 0, 1, 1, 1, 1, 1.0])
    if kind == "number":
        exposure += np.tile([-0.1, 0, 0.1], 4)
    values = 1e6 + exposure if kind == "number" else np.where(exposure, "x", "y")
    adata = cells(draw(change([2], 6, exposure) + change([4], 3)), z=values)
    assert compare(adata).loc[2, "log2_fold_change"] > 1.2
    adjusted = compare(adata, covariates=["z"])
    assert called(adjusted) == ["4"]
    assert abs(adjusted.loc[2, "log2_fold_change"]) < 0.4


def test_three_conditions_zero_counts_and_a_swapped_reference():
    condition = np.repeat(["z", "b", "a"], 4)
    counts = draw(change([0], 3, condition == "a"))
    counts[condition == "b", 3] = 0
    counts[condition != "z", 7] = 0
    adata = cells(counts, pd.Categorical(condition, categories=["unused", "z", "b", "a"]))
    table = compare(adata)
    assert table.attrs["reference"] == "z"
    assert table["condition"].tolist() == ["b", "a"] * 8
    assert np.isfinite(table.select_dtypes("number")).all(axis=None)
    assert called(table.query("condition == 'a'")) == ["0", "7"]
    assert called(table.query("condition == 'b'")) == ["3", "7"]

    from_a = compare(adata, reference="a")
    assert called(from_a.query("condition == 'b'")) == ["0", "3"]
    forward, back = table.query("condition == 'a'"), from_a.query("condition == 'z'")
    np.testing.assert_allclose(
        forward[["log2_fold_change", "lower", "upper"]],
        -back[["log2_fold_change", "upper", "lower"]],
    )
    np.testing.assert_allclose(forward["qvalue"], back["qvalue"])


def test_no_unchanged_majority_warns_and_widens_the_intervals():
    with pytest.warns(UserWarning, match="no more than 4 of 8"):
        split = compare(cells(draw(change([0, 2, 4, 6], 3))))
    clear = compare(cells(draw(change([0], 3))))
    assert (split["upper"] - split["lower"]).min() > (clear["upper"] - clear["lower"]).max()


def test_thresholds_change_without_a_refit():
    adata = cells(draw(change([0], 3)), TREATED.astype(bool))
    table = compare(adata, reference=True)
    assert table.loc[0, "upper"] < 0
    assert table.loc[0, "significant"]
    assert not cremid_comparison(adata, table["qvalue"].min() / 2)["significant"].any()
    half = cremid_comparison(adata, level=0.5)
    np.testing.assert_allclose(
        (half["upper"] - half["lower"]) / (table["upper"] - table["lower"]),
        stats.t.ppf(0.75, 10) / stats.t.ppf(0.975, 10),
    )
    with pytest.raises(ValueError, match="`level`"):
        cremid_comparison(adata, level=95)
    with pytest.raises(TypeError, match="`fdr`"):
        cremid_comparison(adata, "cremid")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("suffix", "covariates"), [("h5ad", None), ("zarr", None), ("h5ad", "z")])
def test_saving_keeps_the_comparison(tmp_path, suffix, covariates):
    counts = draw(change([0], 3), n_cells=300)
    adata = cells(counts, np.where(TREATED, "=é $x$", "IL-2/15"), z=np.arange(12) % 5)
    adata.obs["population"] = "CD16/" + adata.obs["population"].astype(str)
    table = compare(adata, covariates=covariates)
    getattr(adata, f"write_{suffix}")(tmp_path / f"a.{suffix}")
    reloaded = getattr(ad, f"read_{suffix}")(tmp_path / f"a.{suffix}")
    pd.testing.assert_frame_equal(cremid_comparison(reloaded), table)
    stored = reloaded.uns["cremid"]["comparison"]["counts"]
    assert list(stored.columns) == ["sample", "condition", "cluster", "n_cells"]
    np.testing.assert_array_equal(
        stored.pivot(index="sample", columns="cluster", values="n_cells"), counts
    )


def test_conditions_spelled_alike_warn():
    with pytest.warns(UserWarning, match="differ only by case or spaces"):
        compare(cells(draw(change([], 1)), np.where(TREATED, "Stim ", "stim")))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"reference": "contrl"}, "Did you mean 'control'"),
        ({}, {"block": "donr"}, "`block` column 'donr'"),
        ({"condition": ["a"] * 12}, {}, "single value 'a'"),
        ({"condition": ["a"] * 11 + ["b"]}, {}, "no replicates of 'b'"),
        ({"condition": [*CONDITION[:11], None]}, {}, "missing for 100 of"),
        ({"z": DONOR}, {"sample": "z"}, "'condition'.*varies within 'a'"),
        ({"z": np.arange(12) // 2}, {"block": "z"}, "confounded with `block` 'z'"),
        ({"z": TREATED * 2.5}, {"covariates": "z"}, "confounded with covariate 'z'"),
        ({"z": [*"abcdefaghijk"]}, {"block": "z"}, "no replicates left"),
        ({"z": [np.inf, *range(11)]}, {"covariates": "z"}, "'z' is infinite in '0'"),
        ({"z": ["T"] * 12}, {"labels": "z"}, "'z' has 1"),
        ({}, {"labels": "barcode"}, "'barcode' has 1,200"),
        ({}, {"sample": "barcode"}, "1,200 values for 1,200 cells"),
        ({}, {"sample": None}, "cremid"),
    ],
)
def test_bad_designs_are_refused(columns, options, message):
    adata = cells(draw(change([], 1), n_cells=100), **columns)
    adata.obs["barcode"] = adata.obs_names
    with pytest.raises(ValueError, match=message):
        compare(adata, **options)
    assert not adata.uns
