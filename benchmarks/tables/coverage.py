"""How often the 95% intervals hold the simulated truth, over the designs of ``grid``.

Each true population is read from the cluster that holds most of it. Shifts that are truly 0 have
their own column: a sure "no shift" is an interval of no width that is always right.
"""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import scanpy_cremid as scc

from .. import grid, measures, ours
from ..report import Row, Tables, count, table


class Outcome(NamedTuple):
    """For each kind of interval, which of one fit's hold the truth."""

    hits: dict[str, np.ndarray]
    warned: bool


def run(data_dir: Path, seeds: range) -> Tables:
    by_level = defaultdict(list)
    for seed in seeds:
        for design in grid.designs(seed):
            fit = ours.fit(grid.simulate(design, seed), seed, **design.options())
            outcome = Outcome(covered(fit), fit.warned)
            for level in ("all", *design):
                by_level[level].append(outcome)
    levels = ["all", *grid.SHAPES, *grid.EFFECTS, *grid.SHIFTED, *grid.SAMPLINGS, *grid.MARKERS]
    return {"coverage": table(_row(level, by_level[level]) for level in levels)}


def _row(level: str | int, outcomes: list[Outcome]) -> Row:
    line: Row = {"designs": f"{level} markers" if isinstance(level, int) else level}
    for kind in outcomes[0].hits:
        hits = np.concatenate([each.hits[kind] for each in outcomes])
        line[kind] = f"{hits.mean():.3f} of {len(hits):,}" if len(hits) else ""
    return line | {"fits that warned": count([each.warned for each in outcomes])}


def covered(fit: ours.Fit) -> dict[str, np.ndarray]:
    """The last population is the one of 3%."""
    obs, truth = fit.obs, fit.adata.uns["truth"]
    clusters = [
        measures.main_cluster(fit.clusters, obs["component"] == component)
        for component in obs["component"].cat.categories
    ]
    levels = {"group": obs["sample"].cat.categories, "cluster": clusters}
    abundances = _covers(scc.get.cremid_abundance(fit.adata), levels, truth["weights"])
    true_shifts = truth["means"] - truth["means"].mean(axis=0)
    levels["feature"] = fit.adata.var_names
    shifts = _covers(scc.get.cremid_shifts(fit.adata), levels, true_shifts)
    is_shifted = np.ptp(truth["means"], axis=0) > 1e-9
    sizes = scc.get.cremid_clusters(fit.adata).loc[clusters]
    true_variation = truth["variation"]
    variation = measures.covers(sizes["variation_lower"], sizes["variation_upper"], true_variation)
    return {
        "shifts": shifts[:, is_shifted].ravel(),
        "shifts, 3% cluster": shifts[:, -1, is_shifted[-1]].ravel(),
        "absent shifts": shifts[:, ~is_shifted].ravel(),
        "abundances": abundances.ravel(),
        "abundances, 3% cluster": abundances[:, -1],
        "variation": variation,
        "variation, 3% cluster": variation[-1:],
    }


def _covers(frame: pd.DataFrame, levels: dict, truth: np.ndarray) -> np.ndarray:
    wanted = pd.MultiIndex.from_product(list(levels.values()))
    intervals = frame.set_index(list(levels)).loc[wanted]
    hits = measures.covers(intervals["lower"], intervals["upper"], truth.ravel())
    return hits.reshape(truth.shape)
