"""Fetch the files that ``registry.tsv`` pins, and read R's data files."""

import warnings
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd
import pooch
import scanpy as sc

from scanpy_cremid.datasets import _download


def fetch(source: str) -> Path:
    """A source's folder, having downloaded whatever is missing or damaged in it."""
    root = Path(sc.settings.datasetdir) / "cremid"
    registry = pd.read_csv(Path(__file__).with_name("registry.tsv"), sep="\t")
    for file, sha256, address in registry[registry["file"].str.startswith(f"{source}/")].to_numpy():
        url = f"{_download.HOST}/{quote(address)}"
        pooch.retrieve(url, f"sha256:{sha256}", fname=Path(file).name, path=root / source)
    return root / source


def read_r(path: Path) -> Any:
    """The one object in an R data file."""
    import rdata

    with warnings.catch_warnings(action="ignore"):  # of each R class that it leaves as it is
        (value,) = rdata.read_rda(path).values()
    return value


def read_flow_set(path: Path) -> list[tuple[pd.DataFrame, pd.Series]]:
    """Each sample's values and its row of the sample sheet, from a flowCore ``flowSet``."""
    flow_set = read_r(path)
    columns = [str(name) for name in flow_set.colnames]
    return [
        (pd.DataFrame(flow_set.frames[name].exprs.to_numpy(), columns=columns), row)
        for name, row in flow_set.phenoData.data.iterrows()
    ]
