"""Do two seeds give the same clusters for the same cells?"""

from pathlib import Path

from .. import data, measures, ours
from ..report import Tables, row, table

SECOND_SEED_OFFSET = 1_000_000


def run(data_dir: Path, seeds: range) -> Tables:
    rows = []
    for name in data.GATED_SETS:
        fits, agreements = [], []
        for seed in seeds:
            first = ours.gated_fit(data_dir, name, seed)
            second = ours.fit(data.gated(data_dir, name, seed), seed + SECOND_SEED_OFFSET)
            agreements.append(measures.ari(first.clusters, second.clusters))
            fits += [first, second]
        ari = min(agreements)
        measure = f"lowest ARI between two seeds, {name}"
        rows.append(row(measure, ari, seeds=seeds, fits=fits))
    return {"stability": table(rows)}
