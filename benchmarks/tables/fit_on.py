"""``fit_on`` with ``cytonorm_controls``: learn the batches on one volunteer, score the other."""

from pathlib import Path

import numpy as np

from .. import data, measures, ours
from ..peers.python import plain_gain
from ..report import Row, Tables, mean, row, table


def run(data_dir: Path, seeds: range) -> Tables:
    return {"fit_on": table(_row(data_dir, name, seeds) for name in ("volunteer1", "volunteer2"))}


def _row(data_dir: Path, control: str, seeds: range) -> Row:
    adata = data.load(data_dir, "cytonorm_controls")
    raw = np.asarray(adata.X)
    batches = adata.obs["batch"].to_numpy()
    is_control = (adata.obs["donor"] == control).to_numpy()
    fits = [ours.fit(adata.copy(), seed, groupby="batch", fit_on=is_control) for seed in seeds]
    *ours_left, gain_left = (
        measures.distance_left(values[~is_control], raw[~is_control], batches[~is_control])
        for values in [*(fit.corrected for fit in fits), plain_gain(raw, batches, is_control)]
    )
    return row(
        f"distance left between the other's batches, learned on {control}",
        mean(ours_left),
        {"a gain for each marker": gain_left},
        seeds=seeds,
        fits=fits,
    )
