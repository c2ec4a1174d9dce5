"""Notice values that were not transformed, and channels that are not markers."""

from __future__ import annotations

import re
from itertools import compress

import numpy as np

from .._runtime.messages import quoted, warn

_CLOCK = re.compile(r"time|hdr-t|(event|cell)[ _.-]?(length|number|count)", re.I)
_SCATTER = re.compile(r"[vb]?[fs]sc(\d*[ _.-].*|[ahw]?)|[fs]s[ _.-](lin|log|int|[ahw])", re.I)
_MOST_CELLS = 20_000
_FEWEST_CELLS = 30
_TRIM, _FEWEST_TRIMMED = 0.002, 5
_LONGEST_TRANSFORMED_TAIL = 20


def warn_about_scale(sample: np.ndarray, names: list[str], *, embedding: bool) -> None:
    """Warn if a subsample of the cells does not look like transformed markers."""
    if embedding:
        return
    is_channel = np.array(
        [bool(_CLOCK.fullmatch(name.strip()) or _SCATTER.fullmatch(name.strip())) for name in names]
    )
    if channels := quoted(compress(names, is_channel)):
        warn(
            f"Time or scatter channels are among the features: {channels}. "
            "They follow the instrument as much as the cells, and can split populations. "
            "Choose the markers with `mask_var`."
        )
    if is_channel.all() or len(sample) < _FEWEST_CELLS:
        return

    values = sample[:: 1 + len(sample) // _MOST_CELLS, ~is_channel]
    markers = list(compress(names, ~is_channel))
    is_count, is_skewed, is_wide = _classify(values)
    # Any one marker may be skewed by a rare bright population, so it takes half of the panel.
    if (is_count | is_skewed).mean() < 0.5:
        return
    # A dim marker is as skewed after arcsinh as a bright one before, but spans only a few units.
    is_raw = is_count | (is_skewed & is_wide)
    if is_raw.sum() < max(len(markers) / 4, min(len(markers), 2)):
        return
    raw = quoted(compress(markers, is_raw))
    if 2 * is_count.sum() > is_raw.sum():
        warn(
            f"The values of {raw} look like raw counts, and are fitted as they are. For cytometry "
            "or antibody tags, transform them first, as in np.arcsinh(X / 5). For RNA, normalise, "
            "run PCA and pass use_rep='X_pca'."
        )
    else:
        warn(
            f"The values of {raw} look like untransformed intensities, and are fitted as they are. "
            "Transform them first with np.arcsinh(X / cofactor): 5 is usual for mass cytometry, "
            "and 150 to 6,000 for flow."
        )


def _classify(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tell which features are shaped like counts, which are skewed, and which reach far."""
    n_cut = max(round(_TRIM * len(values)), _FEWEST_TRIMMED)
    low, middle, high = np.sort(values, axis=0)[[n_cut, len(values) // 2, -1 - n_cut]]
    # Trimmed so that a few outliers do not count, and scaled so that cubes cannot overflow.
    centred = (np.clip(values, low, high) - low) / np.where(high > low, high - low, 1)
    centred -= centred.mean(axis=0)
    third, spread = (centred**3).mean(axis=0), centred.std(axis=0) ** 3
    is_count = (values == values.round()).all(axis=0) & (low == 0) & (high > 1) & (third > spread)
    return is_count, third > 2 * spread, high - middle > _LONGEST_TRANSFORMED_TAIL
