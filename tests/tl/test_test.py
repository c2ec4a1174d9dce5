"""The permutation test: valid when the groups are identical, and specific when they are not."""

import numpy as np
import pytest
from scipy import stats

import scanpy_cremid as scc
from tests.fitting import fit, study, unchanged


def identical_groups(size, seed):
    """Sorted by group, as real files are."""
    adata = study((3 * size,), seed=seed)
    adata.obs["sample"] = np.repeat(["a", "b", "c"], size)
    return adata


def test_p_values_are_uniform_when_the_groups_are_identical():
    fitted = fit(identical_groups(40, 0))
    pvalues = []
    for seed in range(80):
        fitted.X = identical_groups(40, seed).X
        pvalues.append(scc.tl.cremid_test(fitted, n_permutations=99, rng=seed, n_jobs=1)["pvalue"])
    for column in np.transpose(pvalues):
        assert stats.kstest(column, "uniform").pvalue > 0.001


def test_weights_are_pearsons_chi_square():
    adata = identical_groups(1000, 1)
    lost = (adata.obs["sample"] == "c") & (adata.obs["truth"] == 2) & (np.arange(3000) % 5 < 2)
    adata = fit(adata[~lost].copy())
    with unchanged(adata):
        table = scc.tl.cremid_test(adata)
    counts = adata.obs.groupby(["sample", "truth"]).size().unstack()
    assert table.loc["weights", "statistic"] == pytest.approx(stats.chi2_contingency(counts)[0])
    assert table.loc[["similarity", "weights"], "pvalue"].max() < 0.02
    assert table.loc["shifts", "pvalue"] > 0.02


def test_a_small_shift_is_not_called_a_change_in_weight():
    adata = identical_groups(1000, 2)
    adata.X[(adata.obs["sample"] == "c") & (adata.obs["truth"] == 0), 1] += 0.4
    one, two = (scc.tl.cremid_test(fit(adata), n_jobs=count) for count in (1, 2))
    assert one.equals(two)
    assert one.loc["shifts", "pvalue"] == pytest.approx(0.001)
    assert one.loc["weights", "pvalue"] > 0.02
