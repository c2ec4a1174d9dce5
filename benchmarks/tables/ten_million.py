"""Time and memory from one to ten million cells, with 30 features and 20 groups."""

from functools import partial
from pathlib import Path

from .. import footprint
from ..report import Tables, mean, row, table
from .million import N_CELLS, N_GROUPS


def run(data_dir: Path, seeds: range) -> Tables:
    small, large = (
        [footprint.measure(N_GROUPS, n_cells, seed) for seed in seeds]
        for n_cells in (N_CELLS, 10 * N_CELLS)
    )
    seconds, base_seconds = (mean(fit.seconds for fit in fits) for fits in (large, small))
    memory, base_memory = (max(fit.working_mb for fit in fits) for fits in (large, small))
    ari, base_ari = (min(fit.ari for fit in fits) for fits in (large, small))
    line = partial(row, seeds=seeds, fits=small + large)
    base = "ours on a million"
    rows = [
        line("seconds", seconds, {base: base_seconds}),
        line("peak MB beyond the input and the results", memory, {base: base_memory}),
        line("lowest ARI", ari, {base: base_ari}),
    ]
    return {"ten_million": table(rows)}
