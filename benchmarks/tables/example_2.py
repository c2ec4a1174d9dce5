"""Example 2 of the paper: two components shifted, two varying in weight."""

from pathlib import Path

import numpy as np
from anndata import AnnData

import scanpy_cremid as scc

from .. import measures, ours
from ..peers import r, recorded
from ..report import Tables, count, peer_results, row, table

ALIGNED = "each sample's calibrated means within 0.25 of their average"


def run(data_dir: Path, seeds: range) -> Tables:
    fits = [ours.fit(scc.datasets.simulate("calibration", rng=seed), seed) for seed in seeds]
    results = [checks(fit) for fit in fits]
    rows = [
        row(name, count([result[name] for result in results]), seeds=seeds, fits=fits)
        for name in results[0]
    ]
    right = [all(result.values()) for result in results]
    rows.append(row("all of these", count(right), seeds=seeds, fits=fits))

    theirs, _ = peer_results(_r_is_aligned, seeds)
    if not theirs:
        rows[0]["R cremid"] = recorded.EXAMPLE_2
        return {"example_2": table(rows)}
    common = [seeds.index(seed) for seed in theirs]
    rows.append(
        row(
            "calibrated means alone, on R's seeds",
            count([results[place][ALIGNED] for place in common]),
            {"R cremid": count(list(theirs.values()))},
            seeds=common,
            fits=[fits[place] for place in common],
        )
    )
    return {"example_2": table(rows)}


def checks(fit: ours.Fit) -> dict[str, bool]:
    """The conditions under which a fit of Example 2 is right."""
    obs = fit.obs

    def called(column: str) -> list[str]:
        probability = obs.groupby("component", observed=True)[column].mean()
        return list(probability.index[probability > 0.5])

    return {
        ALIGNED: _is_aligned(fit.corrected, fit.adata),
        "ARI above 0.98": measures.ari(fit.clusters, obs["component"]) > 0.98,
        "rho between 0.75 and 0.88": 0.75 <= fit.posterior_mean("rho") <= 0.88,
        "just components 1 and 3 called varying": called("cremid_prob_varying") == ["1", "3"],
        "just components 1 and 4 called shifted": called("cremid_prob_shifted") == ["1", "4"],
    }


def _is_aligned(corrected: np.ndarray, adata: AnnData) -> bool:
    return measures.misalignment(corrected, adata.obs["sample"], adata.obs["component"]) <= 0.25


def _r_is_aligned(seed: int) -> bool:
    adata = scc.datasets.simulate("calibration", rng=seed)
    return _is_aligned(r.cremid_calibration(adata, seed)["corrected"], adata)
