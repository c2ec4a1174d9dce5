"""Geweke's test of the whole sweep.

Start from a draw of the model. Sweeping, and redrawing the cells given the parameters, must both
leave that joint distribution as it is. Many short chains, each from its own exact start, give
independent replicates, so the errors need no estimate of autocorrelation.
"""

from collections import defaultdict
from itertools import combinations_with_replacement

import numpy as np
import pytest

from scanpy_cremid._model.cells import Cells
from scanpy_cremid._model.model import Model
from scanpy_cremid._model.prior import Prior
from scanpy_cremid._sampler.chain import Chain

from . import checks, reference, states

SCALARS = ("rho", "epsilon", "phi", "alpha_shared", "alpha_varying", "k0")
N_SWEEPS = 12

# No two values alike, so that a swapped pair or a rate taken for a scale shows.
UNEVEN = {
    "rho_a": 1.4,
    "rho_b": 0.8,
    "phi_a": 1.8,
    "phi_b": 0.9,
    "alpha_shape": 3,
    "alpha_rate": 1.2,
    "epsilon_shape": 2.5,
    "epsilon_scale": 2.2,
    "k0_shape": 4,
    "k0_rate": 1.6,
    "m1_mean": 0.7,
    "m1_variance": 0.6,
    "extra_df": 1,
    "lambda_scale": 0.3,
    "lambda_extra_df": 5,
}
PAPER = Prior(epsilon_prior="uniform", epsilon_max=1, common_alpha=True, lambda_scale=1)

# model, cells in each group, features, chains
CASES = {
    "default": (Model(max_components=16), (4, 3), 2, 1500),
    "uneven": (Model(Prior(**UNEVEN), 7), (3, 1, 2), 3, 2000),
    "two_tiles": (Model(Prior(**UNEVEN), 4), (35, 5), 1, 800),
    "paper": (Model(PAPER, 6), (4, 3), 2, 800),
    "shared": (Model(Prior(**UNEVEN), 5, weights="shared"), (3, 2), 2, 800),
    "independent": (Model(Prior(**UNEVEN), 5, weights="independent"), (3, 2), 2, 800),
    "pooled": (Model(Prior(**UNEVEN), 6, pooling=20), (4, 3), 2, 800),
    "no_shifts": (Model(Prior(**UNEVEN), 6, shifts=False), (3, 2), 2, 800),
}


def run_chains(rng, model, groups, starts):
    """The states after every sweep of every chain, laid out like `reference.simulate`'s."""
    n_chains, _, p = starts["values"].shape
    cells = Cells(starts["values"][0].astype(np.float32), groups, groups.max() + 1)
    chain = Chain(cells, model, starts["labels"][0], rng)
    hyper, components, seen = chain.hyper, chain.components, defaultdict(list)
    for index in range(n_chains):
        for name in SCALARS:
            hyper.scalars[name] = starts[name][index]
        hyper.center[:], hyper.spread[:] = starts["center"][index], starts["spread"][index]
        for name in ("varying", "shifted", "centroid"):
            getattr(components, name)[:] = starts[name][index]
        values, labels = starts["values"][index], starts["labels"][index]
        for noise in rng.standard_normal((N_SWEEPS, len(groups), p, 1)):
            cells.values[:] = values
            chain.relabel(labels)
            chain.sweep()
            labels = chain.labels().astype(np.int64)
            state = {
                "scalars": hyper.scalars.view(np.float64),
                "center": hyper.center,
                "spread": hyper.spread,
                "varying": components.varying,
                "shifted": components.shifted,
                "centroid": components.centroid,
                "whitener": components.whitener,
                "log_weights": components.log_weights.T,
                "means": chain.mixture.means[..., :p],
                "sat_out": np.isinf(chain.mixture.bias[groups, labels]),
                "labels": labels,
                "values": cells.values,
            }
            for name, array in state.items():
                seen[name].append(array.copy())
            offsets = np.linalg.solve(components.whitener[labels], noise)[..., 0]
            values = state["means"][groups, labels] + offsets
    draws = {name: np.array(arrays) for name, arrays in seen.items()}
    draws |= dict(zip(hyper.scalars.dtype.names, draws["scalars"].T, strict=True))
    draws["spread"] = states.symmetric(draws["spread"])
    draws["precision"] = states.precision_of(draws["whitener"])
    return draws


