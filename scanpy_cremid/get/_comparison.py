"""Read comparisons between conditions as tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from .._anndata.comparisons import Comparison, read_comparison
from .._runtime import arguments as check

if TYPE_CHECKING:
    from anndata import AnnData


def cremid_comparison(
    adata: AnnData,
    fdr: float = 0.05,
    *,
    level: float = 0.95,
    name: str | None = None,
    key: str = "cremid",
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
    name
        The ``name`` of the comparison. By default, the latest.
    key
        The ``key`` of the comparison.

    Returns
    -------
    One row for each ``cluster`` and each ``condition`` but the reference, with
    ``log2_fold_change`` (relative to the unchanged clusters), its interval ``lower`` and
    ``upper``, ``qvalue``, ``significant`` (``qvalue <= fdr``), and ``term``: ``"condition"``,
    ``"trend"`` or ``"interaction"``. The frame's ``attrs["reference"]`` names the reference.

    The interval is that of the ratio to the clusters that look unchanged. The q-value also allows
    for doubt over which those are. With ``shares=True``, both are of the share of all cells.

    For a trend, ``condition`` is the column's name and the change is for each unit. An interaction
    has a row for each of its categories but the first, named in a last column, ``interaction``.
    """
    return abundance_table(read_comparison(adata, key, name, "abundance"), fdr, level)


def cremid_marker_comparison(
    adata: AnnData,
    fdr: float = 0.05,
    *,
    level: float = 0.95,
    name: str | None = None,
    key: str = "cremid",
) -> pd.DataFrame:
    """Tabulate the result of :func:`scanpy_cremid.tl.cremid_compare_markers`.

    Parameters
    ----------
    adata
        An object on which the comparison was run.
    fdr
        The false discovery rate among all clusters and features of each condition.
    level
        Coverage of the confidence intervals, each taken on its own.
    name
        The ``name`` of the comparison. By default, the latest.
    key
        The ``key`` of the comparison.

    Returns
    -------
    One row for each ``cluster``, ``feature`` and ``condition`` but the reference, with ``term``,
    ``effect`` (in the input's units), its interval ``lower`` and ``upper``, ``qvalue``,
    ``significant`` (``qvalue <= fdr``), and ``n_samples``: the study's samples that have enough
    cells of the cluster. A row that could not be tested has NaN, and is not significant.
    Trends and interactions are as in :func:`cremid_comparison`.
    """
    return effects_table(read_comparison(adata, key, name, "markers"), fdr, level)


def abundance_table(comparison: Comparison, fdr: float, level: float) -> pd.DataFrame:
    table = effects_table(comparison, fdr, level)
    term = table.pop("term")
    table.insert(table.columns.get_loc("significant") + 1, "term", term)
    return table.rename(columns={"effect": "log2_fold_change"})


def effects_table(comparison: Comparison, fdr: float, level: float) -> pd.DataFrame:
    check.fraction("fdr", fdr)
    check.fraction("level", level)
    places = [axis.ravel() for axis in np.indices(comparison.estimates["effect"].shape)]
    flat = {field: values.ravel() for field, values in comparison.estimates.items()}
    margin = special.stdtrit(flat["df"], (1 + level) / 2) * flat["standard_error"]

    def names(options: list[str] | None, axis: int) -> list[str] | None:
        return None if options is None else [options[place] for place in places[axis]]

    levels = [f"{each} vs {comparison.reference_level}" for each in comparison.tested_levels]
    columns = {
        "cluster": names(comparison.clusters, 0),
        "feature": names(comparison.features, 1),
        "condition": names(comparison.tested, -1),
        "term": comparison.term,
        "effect": flat["effect"],
        "lower": flat["effect"] - margin,
        "upper": flat["effect"] + margin,
        "qvalue": flat["qvalue"],
        "significant": flat["qvalue"] <= fdr,
        "n_samples": flat.get("n_samples"),
        "interaction": names(levels if comparison.term == "interaction" else None, -1),
    }
    table = pd.DataFrame({title: values for title, values in columns.items() if values is not None})
    table.attrs["reference"] = comparison.reference or comparison.reference_level or None
    return table
