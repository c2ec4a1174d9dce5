"""Peers that correct between the batches of a study.

Each takes the study, the arguments that our fit gets, and a seed, and returns corrected values. It
is told as much of those arguments as it can use.
"""

import io
from contextlib import redirect_stdout
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from . import python
from .cache import Arrays, cached

Options = dict[str, Any]
# cytonormpy's default of 30 leaves most clusters of these studies too small for it to correct.
CYTONORM_CLUSTERS = 10


def by_batch(adata: AnnData) -> AnnData:
    """A bare copy in which the batches are the groups."""
    obs = pd.DataFrame({"sample": adata.obs["batch"]})
    return AnnData(np.array(adata.X), obs=obs, var=adata.var[[]].copy())


def harmony(adata: AnnData, options: Options, seed: int) -> np.ndarray:
    """On standardised features."""
    return python.harmony_standardised(by_batch(adata), seed)["corrected"]


def cycombine(adata: AnnData, options: Options, seed: int) -> np.ndarray:
    """With the preserved condition as its covariate."""
    if "preserve" not in options:
        return python.cycombine(by_batch(adata), seed)["corrected"]
    conditions = adata.obs[options["preserve"]].cat.codes.to_numpy(np.int64)
    return _cycombine_given(by_batch(adata), conditions, seed)["corrected"]


@cached()
def _cycombine_given(adata: AnnData, conditions: np.ndarray, seed: int) -> Arrays:
    adata.obs["condition"] = pd.Categorical(conditions.astype(str))
    return {"corrected": python.run_cycombine(adata, seed, covar="condition")}


def cytonorm(adata: AnnData, options: Options, seed: int, *, clusters: bool = True) -> np.ndarray:
    """Trained on the controls, or else on all cells, and clustering on the markers that we do.

    Its splines throw a few cells very far, so values are held to each marker's measured range.
    """
    is_control, clustering = np.ones(adata.n_obs, bool), np.ones(adata.n_vars, bool)
    if "controls" in options:
        is_control = adata.obs[options["controls"]].notna().to_numpy()
    if "mask_var" in options:
        clustering = adata.var[options["mask_var"]].to_numpy()
    corrected = _cytonorm(by_batch(adata), is_control, clustering & clusters, seed)["corrected"]
    values = np.asarray(adata.X)
    return corrected.clip(values.min(axis=0), values.max(axis=0))


@cached()
def _cytonorm(adata: AnnData, is_control: np.ndarray, clustering: np.ndarray, seed: int) -> Arrays:
    cytonormpy = python.installed("cytonormpy")
    adata.obs["batch"] = adata.obs["sample"].cat.codes.astype(np.int64)
    adata.obs["reference"] = np.where(is_control, "ref", "other")
    adata.obs["file_name"] = adata.obs["reference"] + adata.obs["batch"].astype(str)
    adata.layers["values"] = np.array(adata.X, dtype=float)
    model = cytonormpy.CytoNorm()
    model.run_anndata_setup(adata, layer="values", channels="all", key_added="corrected")
    if clustering.any():
        model.add_clusterer(cytonormpy.FlowSOM(n_clusters=CYTONORM_CLUSTERS, seed=seed))
        model.run_clustering(test_cluster_cv=False, markers=list(adata.var_names[clustering]))
    model.calculate_quantiles()
    model.calculate_splines()
    with redirect_stdout(io.StringIO()):
        model.normalize_data(n_jobs=1)
    return {"corrected": np.asarray(adata.layers["corrected"])}


def cytovi(adata: AnnData, options: Options, seed: int) -> np.ndarray:
    """Its decoded values, averaged over the batches. They are also denoised."""
    return _cytovi(by_batch(adata), seed)["corrected"]


@cached(slow=True)
def _cytovi(adata: AnnData, seed: int) -> Arrays:
    scvi = python.installed("scvi")
    scvi.settings.seed = seed
    # It wants each batch scaled to between 0 and 1; the batches' mean range takes that back.
    values, batch = np.asarray(adata.X), adata.obs["sample"].cat.codes.to_numpy()
    parts = [values[batch == each] for each in range(batch.max() + 1)]
    low = np.array([part.min(axis=0) for part in parts])
    width = np.array([np.ptp(part, axis=0) for part in parts]) + 1e-6
    adata.layers["scaled"] = (values - low[batch]) / width[batch]
    scvi.external.CYTOVI.setup_anndata(adata, layer="scaled", batch_key="sample")
    model = scvi.external.CYTOVI(adata)
    model.train(enable_progress_bar=False)
    decoded = np.asarray(model.get_normalized_expression(transform_batch="all"))
    return {"corrected": decoded * width.mean(axis=0) + low.mean(axis=0)}


CORRECTIONS = {
    "Harmony": harmony,
    "cyCombine": cycombine,
    "cytonormpy": cytonorm,
    "cytonormpy, no clusters": partial(cytonorm, clusters=False),
    "CytoVI": cytovi,
}
