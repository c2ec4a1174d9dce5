"""1,000,000 cells x 30 in 20 groups: our whole fit beside Harmony's correction alone."""

from functools import partial
from pathlib import Path

from .. import data, footprint, measures, ours
from ..peers import python
from ..report import Tables, count, mean, peer_mean, row, table
from .speed import stages

N_GROUPS = 20
N_CELLS = 50_000


def run(data_dir: Path, seeds: range) -> Tables:
    footprint.warm_up()
    by_seed = {seed: ours.fit(data.large_study(N_GROUPS, N_CELLS, seed), seed) for seed in seeds}
    harmony = peer_mean(lambda seed: python.harmony_seconds(by_seed[seed].adata, seed), seeds)
    fits = list(by_seed.values())
    seconds = mean(fit.seconds for fit in fits)
    labels = [(f.obs["cremid"].cat.codes, f.obs["component"].cat.codes) for f in fits]
    ari = min(measures.ari(*pair) for pair in labels)
    found = [measures.has_own_cluster(fit.clusters, data.is_rare(fit.adata)) for fit in fits]
    line = partial(row, seeds=seeds, fits=fits)
    rows = [
        line("seconds", seconds, {"Harmony": harmony}),
        line("lowest ARI", ari),
        line("a population of 0.02% found", count(found)),
    ]
    return {"million": table(rows), "million_stages": stages(fits)}
