"""Differential abundance on a table of counts, samples by clusters.

Counts give abundances only up to a factor for each sample, so a cluster is measured against a
baseline: a weighted mean of the other clusters that look unchanged. Its log ratio to that
baseline is regressed on the design. The baseline's noise is then part of the residuals, and
doubt over which clusters belong in it widens the test. A cluster's share of all cells needs no
such choice, but moves whenever another cluster does. Logs are natural.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from .baseline import find_baseline, widen
from .design import Contrast, Design, Regression, indicators, make_regression
from .moderation import Effects, Rotated, estimate_effects, learn_spreads, rotate, weighted_fit

_N_ITERATIONS = 12  # of each Poisson fit; more change no effect noticeably
_LONGEST_STEP = 2.0  # log units in one iteration; Newton's method overshoots on small counts
_LEAST_FREEDOM = 1e-6  # degrees of freedom of a sample that the model fits exactly
# What the other clusters may say of one's spread, in degrees of freedom. A few steady populations
# must not vouch for a noisy one.
_PRIOR_DFS = (0.25, 1.0, 4.0)
_POOLED_DF = 2.0  # the same while the baseline is sought, so that luck earns no great weight


class _LogCounts(NamedTuple):
    """Counts on the log scale. Arrays are clusters by samples."""

    values: np.ndarray
    log_rate: np.ndarray  # of the cells expected; its negative is the log of the counting variance
    log_size: np.ndarray  # one for each sample
    spread: np.ndarray  # one for each cluster


class Compared(NamedTuple):
    tested: Effects  # with errors that cover the other baselines that could be right
    against_baseline: Effects  # the same, with the errors of the ratio to this baseline
    n_agreeing: int  # the most clusters that one baseline leaves unchanged
    shares: Effects  # of all cells

    @property
    def lacks_majority(self) -> bool:
        n_clusters = len(self.tested.effect)
        return n_clusters > 2 and 2 * self.n_agreeing <= n_clusters

    @property
    def reported(self) -> Effects:
        """For intervals. With no majority unchanged, the ratio to one baseline would mislead."""
        return self.tested if self.lacks_majority else self.against_baseline


def compare_counts(counts: np.ndarray, design: Design, contrast: Contrast) -> Compared:
    regression = make_regression(design, contrast)
    if regression is None or not regression.df:
        raise ValueError("The design cannot test this contrast.")
    span = np.ptp(regression.tested)  # the baseline's prior is on the change over a trend's range
    regression = regression._replace(
        tested=regression.tested / span, estimator=regression.estimator * span
    )
    padded = (counts + _pseudocounts(counts, design, contrast)).T
    logs = _log_counts(padded, regression)
    counting = np.exp(-logs.log_rate)

    apparent = _rotate_each(regression, logs.values, counting)
    effect, variance = np.array([*map(weighted_fit, apparent, logs.spread[:, None])])[..., 0].T
    baseline = find_baseline(effect, variance, regression.df + _POOLED_DF)

    offset = logs.log_size + np.outer(baseline.weights @ effect, regression.tested)
    if_unchanged = _counting_towards_no_change(padded, logs, offset, regression.nuisance)
    shared = baseline.weights**2 @ counting
    ratios = logs.values - baseline.weights @ logs.values
    ratio = _test(regression, ratios, counting + shared, if_unchanged + shared)
    return Compared(
        widen(ratio, baseline).over(span),
        ratio.over(span),
        baseline.n_agreeing,
        _test_shares(padded, logs, regression).over(span),
    )


def _test_shares(padded: np.ndarray, logs: _LogCounts, regression: Regression) -> Effects:
    totals = padded.sum(axis=0)
    shares = logs.values + logs.log_size - np.log(totals)
    if_unchanged = _counting_towards_no_change(padded, logs, logs.log_size, regression.nuisance)
    # With the total given, counts are binomial: a cluster of nearly all cells hardly varies.
    rest = 1 - (padded / totals).mean(axis=1, keepdims=True)
    return _test(regression, shares, rest * np.exp(-logs.log_rate), rest * if_unchanged)


def _test(
    regression: Regression, ratios: np.ndarray, counting: np.ndarray, if_unchanged: np.ndarray
) -> Effects:
    """Learn the spreads net of the counting variance, and test with that of no change."""
    tests = _rotate_each(regression, ratios, counting)
    spreads = learn_spreads(tests, np.ones(len(tests)), _PRIOR_DFS)
    return estimate_effects(_rotate_each(regression, ratios, if_unchanged), spreads)


def _rotate_each(regression: Regression, values: np.ndarray, counting: np.ndarray) -> list[Rotated]:
    pairs, used = zip(values, counting, strict=True), np.ones(values.shape[1], bool)
    return [rotate(regression, row[None], known, np.ones(1), used)[0] for row, known in pairs]


def _pseudocounts(counts: np.ndarray, design: Design, contrast: Contrast) -> np.ndarray:
    """Add at most one cell of each cluster to each condition, to keep effects finite.

    A constant would make rare clusters look commoner in small samples, so the addition follows
    the count expected if the compared conditions did not differ. A trend has two halves.
    """
    condition = design.condition
    if design.is_trend:
        condition = (condition > condition.mean()).astype(int)
    pooled = counts[np.isin(condition, [0, contrast.condition])].sum(axis=0) + 0.5
    expected = np.outer(counts.sum(axis=1), pooled / pooled.sum())
    level = 0 if design.interaction is None else design.interaction
    members = indicators(condition + level * (condition.max() + 1))
    return expected / (1 + members @ (members.T @ expected))


def _log_counts(padded: np.ndarray, regression: Regression) -> _LogCounts:
    """Linearise a Poisson log-normal model by penalised quasi-likelihood.

    A large count becomes its logarithm. A small one becomes the working response of a Poisson
    regression, which unlike log(count + constant) is not biased by the size of the sample.
    """
    from scipy.linalg import orth

    model = orth(np.column_stack([regression.tested, regression.nuisance]), rcond=1e-6)
    log_rate, log_size = np.log(padded + 0.5), np.log(padded.sum(axis=0))
    spread = np.ones(len(padded))
    for _ in range(_N_ITERATIONS):
        log_rate, residuals, leverage = _improve(padded, log_rate, log_size, spread, model)
        counting = np.exp(-log_rate)
        # What all clusters of a sample share is its size, and not their own spread.
        log_size = log_size + np.average(residuals, 0, 1 / (spread[:, None] + counting))
        spread = np.sqrt(spread * _spread(residuals, leverage, counting, spread, regression.df))
    return _LogCounts(_working(padded, log_rate) - log_size, log_rate, log_size, spread)


def _working(padded: np.ndarray, log_rate: np.ndarray) -> np.ndarray:
    return log_rate + padded * np.exp(-log_rate) - 1


def _improve(
    padded: np.ndarray,
    log_rate: np.ndarray,
    offset: np.ndarray,
    spread: np.ndarray,
    model: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Take one step of Newton's method. Returns the new log rates, residuals and leverages."""
    working, counting = _working(padded, log_rate), np.exp(-log_rate)
    weights = 1 / (spread[:, None] + counting)
    roots, values = np.sqrt(weights), working - offset
    basis = np.linalg.qr(model * roots[..., None])[0]
    fitted = basis @ (basis.mT @ (values * roots)[..., None])
    residuals, leverage = values - fitted[..., 0] / roots, (basis**2).sum(axis=2)
    step = working - residuals * counting * weights - log_rate
    return log_rate + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP), residuals, leverage


