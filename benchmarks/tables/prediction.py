"""Mean log density of held-out cells of Yale 1228: 5,000 a sample to fit, 1,000 to score."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from .. import data, ours
from ..peers import r, recorded
from ..peers.cache import Arrays
from ..report import Figure, Tables, mean, peer_mean, peer_results, row, table


def run(data_dir: Path, seeds: range) -> Tables:
    def peer_score(peer: Callable[..., Arrays], seed: int) -> float:
        return float(peer(*data.yale_split(data_dir, seed), seed)["log_density"].mean())

    mclust = peer_mean(peer_score, seeds, r.mclust_held_out)
    fits = [held_out(data_dir, seed) for seed in seeds]
    score = _score(fits)
    default = row("default", score, {"mclust": mclust}, seeds=seeds, fits=fits)

    rerun, why = peer_results(partial(peer_score, r.cremid_held_out), seeds)
    theirs: Figure = mean(rerun.values()) if rerun else why
    common: Sequence[int] = list(rerun or seeds)
    splits = partial(data.yale_split, data_dir)
    if not rerun and (record := recorded.figure("R cremid", "held-out", seeds, splits)):
        theirs, common = record
    fits = [held_out(data_dir, seed, smoothing=0) for seed in common]
    score = _score(fits)
    unsmoothed = row("smoothing=0", score, {"R cremid": theirs}, seeds=common, fits=fits)
    return {"prediction": table([default, unsmoothed])}


def held_out(data_dir: Path, seed: int, **options: Any) -> ours.Fit:
    """The test cells, scored by a fit of the others."""
    train, test = data.yale_split(data_dir, seed)
    return ours.ingest(test, ours.fit(train, seed, **options))


def _score(fits: list[ours.Fit]) -> float:
    return mean(fit.obs["cremid_log_density"].mean() for fit in fits)
