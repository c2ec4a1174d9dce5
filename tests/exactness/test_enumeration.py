"""On six cells the posterior of the labels can be summed exactly, and a long chain must find it."""

import numpy as np
import pytest

from scanpy_cremid._model.cells import Cells
from scanpy_cremid._model.model import Model
from scanpy_cremid._model.prior import Prior
from scanpy_cremid._sampler.chain import Chain

from . import checks, reference

VALUES = np.array(
    [[-0.9, 0.1], [-0.5, 0.6], [1.1, -0.4], [0.2, 0.7], [1.3, 0.3], [0.8, -0.9]], np.float32
)
GROUPS = np.array([0, 0, 0, 1, 1, 1])
BASE = reference.Base(center=np.full(2, 0.2), spread=0.5 * np.eye(2), nu=4.0, k0=0.5)
EPSILON, PHI, ALPHA = 1.5, 0.35, 2.0
TIGHT = 1e8  # priors this concentrated hold each hyperparameter to four digits
PRIOR = Prior(
    rho_a=1.2,
    rho_b=0.7,
    phi_a=TIGHT * PHI,
    phi_b=TIGHT * (1 - PHI),
    alpha_shape=TIGHT,
    alpha_rate=TIGHT / ALPHA,
    epsilon_min=EPSILON - 1e-6,
    epsilon_max=EPSILON + 1e-6,
    k0_shape=TIGHT,
    k0_rate=TIGHT / BASE.k0,
    m1_mean=BASE.center[0],
    m1_variance=1 / TIGHT,
    extra_df=BASE.nu - 2,
    lambda_scale=BASE.spread[0, 0] / TIGHT,
    lambda_extra_df=TIGHT,
)


@pytest.mark.parametrize(
    ("n_slots", "smoothing", "n_sweeps"),
    [(6, 0.0, 30_000), (5, 0.35, 10_000)],
    ids=["plain", "smoothed"],
)
def test_partitions_sets_and_shifts_match_enumeration(rng, n_slots, smoothing, n_sweeps):
    model = Model(PRIOR, n_slots, smoothing)
    labellings, posterior, shift_probabilities = reference.enumerate_labels(
        VALUES.astype(np.float64), GROUPS, model, BASE, EPSILON, PHI, ALPHA
    )

    chain = Chain(Cells(VALUES, GROUPS, 2), model, np.zeros(6, np.int64), rng)
    labels = np.empty((n_sweeps, 6), int)
    varying, shifted = np.empty((2, n_sweeps, 6), bool)
    for step in range(-200, n_sweeps):  # the negative steps are overwritten
        chain.sweep()
        now = labels[step] = chain.labels()
        varying[step], shifted[step] = chain.components.varying[now], chain.components.shifted[now]

    def codes(labels, varying):
        partition, sets = reference.partition_code(labels), varying @ 2 ** np.arange(6)
        n_occupied = 1 + (np.diff(np.sort(labels)) > 0).sum(1)
        return partition, sets, 64 * partition + sets, n_occupied

    exact = codes(labellings, labellings >= model.n_shared)
    for visited, states in zip(codes(labels, varying), exact, strict=True):
        checks.assert_chain_visits(visited, states, posterior)
    checks.assert_chain_rates(shifted, posterior @ shift_probabilities)
