"""What is wrong with a study."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from .._anndata.quality import StoredQuality, read_quality
from .._anndata.saved import read_fit

if TYPE_CHECKING:
    from anndata import AnnData

_COLUMNS = ["check", "group", "feature", "cluster", "severity", "value", "message"]
NOT_CHECKED = (
    "This fit was saved by a release that did not check the samples. Refit with tl.cremid to "
    "check them."
)


def cremid_quality(adata: AnnData, *, key: str = "cremid") -> pd.DataFrame:
    """List what is wrong with the samples, the markers or the fit, and what to do about it.

    Parameters
    ----------
    adata
        A fitted object, or a query after :func:`~scanpy_cremid.tl.cremid_ingest`.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    One row for each finding, the serious ones first, and none for a sound study. A fault of
    several samples or markers has a row for each, with the same message.

    ``check``
        The kind of fault; :doc:`/quality` lists them.
    ``group``, ``feature``, ``cluster``
        Where it is; missing where they do not apply.
    ``severity``
        ``"serious"`` if results are probably wrong, or ``"note"`` if it is worth a look.
    ``value``
        How bad it is, in the check's own measure.
    ``message``
        What is wrong, which results to distrust, and what to do.

    Examples
    --------
    >>> import scanpy_cremid as scc
    >>> adata = scc.datasets.simulate("calibration")
    >>> scc.tl.cremid(adata, groupby="sample")
    >>> scc.get.cremid_quality(adata).empty
    True
    """
    stored = read_quality(adata, key)
    if stored is not None:
        return findings_table(stored)
    warnings = read_fit(adata, key).report["warnings"]
    rows = [("saved_warning", None, None, None, "serious", None, each) for each in warnings]
    return _table([*rows, ("not_checked", None, None, None, "note", None, NOT_CHECKED)])


def findings_table(stored: StoredQuality) -> pd.DataFrame:
    rows = [
        (
            finding.check,
            stored.groups[place.group] if place.group >= 0 else None,
            place.feature,
            stored.clusters[stored.cluster_of[place.component]] if place.component >= 0 else None,
            "serious" if finding.serious else "note",
            place.value,
            finding.message,
        )
        for finding in sorted(stored.quality.findings, key=lambda finding: not finding.serious)
        for place in finding.places
    ]
    return _table(rows)


def _table(rows: list[tuple[object, ...]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=_COLUMNS, dtype=object).astype({"value": float})
