"""Krieg et al.'s study: do the batches mix, do donors keep their differences, and is the published
rise of classical monocytes in responders found?
"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from anndata import AnnData

import scanpy_cremid as scc

from .. import measures, ours, studies
from ..report import Tables, count, mean, row, table
from .batches import Study, fitted, one_batch_row, value_rows


class Finding(NamedTuple):
    """What a comparison says of the cluster that holds most classical monocytes."""

    same_in_both_batches: bool
    log2_fold_change: float
    lower: float


def donor_spread_kept(corrected: np.ndarray, adata: AnnData) -> float:
    rows = adata.obs["monocyte"].to_numpy()
    samples, batches = adata.obs["sample"][rows], adata.obs["batch"][rows]
    after, before = (
        measures.spread_within_batches(np.asarray(values)[rows], samples, batches)
        for values in (corrected, adata.X)
    )
    return after / before


STUDY = Study(studies.krieg, {}, {"spread kept between donors' monocytes": donor_spread_kept})


def run(data_dir: Path, seeds: range) -> Tables:
    fits = fitted(STUDY, data_dir, seeds)
    findings = [finding(fit) for fit in fits.values()]
    line = partial(row, seeds=seeds, fits=fits.values())
    holds = [each.same_in_both_batches and each.lower > 0 for each in findings]
    rows = [
        one_batch_row("krieg_pd1", STUDY, fits),
        *value_rows("krieg_pd1", STUDY, fits),
        line("classical monocytes: one cluster, its 95% interval above 0", count(holds)),
        line("its log2 change in responders", mean(each.log2_fold_change for each in findings)),
        line("the lowest end of its intervals", min(each.lower for each in findings)),
    ]
    return {"krieg": table(rows)}


def finding(fit: ours.Fit) -> Finding:
    obs = fit.obs
    main = measures.main_cluster(fit.clusters, obs["monocyte"])
    by_batch = {
        measures.main_cluster(fit.clusters, obs["monocyte"] & (obs["batch"] == batch))
        for batch in obs["batch"].cat.categories
    }
    with ours.user_warnings():
        scc.tl.cremid_compare(fit.adata, "condition", reference="non-responder")
    effects = scc.get.cremid_comparison(fit.adata).set_index(["cluster", "condition"])
    effect = effects.loc[(main, "responder"), :]
    return Finding(by_batch == {main}, effect["log2_fold_change"], effect["lower"])
