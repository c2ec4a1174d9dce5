"""Colours of labels, kept where scanpy keeps them: ``uns[f"{column}_colors"]``, by category."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._anndata.columns import label_text, obs_column

if TYPE_CHECKING:
    from anndata import AnnData


def label_colours(adata: AnnData, column: str, labels: list[str]) -> np.ndarray:
    """A colour for each of a fit's labels, some of which a subset may have lost."""
    from matplotlib.colors import is_color_like, to_hex

    categories = _categories(adata, column, labels)
    stored = adata.uns.get(f"{column}_colors", [])
    if not isinstance(stored, list | tuple):
        stored = np.asarray(stored).tolist()  # `read_lazy` leaves even this on disk
    is_complete = len(stored) >= len(categories)
    pairs = zip(categories, stored if is_complete else [], strict=False)
    colours = {name: to_hex(colour) for name, colour in pairs if is_color_like(colour)}

    names = list(dict.fromkeys([*labels, *categories]))
    taken = set(colours.values())
    spare = [colour for colour in palette(len(names)) if colour not in taken]
    colours |= zip([name for name in names if name not in colours], spare, strict=False)
    if not is_complete and not adata.is_view and column in adata.obs.columns:
        adata.uns[f"{column}_colors"] = [colours[name] for name in categories]
    return np.array([colours[name] for name in labels])


def _categories(adata: AnnData, column: str, labels: list[str]) -> list[str]:
    if column in adata.obs.columns:
        dtype = obs_column(adata, column, "key").dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return [label_text(value) for value in dtype.categories.to_numpy()]
    return labels  # in the order that scanpy gives a column when it makes it categorical


def palette(size: int) -> list[str]:
    """Distinct colours: the current cycle if it is long enough, as in scanpy."""
    from matplotlib import colormaps, rcParams
    from matplotlib.colors import hsv_to_rgb, to_hex

    cycle = dict.fromkeys(map(to_hex, rcParams["axes.prop_cycle"].by_key().get("color", [])))
    if len(cycle) >= size:
        return list(cycle)[:size]
    paired = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
    # Steps of the golden ratio keep neighbours far apart in hue, however many there are.
    steps = np.arange(max(size - len(paired), 0))
    shades = np.array([(0.9, 0.5), (0.55, 0.8), (0.95, 0.9)])[steps % 3]
    further = hsv_to_rgb(np.column_stack([(0.62 + 0.618034 * steps) % 1, shades]))
    return [to_hex(tuple(colour)) for colour in [*paired, *further][:size]]
