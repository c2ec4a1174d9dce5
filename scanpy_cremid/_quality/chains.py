"""What is wrong with the chains: which results to distrust, and what to change.

A mixture's chains never agree on every detail of real data, so only a disagreement that is large
enough to change a conclusion is reported.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._model.model import Model
from .._posterior.result import Posterior
from .._runtime.messages import quoted
from .._sampler.convergence import rhat_and_ess
from .._sampler.schedule import Schedule
from .findings import Finding, Place

_LONGER = "Raise `n_warmup` and `n_draws`"
_LEAST_SWEEPS, _LEAST_POOLED_SWEEPS = 50, 5
_RHAT = 1.1  # the classic bound; real data seldom meet a stricter one
_AGREEMENT = 0.7  # adjusted Rand index; below it a large cluster is in doubt
_CROWDED = 0.25  # the share of sweeps with a nearly full set; a brief one binds nothing
_FAR_APART = 0.45  # chains' means of a share that differ by so much tell different stories,
_NEARLY_ALL, _ONLY_SOME = 0.9, 0.6  # as do means on both sides of these
_COLLAPSED, _SIZABLE = 1e-3, 10  # standard deviations, in a component of so many cells


class ChainReport(NamedTuple):
    schedule: Schedule
    model: Model
    trace: dict[str, np.ndarray]
    agreement: np.ndarray  # each chain's adjusted Rand index with the clusters
    crowded: float  # the share of sweeps in which a set of slots was nearly full


def check_chains(chains: ChainReport, posterior: Posterior, features: list[str]) -> list[Finding]:
    return [*_unsettled(chains, posterior), *_crowded(chains), *_collapsed(posterior, features)]


def _unsettled(chains: ChainReport, posterior: Posterior) -> Iterator[Finding]:
    _, n_warmup, n_draws = chains.schedule
    if min(n_warmup, n_draws) < (_LEAST_POOLED_SWEEPS if chains.model.pooling else _LEAST_SWEEPS):
        yield Finding(
            "short_chains",
            f"The chains are too short to have converged (n_warmup={n_warmup}, n_draws={n_draws}). "
            f"Distrust all results. {_LONGER}.",
            [Place(value=min(n_warmup, n_draws))],
        )
        return
    for name, results in {"rho": "prob_varying", "phi": "prob_shifted"}.items():
        trace = chains.trace[name]
        if name == "phi" and posterior.drift.present:
            continue  # every cell is shifted then, whatever phi is
        means = trace.mean(axis=1)
        if _change_the_answer(means) and (rhat := rhat_and_ess(trace)[0]) > _RHAT:
            yield Finding(
                "chains_disagree",
                f"The chains disagree on {name}: their means run from {means.min():.2f} to "
                f"{means.max():.2f} (R-hat {rhat:.2f}). Distrust {name}, similarity and {results}; "
                f"the intervals of abundances and shifts allow for it. {_LONGER}, or `smoothing` "
                f"(now {posterior.smoothing:.2g}).",
                [Place(value=rhat)],
            )
    if chains.agreement.mean() < _AGREEMENT:
        yield Finding(
            "chains_disagree",
            f"The chains disagree on the clusters (adjusted Rand {chains.agreement.mean():.2f}). "
            "Distrust the cluster labels and their abundances, above all where the confidence is "
            f"low. {_LONGER}, raise `smoothing` (now {posterior.smoothing:.2g}), or leave out "
            "features that do not define populations with `mask_var`.",
            [Place(value=chains.agreement.mean())],
        )


def _change_the_answer(means: np.ndarray) -> bool:
    """Whether the chains' means of a share lie far apart, or on both sides of "nearly all"."""
    return bool(
        np.ptp(means) > _FAR_APART or (means.max() > _NEARLY_ALL and means.min() < _ONLY_SOME)
    )


def _crowded(chains: ChainReport) -> Iterator[Finding]:
    if chains.crowded > _CROWDED and not chains.model.grows:
        yield Finding(
            "max_components",
            f"The fit presses against max_components={chains.model.max_components}, so "
            "populations may be merged, and rho and prob_varying may be wrong. Raise "
            "`max_components`.",
            [Place(value=chains.crowded)],
        )


def _collapsed(posterior: Posterior, features: list[str]) -> Iterator[Finding]:
    if posterior.smoothing >= _COLLAPSED:
        return
    draws = posterior.draws
    sizable = draws.counts.sum(axis=1) >= _SIZABLE
    narrow = (draws.variances()[sizable] < _COLLAPSED**2).any(axis=0)
    if narrow.any():
        yield Finding(
            "collapsed",
            "Components have collapsed onto tied values of "
            f"{quoted(features[feature] for feature in np.flatnonzero(narrow))}. Distrust the "
            "clusters and the densities. Raise `smoothing`, or leave it at 'auto'.",
            [Place(feature=features[at]) for at in np.flatnonzero(narrow)],
        )
