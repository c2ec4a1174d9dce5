"""Simulated studies whose shifts and abundances are known, over a grid of designs."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from . import data
from .studies import bent

SHAPES = ["Gaussian", "skewed", "zero-inflated"]
EFFECTS = ["no drift or batch", "drift", "batches"]
SHIFTED = ["one marker shifted", "all markers shifted"]
SAMPLINGS = ["sampled whole", "subsampled"]
MARKERS = [4, 10, 20, 40]

N_SAMPLES, N_CELLS, SUBSAMPLED_TIMES = 6, 1000, 5
WEIGHTS = np.array([0.4, 0.27, 0.2, 0.1, 0.03])
# On an arcsinh scale: a positive and a negative marker's mean, and every population's spread.
POSITIVE, NEGATIVE, SPREAD = 3.5, 0.1, 0.4
N_FOR_TRUTH = 5000  # cells, the same for each sample, so that their noise cancels in a shift


class Design(NamedTuple):
    """One point of the grid."""

    shape: str
    effect: str
    shifted: str
    sampling: str
    n_markers: int

    def options(self) -> dict[str, object]:
        """The arguments that the fit needs."""
        options: dict[str, object] = {"max_cells": N_SAMPLES * N_CELLS}
        return options | ({"batch": "batch"} if self.effect == "batches" else {})


def designs(seed: int) -> list[Design]:
    """All 36 combinations. The number of markers rotates, so that it is even in every factor."""
    found = []
    for row, (shape, effect) in enumerate(product(SHAPES, EFFECTS)):
        for column, (shifted, sampling) in enumerate(product(SHIFTED, SAMPLINGS)):
            n_markers = MARKERS[(row + column + seed) % len(MARKERS)]
            found.append(Design(shape, effect, shifted, sampling, n_markers))
    return found


def simulate(design: Design, seed: int) -> AnnData:
    """A study with ``obs["component"]``, and true ``weights``, ``means`` and ``variation``.

    The means include a drift. They leave out the batches' differences: they are on the mean of the
    two batches' scales. Shifts then average 0 in each batch, or nothing could tell them from it.
    """
    rng = np.random.default_rng([seed, *repr(design).encode()])
    p, n_populations, batch_of = design.n_markers, len(WEIGHTS), np.arange(N_SAMPLES) % 2
    weights = _weights(N_SAMPLES, rng)
    centres = _centres(p, rng) + _shifts(design, batch_of, rng)
    drifts = design.effect == "drift"
    gain = rng.lognormal(0, 0.1 * drifts, (N_SAMPLES, p))
    offset = rng.normal(0, 0.25 * drifts, (N_SAMPLES, p))
    batch_gains = rng.lognormal(0, 0.3 * (design.effect == "batches"), (2, p))

    def measured(sample: int, population: np.ndarray | int, noise: np.ndarray) -> list[np.ndarray]:
        """The cells as each of the batches would record them."""
        values = gain[sample] * (centres[sample, population] + noise) + offset[sample]
        values = values.clip(0) if design.shape == "zero-inflated" else values
        return [bent(values, each) for each in batch_gains]

    n_cells = N_CELLS * (SUBSAMPLED_TIMES if design.sampling == "subsampled" else 1)
    components = [rng.choice(n_populations, n_cells, p=row) for row in weights]
    values = [
        measured(sample, component, _noise(design, n_cells, rng))[batch_of[sample]]
        for sample, component in enumerate(components)
    ]
    noise = _noise(design, N_FOR_TRUTH, rng)
    means = [
        [np.mean(measured(sample, k, noise), axis=(0, 1)) for k in range(n_populations)]
        for sample in range(N_SAMPLES)
    ]
    adata = AnnData(np.concatenate(values).astype(np.float32))
    adata.var_names = [f"x{name}" for name in data.numbered(p)]
    sample_of = np.repeat(np.arange(N_SAMPLES), n_cells)
    codes = {"sample": sample_of, "batch": batch_of[sample_of], "component": np.ravel(components)}
    for name, column in codes.items():
        adata.obs[name] = pd.Categorical.from_codes(column, data.numbered(column.max() + 1))
    variation = np.log2(_weights(N_FOR_TRUTH, rng)).std(axis=0)
    adata.uns["truth"] = {"weights": weights, "means": np.array(means), "variation": variation}
    return adata


def _weights(n_samples: int, rng: np.random.Generator) -> np.ndarray:
    weights = WEIGHTS * rng.lognormal(0, 0.3, (n_samples, len(WEIGHTS)))
    return weights / weights.sum(axis=1, keepdims=True)


def _centres(n_markers: int, rng: np.random.Generator) -> np.ndarray:
    """Populations that differ in whether at least one marker is positive."""
    while True:
        is_positive = rng.random((len(WEIGHTS), n_markers)) < 0.4
        if len(np.unique(is_positive, axis=0)) == len(WEIGHTS):
            return np.where(is_positive, POSITIVE, NEGATIVE)


def _shifts(design: Design, batch_of: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Normal, with 0.5 of a population's spread in one of its markers, or 0.3 in all."""
    shifts = rng.normal(0, SPREAD, (N_SAMPLES, len(WEIGHTS), design.n_markers))
    if design.shifted == "one marker shifted":
        shifts *= 0.5 * np.eye(design.n_markers)[rng.integers(design.n_markers, size=len(WEIGHTS))]
    else:
        shifts *= 0.3
    if design.effect == "batches":
        for batch in np.unique(batch_of):
            shifts[batch_of == batch] -= shifts[batch_of == batch].mean(axis=0)
    return shifts


def _noise(design: Design, n_cells: int, rng: np.random.Generator) -> np.ndarray:
    """Markers correlate by 0.2. Skewed ones are mostly gamma, with a skewness of 1."""
    size = (n_cells, design.n_markers)
    is_skewed = design.shape == "skewed"
    own = (rng.gamma(2, size=size) - 2) / np.sqrt(2) if is_skewed else rng.normal(size=size)
    return SPREAD * (np.sqrt(0.8) * own + np.sqrt(0.2) * rng.normal(size=(n_cells, 1)))
