"""Whether the chains have converged."""

import numpy as np

_LEAST_DRAWS = 8  # each chain is split in halves, and shorter ones have no usable variance


def rhat_and_ess(trace: np.ndarray) -> tuple[float, float]:
    """Rank-normalised R-hat and bulk effective size of (chains, draws); NaN where undefined."""
    from arviz_stats.base import array_stats

    if trace.shape[1] < _LEAST_DRAWS or np.ptp(trace) == 0:
        return np.nan, np.nan
    with np.errstate(all="ignore"):
        rhat = array_stats.rhat(trace) if len(trace) > 1 else np.nan
        return float(rhat), float(array_stats.ess(trace))
