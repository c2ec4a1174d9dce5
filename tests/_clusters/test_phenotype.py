"""Phenotypes against populations whose markers are known."""

import re
from pathlib import Path

import anndata as ad
import numpy as np
import pytest

import scanpy_cremid as scc
from scanpy_cremid._clusters.phenotype import Components, phenotypes

MARKERS = ["CD45RA", "CD3", "CD4", "CD19", "blank", "CD45"]
MEANS = np.array(
    [
        [3.0, 4.0, 4.0, 0.0, 0.0, 4.0],
        [0.0, 4.0, 4.0, 0.0, 0.3, 4.1],
        [3.0, 4.0, 0.0, 0.0, 0.0, 4.0],
        [3.0, 0.0, 0.0, 4.0, 0.0, 3.9],
        [0.0, 0.0, 1.8, 0.0, 0.3, 4.0],
    ]
)
SIZES = [3000, 3000, 2000, 30, 1500]


def describe(means=MEANS, sizes=SIZES, clusters=None, names=MARKERS, relative=False):
    variances = np.full(means.shape, 0.1)
    variances[:, -2] = 0.001  # so the blank marker's two levels are clear, and only close
    clusters = np.arange(len(means)) if clusters is None else np.array(clusters)
    components = Components(np.array(sizes, float), means, variances)
    return phenotypes(components, clusters, names, relative=relative)


def signs(phenotype):
    return dict(re.findall(r"(\S+?)(\+\+|\+|-|dim|lo|mid|hi)(?: |$)", phenotype))


def test_subsets_are_named_as_their_gates():
    naive, memory, cd8, b, monocyte = map(signs, describe())
    assert naive == {"CD3": "+", "CD4": "+", "CD45RA": "+"}
    assert describe()[1] == "CD3+ CD4+ CD45RA-"
    assert (cd8["CD3"], cd8["CD4"], b["CD19"], monocyte["CD3"]) == ("+", "-", "+", "-")
    assert not {"blank", "CD45"} & {*naive, *memory, *cd8, *b, *monocyte}


def test_a_merged_cluster_has_no_sign_where_its_parts_differ():
    assert signs(describe(clusters=[0, 0, 0, 1, 2])[0]) == {"CD3": "+", "CD19": "-"}


def test_a_marker_with_no_negative_cells_is_low_and_not_absent():
    means = np.vstack([MEANS, MEANS[4]])
    means[:, -1] = [6, 6, 6, 6, 6, 3]
    assert [signs(each)["CD45"] for each in describe(means, [*SIZES, 1000])[4:]] == ["hi", "lo"]


def test_a_few_cells_far_below_make_no_cluster_positive():
    means = np.vstack([MEANS, MEANS[0]])
    means[-1, -1] = -19
    assert all("CD45" not in signs(each) for each in describe(means, [*SIZES, 40]))


def test_forty_subsets_get_forty_short_true_phenotypes():
    is_on = np.random.default_rng(0).random((40, 25)) < 0.25
    found = describe(4.0 * is_on, np.geomspace(5000, 20, 40), names=[f"m{n}" for n in range(25)])
    assert len(set(found)) == 40
    for phenotype, truth in zip(found, is_on, strict=True):
        assert 3 <= len(signs(phenotype)) <= 6
        assert all((sign == "+") == truth[int(name[1:])] for name, sign in signs(phenotype).items())


def test_odd_names_stay_readable():
    assert describe(names=["x-", "HLA DR", "a", "a", "b", "c"])[1] == "[HLA DR]+ [a #1]+ [x-]-"


def test_one_population_has_no_phenotype():
    assert describe(MEANS[:1], [100]) == [""]


@pytest.mark.parametrize("file", ["format_1", "format_2", "format_2_batches"])
def test_saved_fits_have_phenotypes_that_their_cells_bear_out(file):
    adata = ad.read_h5ad(Path(__file__).parents[1] / "saved" / f"{file}.h5ad")
    values = adata.to_df("cremid")
    means = values.groupby(adata.obs["cremid"], observed=True).mean()
    places = (means - means.min()) / (means.max() - means.min())
    found = scc.get.cremid_clusters(adata)["phenotype"]
    assert found.is_unique
    for cluster, phenotype in found.items():
        assert signs(phenotype)
        for name, sign in signs(phenotype).items():
            if sign not in ("dim", "mid"):
                assert (places.loc[cluster, name] > 0.5) == (sign in ("+", "++", "hi"))


def test_an_embedding_is_high_or_low_in_any_units():
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=600)
    adata = ad.AnnData(np.zeros((600, 1)), {"sample": rng.choice(["a", "b"], 600)})
    adata.obsm["X_pca"] = 1000 * (rng.normal(size=(600, 2)) + np.outer(truth - 0.5, [0, 12]))
    scc.tl.cremid(adata, "sample", use_rep="X_pca", n_chains=1, n_warmup=60, n_draws=60)
    found = adata.obs["cremid"].map(scc.get.cremid_clusters(adata)["phenotype"])
    assert list(found) == list(np.where(truth, "PC2hi", "PC2lo"))
