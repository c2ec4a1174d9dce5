"""What the plots need beyond the public tables: a fit's report, and a subsample of its cells."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._anndata.columns import column_names, obs_column
from .._anndata.matching import calibrated_values, fitted_clusters, fitted_groups, fitted_values
from .._anndata.saved import StoredFit, read_fit
from .._anndata.select import select_values
from .._model.cells import balanced_rows
from .._runtime.messages import unknown_name

if TYPE_CHECKING:
    from anndata import AnnData


class Report(NamedTuple):
    """The names along each axis of the public tables, and how the fit went."""

    groupby: str
    groups: list[str]
    clusters: list[str]
    features: list[str]
    available: np.ndarray  # whether the object still has each feature
    scales: np.ndarray  # each feature's standard deviation
    reference: str | None
    n_cells: int
    n_sampled: int
    smoothing: float
    drift: bool
    chain_agreement: np.ndarray
    warnings: list[str]


class Cells(NamedTuple):
    """Sorted rows, with each one's group and cluster by its place in the report."""

    rows: np.ndarray
    groups: np.ndarray
    clusters: np.ndarray


def read_report(adata: AnnData, key: str) -> Report:
    fit = read_fit(adata, key)
    return Report(
        groupby=", ".join(column_names(fit.params["groupby"], "groupby")),
        groups=fit.groups,
        clusters=fit.clusters,
        features=fit.features,
        available=_available(adata, fit),
        scales=fit.posterior.scaling.scale,
        reference=None if fit.reference is None else fit.groups[fit.reference],
        n_cells=int(fit.report["n_cells"]),
        n_sampled=int(fit.report["n_sampled"]),
        smoothing=float(fit.posterior.smoothing),
        drift=fit.posterior.drift.present,
        chain_agreement=np.asarray(fit.report["chain_agreement"]),
        warnings=fit.report["warnings"],
    )


def _available(adata: AnnData, fit: StoredFit) -> np.ndarray:
    if "use_rep" in fit.params:
        return np.ones(len(fit.features), bool)
    return pd.Index(fit.features).isin(adata.var_names.astype(str))


def present_groups(adata: AnnData, key: str) -> np.ndarray:
    """Whether the object still has cells of each group."""
    fit = read_fit(adata, key)
    return np.bincount(fitted_groups(adata, fit), minlength=len(fit.groups)) > 0


def sample_cells(
    adata: AnnData,
    key: str,
    size: int,
    *,
    groups: np.ndarray | None = None,
    clusters: np.ndarray | None = None,
    even_clusters: bool = False,
) -> Cells:
    """Up to ``size`` cells of these groups and clusters, evenly by group, and always the same."""
    fit = read_fit(adata, key)
    group = fitted_groups(adata, fit)
    cluster = fitted_clusters(adata, fit, key)
    wanted = cluster >= 0
    for labels, chosen in ((group, groups), (cluster, clusters)):
        if chosen is not None:
            wanted &= np.isin(labels, chosen)
    if not wanted.any():
        raise ValueError("There are no cells to draw. Check `groups`, and how `adata` was subset.")
    strata = cluster if even_clusters else group
    rows = balanced_rows(strata, wanted, size, np.random.default_rng(0))
    return Cells(rows, group[rows], cluster[rows])


def read_values(adata: AnnData, key: str, rows: np.ndarray, *, calibrated: bool) -> np.ndarray:
    """(rows, the fit's features), with NaN for a feature that the object no longer has."""
    fit = read_fit(adata, key)
    values = np.full((len(rows), len(fit.features)), np.nan)
    kept = np.flatnonzero(_available(adata, fit))
    if len(kept):  # with none, matching them all gives the error that names them
        fit = replace(fit, features=[fit.features[at] for at in kept], columns=fit.columns[kept])
    source = calibrated_values(adata, fit, key) if calibrated else fitted_values(adata, fit)
    values[:, kept] = source.rows(rows)
    return values


def read_probability(adata: AnnData, key: str, rows: np.ndarray, kind: str) -> np.ndarray:
    return obs_column(adata, f"{key}_prob_{kind}", "key").to_numpy(np.float64)[rows]


def read_embedding(adata: AnnData, basis: str, rows: np.ndarray) -> np.ndarray:
    """The first two coordinates in ``obsm``, where the prefix ``X_`` may be left out."""
    names = [name for name in (basis, f"X_{basis}") if name in adata.obsm]
    if not names:
        raise unknown_name("`basis`", basis, adata.obsm)
    shape: tuple[int, ...] = getattr(adata.obsm[names[0]], "shape", ())
    if len(shape) != 2 or shape[1] < 2:
        raise ValueError(f".obsm[{names[0]!r}] (`basis`) needs two columns. Choose another.")
    return select_values(adata, layer=None, use_rep=names[0], n_pcs=2, mask_var=None).rows(rows)