def _spread(
    residuals: np.ndarray, leverage: np.ndarray, counting: np.ndarray, spread: np.ndarray, df: int
) -> np.ndarray:
    """Score each cluster's variance between samples, net of counting and of the others' noise."""
    free, variances = np.maximum(1 - leverage, _LEAST_FREEDOM), spread[:, None] + counting
    shares, others = free / variances, 1 - np.eye(len(spread))
    total = others @ shares
    own = residuals - others @ (shares * residuals) / total
    known = counting + others @ (shares**2 * variances) / total**2
    weights = (free / (spread[:, None] + known)) ** 2
    estimate = np.average(own**2 / free - known, axis=1, weights=weights)
    # A spread that is lost in the known noise is taken to be just within it.
    estimate = np.log(np.maximum(estimate, 1 / np.sqrt(2 * (free / known**2).sum(axis=1))))
    return np.exp((df * estimate + _POOLED_DF * np.median(estimate)) / (df + _POOLED_DF))


def _counting_towards_no_change(
    padded: np.ndarray, logs: _LogCounts, offset: np.ndarray, nuisance: np.ndarray
) -> np.ndarray:
    """The counting variance that makes the squared error equal the Poisson deviance of no change.

    At its own rate a count of 0 has a huge variance, and a lost population would look less
    certain than a reduced one. With this variance the test is the likelihood ratio's.
    """
    unchanged = logs.log_rate
    for _ in range(_N_ITERATIONS):
        unchanged = _improve(padded, unchanged, offset, logs.spread, nuisance)[0]
    gap = unchanged - logs.log_rate
    return np.exp(-logs.log_rate) / special.hyp1f1(1, 3, gap)  # 2 (exp(gap) - 1 - gap) / gap**2
