"""Time on real wide data: a whole study, and one and ten million cells resampled from himc."""

from functools import partial
from pathlib import Path

from .. import data, footprint, ours, studies
from ..peers import python
from ..peers.batches import by_batch
from ..report import Tables, mean, peer_mean, row, table
from .million import N_CELLS, N_GROUPS


def run(data_dir: Path, seeds: range) -> Tables:
    footprint.warm_up()
    krieg = data.load(data_dir, "krieg_pd1")
    ours.fit(data.subsample(krieg, 200, 0), 0, batch="batch", max_cells=3000)  # loads its kernels
    whole = [ours.fit(krieg.copy(), seed, batch="batch") for seed in seeds]
    pipeline = peer_mean(python.cycombine_then_flowsom_seconds, seeds, by_batch(krieg))

    make = partial(studies.resampled_himc, data_dir)
    small, large = (
        [footprint.measure(N_GROUPS, n_cells, seed, make) for seed in seeds]
        for n_cells in (N_CELLS, 10 * N_CELLS)
    )
    harmony = peer_mean(lambda s: python.harmony_seconds(make(N_GROUPS, N_CELLS, s), s), seeds)
    timed = {
        "all of krieg_pd1, with batch": (whole, {"cyCombine, then FlowSOM": pipeline}),
        "a million cells from himc": (small, {"Harmony": harmony}),
        "ten million cells from himc": (large, {}),
    }
    rows = [
        row(f"seconds, {name}", mean(fit.seconds for fit in fits), theirs, seeds=seeds, fits=fits)
        for name, (fits, theirs) in timed.items()
    ]
    return {"wide_speed": table(rows)}
