"""Many regressions whose unknown variances are learned together.

A sample's value has a known variance from its finite cells, and an unknown *spread*: the variance
between samples. Spreads follow an inverse gamma distribution over the tests, as in Smyth (2004).
Here its centre and width are integrated out, since there may be few tests, and tests that share
their noise count for less. Each effect's posterior is reported as a t distribution.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .design import Regression

_STEP = 0.2  # of the grid of log spreads: under the width of the narrowest prior that matters
_BELOW = 5.0  # log units under the counting noise, where a spread is as good as none
_ABOVE = 16.0  # log units over the largest mean square, for the tails of one degree of freedom
_WIDEST = 80.0  # log units; a float32 holds no smaller variance beside the largest
_TINY = 1e-150  # keeps logarithms finite, and the ratio of two likelihoods too
# Two-sided tail areas at which the t distribution matches the posterior: that of an interval,
# and that of a finding among many tests.
_TAILS = np.array([0.05, 0.001])
_DFS = np.geomspace(1e4, 0.5, 400)
_LOG_RATIOS = np.diff(np.log(-special.stdtrit(_DFS, _TAILS[:, None] / 2)), axis=0)[0]
_N_BISECTIONS = 16  # of 13 log units, which leaves a quantile right to 1 part in 10,000
# The squared correlation between tests where residuals cannot show it: with 1 degree of freedom.
_ASSUMED_DEPENDENCE = 0.25


class Effects(NamedTuple):
    """One entry for each test."""

    effect: np.ndarray
    standard_error: np.ndarray
    df: np.ndarray

    def over(self, unit: float) -> Effects:
        return Effects(self.effect / unit, self.standard_error / unit, self.df)


class Rotated(NamedTuple):
    """One test, as an estimate and residuals that are independent whatever the spread is."""

    estimate: float
    residuals: np.ndarray
    counting: np.ndarray  # each residual's variance is the spread plus this
    covariance: np.ndarray  # of each with the estimate
    estimate_variance: tuple[float, float]  # for each unit of spread, and from counting
    basis: np.ndarray  # all of the study's samples by residuals, orthonormal


def rotate(
    regression: Regression,
    values: np.ndarray,
    counting: np.ndarray,
    factors: np.ndarray,
    used: np.ndarray,
) -> list[Rotated]:
    """Prepare tests (the rows of ``values``) whose known variances are ``factors * counting``.

    ``used`` marks the regression's samples among all of the study's.
    """
    estimator, residuals, repeats = regression[:3]
    variances, rotation = np.linalg.eigh(residuals.T * counting @ residuals)
    basis = residuals @ rotation
    covariance, orthonormal = estimator * counting @ basis, np.zeros((len(used), regression.df))
    orthonormal[used] = basis * np.sqrt(repeats)[:, None]
    return [
        Rotated(
            row @ estimator,
            row @ basis,
            factor * np.maximum(variances, 0),
            factor * covariance,
            (estimator**2 @ repeats, factor * estimator**2 @ counting),
            orthonormal,
        )
        for row, factor in zip(values, factors, strict=True)
    ]


class Spreads(NamedTuple):
    """The posterior of each test's spread. Arrays are tests by points of a grid."""

    values: np.ndarray
    probabilities: np.ndarray
    log_evidence: float


def learn_spreads(tests: list[Rotated], units: np.ndarray, prior_dfs: Sequence[float]) -> Spreads:
    """Spreads are expected in proportion to ``units``, with a prior worth any of ``prior_dfs``."""
    counting = np.array([test.counting.mean() for test in tests]) / units
    observed = np.array([np.mean(test.residuals**2) for test in tests]) / units
    top = np.log(np.maximum(observed, counting).max()) + _ABOVE
    bottom = max(np.log(counting.min() + _TINY) - _BELOW, top - _WIDEST)
    grid = np.exp(np.arange(bottom, top, _STEP))
    values = units[:, None] * grid
    log_likelihood = np.array([*map(_log_likelihood, tests, values)])
    peak = log_likelihood.max(axis=1)
    likelihood = np.exp(log_likelihood - peak[:, None])
    weight = _weight_of_others(tests, units * grid[likelihood.argmax(axis=1)])

    # Flat in the log of the total variance, which for a single test gives the t-test.
    centres = np.outer(grid, np.exp([0, _STEP / 2])).ravel()
    log_hyperprior = np.log(centres / (centres + np.median(counting)))
    priors = np.array([_inverse_gamma(len(grid), df) for df in prior_dfs])
    totals = np.array([np.log(likelihood @ prior.T + _TINY).sum(axis=0) for prior in priors])
    scores = weight * totals + log_hyperprior
    probabilities = np.zeros_like(likelihood)
    for prior, score in zip(priors, np.exp(scores - scores.max()), strict=True):
        # A test's prior comes from the other tests alone.
        probabilities += (score / (likelihood @ prior.T + _TINY) ** weight) @ prior
    probabilities = (probabilities + _TINY) * likelihood
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    return Spreads(values, probabilities, totals.max() + peak.sum())


