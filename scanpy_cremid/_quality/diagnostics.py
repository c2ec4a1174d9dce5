"""What is wrong with a fit, in words: which results to distrust, and what to change.

A mixture's chains never agree on every detail of real data, so only a disagreement that is large
enough to change a conclusion is reported.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._calibration.alignment import mean_distances
from .._clusters.overlap import shared_parts
from .._model.cells import Cells
from .._model.draws import one_hot
from .._model.model import Model
from .._posterior.correction import calibrate_block, make_calibrator
from .._posterior.result import Counts, Posterior
from .._runtime.messages import quoted
from .._sampler.convergence import rhat_and_ess
from .._sampler.schedule import Schedule

_LONGER = "Raise `n_warmup` and `n_draws`"
_LEAST_SWEEPS, _LEAST_POOLED_SWEEPS = 50, 5
_RHAT = 1.1
_AGREEMENT = 0.7
_COLLAPSED = 1e-3  # standard deviations
_LEAST_SHARED = 0.05
_WORSE_BY, _WORSE_TIMES = 0.05, 1.5


class ChainReport(NamedTuple):
    schedule: Schedule
    model: Model
    trace: dict[str, np.ndarray]
    agreement: np.ndarray  # each chain's adjusted Rand index with the clusters
    crowded: float  # the share of sweeps in which a set of slots was nearly full


def find_problems(
    posterior: Posterior,
    counts: Counts,
    chains: ChainReport,
    sample: Cells,
    features: list[str],
    groups: list[str],
) -> list[str]:
    return [
        *_unsettled(chains, posterior),
        *_crowded(chains),
        *_collapsed(posterior, features),
        *_isolated(counts.labelled @ one_hot(posterior.clusters), groups),
        *_further_apart(posterior, sample, features),
    ]


def _unsettled(chains: ChainReport, posterior: Posterior) -> Iterator[str]:
    _, n_warmup, n_draws = chains.schedule
    if min(n_warmup, n_draws) < (_LEAST_POOLED_SWEEPS if chains.model.pooling else _LEAST_SWEEPS):
        yield (
            f"The chains are too short to have converged (n_warmup={n_warmup}, n_draws={n_draws}). "
            f"Distrust all results. {_LONGER}."
        )
        return
    for name, results in {"rho": "prob_varying", "phi": "prob_shifted"}.items():
        trace = chains.trace[name]
        if name == "phi" and posterior.drift.present:
            continue  # every cell is shifted then, whatever phi is
        means = trace.mean(axis=1)
        if _change_the_answer(means) and (rhat := rhat_and_ess(trace)[0]) > _RHAT:
            yield (
                f"The chains disagree on {name}: their means run from {means.min():.2f} to "
                f"{means.max():.2f} (R-hat {rhat:.2f}). Distrust {name}, similarity and {results}; "
                f"the intervals of abundances and shifts allow for it. {_LONGER}, or `smoothing` "
                f"(now {posterior.smoothing:.2g})."
            )
    if chains.agreement.mean() < _AGREEMENT:
        yield (
            f"The chains disagree on the clusters (adjusted Rand {chains.agreement.mean():.2f}). "
            "Distrust the cluster labels and their abundances, above all where the confidence is "
            f"low. {_LONGER}, raise `smoothing` (now {posterior.smoothing:.2g}), or leave out "
            "features that do not define populations with `mask_var`."
        )


def _change_the_answer(means: np.ndarray) -> bool:
    """Whether the chains' means of a share lie far apart, or on both sides of "nearly all"."""
    return bool(np.ptp(means) > 0.45 or (means.max() > 0.9 and means.min() < 0.6))


def _crowded(chains: ChainReport) -> Iterator[str]:
    if chains.crowded > 0.25 and not chains.model.grows:
        yield (
            f"The fit presses against max_components={chains.model.max_components}, so "
            "populations may be merged, and rho and prob_varying may be wrong. Raise "
            "`max_components`."
        )


def _collapsed(posterior: Posterior, features: list[str]) -> Iterator[str]:
    if posterior.smoothing >= _COLLAPSED:
        return
    draws = posterior.draws
    sizable = draws.counts.sum(axis=1) >= 10
    narrow = (draws.variances()[sizable] < _COLLAPSED**2).any(axis=0)
    if narrow.any():
        yield (
            "Components have collapsed onto tied values of "
            f"{quoted(features[feature] for feature in np.flatnonzero(narrow))}. Distrust the "
            "clusters and the densities. Raise `smoothing`, or leave it at 'auto'."
        )


def _isolated(counts: np.ndarray, groups: list[str]) -> Iterator[str]:
    matched = shared_parts(counts).sum(axis=1)
    alone = np.flatnonzero(matched < _LEAST_SHARED)
    if len(alone):
        yield (
            f"Almost no cluster of {quoted(groups[group] for group in alone)} occurs in another "
            "group, so nothing calibrates those cells. Unless they really are other cell types, "
            "distrust their labels and abundances, and check their transform and channel order."
        )


def _further_apart(posterior: Posterior, sample: Cells, features: list[str]) -> Iterator[str]:
    if posterior.bending.present:
        return
    some = sample.take(np.arange(0, len(sample.groups), len(sample.groups) // 25_000 + 1))
    few = posterior.draws.take(slice(None, None, len(posterior.draws.chain) // 2 + 1))
    calibrator = make_calibrator(posterior._replace(draws=few))
    correction, (labels, _) = calibrate_block(calibrator, some.values, some.groups)
    correction = correction[:, : len(features)] / posterior.scaling.scale
    some = some._replace(values=posterior.scaling.standardise(some.values[:, : len(features)]))
    pools = posterior.targets.pools[some.groups]
    parts = np.unique(
        pools * len(posterior.clusters) + posterior.clusters[labels.component], return_inverse=True
    )[1]
    sizes = np.bincount(parts)
    before, after = (
        sizes
        @ np.nan_to_num(mean_distances(values, some.groups, parts, len(sizes), 20))
        / sizes.sum()
        for values in (some.values, some.values - correction)
    )
    worse = np.flatnonzero((after > before + _WORSE_BY) & (after > _WORSE_TIMES * before))
    if len(worse):
        yield (
            "Calibration leaves the groups further apart than before in "
            f"{quoted(features[feature] for feature in worse)}. Distrust the calibrated "
            "values there: see get.cremid_alignment, and use the original values, or refit "
            "without those features or with drift=False."
        )
