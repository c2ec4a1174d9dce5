"""A small study in batches, with the values that it would have had without them."""

import anndata as ad
import numpy as np
import pandas as pd

MARKERS = ["CD3", "CD4", "CD19", "CD69"]
CENTRES = np.array([[4, 3.5, 0.5, 0.5], [4, 0.5, 0.5, 0.5], [0.5, 0.5, 3.5, 0.5], [0.5, 3, 0.5, 3]])


def bend(values, gain, lift):
    return np.arcsinh(gain * np.sinh(values) + lift).astype(np.float32)


def batched(
    batches,
    *,
    n=500,
    shares=(0.4, 0.3, 0.2, 0.1),
    gain=0.5,
    lift=1,
    donors=0,
    effect=0,
    seed=0,
    **columns,
):
    """One sample for each of ``batches``. The first batch is not bent; a batch's bend is its own.

    ``effect`` raises CD69 in each sample's largest population. Other arguments become columns.
    """
    rng, names = np.random.default_rng(seed), list(dict.fromkeys(batches))
    shares = np.broadcast_to(shares, (len(batches), 4))
    sample = np.repeat(np.arange(len(batches)), n)
    truth = np.concatenate([rng.choice(4, n, p=row) for row in shares])
    values = (
        rng.normal(CENTRES[truth], 0.3) + rng.normal(0, donors, (len(batches), 4, 4))[sample, truth]
    )
    values[:, 3] += np.broadcast_to(effect, len(batches))[sample] * (truth == 0)
    bent = values.astype(np.float32)
    for name in names[1:]:
        own, rows = np.random.default_rng(list(name.encode())), np.array(batches)[sample] == name
        bent[rows] = bend(values[rows], own.lognormal(0, gain, 4), lift * np.array([1, 0, 0, 1]))
    obs = {
        name: pd.Series(each).to_numpy()[sample]
        for name, each in {"batch": batches, **columns}.items()
    }
    samples = pd.Categorical.from_codes(sample, [f"s{number}" for number in range(len(batches))])
    obs = pd.DataFrame({"sample": samples, "truth": truth, **obs}).rename(index=str)
    return ad.AnnData(bent, obs=obs, var=pd.DataFrame(index=MARKERS), layers={"truth": values})


def means(adata, column, layer):
    """(values of the column, populations, markers)"""
    table = (
        adata.to_df(layer).groupby([adata.obs[column], adata.obs["truth"]], observed=True).mean()
    )
    return table.to_numpy().reshape(-1, 4, adata.n_vars)


def error_left(adata):
    before, after = (
        np.asarray(each) - adata.layers["truth"] for each in (adata.X, adata.layers["cremid"])
    )
    return np.sqrt((after**2).mean() / (before**2).mean())
