"""Compare the level of each marker within each cluster between conditions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._anndata.comparisons import Comparison, check_destination, write_comparison
from .._anndata.design import Request, fit_params, read_study
from .._anndata.features import select_features
from .._anndata.saved import read_fit
from .._anndata.select import MAX_FEATURES, select_values
from .._anndata.slots import check_writable, has_fit
from .._anndata.stale import warn_if_changed
from .._comparison.design import contrasts
from .._comparison.markers import LEAST_CELLS, compare_summaries
from .._comparison.moderation import tabulate
from .._comparison.summaries import Summaries, summarise
from .._runtime import arguments as check
from .._runtime.messages import quoted, warn
from .._runtime.threads import Workers

if TYPE_CHECKING:
    from collections.abc import Iterable

    from anndata import AnnData

    from .._matrix.source import Source


def cremid_compare_markers(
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
    layer: str | None = None,
    mask_var: Any = None,
    name: str | None = None,
    n_jobs: int | None = None,
    key: str = "cremid",
) -> None:
    """Test which markers change, within each cluster, between conditions.

    The sample is the unit of evidence. Each gives the 20% trimmed mean of a marker in a cluster,
    weighted by its precision, and the tests share what they show about the variation between
    samples. A cluster is tested on the samples that have 3 of its cells or more.

    A marker that was used for clustering can move cells out of a cluster, which hides some or all
    of its change and shows as a change in abundance. Cluster on lineage markers if you can.

    Parameters
    ----------
    adata
        Cells with cluster labels. With both ``sample`` and ``labels``, no fit is needed. The
        values are read once, and may be backed, lazy or a dask array.
    condition, sample, block, covariates, reference, labels, trend, interaction, batch
        The design, as in :func:`~scanpy_cremid.tl.cremid_compare`.
    layer
        The layer with the transformed values, or ``"X"``. By default, where the fit read its
        values, before calibration; with no fit, ``.X``.
    mask_var
        The features to test, up to 200: names, a boolean mask, or a column of ``.var``. By
        default all, whether or not they were used for clustering.
    name
        Keep the comparison under this name, beside others. One with no name lasts until the next.
    n_jobs
        Threads; by default, every core.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    Nothing. Writes into ``adata.uns[key]["comparison"]``; read the result with
    :func:`scanpy_cremid.get.cremid_marker_comparison`.

    Examples
    --------
    >>> import scanpy_cremid as scc
    >>> adata = scc.datasets.simulate("local_shift", n_cells=1000)
    >>> adata.obs["tube"] = [f"tube {cell // 250}" for cell in range(adata.n_obs)]
    >>> scc.tl.cremid_compare_markers(adata, "sample", sample="tube", labels="component")
    >>> table = scc.get.cremid_marker_comparison(adata)
    """
    request = Request(
        condition, sample, block, covariates, reference, labels, trend, interaction, batch
    )
    n_threads = check.thread_count(n_jobs)
    comparison, design, sets = read_study(adata, request, key)
    check_destination(adata, key, name)
    check_writable(adata)
    source = _values(adata, layer, mask_var, fit_params(adata, key, labels))
    _warn_if_replaced(adata, layer, (key, labels))
    counts = comparison.counts
    with Workers(n_threads) as workers:
        flat = summarise(source, sets, counts.size, workers)
        summaries = Summaries(*(part.reshape(*counts.shape, -1) for part in flat))
        results = [compare_summaries(summaries, counts, design, each) for each in contrasts(design)]

    estimates = tabulate([effects for effects, _ in results])
    estimates["n_samples"] = np.column_stack([n_samples for _, n_samples in results])
    shape = (*summaries.means.shape[1:], -1)
    comparison = comparison._replace(
        estimates={field: values.reshape(shape) for field, values in estimates.items()},
        features=source.names,
        means=np.where((counts >= LEAST_CELLS)[..., None], summaries.means, np.nan),
    )
    _warn_about_gaps(comparison, source.names, np.isnan(summaries.means) & (counts > 0)[..., None])
    write_comparison(adata, key, name, comparison)


def _values(adata: AnnData, layer: str | None, mask_var: Any, params: dict[str, Any]) -> Source:
    if layer is None:
        layer = params.get("layer")
    elif layer == "X" and layer not in adata.layers:
        layer = None
    elif (writer := fit_params(adata, layer, None)) and writer.get("batch") is None:
        warn(
            f"Calibration has taken the differences between groups out of layer {layer!r}. "
            "Effects may be gone, and samples look more alike than they are, so p-values are "
            "not to be trusted. Leave out `layer` to test the values before calibration."
        )
    if not 0 < (n_features := len(select_features(adata, mask_var))) <= MAX_FEATURES:
        raise ValueError(
            f"There are {n_features:,} features to test. Choose 1 to {MAX_FEATURES} markers with "
            "`mask_var`. For the genes of scRNA-seq, use a pseudobulk method for counts."
        )
    return select_values(adata, layer=layer, use_rep=None, n_pcs=None, mask_var=mask_var)


def _warn_if_replaced(adata: AnnData, layer: str | None, keys: tuple[object, ...]) -> None:
    """Where the fit read its values, they must still be those before calibration."""
    for key in keys:
        if isinstance(key, str) and has_fit(adata, key):
            fit = read_fit(adata, key)
            if "use_rep" not in fit.params and layer in (None, fit.params.get("layer", "X")):
                warn_if_changed(adata, fit, key)
            return


def _warn_about_gaps(comparison: Comparison, features: list[str], is_faulty: np.ndarray) -> None:
    def names(options: list[str], is_named: Any) -> str:
        return quoted(options[at] for at in np.flatnonzero(is_named))

    if is_faulty.any():
        warn(
            f"{names(features, is_faulty.any(axis=(0, 1)))} have values that are NaN or infinite "
            f"in {names(comparison.samples, is_faulty.any(axis=(1, 2)))}. Where a cluster has such "
            "a cell, that sample is left out of the marker's test."
        )
    is_untested = np.isnan(comparison.estimates["qvalue"]).all(axis=1).any(axis=1)
    if is_untested.any():
        warn(
            f"No marker can be tested in clusters {names(comparison.clusters, is_untested)}, in "
            f"one comparison or more: too few samples have {LEAST_CELLS} cells of them, or their "
            "values do not vary. Their rows have NaN."
        )
