"""Does a well-separated population of 100 cells in 50,000 get a cluster of its own?"""

from pathlib import Path

from .. import data, measures, ours
from ..report import Tables, count, row, table


def run(data_dir: Path, seeds: range) -> Tables:
    fits = [ours.fit(data.with_rare_population(seed), seed) for seed in seeds]
    found = [measures.has_own_cluster(fit.clusters, data.is_rare(fit.adata)) for fit in fits]
    line = row(
        "0.2% of 50,000 cells found, with precision and recall of 0.9",
        count(found),
        seeds=seeds,
        fits=fits,
    )
    return {"rare": table([line])}