def _log_likelihood(test: Rotated, spreads: np.ndarray) -> np.ndarray:
    variances = spreads[:, None] + test.counting
    return -0.5 * (np.log(variances) + test.residuals**2 / variances).sum(axis=1)


def _inverse_gamma(n_points: int, df: float) -> np.ndarray:
    """Centres, at half steps, by points of the grid; the first point takes all mass below it."""
    half_steps = np.arange(-2 * n_points, 2 * n_points)
    above = special.gammainc(df / 2, df / 2 * np.exp(half_steps * _STEP / 2))
    places = np.arange(2 * n_points)[:, None] - (2 * np.arange(n_points) + 1) + 2 * n_points
    return np.maximum(-np.diff(above[places], axis=1, prepend=1), 0)


def _weight_of_others(tests: list[Rotated], spreads: np.ndarray) -> float:
    """How much each other test counts: 1 if all are independent, 0 if all have the same noise.

    A donor who stains brightly does so in every cluster. Tests then have residuals that point the
    same way, more than those of independent tests would.
    """
    if len(tests) == 1:
        return 0.0
    directions, bases = [], dict[int, tuple[np.ndarray, int]]()
    for test, spread in zip(tests, spreads, strict=True):
        direction = test.basis @ (test.residuals / np.sqrt(spread + test.counting))
        directions.append(direction / (np.linalg.norm(direction) + _TINY))
        bases[id(test.basis)] = test.basis, bases.get(id(test.basis), (None, 0))[1] + 1
    n_pairs, stacked = len(tests) * (len(tests) - 1), np.array(directions)
    seen = (np.sum((stacked.T @ stacked) ** 2) - len(tests)) / n_pairs
    projectors = sum(count * basis @ basis.T / basis.shape[1] for basis, count in bases.values())
    own = sum(count / basis.shape[1] for basis, count in bases.values())
    by_chance = (np.sum(projectors**2) - own) / n_pairs
    dependence = _ASSUMED_DEPENDENCE
    if not np.isclose(by_chance, 1):
        dependence = np.clip((seen - by_chance) / (1 - by_chance), 0, 1)
    return (1 - dependence) / (1 + (len(tests) - 1) * dependence)


def estimate_effects(tests: list[Rotated], spreads: Spreads) -> Effects:
    """Average weighted least squares over the spreads."""
    used = spreads.probabilities.max(axis=0) > _TAILS[-1] ** 3
    values, probabilities = spreads.values[:, used], spreads.probabilities[:, used]
    effects, variances = np.array([*map(weighted_fit, tests, values)]).swapaxes(0, 1)
    effect = (probabilities * effects).sum(axis=1)
    scales = np.sqrt(variances + (effects - effect[:, None]) ** 2)
    near, far = (_quantile(scales, probabilities, tail) for tail in _TAILS)
    df = np.exp(np.interp(np.log(far / near), _LOG_RATIOS, np.log(_DFS)))
    return Effects(effect, near / special.stdtrit(df, 1 - _TAILS[0] / 2), df)


def weighted_fit(test: Rotated, spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take from the unweighted estimate what the residuals predict of its error."""
    slopes = test.covariance / (spreads[:, None] + test.counting)
    unweighted = test.estimate_variance[0] * spreads + test.estimate_variance[1]
    variance = np.maximum(unweighted - slopes @ test.covariance, _TINY)
    return test.estimate - slopes @ test.residuals, variance


def _quantile(scales: np.ndarray, probabilities: np.ndarray, tail: float) -> np.ndarray:
    """Of the absolute value of each row's mixture of centred normal distributions."""
    low = (probabilities * np.log(scales)).sum(axis=1) - 1
    width = 13.0
    for _ in range(_N_BISECTIONS):
        width /= 2
        beyond = 2 * special.ndtr(-np.exp(low + width)[:, None] / scales)
        low += width * ((probabilities * beyond).sum(axis=1) > tail)
    return np.exp(low + width / 2)


def p_and_q_values(effects: Effects) -> tuple[np.ndarray, np.ndarray]:
    """Two-sided p-values, and their Benjamini-Hochberg adjustment over those that are not NaN."""
    from statsmodels.stats.multitest import fdrcorrection

    pvalues = 2 * special.stdtr(effects.df, -np.abs(effects.effect) / effects.standard_error)
    qvalues, is_tested = np.full(len(pvalues), np.nan), ~np.isnan(pvalues)
    qvalues[is_tested] = fdrcorrection(pvalues[is_tested])[1]
    return pvalues, qvalues


def tabulate(contrasts: list[Effects]) -> dict[str, np.ndarray]:
    """Tests by contrasts. Each contrast is adjusted apart, so that the reference cannot matter."""
    columns = [(*effects, *p_and_q_values(effects)) for effects in contrasts]
    fields = (*Effects._fields, "pvalue", "qvalue")
    return dict(zip(fields, map(np.column_stack, zip(*columns, strict=True)), strict=True))
