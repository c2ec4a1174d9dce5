"""Compare the abundance of clusters between conditions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._anndata.comparisons import check_destination, write_comparison
from .._anndata.design import Request, read_study
from .._comparison.composition import compare_counts
from .._comparison.design import contrasts
from .._comparison.moderation import Effects, tabulate
from .._runtime.messages import warn
from .._runtime.threads import Workers

if TYPE_CHECKING:
    from collections.abc import Iterable

    from anndata import AnnData


def cremid_compare(
    adata: AnnData,
    condition: str,
    *,
    sample: str | list[str] | None = None,
    block: str | None = None,
    covariates: str | Iterable[str] | None = None,
    reference: object = None,
    labels: str | None = None,
    trend: bool = False,
    interaction: str | None = None,
    batch: bool | str | list[str] = True,
    name: str | None = None,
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
        Column of ``.obs`` with each sample's condition. Without ``trend`` or ``interaction``,
        every condition needs two samples or more.
    sample
        Column of ``.obs`` that names the independent samples, or a list whose combinations do. By
        default, the fit's ``groupby``.
    block
        Column of ``.obs`` that names the donors, if each gave several samples.
    covariates
        Columns of ``.obs`` to adjust for, each constant within a sample. Numbers enter as a
        linear trend, anything else as categories.
    reference
        The condition that the others are compared with; by default, the first category. With
        ``interaction`` it may be a pair, such as ``("placebo", "before")``; with ``trend`` too,
        it is a value of ``interaction`` alone.
    labels
        Column of ``.obs`` with the populations to compare. By default, the fit's clusters.
    trend
        Take ``condition`` as a number, such as a dose, and test the change for each unit.
    interaction
        Column of ``.obs``, such as the visit. Test whether the change between its categories
        differs by condition; with ``trend``, whether the slope differs between them.
    batch
        Adjust for batches: the fit's if it has some, none with ``False``, or those of a column or
        a list of columns, always as categories.
    name
        Keep the comparison under this name, beside others. One with no name lasts until the next.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    Nothing. Writes into ``adata.uns[key]["comparison"]``; read the result with
    :func:`scanpy_cremid.get.cremid_comparison`.
    """
    request = Request(
        condition, sample, block, covariates, reference, labels, trend, interaction, batch
    )
    comparison, design, _ = read_study(adata, request, key)
    check_destination(adata, key, name)
    n_clusters = len(comparison.clusters)
    if n_clusters == 1:
        raise ValueError(
            f"Comparing abundances needs 2 clusters or more, and column {comparison.labels!r} has "
            "1. Recluster, or pass another column of populations as `labels`."
        )
    if n_clusters == 2:
        warn(
            "With 2 clusters, a rise in one cannot be told from a fall in the other. Each effect "
            "is the change in that cluster's ratio to the other: read the two as one finding."
        )
    with Workers():  # for serial BLAS, which is faster on matrices this small
        results = [compare_counts(comparison.counts, design, each) for each in contrasts(design)]
    for number, result in enumerate(results):
        if result.lacks_majority:
            n_agreeing = result.n_agreeing
            warn(
                f"For {comparison.describe(number)}, no more than {n_agreeing} of {n_clusters} "
                "clusters keep their ratios to one another, but the comparison assumes that most "
                "are unchanged. Differences between the clusters' effects still hold; which "
                "clusters rose or fell is in doubt, and needs absolute counts to settle."
            )
    in_log2 = [
        Effects(each.effect / np.log(2), each.standard_error / np.log(2), each.df)
        for each in (result.reported for result in results)
    ]
    tests = tabulate([result.tested for result in results])
    estimates = tabulate(in_log2) | {name: tests[name] for name in ("pvalue", "qvalue")}
    write_comparison(adata, key, name, comparison._replace(estimates=estimates))
