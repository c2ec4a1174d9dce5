"""Fit the model to an AnnData object."""

from __future__ import annotations

from dataclasses import asdict
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._anndata.columns import label_text, per_group
from .._anndata.groups import read_cell_mask, read_groups
from .._anndata.saved import StoredFit, pack
from .._anndata.select import select_values
from .._anndata.slots import check_key, check_writable, replace_slots, result_slots
from .._calibration.targets import Targets, choose_targets
from .._model.model import Model
from .._model.prior import Prior
from .._pipeline.fit import Settings, fit
from .._pipeline.reading import read_data
from .._quality.diagnostics import find_problems
from .._runtime import arguments as check
from .._runtime.messages import quoted, unknown_name, warn
from .._runtime.progress import Progress, logger
from .._runtime.threads import Workers
from .._sampler.run import Schedule

if TYPE_CHECKING:
    from collections.abc import Sequence

    from anndata import AnnData

MAX_COMPONENTS = 500


def cremid(
    adata: AnnData,
    groupby: str,
    *,
    layer: str | None = None,
    use_rep: str | None = None,
    n_pcs: int | None = None,
    mask_var: str | Sequence[str] | np.ndarray | None = None,
    fit_on: str | np.ndarray | None = None,
    n_clusters: int | None = None,
    max_components: int = 100,
    smoothing: float | Literal["auto"] = "auto",
    weights: Literal["psi", "shared", "independent"] = "psi",
    shifts: bool = True,
    drift: bool | Literal["auto"] = "auto",
    prior: Prior | None = None,
    reference: Any = None,
    preserve: str | None = None,
    max_cells: int | Literal["auto"] | None = "auto",
    n_chains: int = 4,
    n_warmup: int = 300,
    n_draws: int = 300,
    key_added: str = "cremid",
    rng: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    copy: bool = False,
) -> AnnData | None:
    """Find the populations of related samples, compare their abundance, and calibrate them.

    Fits CREMID (Soriano and Ma), a Bayesian Gaussian mixture in which each component may vary in
    weight between the groups, and may be shifted in each.

    .. warning::
       Calibration removes *every* shift between the groups, a treatment's included. To keep
       one, use ``preserve`` or ``fit_on``.

    Parameters
    ----------
    adata
        Cells by features. Transform intensities first (arcsinh or logicle), or give PCs. Dense,
        sparse, backed and dask values all work.
    groupby
        The column of ``.obs`` that says which sample or batch each cell came from.
    layer, use_rep, n_pcs
        Where the values are: a layer, or the first ``n_pcs`` columns of an entry of ``.obsm``.
        By default, ``X``.
    mask_var
        The features to use: their names, a boolean array, or a boolean column of ``.var``.
    fit_on
        The cells to learn from, such as each batch's control sample: a boolean array, or a
        boolean column of ``.obs``. All cells still get results.
    n_clusters
        How many clusters to report. By default, as many as valleys of density separate.
    max_components
        Room for Gaussian components: half for those of shared weight, half for varying ones.
    smoothing
        Detail finer than this many standard deviations is ignored. ``"auto"`` is near 0 for
        Gaussian populations and up to 0.2 for real data. 0 is the paper's model, with none of our
        additions.
    weights
        ``"psi"`` learns which components vary in weight. ``"shared"`` lets none vary, and
        ``"independent"`` all.
    shifts
        ``False`` turns the shifts, and so the calibration, off.
    drift
        Whether each group has an offset and a gain on every feature, under the components' own
        shifts. ``"auto"`` uses them if they explain most of the shifts, unless ``smoothing=0``.
    prior
        The hyperparameters.
    reference
        Calibrate towards this group, whose values stay as they are. By default, the groups meet
        at their mean.
    preserve
        A column of ``.obs`` with one value in each group, such as a condition. Groups are
        calibrated only towards others with the same value.
    max_cells
        The size of the balanced subsample that the sampler sees; ``None`` for all cells.
        ``"auto"`` is 20,000, or 100 for each group if that is more. Labels, calibrated values,
        abundances and shifts always use every cell.
    n_chains, n_warmup, n_draws
        Independent chains, and each one's sweeps before and after it starts to keep them.
    key_added
        The name that the results go under.
    rng
        A seed, or anything else that :func:`numpy.random.default_rng` takes.
    n_jobs
        Threads; by default, every core. The results do not depend on it.
    progress
        Show a progress bar. By default, only in a terminal or a notebook.
    copy
        Return a copy with the results, and leave ``adata`` as it is.

    Returns
    -------
    ``None``, or the copy. These are written, with ``key_added`` in place of ``cremid``:

    ``obs["cremid"]``
        The cluster: ``"0"``, ``"1"``, ... from the largest to the smallest.
    ``obs["cremid_component"]``
        The Gaussian component inside it.
    ``obs["cremid_confidence"]``
        The posterior probability of the cluster.
    ``obs["cremid_prob_varying"]``, ``obs["cremid_prob_shifted"]``
        The probability that the cell's component varies in weight, or is shifted, between groups.
    ``layers["cremid"]``, or ``obsm["X_cremid"]`` with ``use_rep``
        The calibrated values.
    ``uns["cremid"]``
        The posterior, which ``get`` and ``pl`` read.

    Examples
    --------
    >>> import scanpy_cremid as scc
    >>> adata = scc.datasets.simulate("calibration")
    >>> scc.tl.cremid(adata, groupby="sample")
    >>> adata.obs["cremid"].nunique()
    4
    """
    smoothing = _smoothing(smoothing)
    model = _model(prior, max_components, weights, shifts, as_in_paper=smoothing == 0)
    drift = _drift(drift, model, as_in_paper=smoothing == 0)
    schedule = Schedule(
        check.whole_number("n_chains", n_chains, 1, 64),
        check.whole_number("n_warmup", n_warmup, 0),
        check.whole_number("n_draws", n_draws, 1, 1_000_000),
    )
    if n_clusters is not None:
        check.whole_number("n_clusters", n_clusters, 1, max_components)
    if max_cells is not None and not check.is_auto("max_cells", max_cells, "a number, or None"):
        check.whole_number("max_cells", max_cells, 10)
    copy, embedding = check.switch("copy", copy), use_rep is not None
    n_threads, stream = check.thread_count(n_jobs), check.generator(rng)

    source = select_values(adata, layer=layer, use_rep=use_rep, n_pcs=n_pcs, mask_var=mask_var)
    inputs = (groupby, layer, use_rep, fit_on, preserve)
    check_key(adata, key_added, "key_added", embedding=embedding, inputs=inputs)
    if not copy:
        check_writable(adata)
    groups, group_names = read_groups(adata, groupby)
    eligible = read_cell_mask(adata, fit_on, groups, group_names)
    reference = None if reference is None else label_text(reference)
    targets, conditions = _targets(adata, groups, group_names, reference, preserve)
    settings = Settings(model, smoothing, drift, schedule, targets, n_clusters)

    with Progress(progress) as clock, Workers(n_threads) as workers:
        data = read_data(source, groups, group_names, eligible, max_cells, stream, workers)
        result = fit(data, settings, stream, workers, clock)
        problems = find_problems(
            result.posterior,
            result.counts,
            result.chains,
            data.sample,
            data.source.names,
            group_names,
        )
    posterior = result.posterior
    params = {
        "groupby": groupby,
        "layer": layer,
        "use_rep": use_rep,
        "n_pcs": n_pcs,
        "fit_on": fit_on if fit_on is None or isinstance(fit_on, str) else "(an array)",
        "n_clusters": n_clusters,
        "max_components": max_components,
        "smoothing": posterior.smoothing,
        "weights": weights,
        "shifts": model.shifts,
        "drift": drift,
        "prior": asdict(model.prior),
        "reference": reference,
        "preserve": preserve,
        "max_cells": max_cells,
        **schedule._asdict(),
        "rng": int(rng) if isinstance(rng, Integral) and int(rng) < 2**63 else None,
    }
    stored = StoredFit(
        params=params,
        groups=group_names,
        features=data.source.names,
        columns=data.source.columns,
        clusters=[str(number) for number in range(posterior.clusters.max() + 1)],
        conditions=conditions,
        posterior=posterior,
        counts=result.counts,
        trace=result.chains.trace,
        report={
            "n_cells": adata.n_obs,
            "n_sampled": result.n_sampled,
            "chain_agreement": result.chains.agreement,
            "warnings": problems,
        },
        timings=clock.seconds | result.timings,
    )
    logger.info(
        "Sampled %d of %d cells with smoothing %.3g, and found %d clusters.",
        *(result.n_sampled, adata.n_obs, posterior.smoothing, len(stored.clusters)),
    )
    for problem in problems:
        warn(problem)
    if copy:
        adata = adata.to_memory(copy=True) if adata.isbacked else adata.copy()
    slots = result_slots(
        adata,
        key_added,
        result.labels,
        posterior.clusters,
        stored.clusters,
        result.calibrated,
        embedding=embedding,
    )
    slots.uns[key_added] = pack(stored)
    replace_slots(adata, slots)
    return adata if copy else None


