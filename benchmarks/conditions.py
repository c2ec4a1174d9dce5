"""Differential abundance: `cremid_compare` beside a t-test on transformed proportions."""

from __future__ import annotations

import warnings
import zlib
from dataclasses import dataclass
from typing import TYPE_CHECKING

import anndata as ad
import numpy as np
import pandas as pd
from scipy import stats

import scanpy_cremid as scc
from scanpy_cremid._comparison.composition import compare_counts
from scanpy_cremid._comparison.design import Contrast, Design
from scanpy_cremid._comparison.moderation import p_and_q_values

if TYPE_CHECKING:
    from pathlib import Path

FDR = 0.05
STUDIES_PER_SEED = 100
TYPICAL = (0.35, 0.2, 0.15, 0.1, 0.08, 0.06, 0.04, 0.02)
SKEWED = (0.6, 0.25, 0.1, 0.03, 0.01, 0.006, 0.003, 0.001)


@dataclass(frozen=True)
class Scenario:
    """A study of two conditions. Sample sizes are log-uniform within ``n_cells``."""

    tripled: tuple[int, ...] = (0,)
    n_per_condition: int = 6
    proportions: tuple[float, ...] = TYPICAL
    n_cells: tuple[int, int] = (5000, 5000)
    sample_sd: float = 0.25
    donor_sd: float = 0.0


SCENARIOS = {
    "no change": Scenario(tripled=()),
    "largest tripled": Scenario(),
    "smallest tripled": Scenario(tripled=(7,)),
    "three largest tripled": Scenario(tripled=(0, 1, 2)),
    "equal abundances": Scenario(proportions=(0.125,) * 8),
    "skewed abundances": Scenario(proportions=SKEWED),
    "500 cells": Scenario(n_cells=(500, 500)),
    "100,000 cells": Scenario(n_cells=(100_000, 100_000)),
    "100 to 100,000 cells": Scenario(n_cells=(100, 100_000)),
    "paired donors": Scenario(donor_sd=1.0),
    "3 against 3, no change": Scenario(tripled=(), n_per_condition=3),
    "3 against 3": Scenario(n_per_condition=3),
}


def run(data_dir: Path, seeds: range) -> dict[str, pd.DataFrame]:
    """Return the simulation table, and one for each real study, fitted with the first seed."""
    return {
        "conditions_simulated": simulated(seeds),
        "conditions_itn": real(ad.read_h5ad(data_dir / "itn.h5ad"), seeds[0], block=None),
        "conditions_bcrxl_paired": real(
            ad.read_h5ad(data_dir / "bcrxl_paired.h5ad"), seeds[0], block="donor"
        ),
    }


def t_test(tested: np.ndarray, reference: np.ndarray, *, paired: bool) -> np.ndarray:
    """Return q-values of t-tests on arcsine square root proportions; rows are samples."""
    angles = [np.arcsin(np.sqrt(x / x.sum(axis=1, keepdims=True))) for x in (tested, reference)]
    pvalues = (stats.ttest_rel if paired else stats.ttest_ind)(*angles).pvalue
    return stats.false_discovery_control(np.nan_to_num(pvalues, nan=1.0))


def draw_counts(scenario: Scenario, rng: np.random.Generator) -> np.ndarray:
    """Return samples by populations: the controls, then the treated in the same donor order."""
    shape = (scenario.n_per_condition, len(scenario.proportions))
    logs = rng.normal(0, scenario.donor_sd, shape) + rng.normal(0, scenario.sample_sd, (2, *shape))
    logs[1][:, list(scenario.tripled)] += np.log(3)
    abundance = np.exp(np.vstack(list(logs))) * scenario.proportions
    sizes = np.exp(rng.uniform(*np.log(scenario.n_cells), len(abundance))).round().astype(int)
    return rng.multinomial(sizes, abundance / abundance.sum(axis=1, keepdims=True))


def simulated(seeds: range) -> pd.DataFrame:
    """Return the share of studies with a false call, and of tripled populations found."""
    rows = []
    for name, scenario in SCENARIOS.items():
        n, paired = scenario.n_per_condition, scenario.donor_sd > 0
        condition = np.repeat([0, 1], n)
        design = Design(condition, block=np.tile(np.arange(n), 2) if paired else None)
        qvalues: dict[str, list[np.ndarray]] = {"cremid_compare": [], "t-test": []}
        for seed in seeds:
            rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
            for _ in range(STUDIES_PER_SEED):
                counts = draw_counts(scenario, rng)
                effects = compare_counts(counts, design, Contrast())[0]
                qvalues["cremid_compare"].append(p_and_q_values(effects)[1])
                qvalues["t-test"].append(t_test(counts[n:], counts[:n], paired=paired))
        tripled = np.isin(np.arange(len(scenario.proportions)), scenario.tripled)
        for method, values in qvalues.items():
            calls = np.array(values) <= FDR
            rows.append(
                {
                    "scenario": name,
                    "method": method,
                    "n_studies": len(calls),
                    "false_call": calls[:, ~tripled].any(axis=1).mean(),
                    "found": calls[:, tripled].mean() if tripled.any() else np.nan,
                }
            )
    return pd.DataFrame(rows)


def real(adata: ad.AnnData, seed: int, *, block: str | None) -> pd.DataFrame:
    """Cluster a study and compare its conditions by both methods. The truth is unknown."""
    scc.tl.cremid(adata, "sample", rng=seed)
    return both_methods(adata, "cremid", block=block)


def both_methods(adata: ad.AnnData, labels: str, *, block: str | None) -> pd.DataFrame:
    """Return our table with the t-test's q-values, and any warning that qualifies it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        scc.tl.cremid_compare(adata, "condition", sample="sample", block=block, labels=labels)
    table = scc.get.cremid_comparison(adata, FDR)
    reference = table.attrs["reference"]
    obs = adata.obs.astype(str)
    # Rows are sorted by donor within a condition, which lines up the pairs.
    counts = pd.crosstab([obs["condition"], obs[block or "sample"]], obs[labels])
    for condition, rows in table.groupby("condition"):
        tested, control = (counts.loc[name][rows["cluster"]] for name in (condition, reference))
        table.loc[rows.index, "t_test_qvalue"] = t_test(
            tested.to_numpy(), control.to_numpy(), paired=block is not None
        )
    messages = [str(warning.message) for warning in caught if warning.category is UserWarning]
    return table.assign(reference=reference, warnings=" ".join(messages))
