"""limma and edgeR, each run once on many simulated studies."""

import logging
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from .cache import NoResultError, require_permission
from .r import PACKAGE_ABSENT

logger = logging.getLogger(__name__)


def qvalues(job: str, design: np.ndarray, counts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Studies by tests, from arrays of studies by tests by samples. Column 0 is the one tested."""
    require_permission()
    if shutil.which("Rscript") is None:
        raise NoResultError("absent")
    with TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "design.csv", design, delimiter=",")
        for title, array in (("counts", counts), ("values", values)):
            np.savetxt(folder / f"{title}.csv", np.concatenate(array), "%.8g", ",")
        command = ["Rscript", str(Path(__file__).with_suffix(".R")), job, str(len(counts))]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode == PACKAGE_ABSENT:
            raise NoResultError("absent")
        if done.returncode:
            logger.warning("R failed in %s: %s", job, done.stderr)
            raise NoResultError("failed")
        return np.fromfile(folder / "qvalues").reshape(len(counts), -1)
