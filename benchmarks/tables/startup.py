"""A new process that imports the package and fits Example 2, before and after compiling."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from ..report import Tables, mean, row, table

SCRIPT = """
import warnings
import scanpy_cremid as scc

adata = scc.datasets.simulate("calibration", rng={seed})
with warnings.catch_warnings(record=True, action="always") as caught:
    scc.tl.cremid(adata, "sample", rng={seed})
print(any(issubclass(each.category, UserWarning) for each in caught))
"""


class Process(NamedTuple):
    """One run of the script."""

    seconds: float
    warned: bool


def run(data_dir: Path, seeds: range) -> Tables:
    cold, warm = [], []
    for seed in seeds:
        with TemporaryDirectory() as kernel_cache:
            cold.append(_new_process(kernel_cache, seed))
            warm.append(_new_process(kernel_cache, seed))
    rows = []
    for name, runs in [("an empty cache", cold), ("a warm cache", warm)]:
        seconds = mean(each.seconds for each in runs)
        measure = f"seconds with {name}"
        rows.append(row(measure, seconds, seeds=seeds, fits=runs))
    return {"startup": table(rows)}


def _new_process(kernel_cache: str, seed: int) -> Process:
    start = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, "-c", SCRIPT.format(seed=seed)],
        env={**os.environ, "NUMBA_CACHE_DIR": kernel_cache},
        text=True,
    )
    return Process(time.perf_counter() - start, output.split()[-1] == "True")
