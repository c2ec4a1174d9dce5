"""Where among the cells the groups differ."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from .._runtime.messages import unknown_name
from ..get._cells import read_embedding, read_probability, read_report, read_values, sample_cells
from ._choose import Names, choose_features, named, pick, separation
from ._figure import colour_bar, finish, one_panel
from ._scatter import check_pair, draw_cells, dress_plane, in_plane
from ._text import LINE, widest

if TYPE_CHECKING:
    from anndata import AnnData
    from matplotlib.axes import Axes

_MOST_CELLS = 40_000
_SIDE = 24.0
_TITLES = {
    "varying": "Where abundance varies between groups",
    "shifted": "Where groups are shifted",
}
_SCALES = {"varying": "Probability of varying in abundance", "shifted": "Probability of a shift"}


def cremid_differences(
    adata: AnnData,
    features: Names = None,
    *,
    basis: str | None = None,
    kind: Literal["varying", "shifted"] = "varying",
    groups: Names = None,
    key: str = "cremid",
    show: bool | None = None,
    ax: Axes | None = None,
) -> Axes | None:
    """Plot cells, coloured by the probability that their component differs between the groups.

    Parameters
    ----------
    adata
        A fitted object. Up to 40,000 cells are drawn, evenly from the groups.
    features
        Two features, drawn before calibration. By default, those that best set apart the cells
        that differ. A single one is drawn against the clusters.
    basis
        An embedding in ``.obsm``, such as ``"umap"``, to draw instead of features.
    kind
        ``"varying"`` for a difference in abundance, or ``"shifted"`` for one in location. When
        the fit has a drift, every cell counts as shifted: see :func:`cremid_shifts` for how far.
    groups
        The groups whose cells to draw. By default, all.
    key
        The ``key_added`` of the fit.
    show
        Show the figure, or with ``False`` return its axes. By default, as scanpy's ``autoshow``.
    ax
        The axes to draw in. By default, a new figure's.

    Returns
    -------
    If not shown, the axes.

    Examples
    --------
    >>> import scanpy_cremid as scc
    >>> adata = scc.datasets.simulate("calibration", n_cells=200)
    >>> scc.tl.cremid(adata, groupby="sample")
    >>> ax = scc.pl.cremid_differences(adata, kind="shifted", show=False)
    """
    if kind not in _TITLES:
        raise unknown_name("`kind`", kind, _TITLES)
    if basis is not None and features is not None:
        raise ValueError("Pass `features` or `basis`, not both.")
    report = read_report(adata, key)
    cells = sample_cells(adata, key, _MOST_CELLS, groups=named(groups, report.groups, "groups"))
    probability = read_probability(adata, key, cells.rows, kind)
    if basis is None:
        values = read_values(adata, key, cells.rows, calibrated=False)
        # Where all cells are alike, the features that show the clusters are the next best.
        scores = separation(values, (probability > 0.5).astype(int))
        scores += 0.1 * separation(values, cells.clusters)
        pair = choose_features(features, report, scores, 2)
        check_pair(pair)
        points, names = in_plane(values[:, pair], cells.clusters), pick(report.features, pair)
    else:
        points = read_embedding(adata, basis, cells.rows)
        names = [f"{basis.removeprefix('X_').upper()} {number}" for number in (1, 2)]

    rows = report.clusters if len(names) == 1 else []
    ax = one_panel(ax, _SIDE + 9 + widest(rows), max(_SIDE, LINE * len(rows)) + 4)
    drawn = draw_cells(ax, points, probability, 12, cmap="viridis", vmin=0, vmax=1)
    dress_plane(ax, points, names, report.clusters, _SIDE)
    if basis is not None:
        ax.set(xticks=[], yticks=[])
        ax.autoscale()  # an island of a few cells is no outlier
    drift = "\n(with a drift, every cell is)" if kind == "shifted" and report.drift else ""
    ax.set_title(_TITLES[kind] + drift, fontsize="medium")
    colour_bar(ax, drawn, _SCALES[kind], shrink=0.7, ticks=np.linspace(0, 1, 5))
    return finish(ax, show)
