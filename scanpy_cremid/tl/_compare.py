"""Compare the abundance of clusters between conditions."""

from __future__ import annotations

import warnings
from collections import Counter
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._anndata.columns import label_text, obs_column, per_group, read_labels
from .._anndata.comparisons import write_comparison
from .._anndata.saved import read_fit
from .._anndata.slots import categorical
from .._comparison.composition import compare_counts, design_matrix, indicators, p_and_q_values
from .._runtime.messages import quoted, unknown_name

if TYPE_CHECKING:
    from collections.abc import Iterable

    from anndata import AnnData

_MAX_CLUSTERS = 500


def cremid_compare(
    adata: AnnData,
    condition: str,
    *,
    sample: str | None = None,
    block: str | None = None,
    covariates: str | Iterable[str] | None = None,
    reference: object = None,
    labels: str | None = None,
    key: str = "cremid",
) -> None:
    """Test which clusters differ in abundance between conditions.

    The sample is the unit of evidence. Each cluster is measured against the clusters that look
    unchanged, so one that grows does not make the others seem to shrink. This assumes that most
    clusters are unchanged; a warning says when that looks false or cannot be checked.

    Parameters
    ----------
    adata
        Cells with cluster labels. With both ``sample`` and ``labels``, no fit is needed.
    condition
        Column of ``.obs`` with each sample's condition. Every condition needs two samples or more.
    sample
        Column of ``.obs`` that names the independent samples. By default, the fit's ``groupby``.
    block
        Column of ``.obs`` that names the donors of a paired design.
    covariates
        Columns of ``.obs`` to adjust for, each constant within a sample. Numbers enter as a
        linear trend, anything else as categories: make numbered batches categorical.
    reference
        The condition that the others are compared with. By default, the first category.
    labels
        Column of ``.obs`` with the populations to compare. By default, the fit's clusters.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    Nothing. Writes ``adata.uns[key]["comparison"]``, replacing an earlier comparison; read it
    with :func:`scanpy_cremid.get.cremid_comparison`.
    """
    if sample is None or labels is None:
        groupby = read_fit(adata, key).params["groupby"]
        sample = groupby if sample is None else sample
        labels = key if labels is None else labels
    covariates = _covariate_names(covariates)
    sample_codes, samples = read_labels(adata, sample, "sample")
    cluster_codes, clusters = read_labels(adata, labels, "labels")
    _check_table_size(adata.n_obs, sample, len(samples), labels, len(clusters))
    condition_codes, conditions = per_group(adata, condition, "condition", sample_codes, samples)
    _check_conditions(condition, condition_codes, conditions)
    reference = conditions[0] if reference is None else label_text(reference)
    if reference not in conditions:
        raise unknown_name("`reference` condition", reference, conditions)

    adjustments = {}
    if block is not None:
        block_codes, blocks = per_group(adata, block, "block", sample_codes, samples)
        adjustments[f"`block` {block!r}"] = indicators(block_codes)
    for name in covariates:
        adjustments[f"covariate {name!r}"] = _read_covariate(adata, name, sample_codes, samples)
    design = _checked_design(condition, condition_codes, adjustments)
    if block is not None:
        _warn_about_blocks(block_codes, blocks, condition_codes)

    cells = sample_codes.astype(np.int64) * len(clusters) + cluster_codes
    counts = np.bincount(cells, minlength=len(samples) * len(clusters)).reshape(len(samples), -1)
    comparison = {
        "condition": condition,
        "reference": reference,
        "sample": sample,
        "labels": labels,
        "block": "" if block is None else block,
        "covariates": np.array(covariates, dtype=object),
        "effects": _effects(counts, clusters, condition_codes, conditions, reference, design),
        "counts": pd.DataFrame(
            {
                "sample": categorical(np.arange(len(samples)).repeat(len(clusters)), samples),
                "condition": categorical(condition_codes.repeat(len(clusters)), conditions),
                "cluster": categorical(np.tile(np.arange(len(clusters)), len(samples)), clusters),
                "n_cells": counts.ravel(),
            }
        ),
    }
    write_comparison(adata, key, comparison)


def _covariate_names(covariates: str | Iterable[str] | None) -> list[str]:
    if covariates is None:
        return []
    if isinstance(covariates, str):
        return [covariates]
    if not np.iterable(covariates):
        raise TypeError(
            f"`covariates` must be names of columns of .obs, not {type(covariates).__name__}."
        )
    return list(covariates)


def _check_table_size(
    n_cells: int, sample: str, n_samples: int, labels: str, n_clusters: int
) -> None:
    if n_cells == 0:
        raise ValueError("There are no cells to compare. Check how `adata` was subset.")
    if 2 * n_samples > n_cells:
        raise ValueError(
            f"Column {sample!r} (`sample`) has {n_samples:,} values for {n_cells:,} cells. "
            "Pass a column that names each cell's sample, not a barcode or a measurement."
        )
    if not 2 <= n_clusters <= _MAX_CLUSTERS:
        raise ValueError(
            f"A comparison needs 2 to {_MAX_CLUSTERS} clusters, and column {labels!r} has "
            f"{n_clusters:,}. Recluster, or pass another column of populations as `labels`."
        )


