"""Part of the second-largest gate dropped from one of three Yale replicates: is it noticed?"""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import scanpy_cremid as scc

from .. import data, measures, ours
from ..report import Row, Tables, count, mean, row, table

DEPLETED_GROUP = "Yale_1228_C"


class Outcome(NamedTuple):
    """What one fit says of the gate."""

    rho: float
    abundance_shows_it: bool
    pvalue: float
    prob_varying: float
    warned: bool


def run(data_dir: Path, seeds: range) -> Tables:
    rows = []
    for name, share in {"none": 0, "a third": 1 / 3, "half": 1 / 2}.items():
        rows += _rows(name, [outcome(data_dir, share, seed) for seed in seeds], seeds)
    return {"moderate": table(rows)}


def outcome(data_dir: Path, share: float, seed: int) -> Outcome:
    adata = data.yale_replicates(data_dir, seed)
    gate = data.second_largest(adata, "cell_type")
    adata = data.depleted(adata, "cell_type", gate, group=DEPLETED_GROUP, share=share, seed=seed)
    fit = ours.fit(adata, seed)
    in_gate = (adata.obs["cell_type"] == gate).to_numpy()

    abundance = scc.get.cremid_abundance(adata)
    cluster = measures.main_cluster(fit.clusters, in_gate)
    intervals = abundance[abundance["cluster"] == cluster].set_index("group")
    others = intervals.drop(DEPLETED_GROUP)
    return Outcome(
        rho=fit.posterior_mean("rho"),
        abundance_shows_it=intervals.loc[DEPLETED_GROUP, "upper"] < others["lower"].min(),
        pvalue=float(scc.tl.cremid_test(adata, rng=seed).loc["weights", "pvalue"]),
        prob_varying=float(adata.obs["cremid_prob_varying"][in_gate].mean()),
        warned=fit.warned,
    )


def _rows(dropped: str, outcomes: list[Outcome], seeds: range) -> list[Row]:
    line = partial(row, seeds=seeds, fits=outcomes)
    shown = [each.abundance_shows_it for each in outcomes]
    pvalue = max(each.pvalue for each in outcomes)
    varying = min(each.prob_varying for each in outcomes)
    return [
        line(f"{dropped} dropped: rho", mean(each.rho for each in outcomes)),
        line(f"{dropped} dropped: abundance interval below both other replicates'", count(shown)),
        line(f"{dropped} dropped: highest p-value for weights", pvalue),
        line(f"{dropped} dropped: lowest probability that the gate varies", varying),
    ]
