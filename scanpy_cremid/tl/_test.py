"""Test whether the groups are identical."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from .._anndata.columns import read_labels
from .._anndata.matching import fitted_values
from .._anndata.saved import read_fit
from .._comparison.permutation import make_statistics, permutation_test
from .._matrix.survey import survey
from .._model.cells import balanced_rows
from .._model.frame import learn_scaling
from .._pipeline.pooled import pooled_clusters
from .._runtime import arguments as check
from .._runtime.progress import Progress
from .._runtime.threads import Workers

if TYPE_CHECKING:
    from anndata import AnnData

_MOST_CELLS = 50_000


def cremid_test(
    adata: AnnData,
    *,
    n_permutations: int = 999,
    rng: Any = 0,
    n_jobs: int | None = None,
    key: str = "cremid",
) -> pd.DataFrame:
    """Test whether the groups are samples of one and the same distribution of cells.

    This compares *these samples*, with the cell as the unit of evidence; real samples nearly
    always differ. To compare conditions, use :func:`~scanpy_cremid.tl.cremid_compare`.

    Populations are found afresh without the group labels, on up to 50,000 uncalibrated cells, so
    that permuting the labels gives an exact p-value. A population that is shifted by several of its
    own standard deviations is then split by group, and counts under ``weights``.

    Parameters
    ----------
    adata
        A fitted object, or some of its groups. The fit says which values and groups to use.
    n_permutations
        The smallest possible p-value is ``1 / (n_permutations + 1)``.
    rng, n_jobs
        As in :func:`~scanpy_cremid.tl.cremid`.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    ``statistic`` and ``pvalue`` for ``similarity`` (Fisher's combination of the other two),
    ``weights`` (the chi-square of the populations' counts) and ``shifts`` (that of their means).
    A larger statistic is a larger difference.

    Examples
    --------
    >>> import scanpy_cremid as scc
    >>> adata = scc.datasets.simulate("calibration")
    >>> scc.tl.cremid(adata, groupby="sample")
    >>> bool(scc.tl.cremid_test(adata).loc["similarity", "pvalue"] < 0.05)
    True
    """
    fit = read_fit(adata, key)
    n_permutations = check.whole_number("n_permutations", n_permutations, 1, 10_000_000)
    stream, source = check.generator(rng), fitted_values(adata, fit)
    groups, names = read_labels(adata, fit.params["groupby"], "groupby")
    if len(names) < 2:
        raise ValueError(f"Only one group of {fit.params['groupby']!r} is left. Keep two or more.")
    with Progress(None), Workers(check.thread_count(n_jobs)) as workers:
        survey(source, groups, names, workers)
        rows = balanced_rows(groups, None, min(len(groups), _MOST_CELLS), stream)
        # Rows are often sorted by group, and not even their order may reach the pooled fit.
        order = stream.permutation(len(rows))
        values, groups = source.rows(rows)[order], groups[rows][order]
        scaling = learn_scaling(values, values.min(axis=0), values.max(axis=0))
        values = scaling.standardise(values)
        clusters = pooled_clusters(values, scaling, stream, workers)
        statistics = make_statistics(values, clusters, len(names))
        observed, pvalues = permutation_test(statistics, groups, n_permutations, stream, workers)
    return pd.DataFrame(
        {"statistic": observed, "pvalue": pvalues}, index=["similarity", "weights", "shifts"]
    )
