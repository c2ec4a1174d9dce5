"""Compare the abundance of clusters between conditions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._anndata.comparisons import Comparison, check_destination, write_comparison
from .._anndata.design import Request, read_study
from .._comparison.composition import Compared, compare_counts
from .._comparison.design import contrasts
from .._comparison.moderation import tabulate
from .._runtime import arguments as check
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
    shares: bool = False,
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
    shares
        Test each cluster's percentage of all cells instead. That assumes nothing about the other
        clusters, but when one grows, the shares of all the others do fall.
    name
        Keep the comparison under this name, beside others. One with no name lasts until the next.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    Nothing. Writes into ``adata.uns[key]["comparison"]``; read the result with
    :func:`scanpy_cremid.get.cremid_comparison`.
    """
    shares = check.switch("shares", shares)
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
    with Workers():  # for serial BLAS, which is faster on matrices this small
        results = [compare_counts(comparison.counts, design, each) for each in contrasts(design)]
    comparison = comparison._replace(estimates=_estimates(results, shares), shares=shares)
    if not shares:
        _warn_about_the_baseline(comparison, results)
    write_comparison(adata, key, name, comparison)


def _estimates(results: list[Compared], shares: bool) -> dict[str, np.ndarray]:
    of_shares = tabulate([each.shares.over(np.log(2)) for each in results])
    if shares:
        return of_shares
    tests = tabulate([each.tested for each in results])
    return tabulate([each.reported.over(np.log(2)) for each in results]) | {
        "pvalue": tests["pvalue"],
        "qvalue": tests["qvalue"],
        "share_qvalue": of_shares["qvalue"],
    }


def _warn_about_the_baseline(comparison: Comparison, results: list[Compared]) -> None:
    n_clusters = len(comparison.clusters)
    if n_clusters == 2:
        warn(
            "With 2 clusters, a rise in one cannot be told from a fall in the other. Each effect "
            "is the change in that cluster's ratio to the other: read the two as one finding."
        )
    for number, result in enumerate(results):
        if result.lacks_majority:
            warn(
                f"For {comparison.describe(number)}, no more than {result.n_agreeing} of "
                f"{n_clusters} clusters keep their ratios to one another, but the comparison "
                "assumes that most are unchanged. Differences between the clusters' effects still "
                "hold; which clusters rose or fell is in doubt, and needs absolute counts to "
                "settle. `shares=True` tests each cluster's percentage of all cells instead."
            )
        elif doubt := comparison.doubt(number):
            warn(doubt)
