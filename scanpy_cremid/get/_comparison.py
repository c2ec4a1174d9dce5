"""Read a comparison between conditions as a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
from scipy import special

from .._anndata.comparisons import read_comparison
from .._runtime import arguments as check

if TYPE_CHECKING:
    from anndata import AnnData


def cremid_comparison(
    adata: AnnData, fdr: float = 0.05, *, level: float = 0.95, key: str = "cremid"
) -> pd.DataFrame:
    """Tabulate the result of :func:`scanpy_cremid.tl.cremid_compare`.

    Parameters
    ----------
    adata
        An object on which the comparison was run.
    fdr
        The false discovery rate among the clusters of each condition.
    level
        Coverage of the confidence intervals, each taken on its own.
    key
        The ``key`` of the comparison.

    Returns
    -------
    One row for each ``cluster`` and each ``condition`` but the reference, with
    ``log2_fold_change`` (relative to the unchanged clusters), its interval ``lower`` and
    ``upper``, ``qvalue``, and ``significant`` (``qvalue <= fdr``). The frame's
    ``attrs["reference"]`` names the reference.
    """
    check.fraction("fdr", fdr)
    check.fraction("level", level)
    comparison = read_comparison(adata, key)
    effects = comparison["effects"]
    change = effects["log2_fold_change"]
    margin = special.stdtrit(effects["df"], (1 + level) / 2) * effects["standard_error"]
    table = pd.DataFrame(
        {
            "cluster": effects["cluster"].astype(str),
            "condition": effects["condition"].astype(str),
            "log2_fold_change": change,
            "lower": change - margin,
            "upper": change + margin,
            "qvalue": effects["qvalue"],
            "significant": effects["qvalue"] <= fdr,
        }
    ).reset_index(drop=True)
    table.attrs["reference"] = str(comparison["reference"])
    return table


def has_comparison(adata: AnnData, key: str) -> bool:
    return "comparison" in adata.uns[key]


def sample_proportions(adata: AnnData, key: str) -> pd.DataFrame:
    """The comparison's ``sample``, ``condition``, ``cluster`` and ``proportion``.

    ``attrs`` has the columns of ``.obs`` that the conditions and the labels came from.
    """
    comparison = read_comparison(adata, key)
    counts = comparison["counts"]
    totals = counts.groupby("sample", observed=True)["n_cells"].transform("sum")
    table = counts.assign(proportion=counts["n_cells"] / totals)
    table.attrs = {name: str(comparison[name]) for name in ("condition", "labels")}
    return table
