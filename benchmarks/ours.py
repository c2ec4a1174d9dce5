"""Run our fit as a user would, and note how long it took and whether it warned."""

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from anndata import AnnData

import scanpy_cremid as scc

from . import data

logger = logging.getLogger(__name__)


class Fit(NamedTuple):
    """A fitted data set."""

    adata: AnnData
    seconds: float
    warned: bool

    def posterior_mean(self, quantity: str) -> float:
        return float(scc.get.cremid_summary(self.adata).loc[quantity, "mean"])

    @property
    def obs(self) -> pd.DataFrame:
        return cast("pd.DataFrame", self.adata.obs)

    @property
    def clusters(self) -> np.ndarray:
        return self.adata.obs["cremid"].to_numpy()

    @property
    def corrected(self) -> np.ndarray:
        return np.asarray(self.adata.layers["cremid"])


@contextmanager
def user_warnings() -> Iterator[list[str]]:
    """Give a list that, on leaving, holds the warnings that were meant for the user."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        yield messages
    messages += [str(each.message) for each in caught if issubclass(each.category, UserWarning)]
    for message in messages:
        logger.info("warned: %s", message)


def fit(adata: AnnData, seed: int, *, groupby: str = "sample", **options: Any) -> Fit:
    """Fit ``adata`` in place, with the defaults but for ``options``."""
    with user_warnings() as messages:
        start = time.perf_counter()
        scc.tl.cremid(adata, groupby, rng=seed, progress=False, **options)
        seconds = time.perf_counter() - start
    return Fit(adata, seconds, bool(messages))


@cache
def gated_fit(data_dir: Path, name: str, seed: int) -> Fit:
    """The default fit of a subsample of one of ``data.GATED_SETS``, which several tables read."""
    return fit(data.gated(data_dir, name, seed), seed)


def ingest(query: AnnData, fitted: Fit) -> Fit:
    """Label ``query`` in place. The result has warned if either step did."""
    with user_warnings() as messages:
        start = time.perf_counter()
        scc.tl.cremid_ingest(query, fitted.adata)
        seconds = time.perf_counter() - start
    return Fit(query, seconds, fitted.warned or bool(messages))