def _check_conditions(column: str, codes: np.ndarray, conditions: list[str]) -> None:
    if len(conditions) < 2:
        raise ValueError(
            f"Column {column!r} (`condition`) has the single value {conditions[0]!r}. "
            "Pass a column with two conditions or more."
        )
    if alone := [conditions[code] for code in np.flatnonzero(np.bincount(codes) < 2)]:
        raise ValueError(
            f"Column {column!r} (`condition`) has no replicates of {quoted(alone)}. One sample "
            "cannot show how samples vary, however many cells it has: add samples, or leave out "
            "or merge such conditions."
        )
    spellings = ["".join(name.casefold().split()) for name in conditions]
    uses = Counter(spellings)
    if alike := [name for name, word in zip(conditions, spellings, strict=True) if uses[word] > 1]:
        warnings.warn(
            f"Conditions {quoted(alike)} differ only by case or spaces, and are kept apart. "
            f"If they are the same, correct column {column!r}.",
            stacklevel=3,
        )


def _read_covariate(
    adata: AnnData, name: str, sample_codes: np.ndarray, samples: list[str]
) -> np.ndarray:
    """Return the covariate's columns of the design, one row for each sample."""
    codes, _ = per_group(adata, name, "covariates", sample_codes, samples)
    column = obs_column(adata, name, "covariates").infer_objects()
    if not pd.api.types.is_numeric_dtype(column.dtype):
        return indicators(codes)
    values = np.empty(len(samples))
    values[sample_codes] = column.to_numpy(dtype=np.float64)
    if infinite := [samples[index] for index in np.flatnonzero(np.isinf(values))]:
        raise ValueError(
            f"Covariate {name!r} is infinite in {quoted(infinite)}. "
            "Correct it or remove those samples."
        )
    return values[:, None]


def _checked_design(
    condition: str, codes: np.ndarray, adjustments: dict[str, np.ndarray]
) -> np.ndarray:
    design = design_matrix(codes, list(adjustments.values()))
    if design is None:
        alone = [name for name, part in adjustments.items() if design_matrix(codes, [part]) is None]
        raise ValueError(
            f"Condition {condition!r} is confounded with {' and '.join(alone or adjustments)}: "
            "these samples cannot tell their effects apart. Leave out what is confounded; the "
            "result then includes its effect. If each donor has one condition only, the design "
            "is not paired: pass the donors as `sample`."
        )
    if design.shape[0] <= design.shape[1]:
        raise ValueError(
            f"After adjusting for {' and '.join(adjustments)}, the {len(design)} samples have no "
            "replicates left to show how samples vary. Adjust for less, or add samples."
        )
    return design


def _warn_about_blocks(codes: np.ndarray, blocks: list[str], condition_codes: np.ndarray) -> None:
    n_samples = indicators(codes).T @ indicators(condition_codes)
    if unpaired := [blocks[code] for code in np.flatnonzero((n_samples > 0).sum(axis=1) == 1)]:
        warnings.warn(
            f"Blocks {quoted(unpaired)} have one condition only, so they say nothing about the "
            "difference between conditions. The effects rest on the other blocks.",
            stacklevel=3,
        )
    if repeated := [blocks[code] for code in np.flatnonzero(n_samples.max(axis=1) > 1)]:
        warnings.warn(
            f"Blocks {quoted(repeated)} have several samples of one condition, which count as "
            "independent evidence. If they are repeats from one donor, the intervals are too "
            "narrow: give them one name in `sample`. Pass batches as `covariates`.",
            stacklevel=3,
        )


def _effects(
    counts: np.ndarray,
    clusters: list[str],
    condition_codes: np.ndarray,
    conditions: list[str],
    reference: str,
    design: np.ndarray,
) -> pd.DataFrame:
    """Compare every other condition with the reference; rows are cluster by condition."""
    if len(clusters) == 2:
        warnings.warn(
            "With 2 clusters, a rise in one cannot be told from a fall in the other. Each effect "
            "is the change in that cluster's ratio to the other: read the two as one finding.",
            stacklevel=3,
        )
    frames = []
    for tested, name in enumerate(conditions):
        if name == reference:
            continue
        effect, error, df, n_agreeing = compare_counts(
            counts, condition_codes, design, tested, conditions.index(reference)
        )
        if len(clusters) > 2 and 2 * n_agreeing <= len(clusters):
            warnings.warn(
                f"Between {name!r} and {reference!r}, no more than {n_agreeing} of {len(clusters)} "
                "clusters keep their ratios to one another, but the comparison assumes that most "
                "are unchanged. Differences between the clusters' effects still hold; which "
                "clusters rose or fell is in doubt, and needs absolute counts to settle.",
                stacklevel=3,
            )
        # Adjusted within a pair of conditions, so that the choice of reference cannot matter.
        pvalues, qvalues = p_and_q_values(effect, error, df)
        frames.append(
            pd.DataFrame(
                {
                    "cluster": categorical(np.arange(len(clusters)), clusters),
                    "condition": categorical(np.full(len(clusters), tested), conditions),
                    "log2_fold_change": effect / np.log(2),
                    "standard_error": error / np.log(2),
                    "df": df,
                    "pvalue": pvalues,
                    "qvalue": qvalues,
                }
            )
        )
    return pd.concat(frames).sort_values(["cluster", "condition"], ignore_index=True)
