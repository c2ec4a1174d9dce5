"""Time and memory from 50 to 500 groups, each of 2,000 cells x 30."""

from functools import partial
from pathlib import Path

from .. import footprint
from ..report import Tables, mean, row, table

N_CELLS = 2000


def run(data_dir: Path, seeds: range) -> Tables:
    few, many = (
        [footprint.measure(n_groups, N_CELLS, seed) for seed in seeds] for n_groups in (50, 500)
    )
    line = partial(row, seeds=seeds, fits=few + many)
    base = "ours on 50 groups"
    rows = []
    costs = {"seconds": "seconds", "peak_mb": "peak MB beyond the input"}
    for field, name in costs.items():
        cost, base_cost = (mean(getattr(fit, field) for fit in fits) for fits in (many, few))
        rows.append(
            line(
                name,
                cost,
                {base: base_cost},
            )
        )
    size, base_size = (max(fit.uns_mb for fit in fits) for fits in (many, few))
    rows.append(
        line(
            "MB in uns",
            size,
            {base: base_size},
        )
    )
    ari, base_ari = (min(fit.ari for fit in fits) for fits in (many, few))
    rows.append(line("lowest ARI", ari, {base: base_ari}))
    return {"many_groups": table(rows)}
