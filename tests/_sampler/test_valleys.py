"""Subsets that differ in one of many markers stay apart, and nothing else is split."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scanpy_cremid as scc
from scanpy_cremid._sampler.warmup.valleys import beyond_valley
from tests.fitting import agreement, fit

GROUPS = np.arange(1000) % 4


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=(1000, 30)).astype(np.float32)


def subsets():
    """Two subsets 6 standard deviations apart in one marker, whose shares differ by sample."""
    rng = np.random.default_rng(0)
    groups = np.arange(1200) % 3
    truth = rng.random(1200) < np.array([0.2, 0.5, 0.5])[groups]
    values = rng.normal(size=(1200, 35)).astype(np.float32)
    values[:, 0] += 6 * truth
    obs = pd.DataFrame({"sample": groups.astype(str), "truth": truth})
    return ad.AnnData(values, obs=obs.rename(index=str))


def test_a_change_between_subsets_is_not_calibrated_away():
    adata = fit(subsets(), n_warmup=150)
    assert adata.obs["cremid"].nunique() == 2
    assert agreement(adata) > 0.97
    assert (scc.get.cremid_clusters(adata)["prob_varying"] > 0.9).all()
    assert np.abs(adata.layers["cremid"] - adata.X)[:, 0].mean() < 0.1


def test_the_papers_model_is_left_to_merge_them():
    adata = fit(subsets(), n_warmup=150, smoothing=0)
    assert adata.obs["cremid"].nunique() == 1


@pytest.mark.parametrize("gaps", [[5], [2.5] * 4], ids=["one marker", "a little in four"])
@pytest.mark.parametrize("share", [0.5, 0.15])
def test_the_cut_is_at_the_valley(gaps, share):
    values, truth = noise(), np.arange(1000) < 1000 * share
    values[truth, : len(gaps)] += np.float32(gaps)
    beyond = beyond_valley(values, GROUPS, 0.1)
    assert max(np.mean(beyond == truth), np.mean(beyond != truth)) > 0.98


@pytest.mark.parametrize("size", [50, 200, 1000])
@pytest.mark.parametrize(
    "shape",
    [
        lambda rng, size: rng.normal(size=size),
        lambda rng, size: rng.uniform(0, 4, size),
        lambda rng, size: rng.standard_t(3, size),
        lambda rng, size: rng.lognormal(size=size),
        lambda rng, size: np.arcsinh(rng.poisson(0.7, size)),
    ],
    ids=["normal", "flat", "heavy tails", "skewed", "small counts"],
)
def test_one_population_has_no_valley(shape, size):
    rng = np.random.default_rng(0)
    found = [
        beyond_valley(shape(rng, (size, 30)).astype(np.float32), GROUPS[:size], 0.1)
        for _ in range(30)
    ]
    assert sum(each is not None for each in found) <= 1


def test_a_valley_between_groups_is_left_to_the_shifts():
    values = noise()
    values[GROUPS == 0, 0] += 8
    assert beyond_valley(values, GROUPS, 0.1) is None


def test_a_valley_finer_than_the_smoothing_is_ignored():
    values = noise()
    values[:500, 0] += 8
    values[:, 0] *= 0.05
    assert beyond_valley(values, GROUPS, 0.0) is not None
    assert beyond_valley(values, GROUPS, 0.2) is None