def _model(
    prior: Prior | None, max_components: int, weights: Any, shifts: bool, *, as_in_paper: bool
) -> Model:
    if not isinstance(prior, Prior | None):
        raise TypeError(f"`prior` must be a scanpy_cremid.Prior, not {type(prior).__name__}.")
    if str(weights) not in ("psi", "shared", "independent"):
        raise unknown_name("`weights`", weights, ("psi", "shared", "independent"))
    return Model(
        prior=prior or Prior(),
        max_components=check.whole_number("max_components", max_components, 2, MAX_COMPONENTS),
        weights=weights,
        second_look=weights == "psi" and not as_in_paper,
        keep_valleys=not as_in_paper,
        shifts=check.switch("shifts", shifts),
    )


def _smoothing(smoothing: object) -> float | Literal["auto"]:
    if check.is_auto("smoothing", smoothing, "a number"):
        return "auto"
    if isinstance(smoothing, bool) or not isinstance(smoothing, Real):
        raise TypeError(f"`smoothing` must be 'auto' or a number, not {smoothing!r}.")
    if not 0 <= float(smoothing) <= 2:
        raise ValueError(f"`smoothing` must be from 0 to 2 standard deviations, not {smoothing}.")
    return float(smoothing)


def _drift(drift: object, model: Model, *, as_in_paper: bool) -> bool | Literal["auto"]:
    if check.is_auto("drift", drift, "True or False"):
        return "auto" if model.shifts and not as_in_paper else False
    if check.switch("drift", drift) and not model.shifts:
        raise ValueError("A drift is a shift: drift=True cannot go with shifts=False. Drop one.")
    return bool(drift)


def _targets(
    adata: AnnData,
    groups: np.ndarray,
    names: list[str],
    reference: str | None,
    preserve: str | None,
) -> tuple[Targets, list[str]]:
    if reference is not None and reference not in names:
        raise unknown_name("`reference` group", reference, names)
    pools, conditions = None, list[str]()
    if preserve is not None:
        pools, conditions = per_group(adata, preserve, "preserve", groups, names)
        if alone := [conditions[pool] for pool in np.flatnonzero(np.bincount(pools) == 1)]:
            warn(
                f"Only one group has {preserve!r} (`preserve`) equal to each of {quoted(alone)}. "
                "Such a group has no other to be calibrated towards, and stays as it is."
            )
    place = None if reference is None else names.index(reference)
    return choose_targets(len(names), place, pools), conditions
