"""A wide panel as a mass cytometer records it: counts, mostly of nothing, on an arcsinh scale."""

import anndata as ad
import numpy as np
import pandas as pd

SHARES = np.array([0.3, 0.1, 0.03, 0.25, 0.08, 0.2, 0.035, 0.005])
LINEAGES = np.array([0, 0, 0, 1, 1, 2, 2, 2])


def wide_panel(n=4000, seed=0):
    """Three lineages of four markers each. A subset has one more; four markers are blank."""
    rng = np.random.default_rng(seed)
    is_on = np.zeros((8, 21), bool)
    is_on[:, :12] = np.arange(12) // 4 == LINEAGES[:, None]
    is_on[[1, 2, 4, 6, 7], 12 + np.arange(5)] = True
    truth = rng.choice(8, n, p=SHARES)
    counts = rng.poisson(np.where(is_on, 100, 0.7)[truth] * rng.lognormal(0, 0.35, (n, 21)))
    values = np.arcsinh((counts - rng.random(counts.shape)).clip(0) / 5).astype(np.float32)
    obs = pd.DataFrame({"sample": rng.choice(list("abc"), n), "truth": truth})
    return ad.AnnData(values, obs=obs.rename(index=str))
