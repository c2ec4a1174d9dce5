"""Tables by cluster. They describe the cells that were fitted, also after subsetting."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._anndata.saved import read_fit
from .._model.draws import one_hot
from .._posterior import summaries
from .._runtime import arguments as check

if TYPE_CHECKING:
    from anndata import AnnData


def long_frame(labels: dict[str, list[str]], values: dict[str, np.ndarray]) -> pd.DataFrame:
    """One row for each combination of the labels, which name the axes of the values."""
    places = np.indices([len(names) for names in labels.values()])
    columns = {
        name: np.array(names, dtype=object)[place.ravel()]
        for (name, names), place in zip(labels.items(), places, strict=True)
    }
    return pd.DataFrame(columns | {name: array.ravel() for name, array in values.items()})


def cremid_clusters(adata: AnnData, *, key: str = "cremid") -> pd.DataFrame:
    """List the clusters, and whether each differs between the groups.

    Abundances are proportions: when one population shrinks, all the others grow, and all may be
    called varying. :func:`~scanpy_cremid.tl.cremid_compare` sees through that.

    Parameters
    ----------
    adata
        A fitted object.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    By cluster: ``n_cells``, and the probability that one of its cells is in a component that varies
    in weight (``prob_varying``) or is shifted (``prob_shifted``).
    """
    fit = read_fit(adata, key)
    varying, shifted = summaries.cluster_probabilities(fit.posterior)
    sizes = fit.counts.labelled.sum(axis=0) @ one_hot(fit.posterior.clusters)
    return pd.DataFrame(
        {"n_cells": sizes.astype(np.int64), "prob_varying": varying, "prob_shifted": shifted},
        index=pd.Index(fit.clusters, name="cluster"),
    )


def cremid_abundance(adata: AnnData, *, level: float = 0.95, key: str = "cremid") -> pd.DataFrame:
    """Tabulate each cluster's share of each group, from that group's own cells.

    Parameters
    ----------
    adata
        A fitted object.
    level
        Coverage of the credible intervals.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    One row for each ``cluster`` and ``group``: the labelled ``n_cells``, and the share's ``mean``,
    ``lower`` and ``upper``. Intervals allow for sampling, for uncertain labels, and for
    disagreement between the chains.
    """
    fit = read_fit(adata, key)
    interval = summaries.abundances(
        fit.counts.by_draw, fit.posterior.clusters, check.fraction("level", level)
    )
    counts = (fit.counts.labelled @ one_hot(fit.posterior.clusters)).T.astype(np.int64)
    return long_frame(
        {"cluster": fit.clusters, "group": fit.groups}, {"n_cells": counts, **interval._asdict()}
    )


def cremid_shifts(adata: AnnData, *, level: float = 0.95, key: str = "cremid") -> pd.DataFrame:
    """Tabulate how far each cluster is shifted in each group, in the input's units.

    A shift is relative to the mean of the groups that have the cluster, or to the fit's
    ``reference``. It includes the group's drift, and differences that ``preserve`` keeps.

    Parameters
    ----------
    adata
        A fitted object.
    level
        Coverage of the credible intervals.
    key
        The ``key_added`` of the fit.

    Returns
    -------
    One row for each ``cluster``, ``group`` and ``feature``, with ``mean``, ``lower`` and ``upper``.
    """
    fit = read_fit(adata, key)
    interval = summaries.shifts(fit.posterior, fit.reference, check.fraction("level", level))
    labels = {"cluster": fit.clusters, "group": fit.groups, "feature": fit.features}
    return long_frame(labels, interval._asdict())