def watch(draws, groups, model):
    """Summaries that ignore the slots' order. They reach components only through their cells."""
    labels, rows = draws["labels"], np.arange(len(draws["labels"]))[:, None]
    precision, centroid = draws["precision"][rows, labels], draws["centroid"][rows, labels]
    means = draws["means"][rows, groups, labels]
    varying, shifted = draws["varying"][rows, labels], draws["shifted"][rows, labels]
    log_weights = draws["log_weights"][rows, groups, labels]
    occupied = (labels[..., None] == np.arange(model.max_components)).any(1)

    def distance(offsets):
        return np.einsum("nia,niab,nib->ni", offsets, precision, offsets).mean(1)

    watched = {name: draws[name] for name in SCALARS} | {
        "occupied": occupied.sum(1),
        "occupied and varying": (occupied & draws["varying"]).sum(1),
        "cells varying": varying.mean(1),
        "cells shifted": shifted.mean(1),
        "together within a group": labels[:, 0] == labels[:, 1],
        "together across groups": labels[:, 0] == labels[:, -1],
        "mean log weight": log_weights.mean(1),
        "least log weight": log_weights.min(1),
        "weight left empty": (np.exp(draws["log_weights"][:, 0]) * ~occupied).sum(1).round(9),
        "m1": draws["center"][:, -1],
        "Lambda, determinant": np.linalg.slogdet(draws["spread"])[1],
        "Lambda, corner": draws["spread"][:, -1, 0],
        "Sigma, determinant": -np.linalg.slogdet(precision[:, 0])[1],
        "Sigma against Lambda": np.einsum("niab,nab->ni", precision, draws["spread"]).mean(1),
        "centroid from m1": distance(centroid - draws["center"][:, None]) * draws["k0"],
        "mean from centroid": distance((means - centroid) * shifted[..., None]) / draws["epsilon"],
        "cell from mean": distance(draws["values"] - means),
    }
    if not model.shifts:
        del watched["epsilon"]  # it is not part of that model
    return watched


def to_ranks(watched, pilot):
    """Bounded, centred columns, whose averages are close to normal whatever the priors' tails."""
    columns = []
    for name, values in watched.items():
        ladder = np.sort(pilot[name])
        rank = np.searchsorted(ladder, values, "left") + np.searchsorted(ladder, values, "right")
        columns.append(rank / len(ladder) - 1)
    return np.column_stack([np.ones(len(columns[0])), *columns])


@pytest.mark.parametrize("case", CASES)
def test_sweep_keeps_the_joint_distribution(rng, case):
    model, group_sizes, p, n_chains = CASES[case]
    groups = np.repeat(np.arange(len(group_sizes)), group_sizes)
    starts = reference.simulate(rng, model, groups, p, n_chains)
    draws = run_chains(rng, model, groups, starts)
    n_forward = n_chains * N_SWEEPS
    pilot, forward = (
        watch(reference.simulate(rng, model, groups, p, size), groups, model)
        for size in (1000, n_forward)
    )

    # Every summary and every product of two: a slip can leave each margin right on its own.
    names = ["1", *pilot]
    left, right = np.array(list(combinations_with_replacement(range(len(names)), 2)))[1:].T
    ranks = to_ranks(watch(draws, groups, model), pilot).reshape(n_chains, N_SWEEPS, -1)
    by_chain = (ranks.swapaxes(1, 2) @ ranks)[:, left, right] / N_SWEEPS
    exact = to_ranks(forward, pilot)
    exact_mean = (exact.T @ exact)[left, right] / n_forward
    exact_variance = (exact.T**2 @ exact**2)[left, right] / n_forward - exact_mean**2
    errors = np.sqrt(by_chain.var(0, ddof=1) / n_chains + exact_variance / n_forward + 1e-20)
    checks.assert_scores_are_small(
        (by_chain.mean(0) - exact_mean) / errors,
        [f"{names[a]} * {names[b]}".removeprefix("1 * ") for a, b in zip(left, right, strict=True)],
        df=n_chains - 1,
    )

    # Standing still also keeps a distribution.
    for name, first, last in zip(names, ranks[:, 0].T, ranks[:, -1].T, strict=True):
        if name in (*SCALARS, "occupied") and np.ptp(pilot[name]) > 0:
            assert np.corrcoef(first, last)[0, 1] < 0.9, f"{name} hardly moves"
    assert draws["sat_out"].any(1).sum() > 100, "too few cells sat out to test that rule"
