"""The comparison of markers within clusters between conditions."""

from __future__ import annotations

from math import ceil
from typing import TYPE_CHECKING

import numpy as np

from .._anndata.comparisons import read_comparison
from .._runtime import arguments as check
from ..get._cells import labels_in_column
from . import _design
from ._choose import Names, named, pick
from ._figure import (
    INK,
    MOST_LABELS,
    colour_bar,
    dress,
    em,
    finish,
    footnote,
    name_columns,
    name_ticks,
    new_figure,
)
from ._shifts import heat_map
from ._text import widest, wrapped

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_MOST_ACROSS = 4  # panels of findings in a row
_DARK = 0.6  # of the colour scale, beyond which a dot must be white to be seen


def cremid_marker_comparison(
    adata: AnnData,
    features: Names = None,
    *,
    clusters: Names = None,
    fdr: float = 0.05,
    n_top: int = 4,
    batch: bool | str | list[str] = True,
    name: str | None = None,
    key: str = "cremid",
    show: bool | None = None,
) -> np.ndarray | None:
    """Plot each marker's change in each cluster, and the samples behind the top findings.

    The effects are those of :func:`scanpy_cremid.get.cremid_marker_comparison`, in a heat map for
    each condition. A dot marks a significant effect, and grey one that could not be tested. The
    top findings are the largest significant effects, and then those with the lowest p-values.

    Parameters
    ----------
    adata
        An object on which :func:`scanpy_cremid.tl.cremid_compare_markers` was run.
    features, clusters
        Those to draw, in this order. By default, all.
    fdr
        The false discovery rate at which an effect is marked.
    n_top
        The number of findings whose samples are drawn. The samples of a block are joined.
    batch
        Give each batch a shape: the comparison's batches if there are 10 or fewer, none with
        ``False``, or those of a column of ``.obs``.
    name
        The ``name`` of the comparison. By default, the latest.
    key
        The ``key`` of the comparison.
    show
        Show the figure, or with ``False`` return its axes. By default, as scanpy's ``autoshow``.

    Returns
    -------
    If not shown, the axes: the heat maps, and then the findings.

    Examples
    --------
    >>> import scanpy_cremid as scc
    >>> adata = scc.datasets.simulate("local_shift", n_cells=1000)
    >>> adata.obs["tube"] = [f"tube {cell // 250}" for cell in range(adata.n_obs)]
    >>> scc.tl.cremid_compare_markers(adata, "sample", sample="tube", labels="component")
    >>> axes = scc.pl.cremid_marker_comparison(adata, show=False)
    """
    check.fraction("fdr", fdr)
    check.whole_number("n_top", n_top, 0, MOST_LABELS)
    comparison = read_comparison(adata, key, name, "markers")
    assert comparison.features is not None and comparison.means is not None
    rows = named(clusters, comparison.clusters, "clusters")
    columns = named(features, comparison.features, "features")
    row_names = labels_in_column(adata, comparison.labels, pick(comparison.clusters, rows))
    column_names = pick(comparison.features, columns)
    effect, pvalue, qvalue = (
        comparison.estimates[field][np.ix_(rows, columns)]
        for field in ("effect", "pvalue", "qvalue")
    )
    top = _top_findings(effect, pvalue, qvalue <= fdr)[:n_top]
    layout = _design.lay_out(adata, comparison, batch, _design.PANEL + 4)

    n_maps, across = effect.shape[2], min(len(top), _MOST_ACROSS)
    down = ceil(len(top) / _MOST_ACROSS)
    width = max(1.25 * min(len(columns), MOST_LABELS), across * (_design.PANEL + 1) - 8, 18)
    map_height = max(1.2 * min(len(rows), MOST_LABELS), 8) + widest(column_names) + 3
    panel_height = _design.PANEL + 5 + (0 if comparison.trend else widest(layout.slots))
    margin = widest(row_names) + _design.legend_width(layout) + 9
    figure = new_figure(width + margin, n_maps * map_height + down * panel_height + 4)
    heights = [map_height - widest(column_names) - 3] * n_maps + [down * _design.PANEL] * bool(top)
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)

    axes = [figure.add_subplot(grid[number]) for number in range(n_maps)]
    limit = np.abs(np.nan_to_num(effect)).max() or 1.0
    for number, ax in enumerate(axes):
        _draw_effects(ax, effect[..., number], qvalue[..., number] <= fdr, limit)
        dress(ax, y="Cluster", title=wrapped(comparison.describe(number), width, 1))
        name_ticks(ax.yaxis, row_names)
        name_columns(ax, column_names, width / len(columns))
    for place, (row, column) in enumerate(top):
        if not place:
            panels = grid[-1].subgridspec(down, across)
        axes.append(ax := figure.add_subplot(panels[place]))
        values = comparison.means[:, rows[row], columns[column]]
        title = f"{_design.cluster_title(row_names[row])}, q={np.nanmin(qvalue[row, column]):.2g}"
        _design.draw_panel(ax, values, layout, comparison, title, column_names[column])
        for x, y, colour in _design.trend_lines(values, layout):
            ax.plot(x, y, color=colour, linewidth=1.5)
    note = f"Dots: significant at a false discovery rate of {100 * fdr:g}%. Grey: not testable."
    if top:
        _design.draw_legends(figure, layout)
        note += f" Below: each sample's trimmed mean, unadjusted; {_design.notes(layout)}."
    footnote(figure, note)
    return finish(np.array(axes), show)


def _top_findings(
    effect: np.ndarray, pvalue: np.ndarray, is_significant: np.ndarray
) -> list[tuple[int, int]]:
    """The rows and columns that were tested, best first."""
    size = np.where(is_significant, np.abs(effect), 0).max(axis=2)
    least = np.nan_to_num(pvalue, nan=np.inf).min(axis=2)
    rows, columns = np.nonzero(np.isfinite(least))
    order = np.lexsort([least[rows, columns], -size[rows, columns]])
    return list(zip(rows[order], columns[order], strict=True))


def _draw_effects(ax: Axes, effect: np.ndarray, is_significant: np.ndarray, limit: float) -> None:
    image = heat_map(ax, effect, "RdBu_r", vmin=-limit, vmax=limit)
    y, x = np.nonzero(is_significant)
    colours = np.where(np.abs(effect[y, x]) > _DARK * limit, "white", INK)
    ax.scatter(x, y, (0.3 * em()) ** 2, colours.tolist(), linewidths=0)
    colour_bar(ax, image, "Effect\n(input's units)", aspect=14, pad=0.02)
