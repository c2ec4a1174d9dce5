"""The third sample of Example 2, added to a fit of the first two."""

from functools import partial
from pathlib import Path

import numpy as np

import scanpy_cremid as scc

from .. import measures, ours
from ..report import Tables, row, table


def run(data_dir: Path, seeds: range) -> Tables:
    queries, gaps, agreements = [], [], []
    for seed in seeds:
        adata = scc.datasets.simulate("calibration", rng=seed)
        is_new = (adata.obs["sample"] == "3").to_numpy()
        fit = ours.fit(adata[~is_new].copy(), seed)
        query = ours.ingest(adata[is_new].copy(), fit)
        old, new = (measures.means_by(f.corrected, f.obs["component"]) for f in (fit, query))
        gaps.append(np.abs(new - old).max())
        agreements.append(measures.ari(query.clusters, query.obs["component"]))
        queries.append(query)
    gap, ari = max(gaps), min(agreements)
    line = partial(row, seeds=seeds, fits=queries)
    rows = [
        line(
            "largest gap between a population's means",
            gap,
        ),
        line(
            "lowest ARI of the new cells",
            ari,
        ),
    ]
    return {"ingest": table(rows)}
