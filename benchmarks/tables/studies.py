"""Stand-ins for the paper's flow studies: rho is near 1 for replicates, and lower on stimulation.

Each row shows its worst seed.
"""

from pathlib import Path

from .. import data, ours
from ..report import Row, Tables, row, table


def run(data_dir: Path, seeds: range) -> Tables:
    replicates = data.load(data_dir, "hd_replicates")
    rows = []
    for specimen in replicates.obs["specimen"].cat.categories:
        fits = [ours.fit(data.where(replicates, "specimen", specimen), seed) for seed in seeds]
        rows.append(_control_row(f"hd_replicates {specimen}", fits, seeds))
    fits = [ours.fit(data.yale_replicates(data_dir, seed), seed) for seed in seeds]
    rows.append(_control_row("hipc_yale 1228", fits, seeds))

    fits = [ours.gated_fit(data_dir, "bodenmiller_stim", seed) for seed in seeds]
    rho = max(fit.posterior_mean("rho") for fit in fits)
    name = "highest rho, bodenmiller_stim"
    rows.append(row(name, rho, seeds=seeds, fits=fits))
    return {"studies": table(rows)}


def _control_row(study: str, fits: list[ours.Fit], seeds: range) -> Row:
    rho = min(fit.posterior_mean("rho") for fit in fits)
    name = f"lowest rho, {study}"
    return row(name, rho, seeds=seeds, fits=fits)
