"""Clusters against the published gates. FlowSOM is told how many there are; we are not."""

from pathlib import Path

from .. import data, measures, ours
from ..peers import python
from ..report import Figure, Row, Tables, mean, peer_mean, row, table


def run(data_dir: Path, seeds: range) -> Tables:
    rows, all_fits = [], []
    for name in data.GATED_SETS:
        fits = [ours.gated_fit(data_dir, name, seed) for seed in seeds]
        ari = mean(measures.ari(fit.clusters, fit.obs["cell_type"]) for fit in fits)
        theirs = peer_mean(_flowsom_ari, seeds, data_dir, name)
        rows.append(_row(name, ari, theirs, seeds, fits))
        all_fits += fits
    figures = [each["FlowSOM"] for each in rows]
    reasons = [figure for figure in figures if isinstance(figure, str)]
    theirs = reasons[0] if reasons else mean(figures)
    rows.append(_row("mean", mean(each["ours"] for each in rows), theirs, seeds, all_fits))
    return {"clusters": table(rows)}


def _flowsom_ari(data_dir: Path, name: str, seed: int) -> float:
    adata = data.gated(data_dir, name, seed)
    gates = adata.obs["cell_type"]
    return measures.ari(python.flowsom(adata, gates.nunique(), seed)["clusters"], gates)


def _row(name: str, ari: float, theirs: Figure, seeds: range, fits: list[ours.Fit]) -> Row:
    return row(f"ARI, {name}", ari, {"FlowSOM": theirs}, seeds=seeds, fits=fits)
