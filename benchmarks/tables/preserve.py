"""``preserve="condition"`` on ``bcrxl_paired``. The peers are not told the condition."""

from pathlib import Path

import numpy as np
from anndata import AnnData

from .. import data, measures, ours
from ..report import Tables, mean, row, table
from .calibration import scores


def run(data_dir: Path, seeds: range) -> Tables:
    adata = data.load(data_dir, "bcrxl_paired")
    fits = {seed: ours.fit(adata.copy(), seed, preserve="condition") for seed in seeds}
    plain = [ours.fit(adata.copy(), seed) for seed in seeds]
    rows = []
    for name, measure in [
        ("rise of pS6 in B cells that is kept", rise_kept),
        ("distance left between samples of one condition", distance_left_within),
    ]:
        value, theirs = scores(measure, fits)
        columns = {"ours without preserve": mean(measure(f.corrected, adata) for f in plain)}
        every = [*fits.values(), *plain]
        rows.append(row(name, value, {**columns, **theirs}, seeds=seeds, fits=every))
    return {"preserve": table(rows)}


def rise_kept(corrected: np.ndarray, adata: AnnData) -> float:
    raw = adata.to_df()
    is_b_cell = ((raw["CD20"] > 2) & (raw["CD3"] < 1)).to_numpy()
    ps6 = (is_b_cell, adata.var_names.get_loc("pS6"))
    is_stimulated = (adata.obs["condition"] == "BCRXL").to_numpy()
    return measures.rise_kept(corrected[ps6], np.asarray(adata.X)[ps6], is_stimulated[is_b_cell])


def distance_left_within(corrected: np.ndarray, adata: AnnData) -> float:
    return measures.distance_left(
        corrected, np.asarray(adata.X), adata.obs["sample"], adata.obs["condition"]
    )
