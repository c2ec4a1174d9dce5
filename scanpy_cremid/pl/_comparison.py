"""The comparison of abundances between conditions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .. import get
from ..get._comparison import sample_proportions
from ._choose import Names, named, pick
from ._colours import label_colours
from ._figure import (
    MUTED,
    Legend,
    dodge,
    dress,
    em,
    finish,
    footnote,
    name_rows,
    new_figure,
    share_axis,
)
from ._scatter import jitter
from ._text import widest, wrapped

if TYPE_CHECKING:
    import pandas as pd
    from anndata import AnnData
    from matplotlib.axes import Axes

_WIDTH = 20.0


def cremid_comparison(
    adata: AnnData,
    *,
    clusters: Names = None,
    fdr: float = 0.05,
    level: float = 0.95,
    key: str = "cremid",
    show: bool | None = None,
) -> np.ndarray | None:
    """Plot each cluster's change between conditions, beside its share of every sample.

    The effects are those of :func:`scanpy_cremid.get.cremid_comparison`. They are relative to the
    clusters that look unchanged, so a share can move while its effect is near 0.

    Parameters
    ----------
    adata
        An object on which :func:`scanpy_cremid.tl.cremid_compare` was run.
    clusters
        Those to draw, in this order. By default, all.
    fdr
        The false discovery rate at which an effect's dot is filled.
    level
        Coverage of the confidence intervals.
    key
        The ``key`` of the comparison.
    show
        Show the figure, or with ``False`` return its axes. By default, as scanpy's ``autoshow``.

    Returns
    -------
    If not shown, two axes: the effects, and the samples.

    Examples
    --------
    >>> import scanpy_cremid as scc
    >>> adata = scc.datasets.simulate("local_shift", n_cells=1000)
    >>> adata.obs["tube"] = [f"tube {cell // 250}" for cell in range(adata.n_obs)]
    >>> scc.tl.cremid_compare(adata, "sample", sample="tube", labels="component")
    >>> axes = scc.pl.cremid_comparison(adata, show=False)
    """
    effects = get.cremid_comparison(adata, fdr, level=level, key=key)
    samples = sample_proportions(adata, key)
    every, conditions = (list(samples[name].cat.categories) for name in ("cluster", "condition"))
    names = pick(every, named(clusters, every, "clusters"))
    colours = label_colours(adata, samples.attrs["condition"], conditions)
    colour_of = dict(zip(conditions, colours, strict=True))

    height = max(len(names) * max(min(0.8 * len(conditions) + 0.6, 64 / len(names)), 1.4), 14)
    legend = Legend(samples.attrs["condition"], conditions, colours, height)
    figure = new_figure(2 * _WIDTH + widest(names) + legend.width + 4, height + 7)
    axes = figure.subplots(1, 2, sharey=True)
    change = wrapped(f"log2 fold change from {effects.attrs['reference']}", _WIDTH)
    dress(axes[0], x=change, y="Cluster", title="Change in abundance")
    dress(axes[1], title="Each sample")
    _draw_effects(axes[0], effects[effects["cluster"].isin(names)], names, colour_of)
    _draw_samples(axes[1], samples[samples["cluster"].isin(names)], names, colour_of)
    for ax in axes:
        name_rows(ax, names)
    legend.draw(axes[1])
    footnote(
        figure,
        f"Left: {100 * level:g}% intervals; filled dots are significant at a false discovery "
        f"rate of {100 * fdr:g}%. Right: bars are medians.",
    )
    return finish(axes, show)


def _heights(table: pd.DataFrame, clusters: list[str], conditions: list[str]) -> np.ndarray:
    rows = np.array([clusters.index(name) for name in table["cluster"]])
    return rows + dodge(len(conditions))[[conditions.index(name) for name in table["condition"]]]


def _draw_effects(
    ax: Axes, effects: pd.DataFrame, clusters: list[str], colour_of: dict[str, str]
) -> None:
    y = _heights(effects, clusters, list(effects["condition"].unique()))
    colours = [colour_of[name] for name in effects["condition"]]
    ax.axvline(0, color=MUTED, linewidth=0.8)
    ax.hlines(y, effects["lower"], effects["upper"], colors=colours, linewidth=1.2)
    fills = np.where(effects["significant"], colours, "white").tolist()
    size = (0.5 * em()) ** 2
    ax.scatter(effects["log2_fold_change"], y, size, fills, edgecolors=colours, zorder=3)


def _draw_samples(
    ax: Axes, samples: pd.DataFrame, clusters: list[str], colour_of: dict[str, str]
) -> None:
    conditions, shares = list(colour_of), samples["proportion"]
    reach = 0.3 / len(conditions)
    y = _heights(samples, clusters, conditions)
    y += 0.5 * reach * jitter(len(y))
    colours = [colour_of[name] for name in samples["condition"]]
    diameter = (0.4 if samples["sample"].nunique() <= 30 else 0.27) * em()
    ax.scatter(shares, y, diameter**2, colours, alpha=0.65, linewidths=0)
    pairs = samples.groupby(["cluster", "condition"], observed=True)
    medians = pairs["proportion"].median().reset_index()
    y = _heights(medians, clusters, conditions)
    ax.vlines(medians["proportion"], y - reach, y + reach, colors="black", linewidth=1)
    typical = shares.groupby(samples["cluster"], observed=True).mean().to_numpy()
    share_axis(ax, "Share of the sample's cells", typical, shares.max())
