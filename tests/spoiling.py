"""A small blood study for the checks, whose markers predict one another as real ones do."""

import anndata as ad
import numpy as np
import pandas as pd

import scanpy_cremid as scc

MARKERS = ["CD3", "CD4", "CD8", "CD19", "HLA-DR", "CD69"]
CENTRES = {
    "CD4 T": [4, 3.5, 0, 0, 0, 0],
    "CD8 T": [4, 0, 4, 0, 0, 0],
    "B": [0, 0, 0, 3.5, 3, 0],
    "other": [0, 0, 1.5, 0, 0, 0],
    "primed": [4, 3.5, 0, 0, 0, 0.6],
    "blast": [0, 3.5, 4, 0, 3, 3],
    "debris": [-3, 0, 0, 0, 0, 0],
}
BLOOD = {"CD4 T": 4, "CD8 T": 3, "B": 2, "other": 1}


def blood(mixes=(BLOOD,) * 4, n_cells=400, seed=0, **columns):
    """One sample for each mix; ``columns`` have one value for each sample."""
    rng = np.random.default_rng(seed)
    kinds = np.concatenate(
        [rng.choice(list(m), n_cells, p=np.divide([*m.values()], sum(m.values()))) for m in mixes]
    )
    columns = {"sample": [f"s{number}" for number in range(len(mixes))], **columns}
    obs = pd.DataFrame({name: np.repeat(values, n_cells) for name, values in columns.items()})
    values = rng.normal([CENTRES[kind] for kind in kinds], 0.3).astype(np.float32)
    return ad.AnnData(values, obs.assign(kind=kinds).rename(index=str), pd.DataFrame(index=MARKERS))


def cells_of(adata, *samples):
    return adata.obs["sample"].isin(samples).to_numpy()


def findings(adata):
    """Each row as (check, group, feature), with None for what does not apply."""
    table = scc.get.cremid_quality(adata)[["check", "group", "feature"]]
    return set(table.itertuples(index=False, name=None))
