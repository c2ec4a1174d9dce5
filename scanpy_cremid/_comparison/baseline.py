"""Which clusters are unchanged, when effects are known only up to a common constant.

Unchanged clusters share one apparent effect. So may clusters that change together, as the subsets
of one lineage do, so close agreement does not mark the baseline: the larger of the two sets does.
Both apparent effects are integrated over a grid. Effects are in natural logs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from .moderation import Effects

# A cluster's chances, before the data, to be unchanged, to change with others, and to change alone.
# The first two are nearly equal, since the rule that the unchanged set is larger comes on top.
_CHANCES = (0.5, 0.48, 0.02)
# A change is taken to follow a t distribution with these, whose tails allow a lost population.
_CHANGE_SCALE = 1.0
_CHANGE_DF = 3.0
_OFFSETS = np.linspace(-3, 3, 9)  # standard errors from each effect, at which the grid has a point
_MOST_POINTS = 96  # the grid's square, times the clusters, must fit in memory
_N_DRAWS = 300  # even quantiles of the posterior, which resolve the tails below
# Sides (1 is towards no change) and tail areas that must be covered: both ends of a 95% interval,
# and about the p-value that a finding among ten clusters needs.
_TAILS = ((1, 0.025), (-1, 0.025), (1, 0.005))
_N_BISECTIONS = 8  # which find a widening to under 1% of its range
_LEAST_CHANCE = 1e-6  # leaves a baseline even for a cluster whose every neighbour has changed
_AGREEMENT = 0.95  # one-sided level within which an effect agrees with a baseline


class Baseline(NamedTuple):
    weights: np.ndarray  # for each cluster, of the others; rows sum to 1
    # Equally likely baselines by clusters: what each would add to an effect, and to its variance.
    shifts: np.ndarray
    variances: np.ndarray
    n_agreeing: int  # the largest number of clusters that one baseline leaves unchanged


def find_baseline(effect: np.ndarray, variance: np.ndarray, df: float) -> Baseline:
    """Weigh, for each cluster, the other clusters by precision and chance of being unchanged."""
    error = np.sqrt(variance)
    points = np.sort(effect + _OFFSETS[:, None] * error, axis=None)
    if len(points) > _MOST_POINTS:
        points = np.quantile(points, np.linspace(0, 1, _MOST_POINTS))
    distance = effect - points[:, None]
    near = _t_density(distance, error, df)
    apart = _t_density(distance, np.hypot(error, _CHANGE_SCALE), _CHANGE_DF)

    # Axes: the unchanged clusters' apparent effect, that of those that change together, clusters.
    parts = _CHANCES[0] * near[:, None], _CHANCES[1] * near, _CHANCES[2] * apart[:, None]
    density = parts[0] + parts[1] + parts[2]
    unchanged, together = parts[0] / density, parts[1] / density
    lead = unchanged - together
    lead_variance = np.maximum((unchanged + together - lead**2).sum(axis=2), _LEAST_CHANCE)
    widths = np.maximum(np.gradient(points), _LEAST_CHANCE * error.min())
    prior = np.outer(widths, widths) * _t_density(
        points - points[:, None], _CHANGE_SCALE, _CHANGE_DF
    )
    is_larger = special.log_ndtr(lead.sum(axis=2) / np.sqrt(lead_variance))
    posterior = special.softmax(np.log(density).sum(axis=2) + np.log(prior) + is_larger).ravel()

    drawn = np.searchsorted(posterior.cumsum(), (np.arange(_N_DRAWS) + 0.5) / _N_DRAWS)
    chance = np.maximum(unchanged.reshape(-1, len(effect))[drawn], _LEAST_CHANCE)
    weights, others = chance / variance, 1 - np.eye(len(effect))
    total = weights @ others
    level = (weights * effect) @ others / total
    agrees = np.abs(distance) < special.stdtrit(df, _AGREEMENT) * error
    mean_weights = (1 / total).T @ weights * others / _N_DRAWS
    noise = (weights**2 * variance) @ others / total**2
    return Baseline(
        mean_weights,
        level.mean(axis=0) - level,
        np.maximum(noise - mean_weights**2 @ variance, 0),
        int(agrees.sum(axis=1).max()),
    )


def widen(effects: Effects, baseline: Baseline) -> Effects:
    """Raise the standard errors until their tails cover the other baselines that could be right.

    A small chance of a quite different baseline adds little variance, but can undo a finding.
    """
    effect, error, df = effects
    towards_zero = baseline.shifts * np.where(effect > 0, -1, 1) / error
    scales = np.sqrt(1 + baseline.variances / error**2)
    factors = [_widening(side * towards_zero, scales, df, tail) for side, tail in _TAILS]
    return Effects(effect, error * np.max(factors, axis=0), df)


def _widening(shifts: np.ndarray, scales: np.ndarray, df: np.ndarray, tail: float) -> np.ndarray:
    """An upper quantile of each column's mixture of t distributions, over that of a plain one."""
    plain = -special.stdtrit(df, tail)
    reach, width = plain.copy(), np.maximum((shifts + plain * (scales - 1)).max(axis=0), 0)
    for _ in range(_N_BISECTIONS):
        width = width / 2
        beyond = _t_tail((reach + width - shifts) / scales, df).mean(axis=0)
        reach += width * (beyond > _t_tail(plain, df))
    return reach / plain


def _t_tail(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Through a normal deviate: much faster than the exact area, and its errors cancel."""
    deviate = np.sqrt(df * np.log1p(t**2 / df)) * (8 * df + 1) / (8 * df + 3)
    return special.ndtr(-np.sign(t) * deviate)


def _t_density(distance: np.ndarray, scale: np.ndarray | float, df: float) -> np.ndarray:
    constant = special.beta(0.5, df / 2) * scale * np.sqrt(df)
    return (1 + (distance / scale) ** 2 / df) ** (-(df + 1) / 2) / constant
