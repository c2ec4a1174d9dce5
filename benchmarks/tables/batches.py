"""Whole studies, fitted by sample with ``batch=``, beside tools that correct between batches."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from anndata import AnnData

from .. import measures, ours, studies
from ..peers import python
from ..peers.batches import CORRECTIONS, by_batch
from ..report import Figure, Row, Tables, mean, peer_mean, row, table

Measure = Callable[[np.ndarray, AnnData], float]


class Study(NamedTuple):
    """Its maker, our arguments beside ``batch``, and what is measured on corrected values."""

    make: Callable[[Path, int], AnnData]
    options: dict[str, Any]
    measures: dict[str, Measure]


def distance_left(
    corrected: np.ndarray, adata: AnnData, strata: np.ndarray, features: Any = slice(None)
) -> float:
    """Between batches, within each stratum. Cells whose stratum is -1 do not count."""
    rows = strata >= 0
    after, before = (np.asarray(values)[rows][:, features] for values in (corrected, adata.X))
    return measures.distance_left(after, before, adata.obs["batch"][rows], strata[rows])


def within_gates(corrected: np.ndarray, adata: AnnData) -> float:
    return distance_left(corrected, adata, studies.gates(adata))


def within_gates_and_conditions(corrected: np.ndarray, adata: AnnData) -> float:
    gates, condition = studies.gates(adata), adata.obs["condition"].cat
    strata = gates * len(condition.categories) + condition.codes.to_numpy()
    return distance_left(corrected, adata, np.where(gates < 0, -1, strata))


def among_controls(corrected: np.ndarray, adata: AnnData) -> float:
    is_control = adata.obs["condition"] == "control"
    return distance_left(corrected, adata, np.where(is_control, studies.gates(adata), -1))


def effect_kept(corrected: np.ndarray, adata: AnnData) -> float:
    """Treated minus control, where 1 was added."""
    rows = adata.obs["responds"].to_numpy()
    values = corrected[rows][:, adata.var["responds"].to_numpy()]
    is_treated = (adata.obs["condition"] == "treated").to_numpy()[rows]
    return float(values[is_treated].mean() - values[~is_treated].mean())


def in_other_markers(corrected: np.ndarray, adata: AnnData) -> float:
    donors = adata.obs["donor"].cat.codes.to_numpy()
    return distance_left(corrected, adata, donors, ~adata.var["clustering"].to_numpy())


def patients_error_left(corrected: np.ndarray, adata: AnnData) -> float:
    rows = adata.obs["control"].isna().to_numpy()
    arrays = (np.asarray(each)[rows] for each in (corrected, adata.X, adata.layers["unshifted"]))
    return measures.planted_error_left(*arrays, adata.obs["cell_type"][rows])


STUDIES = {
    "multicenter_cytof": Study(studies.multicenter, {}, {"distance left": within_gates}),
    "spectre_cns_wnv": Study(
        studies.spectre,
        {"preserve": "condition"},
        {
            "distance left": within_gates,
            "distance left within conditions": within_gates_and_conditions,
        },
    ),
    "planted study": Study(
        studies.planted,
        {"preserve": "condition"},
        {"distance left among controls": among_controls, "effect kept": effect_kept},
    ),
    "cytonorm_controls": Study(
        studies.cytonorm,
        {"mask_var": "clustering", "calibrate": "all"},
        {"distance left in the 17 markers not clustered on": in_other_markers},
    ),
    "bridged study": Study(
        studies.bridged, {"controls": "control"}, {"patients' error left": patients_error_left}
    ),
}


def run(data_dir: Path, seeds: range) -> Tables:
    rows = []
    for name, study in STUDIES.items():
        fits = fitted(study, data_dir, seeds)
        rows += value_rows(name, study, fits)
        if name == "multicenter_cytof":
            f1 = mean(measures.mean_f1(f.clusters, studies.gates(f.adata)) for f in fits.values())
            rows.append(one_batch_row(name, study, fits))
            rows.append(row(f"{name}: mean F1", f1, seeds=seeds, fits=fits.values()))
    return {"batches": table(rows)}


def fitted(study: Study, data_dir: Path, seeds: range) -> dict[int, ours.Fit]:
    return {
        seed: ours.fit(study.make(data_dir, seed), seed, batch="batch", **study.options)
        for seed in seeds
    }


def peer_scores(study: Study, measure: Measure, cells: dict[int, AnnData]) -> dict[str, Figure]:
    """Each peer's mean of a measure, given the study's cells by seed."""

    def score(peer: Callable[..., np.ndarray], seed: int) -> float:
        return measure(peer(cells[seed], study.options, seed), cells[seed])

    return {name: peer_mean(score, list(cells), peer) for name, peer in CORRECTIONS.items()}


def value_rows(name: str, study: Study, fits: dict[int, ours.Fit]) -> list[Row]:
    cells = {seed: fit.adata for seed, fit in fits.items()}
    return [
        row(
            f"{name}: {title}",
            mean(measure(fit.corrected, fit.adata) for fit in fits.values()),
            peer_scores(study, measure, cells),
            seeds=list(fits),
            fits=fits.values(),
        )
        for title, measure in study.measures.items()
    ]


def one_batch_after_flowsom(corrected: np.ndarray, adata: AnnData) -> float:
    bare = by_batch(adata)
    bare.X = corrected.astype(np.float32)
    clusters = python.flowsom(bare, python.METACLUSTERS, 0)["clusters"]
    return measures.in_one_batch_clusters(clusters, adata.obs["batch"])


def one_batch_row(name: str, study: Study, fits: dict[int, ours.Fit]) -> Row:
    """The peers find no clusters, so FlowSOM clusters their corrected values."""
    share = mean(measures.in_one_batch_clusters(f.clusters, f.obs["batch"]) for f in fits.values())
    cells = {seed: fit.adata for seed, fit in fits.items()}
    theirs = peer_scores(study, one_batch_after_flowsom, cells)
    measure = f"{name}: cells in one-batch clusters"
    return row(measure, share, theirs, seeds=list(fits), fits=fits.values())
