"""What reading leaves in ``uns["fcs"]`` for writing.

Each entry is an array, so that names are never keys. A sample is found by its name, and a feature
by ``var["channel"]``: both stay with their rows through subsetting and reordering.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from anndata import AnnData

    from ._file import FcsFile
    from ._keywords import Keywords

KEY = "fcs"
_ENTRIES = ("samples", "paths", "keywords", "applied_spillover", "channels", "columns")


@dataclass(frozen=True)
class Origin:
    """The file that a sample came from."""

    path: Path
    keywords: Keywords
    applied_spillover: str  # the matrix that reading applied, as a keyword's value; or nothing
    columns: dict[str, int]  # the file's channel for each value of var["channel"]


def to_record(
    samples: list[str],
    files: list[FcsFile],
    applied_spillover: list[str],
    channels: list[str],
    columns: np.ndarray,
) -> dict[str, Any]:
    texts = (
        samples,
        [str(file.path.resolve()) for file in files],
        [json.dumps(file.keywords) for file in files],
        applied_spillover,
        channels,
    )
    return dict(zip(_ENTRIES, [*(np.array(each, object) for each in texts), columns], strict=True))


def read_origins(adata: AnnData) -> dict[str, Origin]:
    """By sample; empty for an object that did not come from ``read_fcs``."""
    record = adata.uns.get(KEY)
    if not isinstance(record, Mapping) or not set(_ENTRIES) <= set(record):
        return {}
    samples, paths, keywords, applied, channels, columns = (
        np.asarray(record[entry]).tolist() for entry in _ENTRIES
    )
    return {
        sample: Origin(
            Path(paths[at]),
            json.loads(keywords[at]),
            applied[at],
            dict(zip(channels, columns[at], strict=True)),
        )
        for at, sample in enumerate(samples)
    }
