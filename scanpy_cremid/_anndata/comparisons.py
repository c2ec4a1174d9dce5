"""The layout of ``uns[key]["comparison"]``."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .saved import FORMAT_VERSION, check_version, loaded, read_fit
from .slots import Slots, has_fit, replace_slots

if TYPE_CHECKING:
    from anndata import AnnData

_ALONE = {"format_version", "comparison"}  # a comparison of the user's own labels needs no fit


def write_comparison(adata: AnnData, key: str, comparison: dict[str, Any]) -> None:
    stored = adata.uns.get(key, {})
    if not isinstance(stored, Mapping) or not (has_fit(adata, key) or set(stored) <= _ALONE):
        raise ValueError(f"uns[{key!r}] holds something else. Choose another `key`.")
    if has_fit(adata, key) and comparison["labels"] == key:
        names = np.array(read_fit(adata, key).clusters, dtype=object)
        comparison = comparison | {"clusters": names}
    entry = {"format_version": FORMAT_VERSION, **stored, "comparison": comparison}
    replace_slots(adata, Slots(uns={key: entry}))


def read_comparison(adata: AnnData, key: str) -> Mapping[str, Any]:
    stored = adata.uns.get(key)
    if not isinstance(stored, Mapping) or "comparison" not in stored:
        if not has_fit(adata, key) and any(has_fit(adata, other) for other in adata.uns):
            read_fit(adata, key)  # whose error suggests the other keys
        raise ValueError(f"uns[{key!r}] holds no comparison. Run tl.cremid_compare first.")
    check_version(stored, key)
    if not {"effects", "counts", "reference"} <= set(stored["comparison"]):
        raise ValueError(f"The comparison in uns[{key!r}] is incomplete. Rerun tl.cremid_compare.")
    comparison = loaded(stored["comparison"])
    if "clusters" in comparison and has_fit(adata, key):  # they may have been renamed since
        names = dict(zip(comparison["clusters"], read_fit(adata, key).clusters, strict=False))
        for table in ("effects", "counts"):
            column = comparison[table]["cluster"].astype("category")
            comparison[table] = comparison[table].assign(
                cluster=column.cat.rename_categories(names)
            )
    return comparison


def carry_over(adata: AnnData, slots: Slots, regrouped: Collection[str]) -> None:
    """Keep comparisons in ``slots``, under every key, but for those of ``regrouped`` columns."""
    for key, stored in adata.uns.items():
        if isinstance(stored, Mapping) and {"format_version", "comparison"} <= set(stored):
            entry = {**slots.uns.get(key, stored), "comparison": stored["comparison"]}
            if stored["comparison"]["labels"] in regrouped:
                del entry["comparison"]
            slots.uns[key] = entry
