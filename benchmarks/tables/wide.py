"""Panels of 37 and 39 markers beside FlowSOM, with a 10 by 10 grid and 40 metaclusters."""

from collections.abc import Callable, Iterable
from pathlib import Path

from scipy.stats import gmean

from .. import footprint, measures, ours, studies
from ..peers import python
from ..report import Figure, Row, Tables, mean, peer_mean, row, table

# Each measure, our column that it reads, and FlowSOM's array.
LEVELS = {
    "mean F1": (measures.mean_f1, "cremid", "clusters"),
    "mean F1 at the finest level": (measures.finest_f1, "cremid_component", "nodes"),
}


def run(data_dir: Path, seeds: range) -> Tables:
    footprint.warm_up()
    fits = {
        name: {seed: ours.fit(studies.wide(data_dir, name, seed), seed) for seed in seeds}
        for name in studies.WIDE_SETS
    }
    every = [fit for by_seed in fits.values() for fit in by_seed.values()]
    rows = []
    for level in LEVELS:
        each = [_f1_row(level, name, by_seed) for name, by_seed in fits.items()]
        rows += [*each, row(f"{level}, both", *_pooled(each, mean), seeds=seeds, fits=every)]
    each = [_seconds_row(name, by_seed) for name, by_seed in fits.items()]
    pooled = _pooled(each, lambda values: float(gmean(list(values))))
    rows += [*each, row("seconds, geometric mean", *pooled, seeds=seeds, fits=every)]
    return {"wide": table(rows)}


def _f1_row(level: str, name: str, fits: dict[int, ours.Fit]) -> Row:
    measure, column, array = LEVELS[level]

    def flowsom(seed: int) -> float:
        adata = fits[seed].adata
        return measure(
            python.flowsom(adata, python.METACLUSTERS, seed)[array], studies.gates(adata)
        )

    f1 = mean(measure(fit.obs[column], studies.gates(fit.adata)) for fit in fits.values())
    theirs = {"FlowSOM": peer_mean(flowsom, list(fits))}
    return row(f"{level}, {name}", f1, theirs, seeds=list(fits), fits=fits.values())


def _seconds_row(name: str, fits: dict[int, ours.Fit]) -> Row:
    seconds, seeds = mean(fit.seconds for fit in fits.values()), list(fits)
    theirs = peer_mean(lambda seed: python.flowsom_seconds(fits[seed].adata, seed), seeds)
    return row(f"seconds, {name}", seconds, {"FlowSOM": theirs}, seeds=seeds, fits=fits.values())


def _pooled(
    rows: list[Row], average: Callable[[Iterable[float]], float]
) -> tuple[float, dict[str, Figure]]:
    theirs = [each["FlowSOM"] for each in rows]
    reasons = [figure for figure in theirs if isinstance(figure, str)]
    pooled = reasons[0] if reasons else average(theirs)
    return average(each["ours"] for each in rows), {"FlowSOM": pooled}
